"""More subjects, more epochs and more workers."""

from pathlib import Path

from bcisearch import simulate
from benchmarks.common import describe, measure, save, show, write_subjects

MB = 2**20


def _subjects(folder: Path) -> None:
    data = write_subjects(folder, 200, n_epochs=60, channels=64, sfreq=100.0, duration=3.0)
    runs = []
    for count in (20, 200):
        subjects = [f"s{seed:03d}" for seed in range(count)]
        spec = {"data": data | {"subjects": subjects}, "cv": "1x5", "space": "quick"}
        run = measure(folder, spec, f"subjects{count}")
        show(f"{count} subjects of 64 channels, {run.n_studies:,} studies", describe(run))
        show(
            "  peak memory: driver; MLflow's process",
            f"{run.peak['driver'] / MB:.0f} MB; {run.peak['mlflow'] / MB:.0f} MB",
        )
        show("  wait for MLflow at the end", f"{run.after_report:.1f} s")
        runs.append(run)
    few, many = runs
    show(
        "ten times the subjects: time; searching alone",
        f"{many.seconds / few.seconds:.1f}x; {many.searching / few.searching:.1f}x",
    )
    show("  the driver's peak memory", f"{many.peak['driver'] / few.peak['driver']:.2f}x")
    for kind in ("driver", "mlflow"):
        each = (many.cpu[kind] - few.cpu[kind]) / (many.n_studies - few.n_studies)
        show(f"  CPU for each further study: {kind}", f"{1e3 * each:.1f} ms")


def _epochs(folder: Path) -> None:
    runs, cap = [], 256
    for count in (200, 2000):
        save(
            folder / f"epochs{count}.npz",
            simulate(0, n_epochs=count, channels=64, sfreq=100.0, duration=3.0)[0],
        )
        spec = {
            "data": {"files": f"epochs{count}.npz"},
            "cv": "2x5",
            "search": {"cache_mb": cap},
            "space": "quick",
        }
        run = measure(folder, spec, f"epochs{count}", "--tracking-uri=none", "--address=local")
        show(
            f"{count} epochs, a cache of {cap} MB: in methods; a worker's peak",
            f"{run.method_seconds:.1f} s; {run.peak['worker'] / MB:.0f} MB",
        )
        runs.append(run)
    few, many = runs
    ratios = (
        many.method_seconds / few.method_seconds,
        many.seconds / few.seconds,
        many.peak["worker"] / few.peak["worker"],
    )
    show(
        "ten times the epochs: in methods; whole process; memory",
        "; ".join(f"{r:.1f}x" for r in ratios),
    )


def _workers(folder: Path) -> None:
    spec = {
        "data": write_subjects(folder / "workers", 2, n_epochs=80, channels=32),
        "cv": {"outer": "4x5", "inner": "5x5"},
        "methods": {"tsm": {"t1": [0.5, 1], "band": [[8, 14], [14, 30]]}},
    }
    one, two = (measure(folder / "workers", spec, f"workers{n}", workers=n) for n in (1, 2))
    show("compute-bound, one worker", describe(one))
    show("  two workers", describe(two))
    show(
        "  faster by: whole process; searching alone",
        f"{one.seconds / two.seconds:.2f}x; {one.searching / two.searching:.2f}x",
    )


def main(folder: Path) -> None:
    _subjects(folder)
    _epochs(folder)
    _workers(folder)
