"""The seven slowest families against the first release, and tsm against pyRiemann."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline

from bcisearch.search.study import run_study, worker_cache
from benchmarks.common import physionet, show, studies_of
from benchmarks.recordings import LEFT_RIGHT
from benchmarks.studies import CHECKOUT, RELEASE, load, seconds, space, unpack_release

SEVEN = ("cstfp", "dfbcsp", "csssp", "ubss_csp", "sbcsp", "tsm", "kfcsp")
PENALTIES = [0.01, 0.1, 1, 10, 100]


def _sweep_seconds(tree: Path, parts: dict[str, Any], subjects: list[dict[str, Any]]) -> Any:
    """Of each family's six studies a subject at 1x5, scaled from the first two."""
    specs = [parts | {"methods": {name: parts["methods"][name]}, "cv": "1x5"} for name in SEVEN]
    runs = [{"spec": spec, "count": 2} for spec in specs]
    return sum(np.array(seconds(tree, subject, runs)) @ [1, 5] for subject in subjects)


def _seven(release: Path, subjects: list[dict[str, Any]]) -> None:
    before = _sweep_seconds(release, space(release, "all"), subjects)
    same = _sweep_seconds(CHECKOUT, space(release, "all"), subjects)
    now = _sweep_seconds(CHECKOUT, space(CHECKOUT, "all"), subjects)
    show("`all` on two subjects at 1x5, CPU s", f"{RELEASE}; its space on today's code; today")
    total = before.sum(), same.sum(), now.sum()
    for name, *taken in [*zip(SEVEN, before, same, now, strict=True), ("together", *total)]:
        show(f"  {name}", "; ".join(f"{value:.1f}" for value in taken))
    show(
        "  faster by code alone; in all", f"{total[0] / total[1]:.1f}x; {total[0] / total[2]:.1f}x"
    )


def _tsm(epochs: Any, penalties: list[float]) -> None:
    """One study on all channels. Both sides filter and estimate the covariances only once."""
    study = studies_of(epochs, {"methods": {"tsm": {"t1": 0.5, "C": penalties}}, "cv": "1x5"})[0]
    worker_cache.cache_clear()
    start = time.process_time()
    reports = list(run_study(epochs, study))
    ours = time.process_time() - start
    start = time.process_time()
    sos = signal.butter(4, [7, 30], "bandpass", fs=epochs.sfreq, output="sos")
    X, y = 1e6 * epochs.X[study.split.train], epochs.y[study.split.train]
    X = Covariances("oas").transform(signal.sosfiltfilt(sos, X)[..., round(epochs.sfreq / 2) :])
    search = GridSearchCV(
        make_pipeline(TangentSpace(), LogisticRegression(class_weight="balanced")),
        {"logisticregression__C": penalties},
        cv=RepeatedStratifiedKFold(n_splits=5, n_repeats=1, random_state=0),
    )
    search.fit(X, y)
    theirs = time.process_time() - start
    scores = [trial.score for report in reports for trial in report.trials]
    gap = np.abs(search.cv_results_["mean_test_score"] - scores).max()
    show(
        f"tsm, {X.shape[1]} channels, {len(penalties)} values of C",
        f"{ours:.2f} s; GridSearchCV over pyRiemann: {theirs:.1f} s; {theirs / ours:.1f}x",
    )
    show("  largest difference between their inner scores", f"{gap:.3f}")


def main(folder: Path) -> None:
    if (recordings := physionet()) is None:
        return
    source = {"data": LEFT_RIGHT, "folder": str(recordings.parent)}
    subjects = [source | {"name": name} for name in ("S001", "S002")]
    _seven(unpack_release(folder), subjects)
    epochs = load(subjects[0])
    for penalties in (PENALTIES, PENALTIES[1:3]):
        _tsm(epochs, penalties)
