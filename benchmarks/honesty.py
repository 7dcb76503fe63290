"""The nested estimates and the tuned score, against the exports' accuracy on fresh epochs."""

from pathlib import Path
from typing import Any

import numpy as np

from bcisearch import load_model, run, simulate
from benchmarks.common import show

SUBJECTS, EPOCHS, FRESH = 120, 60, 120
SIZE: dict[str, Any] = {"channels": 8, "sfreq": 100.0}


def main(folder: Path) -> None:
    data = {f"s{k:03d}": simulate(k, n_epochs=EPOCHS, **SIZE)[0] for k in range(SUBJECTS)}
    spec = {"cv": {"outer": "1x5", "inner": "2x5"}}
    sweep = run(spec, folder / "sweep", data=data, tracking_uri="none", quiet=True)
    exports = {m: sweep.export(folder / m, method=m) for m in ("ensemble", "best")}
    truth: dict[str, list[float]] = {method: [] for method in exports}
    for seed, name in enumerate(data):
        fresh = simulate(seed, n_epochs=FRESH, draw=1, **SIZE)[0]
        for method, folders in exports.items():
            scores = load_model(folders[name]).decision_function(fresh.X)
            truth[method].append(np.mean((scores > 0) == fresh.y))
    summary = sweep.summary
    for method, column in (("ensemble", "accuracy"), ("best", "accuracy"), ("best", "tuned_score")):
        errors = 100 * (summary[column][summary.method == method].to_numpy() - truth[method])
        spread = errors.std(ddof=1) / np.sqrt(len(errors))
        show(
            f"{method}, {100 * np.mean(truth[method]):.1f}% on fresh epochs: error of its {column}",
            f"{errors.mean():+.2f} ± {spread:.2f}; mean size {np.abs(errors).mean():.1f} points",
        )
