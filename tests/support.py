"""Small subjects and studies for the tests."""

from functools import cache

import numpy as np

from bcisearch import simulate
from bcisearch.eeg.epochs import EpochSet
from bcisearch.search.feasible import fit_space
from bcisearch.search.splits import outer_splits
from bcisearch.search.study import Study, layout_of, run_study, worker_cache
from bcisearch.spec import load_spec
from bcisearch.spec.resources import ONE_CPU
from bcisearch.spec.space import space_of

THREE_BANDS = [[8, 12], [12, 20], [20, 28]]
# Settings that keep the slow families quick on small data, without turning any step off.
QUICK = {
    "cstfp": {"filter_length": 0.1, "window_step": 0.2},
    "dfbcsp": {"filter_length": 0.1},
    "ubss_csp": {"n_sources": 7, "taps": 2, "n_keep": 5},
    "kfcsp": {"n_landmarks": 12, "max_iter": 5},
    "fcsp": {"max_iter": 5},
    "csssp": {"filter_length": 0.05},
    "fbcsp": {"bands": THREE_BANDS},
    "sbcsp": {"bands": THREE_BANDS, "n_bands": 2},
    "dfbcsp_fisher": {"bands": THREE_BANDS, "n_bands": 2},
    "sfbcsp": {"bands": THREE_BANDS},
    "sblfb": {"bands": THREE_BANDS},
}


@cache
def subject(seed=0, **changes):
    """An easy subject of 40 epochs, 8 channels and 2 s at 100 Hz. Its epochs are read-only."""
    options = {"n_epochs": 40, "channels": 8, "sfreq": 100.0, "duration": 2.0, "artifacts": 0.3}
    planted = {"rhythm": "both", "latency": 0.1, "length": 2.0, "depth": 0.65, "strength": 1.2}
    epochs, _ = simulate(seed, **(options | planted | changes))
    epochs.X.flags.writeable = False
    return epochs


def estimator(family, epochs, **params):
    params = QUICK.get(family.name, {}) | params
    return family(sfreq=epochs.sfreq, tmin=epochs.tmin, channel_names=epochs.channels, **params)


def studies(epochs, methods, cv="1x3", **search):
    """The first method's studies: one for each outer fold, then the final one."""
    spec, document = load_spec({"methods": methods, "cv": cv, "search": search})
    space = next(iter(space_of(spec, document).methods.values()))
    fitted = fit_space(space, layout_of(epochs), spec.search)
    shared = (spec.cv.inner, spec.cv.seed, spec.search.metric, spec.search.selection or "top")
    return [
        Study(epochs.subject, epochs.fingerprint(), fitted, split, *shared)
        for split in outer_splits(epochs, spec.cv)
    ]


def finish(epochs, study, recorded=(), cache_bytes=2**28):
    """Run a study in this process, from an empty cache: its result, new trials and model."""
    worker_cache.cache_clear()
    reports = list(run_study(epochs, study, recorded, cache_bytes))
    trials = [trial for report in reports for trial in report.trials]
    return reports[-1].result, trials, reports[-1].states


def same_states(one, other):
    return one.keys() == other.keys() and all(
        one[stage].keys() == other[stage].keys()
        and all(np.array_equal(array, other[stage][name]) for name, array in one[stage].items())
        for stage in one
    )


def alignment(a, b):
    """|cosine| between the rows of a and those of b."""
    a, b = (np.atleast_2d(v) / np.linalg.norm(np.atleast_2d(v), axis=1)[:, None] for v in (a, b))
    return np.abs(a @ b.T)


def class_runs(classes, effect=1.0, size=15, seed=0):
    """Noise in runs of one class each. `effect` scales C3 in the first class, C4 in the second."""
    y = np.repeat(classes, size)
    X = np.random.default_rng(seed).standard_normal((len(y), 4, 128))
    X[y == 0, 0] *= effect
    X[y == 1, 2] *= effect
    return EpochSet(
        subject="a",
        X=1e-5 * X,
        y=y,
        classes=("left", "right"),
        sfreq=64.0,
        tmin=0.0,
        channels=("C3", "Cz", "C4", "CPz"),
        positions=np.array([[-0.4, 0], [0, 0], [0.4, 0], [0, -0.2]]),
        files=tuple(f"run{number}" for number in range(len(classes))),
        file_index=np.repeat(np.arange(len(classes)), size),
        onsets=np.tile(np.arange(float(size)), len(classes)),
    )


class StandInWorker:
    """All that a scheduler asks of a worker."""

    def __init__(self, resources=ONE_CPU, node=None):
        self.resources = resources
        self.node = node
