"""Sixteen real workers on one subject, and the real driver on 16, 200 and 1,000 simulated ones."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from bcisearch.cluster.connection import private_ray
from bcisearch.cluster.protocol import Call, PoolOptions, Report
from bcisearch.cluster.ray_pool import RayPool
from bcisearch.cluster.sizing import LocalSize
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.driver.estimate import costs as method_costs
from bcisearch.driver.plan import Plan
from bcisearch.search.records import Trial
from bcisearch.search.timing import Cost
from bcisearch.spec.resources import ONE_CPU
from bcisearch.store.reader import Store
from bcisearch.store.trial_log import decode_trials, encode_trials
from benchmarks import waiting
from benchmarks.common import IVA, show, write_subjects
from benchmarks.simulated_cluster import (
    DriverCosts,
    WorkerCosts,
    plan_of_copies,
    simulate_sweep,
)

SMALL = bool(os.environ.get("BENCHMARK_SMALL"))
WORKERS, POINTS, FIT_SECONDS = (4, 100, 0.1) if SMALL else (16, 800, 0.1)
CORES = (50,) if SMALL else (200, 1000)
WORKER_START, FIGURES = 5.0, 1.0  # seconds, assumed
SWEEPS: dict[str, tuple[int, dict[str, Any]]] = {
    "higashi2013": (1 if SMALL else 5, {"cv": "5x5", "search": {"sampler": "grid"}}),
    "all": (10 if SMALL else 200, {"cv": {"outer": "1x5", "inner": "5x5"}}),
}


def _cpu(function: Callable[[], Any], times: int = 1) -> float:
    """The processor seconds of one call, in all of this process's threads, Ray's included."""
    start = time.process_time()
    for _ in range(times):
        function()
    return (time.process_time() - start) / times


def _replay_seconds() -> float:
    """For a trial: to parse it, and about as much again to find it among the proposals."""
    line = encode_trials([Trial({"a": 1, "b": 2.5, "c": [8, 30]}, 2 / 3, 2 / 3, 6.0)] * 10_000)
    return 2 * _cpu(lambda: decode_trials(line)) / 10_000


def driver_costs(plan: Plan) -> DriverCosts:
    """Measured on the product's pool, with a real Ray and a real subject."""

    def echo(subjects: Any, payload: bytes, seconds: float) -> Iterator[bytes]:
        time.sleep(seconds)
        yield payload

    subject = next(iter(plan.subjects))
    options = PoolOptions(1, 2**27, print, lambda versions: None)
    with private_ray(LocalSize(1, 2**29)) as ray:
        pool = RayPool(ray, options, SubjectCache(plan.epochs), private=False)
        pool.resize(lambda most: {ONE_CPU: 1}, ())
        events = []
        while not events:
            events = pool.wait(1)
        ((worker, _),) = events

        def read() -> None:
            while not worker.prepare((subject,)):
                time.sleep(0.01)

        def send(payload: bytes, seconds: float = 0) -> None:
            worker.run(Call(echo, (payload, seconds)), (subject,), 60)

        def hear() -> None:
            while not any(isinstance(event, Report) for _, event in pool.wait(1)):
                pass

        read_seconds = _cpu(read)
        send(b"")
        hear()
        call = _cpu(lambda: send(b""), 300)
        report = _cpu(hear, 300)
        large = _cpu(lambda: (send(bytes(10**6)), hear()), 20)

        for _ in range(1000):
            send(b"", 600)
        silent = list(worker.streams)
        watch = _cpu(lambda: ray.wait(silent, num_returns=len(silent), timeout=0), 20) / len(silent)

        # These find no room, so the driver's part is measured without their processes.
        start = _cpu(lambda: pool._start(ONE_CPU, 0), 100) + report
        survey = _cpu(lambda: pool._surveyor.survey(pool._caps), 10) / 100
        pool.close()
    byte = max(0.0, large - call - report) / (2 * 10**6)
    return DriverCosts(read_seconds, start, call, report, byte, watch, survey)


def _show_costs(costs: DriverCosts) -> None:
    show(
        "the driver's costs: a call; a report; a worker's start",
        "; ".join(f"{1e3 * s:.2f} ms" for s in (costs.call, costs.report, costs.start)),
    )
    show(
        "  to watch a worker; a megabyte; to read a subject",
        f"{1e6 * costs.watch:.1f} µs; {1e9 * costs.byte:.1f} ms; {costs.read:.2f} s",
    )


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
    worker_costs = WorkerCosts({"waiting": Cost(0, study)}, _replay_seconds(), 0, starts, spread=0)
    sys.path.append(str(folder))  # where the family `waiting` is installed
    plan = plan_of_copies(spec, folder, 1)
    simulated = simulate_sweep(plan, folder / "simulated", costs, worker_costs)
    show(
        "  the same, simulated",
        f"{100 * fitting / WORKERS / simulated.seconds:.1f}% of {simulated.seconds:.0f} s",
    )
    show("  scores.csv is that of one worker", str(many == scores("one", "--workers=1")))


def large_cluster(folder: Path, plan: Plan, name: str, costs: DriverCosts) -> None:
    methods = method_costs(plan, next(iter(plan.subjects)))
    for cores in CORES:
        worker_costs = WorkerCosts(methods, _replay_seconds(), FIGURES, [WORKER_START] * cores)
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
    costs = driver_costs(plans["all"])
    _show_costs(costs)
    busy_workers(folder / "busy", costs)
    for space, plan in plans.items():
        large_cluster(folder, plan, space, costs)
