"""Sixteen real workers on one subject, and the real driver on 16, 200 and 1,000 simulated ones."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from bcisearch.driver.estimate import costs as method_costs
from bcisearch.driver.plan import Plan
from bcisearch.figures.files import load_matplotlib
from bcisearch.search.records import Trial
from bcisearch.search.timing import Cost
from bcisearch.store.reader import Store
from bcisearch.store.trial_log import decode_trials, encode_trials
from benchmarks import waiting
from benchmarks.common import IVA, show, write_subjects
from benchmarks.driver_costs import DriverCosts, cpu_seconds, measure_driver
from benchmarks.outputs import Outputs, real_outputs
from benchmarks.simulated_cluster import (
    WorkerCosts,
    plan_of_copies,
    simulate_sweep,
)

SMALL = bool(os.environ.get("BENCHMARK_SMALL"))
WORKERS, POINTS, FIT_SECONDS = (4, 100, 0.1) if SMALL else (16, 800, 0.1)
CORES = (50,) if SMALL else (200, 1000)
WORKER_START = 5.0  # seconds, assumed
SWEEPS: dict[str, tuple[int, dict[str, Any]]] = {
    "higashi2013": (1 if SMALL else 5, {"cv": "5x5", "search": {"sampler": "grid"}}),
    "all": (10 if SMALL else 200, {"cv": {"outer": "1x5", "inner": "5x5"}}),
}


def _replay_seconds() -> float:
    """For a trial: to parse it, and about as much again to find it among the proposals."""
    line = encode_trials([Trial({"a": 1, "b": 2.5, "c": [8, 30]}, 2 / 3, 2 / 3, 6.0)] * 10_000)
    return 2 * cpu_seconds(lambda: decode_trials(line)) / 10_000


def busy_workers(folder: Path, costs: DriverCosts) -> None:
    """A real run whose fits only wait, and its simulation."""
    spec = {
        "data": write_subjects(folder, 1, n_epochs=40, channels=8, sfreq=100.0, duration=2.0),
        "cv": "1x5",
        "search": {"sampler": "grid"},
        "methods": {"waiting": {"point": {"low": 1, "high": POINTS}}},
    }
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    environment = os.environ | waiting.install(folder)

    def scores(name: str, *options: str) -> bytes:
        command = [sys.executable, "-m", "bcisearch", "run", folder / "spec.yaml", "--out"]
        subprocess.run(
            [*command, folder / name, *options], env=environment, check=True, capture_output=True
        )
        return (folder / name / "scores.csv").read_bytes()

    (folder / "seconds").write_text(str(FIT_SECONDS))
    many = scores("many", f"--workers={WORKERS}", "--address=local")
    fits = waiting.fits(folder)
    (folder / "seconds").unlink()

    first_fits = sorted({fit.process: fit.start for fit in reversed(fits)}.values())
    seconds = max(fit.end for fit in fits) - first_fits[0]
    fitting = sum(fit.end - fit.start for fit in fits)
    show("one subject at 1x5, six studies: Ray workers used", str(len(first_fits)))
    show(
        "  busy from the first one's start",
        f"{100 * fitting / WORKERS / seconds:.1f}% of {seconds:.0f} s",
    )

    # The simulation is told when the workers came, and what a study costs one of them.
    store = Store(folder / "many")
    results = [store.result(study) for study in store.manifest.study_ids()]
    study = (fitting + sum(result.method_seconds for result in results)) / len(results)
    starts = [start - first_fits[0] for start in first_fits]
    sys.path.append(str(folder))  # where the family `waiting` is installed
    os.environ["WAITING"] = str(folder)
    plan = plan_of_copies(spec, folder, 1)
    # The real run's time ends with its last fit, and so before its figures.
    outputs = replace(real_outputs(plan, folder / "outputs")["waiting"], figure_seconds=0.0)
    worker_costs = WorkerCosts(
        {"waiting": Cost(0, study)}, _replay_seconds(), {"waiting": outputs}, starts, spread=0
    )
    simulated = simulate_sweep(plan, folder / "simulated", costs, worker_costs)
    show(
        "  the same, simulated",
        f"{100 * fitting / WORKERS / simulated.seconds:.1f}% of {simulated.seconds:.0f} s",
    )
    show("  scores.csv is that of one worker", str(many == scores("one", "--workers=1")))


def large_cluster(
    folder: Path,
    plan: Plan,
    name: str,
    costs: DriverCosts,
    outputs: dict[str, Outputs],
    matplotlib: float,
) -> None:
    methods = method_costs(plan, next(iter(plan.subjects)))
    for cores in CORES:
        worker_costs = WorkerCosts(
            methods, _replay_seconds(), outputs, [WORKER_START] * cores, matplotlib
        )
        run = simulate_sweep(plan, folder / "simulated", costs, worker_costs)
        shutil.rmtree(folder / "simulated")
        show(
            f"{name}, {len(plan.subjects)} subjects, {run.work / 3600:.0f} core-h, {cores} cores",
            f"{run.seconds:,.0f} s, efficiency {100 * run.work / cores / run.seconds:.0f}%, "
            f"the driver busy {100 * run.driver_seconds / run.seconds:.0f}%",
        )


def main(folder: Path) -> None:
    data = write_subjects(folder, 1, **IVA)
    plans = {}
    for space, (n_subjects, keys) in SWEEPS.items():
        plans[space] = plan_of_copies({"data": data, "space": space, **keys}, folder, n_subjects)
    # The number of inner folds changes a study's time, but not the size of what it sends.
    quick = {"data": data, "space": "all", "cv": {"outer": "1x5", "inner": "1x2"}}
    matplotlib = cpu_seconds(load_matplotlib)
    outputs = real_outputs(plan_of_copies(quick, folder, 1), folder / "outputs")
    costs = measure_driver(plans["all"], folder / "outputs")
    costs.show()
    busy_workers(folder / "busy", costs)
    for space, plan in plans.items():
        large_cluster(folder, plan, space, costs, outputs, matplotlib)
