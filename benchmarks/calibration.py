"""The exports' calibration error on fresh epochs, with their calibration and without it.

For a short run: python -m benchmarks.calibration SUBJECTS [CLASSES ...]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bcisearch import Model, load_model, run, simulate
from benchmarks.common import show

SUBJECTS, EPOCHS, FRESH = 60, 60, 300
SIZE: dict[str, Any] = {"channels": 8, "sfreq": 100.0}
BINS = 10


def calibration_error(confidence: np.ndarray, right: np.ndarray) -> float:
    """The mean gap between the predicted class's probability and the share of right predictions.

    This is the expected calibration error, over bins of equal width.
    """
    bins = np.minimum((confidence * BINS).astype(int), BINS - 1)
    return float(np.abs(np.bincount(bins, weights=confidence - right)).sum() / len(right))


def uncalibrated(model: Model) -> Model:
    """The model as an earlier release exported it."""
    config = {key: value for key, value in model.config.items() if key != "calibration"}
    return Model(config, model.estimator)


def compare(folder: Path, n_subjects: int, classes: int) -> None:
    size = SIZE | {"classes": classes}
    data = {f"s{k:03d}": simulate(k, n_epochs=EPOCHS, **size)[0] for k in range(n_subjects)}
    spec = {"cv": {"outer": "1x5", "inner": "1x5"}, "checks": {"source": False}}
    sweep = run(spec, folder / "sweep", data=data, tracking_uri="none", quiet=True, workers=1)
    fresh = [simulate(k, n_epochs=FRESH, draw=1, **size)[0] for k in range(n_subjects)]
    for method in ("best", "ensemble"):
        exports = sweep.export(folder / method, method=method)
        before, after, right = [], [], []
        for name, epochs in zip(data, fresh, strict=True):
            model = load_model(exports[name])
            probabilities = model.predict_proba(epochs.X)
            after.append(probabilities.max(axis=1))
            before.append(uncalibrated(model).predict_proba(epochs.X).max(axis=1))
            right.append(probabilities.argmax(axis=1) == epochs.y)
        pooled = [calibration_error(np.ravel(p), np.ravel(right)) for p in (before, after)]
        each = [np.mean(list(map(calibration_error, p, right))) for p in (before, after)]
        for label, (old, new) in (("all subjects' epochs", pooled), ("each subject's", each)):
            show(
                f"{classes} classes, {method}: error over {label}",
                f"{100 * old:.1f} to {100 * new:.1f} points, a ratio of {new / old:.2f}",
            )
        # A subject's epochs are few, so even exact probabilities show an error on them.
        rng = np.random.default_rng(0)
        floor = np.mean([calibration_error(p, rng.random(FRESH) < p) for p in after])
        show("    and each subject's if the probabilities were exact", f"{100 * floor:.1f} points")


def main(folder: Path, n_subjects: int = SUBJECTS, *class_counts: int) -> None:
    for classes in class_counts or (2, 3):
        compare(folder / str(classes), n_subjects, classes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
