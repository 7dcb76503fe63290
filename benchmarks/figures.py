"""The figures' share of a sweep's processor time, and a worker's memory over 1,000 figures.

`python -m benchmarks.figures 2 100` takes 2 of the twelve sets, and 100 figures.
"""

import os
import statistics
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

from bcisearch.analysis.power import class_power
from bcisearch.cluster.worker import prepare_process
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.catalogue import OF_COHORT, OF_SUBJECT
from bcisearch.figures.files import Drawn
from bcisearch.figures.measuring import measure_examples
from bcisearch.figures.stored import draw_outdated, subject_inputs
from bcisearch.report.cohort import cohort_inputs
from bcisearch.results.summary import summarise
from bcisearch.store.reader import MethodResults, Store
from benchmarks.common import describe, measure, save, show
from benchmarks.nested import real_sets


def _units(store: Store) -> list[MethodResults]:
    """Each method on each subject."""
    units = []
    for subject, plan in store.manifest.subjects.items():
        found = store.results(subject)
        units += [found[method] for method in plan.methods]
    return units


def _measuring_seconds(store: Store, sets: dict[str, EpochSet]) -> float:
    """What a worker measures for the figures alone, and not also for a check."""
    seconds = 0.0
    for unit in _units(store):
        model, fitted = store.model(unit.final), subject_inputs(store, unit).model
        start = time.process_time()
        measure_examples(model, fitted, sets[unit.subject])
        class_power(sets[unit.subject])
        seconds += time.process_time() - start
    return seconds


def _share(folder: Path, sets: dict[str, EpochSet]) -> Store:
    """Sweep without drawing, and then draw in this process, where it can be timed alone."""
    for name, epochs in sets.items():
        save(folder / "data" / f"{name}.npz", epochs)
    spec = {"data": {"files": "data/{subject}.npz"}, "cv": "5x5", "space": "default"}
    os.environ["BCISEARCH_FIGURES"] = "none"
    try:
        run = measure(folder, spec, "sweep")
    finally:
        del os.environ["BCISEARCH_FIGURES"]
    store = Store(run.out)
    cohort = cohort_inputs(store, summarise(store))
    start = time.process_time()
    draw_outdated(store)
    Drawn().draw(OF_COHORT, cohort, ("png", "svg"))
    drawing = time.process_time() - start
    measuring = _measuring_seconds(store, sets)

    count = len(list(store.path.rglob("*.png")))
    total = sum(run.cpu.values()) + drawing
    show(f"`default` on {len(sets)} sets at 5x5, without drawing", describe(run))
    show(
        f"drawing {count} figures and the cohort's; measuring for them",
        f"{drawing:.1f}; {measuring:.1f} CPU s",
    )
    show("the figures' share of all processor time", f"{(drawing + measuring) / total:.1%}")
    return store


def _memory(store: Store, n_figures: int) -> None:
    """Draw as a worker does, with a worker's settings of the allocator."""
    prepare_process()
    units = [subject_inputs(store, unit) for unit in _units(store)]
    counts, megabytes = [0], []
    for inputs in cycle(units):
        drawn = Drawn()
        drawn.draw(OF_SUBJECT, inputs)
        counts.append(counts[-1] + len(drawn.files))
        megabytes.append(psutil.Process().memory_info().rss / 1e6)
        if counts[-1] >= n_figures:
            break
    fifths = [f"{statistics.median(part):.0f}" for part in np.array_split(megabytes, 5)]
    show(f"resident MB in each fifth of {counts[-1]:,} figures", ", ".join(fifths))


def main(folder: Path, n_sets: int = 12, n_figures: int = 1000) -> None:
    sets = real_sets()
    if not sets:
        return
    names = list(sets)
    spaced = np.linspace(0, len(names) - 1, n_sets).round().astype(int)
    chosen = {names[k].replace(" ", "_"): sets[names[k]] for k in spaced}
    _memory(_share(folder, chosen), n_figures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
