"""TPE against random search at equal budgets, across people, over continuous bands and windows."""

from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from bcisearch import run, simulate_cohort
from benchmarks.common import show

SEEDS = range(4)
BUDGETS = (30,)
SPACE = {
    "tsm": {
        "fmin": {"low": 4, "high": 20},
        "fmax": {"low": 10, "high": 38},
        "t1": {"low": 0, "high": 2},
        "t2": {"low": 1.5, "high": 4},
        "align": "running",
        "shrinkage": 0.02,
        "C": 0.1,
    }
}


def _scores(out: Path, people: Any, sampler: str, trials: int, seed: int) -> tuple[float, float]:
    """The cohort's mean nested accuracy, and the mean inner score of the folds' winners."""
    spec = {
        "cv": {"outer": "4 subject folds", "seed": seed},
        "search": {"sampler": sampler, "trials": trials},
        "methods": SPACE,
        "checks": {"source": False},
    }
    sweep = run(spec, out, data=people, tracking_uri="none", quiet=True)
    best = sweep.summary.query("method == 'best'")
    return best.accuracy.mean(), best.inner_score.mean()


def _difference(values: list[float]) -> str:
    """In points, with its standard error over the seeds."""
    return f"{100 * fmean(values):+.1f} ± {100 * stdev(values) / len(values) ** 0.5:.1f}"


def _compare(folder: Path, name: str, people: Any) -> None:
    for trials in BUDGETS:
        nested, inner, of_random = [], [], []
        for seed in SEEDS:
            tpe = _scores(folder / f"{name}-tpe-{seed}", people, "tpe", trials, seed)
            random = _scores(folder / f"{name}-random-{seed}", people, "random", trials, seed)
            nested.append(tpe[0] - random[0])
            inner.append(tpe[1] - random[1])
            of_random.append(random[0])
        show(
            f"{name}, {trials} trials: random search {fmean(of_random):.1%}; TPE less that",
            f"nested {_difference(nested)}, inner {_difference(inner)}",
        )


def main(folder: Path) -> None:
    channels = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
    simulated = simulate_cohort(12, n_epochs=40, channels=channels, sfreq=80.0)
    _compare(folder, "12 simulated people", dict(simulated))
