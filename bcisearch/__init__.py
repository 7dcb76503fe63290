"""Nested hyperparameter search for motor-imagery EEG.

The names here and in `bcisearch.methods` are the public interface. Each is imported when it is
first used, so that loading an export does not load what only a sweep needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bcisearch._version import __version__
from bcisearch.errors import InputError, SweepError

if TYPE_CHECKING:
    from bcisearch.api.demo import demo
    from bcisearch.api.running import dry_run, run
    from bcisearch.api.search import Search
    from bcisearch.api.sweep import Sweep, load_sweep
    from bcisearch.export.model import Model, load_model
    from bcisearch.export.refitting import refit
    from bcisearch.inspection.contents import inspect
    from bcisearch.inspection.starter import starter_spec
    from bcisearch.simulation.cohort import simulate_cohort
    from bcisearch.simulation.subject import simulate
    from bcisearch.spec.space import spaces

_HOMES = {
    "api.running": ("dry_run", "run"),
    "inspection.contents": ("inspect",),
    "inspection.starter": ("starter_spec",),
    "simulation.cohort": ("simulate_cohort",),
    "simulation.subject": ("simulate",),
    "export.model": ("Model", "load_model"),
    "export.refitting": ("refit",),
    "api.search": ("Search",),
    "api.demo": ("demo",),
    "spec.space": ("spaces",),
    "api.sweep": ("Sweep", "load_sweep"),
}
__all__ = [
    "InputError",
    "Model",
    "Search",
    "Sweep",
    "SweepError",
    "__version__",
    "demo",
    "dry_run",
    "inspect",
    "load_model",
    "load_sweep",
    "refit",
    "run",
    "simulate",
    "simulate_cohort",
    "spaces",
    "starter_spec",
]


def __getattr__(name: str) -> Any:
    if name == "methods":
        return import_module("bcisearch.methods")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bcisearch.{home}"), name)
    raise AttributeError(f"module 'bcisearch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "methods"]
