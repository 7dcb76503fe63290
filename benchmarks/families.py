"""What the families' grids cost at the size of data set IVa, on one core."""

import statistics
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal
from sklearn.model_selection import GridSearchCV, ParameterSampler, RepeatedStratifiedKFold

from bcisearch import simulate
from bcisearch.epochs import EpochSet
from bcisearch.maths.fir import FilteredClass
from bcisearch.methods import CSTFP, get_family
from bcisearch.methods.cstfp import contiguous_windows, design_bank
from bcisearch.methods.stages import Array
from bcisearch.search.cache import StageCache
from bcisearch.search.feasible import make_grid
from bcisearch.search.study import Search, layout_of, run_study, worker_cache
from benchmarks.common import IVA, show, studies_of, timed

PAIRS = list(range(1, 11))
GRIDS: dict[str, dict[str, list[Any]]] = {
    "tscsp": {"q": [0.01, 0.1, 1, 10, 100], "r": PAIRS},
    "csp_tsm": {"r": [1, 2, 3, 4, 5], "lam": [0.05, 0.15, 0.3], "n_features": [5, 10, 20]},
    "fbcsp": {"r": [1, 2, 3, 4], "n_features": [2, 4, 6, 8]},
    "sbcsp": {"r": [1, 2, 3], "n_bands": [5, 10, 15]},
    "dfbcsp_fisher": {"r": [1, 2, 3], "n_bands": [2, 4, 6]},
    "sfbcsp": {"r": [1, 2, 3], "lam": [0.05, 0.15, 0.3]},
    "sblfb": {"r": [1, 2, 3]},
}


class FilteringAnew(FilteredClass):
    """The baseline: eq. 12 by filtering the epochs at every call. All else is shared."""

    whole = True

    def __init__(self, data: Array, n_taps: int) -> None:
        super().__init__(data, n_taps)
        self.data = data

    def spatial(self, h: Array, mask: Array) -> Array:
        used = np.flatnonzero(mask)
        start, stop = (0, len(mask)) if self.whole else (used[0], used[-1] + 1)
        inputs = self.data[:, :, start : stop + len(h) - 1]
        filtered = signal.fftconvolve(inputs, h[np.newaxis, np.newaxis], "valid", axes=2)
        inside = filtered[:, :, used[0] - start : used[-1] + 1 - start]
        inside -= inside.mean(axis=2, keepdims=True)
        return (inside @ inside.swapaxes(1, 2)).mean(axis=0) / len(used)


class FilteringTheWindowAnew(FilteringAnew):
    """A harder baseline, which filters only the samples that the current window draws on."""

    whole = False


def _cstfp(epochs: EpochSet) -> None:
    paper: dict[str, Any] = {"band": [0, 50], "target": "first"}
    grid = {"r": PAIRS, "n_filters": [1, 2, 3, 4, 5]}
    study = studies_of(epochs, {"methods": {"cstfp": paper | grid}})[0]
    rows = study.split.train
    train, _ = next(RepeatedStratifiedKFold(n_splits=5, random_state=0).split(rows, epochs.y[rows]))
    X, y = epochs.X[rows[train]], epochs.y[rows[train]]
    largest = CSTFP(sfreq=epochs.sfreq, r=10, n_filters=5, **paper)

    def whole_grid() -> None:
        search = Search(epochs, study, StageCache(2**30), n_folds=1)
        for point in make_grid(study.method.space, layout_of(epochs)).points:
            if error := search.evaluate(point).error:
                raise RuntimeError(error)

    pairs = [(timed(lambda: largest.fit(X, y)), timed(whole_grid)) for _ in range(3)]
    single, whole = map(statistics.median, zip(*pairs, strict=True))
    show("CSTFP, one fold: the fit of r = 10, F = 5", f"{single:.2f} s")
    show("  the whole grid, 10 r x 5 F, fitted and scored", f"{whole:.2f} s, {whole / single:.2f}x")
    windows, states = contiguous_windows(310, 5, 50), []

    def design(kind: type[FilteredClass]) -> None:
        classes = [kind(X[y == c], 41) for c in range(2)]
        states.append(design_bank(classes, windows, 0.1, 5, "first", 10, 0.0, 0))

    for kind, what in ((FilteringAnew, "the epochs"), (FilteringTheWindowAnew, "only the window")):
        anew = timed(partial(design, kind))
        show(f"  filtering {what} anew in each iteration", f"{anew:.2f} s, {anew / single:.1f}x")
    gap = max(np.abs(state["costs"] - largest.states_["fir"]["costs"]).max() for state in states)
    show("  largest difference between the fits' costs", f"{gap:.0e}")


def _grid(epochs: EpochSet, name: str, grid: dict[str, list[Any]]) -> None:
    family = get_family(name)
    keyed = {family.parameters()[parameter].key: values for parameter, values in grid.items()}
    study = studies_of(epochs, {"methods": {name: keyed}, "cv": "5x5"})[0]
    worker_cache.cache_clear()
    ours = timed(lambda: list(run_study(epochs, study)))
    worker_cache.cache_clear()
    X, y = epochs.X[study.split.train], epochs.y[study.split.train]
    fold = [next(RepeatedStratifiedKFold(n_splits=5, random_state=0).split(X, y))]
    sample = [
        {k: [v] for k, v in point.items()} for point in ParameterSampler(grid, 3, random_state=0)
    ]
    search = GridSearchCV(
        family(sfreq=epochs.sfreq, channel_names=epochs.channels), sample, cv=fold, refit=False
    )
    scaled = timed(lambda: search.fit(X, y)) / 3 * 25 * study.method.n_trials
    show(
        f"{name}, {study.method.n_trials} points x 25 folds, from an empty cache",
        f"{ours:.1f} s; GridSearchCV, scaled from 3 fits: {scaled:.0f} s; {scaled / ours:.0f}x",
    )


def main(folder: Path) -> None:
    epochs = simulate(0, **IVA)[0]
    _cstfp(epochs)
    for name, grid in GRIDS.items():
        _grid(epochs, name, grid)
