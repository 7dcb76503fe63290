"""The default space against MOABB's standard pipelines, on the twelve sets and the same folds."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mne.filter import filter_data
from moabb.pipelines.features import AugmentedDataset
from moabb.pipelines.utils import FilterBank
from pyriemann.classification import FgMDM
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from bcisearch.analysis.statistics import compare, holm
from bcisearch.eeg.channels import pick
from bcisearch.eeg.epochs import EpochSet
from benchmarks.common import show
from benchmarks.nested import on_all_cores, real_sets, scores

BANK = [(low, low + 4) for low in range(8, 32, 4)]


def _filtered(epochs: EpochSet, band: tuple[float, float]) -> Any:
    """In microvolts, from 0.5 s after the cue, as our own windows begin."""
    X = filter_data(epochs.X, epochs.sfreq, *band, method="iir", verbose="error")
    return (X * 10 / X.std())[..., round(0.5 * epochs.sfreq) :]


def _peers(epochs: EpochSet) -> dict[str, float]:
    warnings.simplefilter("ignore")
    wide = _filtered(epochs, (8, 32))
    bank = np.stack([_filtered(epochs, band) for band in BANK], axis=-1)
    oas = partial(Covariances, "oas")
    informative = SelectKBest(partial(mutual_info_classif, random_state=0), k=10)
    # MOABB searches order and lag from 1 to 10 each, which at 64 channels would take weeks.
    augmented = AugmentedDataset(2 if wide.shape[1] > 8 else 6, round(epochs.sfreq / 50))
    pipelines = {
        "CSP + LDA": (wide, oas(), CSP(6), LinearDiscriminantAnalysis()),
        "TS + LR": (wide, oas(), TangentSpace(), LogisticRegression()),
        "FgMDM": (wide, oas(), FgMDM()),
        "filter bank + SVM": (
            bank,
            FilterBank(make_pipeline(oas(), CSP(4))),
            informative,
            GridSearchCV(SVC(kernel="linear"), {"C": np.logspace(-2, 2, 10)}),
        ),
        "augmented + TS + SVM": (
            wide,
            augmented,
            oas(),
            TangentSpace(),
            GridSearchCV(SVC(), {"C": [0.5, 1, 1.5], "kernel": ["rbf", "linear"]}, cv=3),
        ),
    }
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0)
    found = {
        name: 100 * cross_val_score(make_pipeline(*steps), X, epochs.y, cv=folds).mean()
        for name, (X, *steps) in pipelines.items()
    }
    return {"ensemble": scores(epochs, {"cv": "2x5"})["ensemble"], **found}


def _on_motor_channels(epochs: EpochSet) -> EpochSet:
    picks = pick(epochs.channels, "motor")
    channels = tuple(epochs.channels[place] for place in picks)
    return replace(
        epochs, X=epochs.X[:, picks], channels=channels, positions=epochs.positions[picks]
    )


def _compare(sets: dict[str, EpochSet]) -> None:
    table = pd.DataFrame(on_all_cores(_peers, [(epochs,) for epochs in sets.values()]), list(sets))
    print(pd.concat([table, table.mean().to_frame("mean").T]).round(1).to_string())
    pairs = [
        compare("ensemble", name, list(table.ensemble - table[name])) for name in table.columns[1:]
    ]
    for pair, p in zip(pairs, holm([pair.p for pair in pairs]), strict=True):
        low, high = pair.interval or (0, 0)
        show(
            f"against {pair.second}: higher on {pair.higher}, lower on {pair.lower}",
            f"{pair.difference:+.1f} ({low:+.1f} to {high:+.1f}), Wilcoxon-Holm p = {p:.3f}",
        )


def main(folder: Path) -> None:
    sets = real_sets()
    if not sets:
        return
    print("On the motor channels alone, for everyone:")
    _compare({name: _on_motor_channels(epochs) for name, epochs in sets.items()})
    print("On all channels:")
    _compare(sets)
