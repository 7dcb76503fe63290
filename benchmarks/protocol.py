"""The CSP protocol of Higashi & Tanaka (2013), against GridSearchCV over MNE and pyRiemann."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP as RiemannCSP
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.pipeline import Pipeline

from bcisearch import load_sweep
from benchmarks.common import IVA, WORKERS, describe, measure, show, timed, write_subjects

STARTS, PAIRS, SUBJECTS = [0, 0.25, 0.5, 0.75], list(range(1, 11)), 5
ROUNDS = 5
N_FITS = SUBJECTS * 25 * 25 * len(STARTS) * len(PAIRS)
SPLITS = RepeatedStratifiedKFold(n_splits=5, n_repeats=5, random_state=0)


def _first_outer_fold(path: Path, t1: float) -> tuple[Any, Any]:
    """Its training epochs, filtered and cropped. The peers are not charged for this."""
    with np.load(path) as file:
        X, y = 1e6 * file["X"].astype(float), file["y"]
    train = next(SPLITS.split(X, y))[0]
    X = signal.sosfiltfilt(signal.butter(4, [7, 30], "bandpass", fs=100, output="sos"), X[train])
    return X[..., round(100 * t1) :].copy(), y[train]


def _peer(peer: str, path: Path, t1: float) -> float:
    """Seconds a fit, over all 25 inner folds for pyRiemann and over one for MNE."""
    mne.set_log_level("error")
    X, y = _first_outer_fold(path, t1)
    folds = list(SPLITS.split(X, y))
    if peer == "MNE":
        csp, size, folds = mne.decoding.CSP(component_order="alternate"), "n_components", folds[:1]
    else:
        csp, size, X = RiemannCSP(), "nfilter", Covariances("scm").transform(X)
    pipeline = Pipeline([("csp", csp), ("lda", LinearDiscriminantAnalysis(priors=[0.5, 0.5]))])
    search = GridSearchCV(pipeline, {f"csp__{size}": [2 * r for r in PAIRS]}, cv=folds, refit=False)
    return timed(lambda: search.fit(X, y)) / (len(folds) * len(PAIRS))


def _eigenproblem(path: Path, t1: float) -> float:
    X, y = _first_outer_fold(path, t1)
    first, second = (Covariances("scm").transform(X[y == c]).mean(axis=0) for c in range(2))
    return timed(lambda: [linalg.eigh(first, first + second) for _ in range(200)]) / 200


def _on_both_cores(timing: Callable[[Path, float], float], folder: Path) -> float:
    """The mean of a timing over the starts, with both cores busy, as they are for bcisearch."""
    with ProcessPoolExecutor(WORKERS) as pool:
        return float(np.mean(list(pool.map(partial(timing, folder / "data" / "s000.npz"), STARTS))))


def _scaled(peer: str, folder: Path) -> float:
    """The seconds that a peer would need for the whole protocol."""
    return _on_both_cores(partial(_peer, peer), folder) * N_FITS / WORKERS


def _listed(values: Iterable[float], form: str) -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def main(folder: Path) -> None:
    spec = {
        "data": write_subjects(folder, SUBJECTS, **IVA),
        "cv": "5x5",
        "methods": {"csp": {"t1": STARTS, "r": PAIRS}},
    }
    # The two take turns, since a machine's speed drifts.
    runs, peers = [], []
    for number in range(ROUNDS):
        runs.append(measure(folder, spec, f"run{number}"))
        peers.append(_scaled("pyRiemann", folder))
    ours = sorted(runs, key=lambda run: run.seconds)[ROUNDS // 2]
    peer = float(np.median(peers))
    outside = [100 * (1 - run.searching / run.seconds) for run in runs]
    show(f"bcisearch run, whole process, median of {ROUNDS}", describe(ours))
    show("  each run, s", _listed((run.seconds for run in runs), ".1f"))
    show("  before its first study and after its last, %", _listed(outside, ".1f"))
    show("  peak memory of a worker", f"{ours.peak['worker'] / 2**30:.2f} GB")
    show("GridSearchCV over pyRiemann, scaled, after each run, s", _listed(peers, ".0f"))
    show("  bcisearch is faster by, of the medians", f"{peer / ours.seconds:,.1f}x")

    with patch.dict(os.environ, BCISEARCH_FIGURES="none"):
        undrawn = measure(folder, spec, "undrawn").seconds
    show("  without drawing figures, one run", f"{undrawn:.1f} s, {peer / undrawn:,.1f}x")
    over_mne = _scaled("MNE", folder)
    show("GridSearchCV over MNE, scaled", f"{over_mne:,.0f} s")
    show("  bcisearch is faster by", f"{over_mne / ours.seconds:,.0f}x")
    each = _on_both_cores(_eigenproblem, folder)
    floor = each * ours.n_studies * 25 * len(STARTS) / WORKERS
    show(f"the eigenproblems alone, scaled from {1e3 * each:.2f} ms each", f"{floor:.1f} s")
    show("  bcisearch takes", f"{ours.seconds / floor:.1f}x that")
    same = len({(run.out / "scores.csv").read_bytes() for run in runs}) == 1
    accuracy = load_sweep(ours.out).summary.query("method == 'best'").accuracy.mean()
    show("mean nested accuracy; all scores.csv are the same", f"{100 * accuracy:.2f}%; {same}")
