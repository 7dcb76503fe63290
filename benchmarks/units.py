"""The tests against chance, where classes were given to blocks, files or overlapping windows.

`python -m benchmarks.units 30` runs it on 30 subjects a design, in place of 300.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from bcisearch.analysis.chance import (
    ALPHA,
    against_chance,
    chance_threshold,
    reaches,
    why_no_p_value,
)
from bcisearch.eeg.assignment import assignment_of
from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.metrics import ACCURACY
from bcisearch.search.nested_score import nested_score
from bcisearch.search.procedure import run_shuffle
from bcisearch.search.rerun_records import permutation_metric
from bcisearch.store.reader import MethodResults
from benchmarks import designs
from benchmarks.common import show
from benchmarks.nested import plan_of

SUBJECTS, SHUFFLES, EFFECT = 300, 39, 0.7
SPEC = {"cv": {"outer": "runs", "inner": "1x2"}, "methods": {"csp": {"r": 1}}}
DESIGNS: dict[str, Callable[..., EpochSet]] = {
    "12 blocks of 8 epochs": designs.blocks,
    "36 cues of 5 overlapping windows": designs.windows,
    "the same, stored in random order": designs.scattered_windows,
    "18 blocks of 4 to 10 epochs": designs.uneven_blocks,
    "12 files of one class": designs.files,
}
_MAIN_DESIGNS = (designs.blocks, designs.windows)


def _passes(observed: float, shuffled: Iterator[float | None]) -> bool:
    """Whether p <= ALPHA after all the shuffles. It stops as soon as that is out of reach."""
    n_reached = 0
    for score in shuffled:
        if score is None or reaches(score, observed):
            n_reached += 1
        if (1 + n_reached) / (1 + SHUFFLES) > ALPHA:
            return False
    return True


def verdicts(epochs: EpochSet, with_control: bool) -> dict[str, bool]:
    """Which tests one subject passes. The controls treat every epoch as a unit."""
    plan = plan_of(epochs, SPEC)
    epochs, procedure = plan.epochs("a"), plan.procedure("a")
    signals, assignment = epochs.fingerprint(), assignment_of(epochs)
    folds = procedure.folds(epochs, signals)["best"]
    results = MethodResults("a", "best", folds, folds[0], None, epochs.y, 2)

    def by_unit() -> Iterator[float | None]:
        for number in range(SHUFFLES):
            yield next(run_shuffle(epochs, procedure, signals, number, assignment)).scores["best"]

    def by_epoch() -> Iterator[float | None]:
        rng = np.random.default_rng(int(signals[:8], 16))
        for _ in range(SHUFFLES):
            y = rng.permutation(epochs.y)
            shuffled = procedure.folds(replace(epochs, y=y), signals)["best"]
            yield nested_score(shuffled, ACCURACY, y, 2)

    observed = results.mean(permutation_metric(ACCURACY.name, assignment))
    found = {
        "permutation": not why_no_p_value(assignment) and _passes(observed, by_unit()),
        "threshold": against_chance(results, assignment).above,
    }
    if with_control:
        accuracy = results.mean(ACCURACY.name)
        threshold = chance_threshold(len(epochs.y), np.bincount(epochs.y).max())
        found["permutation of epochs"] = _passes(accuracy, by_epoch())
        found["threshold for epochs"] = reaches(accuracy, threshold)
    return found


def _show_passes(
    design: Callable[..., EpochSet], count: int, effect: float, n_controls: int
) -> None:
    """Of `count` subjects, the first `n_controls` also get the tests that count epochs."""
    passes: Counter[str] = Counter()
    tested: Counter[str] = Counter()
    for seed in range(count):
        for test, passed in verdicts(design(seed, effect), seed < n_controls).items():
            passes[test] += int(passed)
            tested[test] += 1
    kind = "null subjects" if effect == 1 else "subjects with an effect"
    for test, n_passed in passes.items():
        show(f"  {kind}, {test}", f"{n_passed} of {tested[test]}")


def main(folder: Path | None, n_subjects: int = SUBJECTS) -> None:
    start = time.process_time()
    for name, design in DESIGNS.items():
        count = n_subjects if design in _MAIN_DESIGNS else n_subjects // 5
        most = stats.binom.ppf(0.95, count, ALPHA)
        print(f"{name}: a test at 5% should pass at most {most:.0f} null subjects", flush=True)
        _show_passes(design, count, 1.0, n_controls=count // 5 if design in _MAIN_DESIGNS else 0)
        _show_passes(design, count // 10, EFFECT, n_controls=0)
    show("processor time", f"{time.process_time() - start:.0f} s")


if __name__ == "__main__":
    main(None, *map(int, sys.argv[1:]))
