"""Small cohorts, and sweeps of them that run in the test's process."""

from functools import cache

from bcisearch import simulate_cohort
from bcisearch.driver.request import Request
from tests.report.sweeps import run

CHANNELS = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]
SMALL = {"n_epochs": 24, "channels": CHANNELS, "sfreq": 64.0, "duration": 2.0}
EASY = {"rhythm": "both", "latency": 0.1, "length": 2.0, "depth": 0.7, "strength": 1.5}
CSP = {"csp": {"band": [[7, 15], [7, 30]], "r": [1, 2], "align": ["none", "running"]}}


@cache
def _cohort(size, seed, **changes):
    return dict(simulate_cohort(size, seed, **(SMALL | EASY | changes)))


def cohort(size=4, seed=0, **changes):
    """Epochs by name. The mapping is the caller's own, and the epochs are shared."""
    return dict(_cohort(size, seed, **changes))


def sweep(folder, people, draw=False, subjects=None, **spec):
    """The store of a finished sweep, by default of CSP under `outer: subjects`."""
    spec = {"cv": "subjects", **({} if "space" in spec else {"methods": CSP}), **spec}
    return run(folder, Request(spec, people, subjects=subjects), draw)[0]
