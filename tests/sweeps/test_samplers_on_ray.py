"""A sweep that is killed and resumed on Ray equals one that ran unbroken in one process."""

import importlib.util
import os

import pytest

from bcisearch import load_sweep, run
from tests.sweeps.commands import Command, recorded_trials, write_spec

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]
MODULE = """
import os
import time

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

def log_power(X):
    time.sleep(float(os.getenv("PAUSE", 0)))
    return np.log(X.var(axis=2))

def make():
    return make_pipeline(FunctionTransformer(log_power), StandardScaler(), SVC())
"""
RANGES = {
    "svc__C": {"low": 0.01, "high": 100, "log": True},
    "svc__gamma": {"low": 0.001, "high": 10, "log": True},
}
CONDITIONAL = {
    "svc__kernel": ["linear", "rbf"],
    "svc__C": RANGES["svc__C"],
    "svc__gamma": RANGES["svc__gamma"] | {"when": {"svc__kernel": "rbf"}},
}
TRIALS = 13  # the samplers draw the first ten at random


@pytest.mark.parametrize(
    ("sampler", "params"), [("cmaes", RANGES), ("gp", RANGES), ("tpe", CONDITIONAL)]
)
def test_killed_and_resumed_on_ray(tmp_path, sampler, params):
    if sampler == "gp" and not importlib.util.find_spec("torch"):
        pytest.skip("Optuna's GPSampler needs torch")
    (tmp_path / "paused_svc.py").write_text(MODULE)
    methods = {"svc": {"estimator": "paused_svc:make", "params": params}}
    search = {"sampler": sampler, "trials": TRIALS}
    spec = write_spec(tmp_path, methods, names="a", cv="1x2", search=search)
    unbroken = run(spec, tmp_path / "unbroken", workers=1, tracking_uri="none", quiet=True)

    out = tmp_path / "broken"
    command = ["run", spec, "--out", out, "--address", "local", "--tracking-uri", "none"]

    def a_study_is_under_way():
        return any(4 <= len(log) < TRIALS for log in recorded_trials(out).values())

    with Command(*command, "--workers", 1, env={"PAUSE": "0.1"}) as first:
        first.wait_for(a_study_is_under_way)
        first.process.kill()
    assert load_sweep(out).status()["finished"] < 3
    with Command(*command, "--workers", 2) as second:
        second.end(0)

    assert (out / "scores.csv").read_bytes() == (unbroken.path / "scores.csv").read_bytes()
    trials = [
        sweep.trials("a", "svc").drop(columns="seconds") for sweep in (load_sweep(out), unbroken)
    ]
    assert trials[0].equals(trials[1]) and len(trials[0]) == 3 * TRIALS
