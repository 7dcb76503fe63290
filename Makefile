# Each target makes the environment it needs, in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv installs several times faster than pip. `make UV=` does without it.
UV ?= $(shell for uv in $(BIN)/uv uv; do $$uv --version >/dev/null 2>&1 && echo $$uv && break; done)
# $(call INSTALL,what,constraints), into the environment that holds the target. uv does not read
# pip's settings, so where only pip knows the way to an index, pip takes over.
BY_PIP = $(@D)/bin/python -m pip install --constraint $(2) --editable $(1)
BY_UV = $(UV) pip install --python $(@D)/bin/python --compile-bytecode --constraint $(2) --editable $(1)
INSTALL = $(if $(UV),$(BY_UV) || )$(BY_PIP)
WAIT = $(if $(UV),With uv it takes about a minute,With pip it takes a few minutes (uv is faster))
PYTEST := pytest -n 2 --dist loadfile
LOWEST := $(VENV)-lowest

.PHONY: demo test test-all test-lowest lint benchmarks install mlflow-schema

demo: $(VENV)/.product
	@echo "Running a sweep on simulated subjects."
	$(BIN)/bcisearch demo

test: install
	$(BIN)/$(PYTEST) -m "not slow" $(TESTS)

test-all: install
	$(BIN)/$(PYTEST) $(TESTS)

# `make test` with the oldest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST)/.everything
	$(LOWEST)/bin/$(PYTEST) -m "not slow" $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: install
	$(BIN)/python -m benchmarks $(ONLY)

# After a change of MLflow's version in constraints.txt.
mlflow-schema: install
	MLFLOW_DISABLE_TELEMETRY=true $(BIN)/python -c 'from bcisearch.tracking.destinations import schema; schema.SHIPPED.write_text(schema.made_by_mlflow())'

install: $(VENV)/.everything

$(BIN)/python $(LOWEST)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bcisearch needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	@echo "Making a virtual environment in $(@:/bin/python=)."
	@$(PYTHON) -m venv $(@:/bin/python=) || { rm -f $@; exit 1; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing bcisearch, Ray, MLflow and MNE into $(VENV), once. $(WAIT)."
	@$(call INSTALL,.,constraints.txt)
	@touch $@

$(VENV)/.everything: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing bcisearch and its test tools into $(VENV), once. $(WAIT)."
	@$(call INSTALL,".[test]",constraints.txt)
	@touch $@ $(VENV)/.product

# What pyproject.toml gives a lower bound gets that version, and all else its known-good one.
$(LOWEST)/.everything: pyproject.toml constraints.txt .ci/lowest.py | $(LOWEST)/bin/python
	@echo "Installing the oldest versions that bcisearch allows into $(LOWEST). $(WAIT)."
	@$(LOWEST)/bin/python .ci/lowest.py >$(LOWEST)/constraints.txt
	@$(call INSTALL,".[test]",$(LOWEST)/constraints.txt)
	@touch $@
