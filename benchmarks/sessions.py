"""From three Graz sessions to two later ones; and left, right and rest against MNE."""

from pathlib import Path

import mne
import pandas as pd
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from bcisearch.eeg.epochs import EpochSet
from benchmarks.common import physionet
from benchmarks.nested import on_all_cores, scores
from benchmarks.recordings import GRAZ_SESSIONS, LATER_SESSIONS, WITH_REST, load

FIXED = {"t1": 0.5, "t2": 3.5}


def _later(epochs: EpochSet) -> dict[str, float]:
    spec = {"cv": LATER_SESSIONS}
    found = scores(epochs, spec)
    return {
        "fixed CSP": scores(epochs, spec | {"methods": {"csp": FIXED | {"r": 1}}})["best"],
        "classic": scores(epochs, spec | {"space": "classic"})["best"],
        "default: best": found["best"],
        "default: ensemble": found["ensemble"],
    }


def _with_rest(epochs: EpochSet) -> dict[str, float]:
    mne.set_log_level("error")
    sos = signal.butter(4, [7, 30], "bandpass", fs=epochs.sfreq, output="sos")
    X = 1e6 * signal.sosfiltfilt(sos, epochs.X)[..., 80:560]
    peer = make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis(priors=[1 / 3] * 3))
    folds, metric = (
        RepeatedStratifiedKFold(n_splits=5, n_repeats=1, random_state=0),
        "balanced_accuracy",
    )
    spec = {"cv": {"outer": "1x5", "inner": "2x5"}}
    found = scores(epochs, spec, metric)
    return {
        "MNE's CSP(6) + LDA": 100
        * cross_val_score(peer, X, epochs.y, cv=folds, scoring=metric).mean(),
        "fixed CSP, r = 3": scores(epochs, spec | {"methods": {"csp": FIXED | {"r": 3}}}, metric)[
            "best"
        ],
        "default: best": found["best"],
        "default: ensemble": found["ensemble"],
    }


def main(folder: Path) -> None:
    if not physionet():
        return
    for measure, data in ((_later, GRAZ_SESSIONS), (_with_rest, WITH_REST)):
        subjects = load(data)
        table = pd.DataFrame(
            on_all_cores(measure, [(e,) for e in subjects.values()]), list(subjects)
        ).T
        print(table.assign(mean=table.mean(axis=1)).round(2).to_string(), flush=True)
