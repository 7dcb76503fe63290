"""A search across 100 simulated people against one across 10: its time, and a worker's memory."""

from pathlib import Path

from bcisearch import load_sweep, simulate_cohort
from benchmarks.common import Measured, describe, measure, save, show

SIZES = (10, 100)


def _sweep(folder: Path, size: int) -> Measured:
    subjects = [f"sim{number:03d}" for number in range(size)]
    spec = {"data": {"files": "data/{subject}.npz", "subjects": subjects}, "cv": "10 subject folds"}
    run = measure(folder, spec, f"cohort-{size}")
    accuracy = load_sweep(run.out).summary.query("method == 'ensemble'").accuracy.mean()
    show(f"{size} subjects under transfer", f"{describe(run)}; {accuracy:.1%}")
    peaks = ", ".join(f"{kind} {run.peak[kind] / 1e9:.2f}" for kind in ("worker", "driver"))
    show("  peak memory in GB", peaks)
    return run


def main(folder: Path) -> None:
    for name, epochs in simulate_cohort(max(SIZES), n_epochs=45, channels=64).items():
        save(folder / "data" / f"{name}.npz", epochs)
    few, many = (_sweep(folder, size) for size in SIZES)
    show("ten times the subjects take", f"{many.seconds / few.seconds:.1f}x the time")
