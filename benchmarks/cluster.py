"""Sixteen real workers on one subject, and the scheduler at 200 and 1,000 simulated cores."""

import os
import subprocess
import sys
import time
from collections import deque
from pathlib import Path
from typing import Any

import psutil
import yaml

from bcisearch.cluster.connection import connected
from bcisearch.driver.estimate import costs
from bcisearch.driver.plan import Plan, Request
from bcisearch.search.records import StudyResult, Trial
from bcisearch.store.writer import Writer
from benchmarks import waiting
from benchmarks.common import IVA, show, write_subjects
from benchmarks.simulated_cluster import Costs, Method, simulate_sweep

WORKERS, POINTS, FIT_SECONDS = 16, 800, 0.1
FIGURES = 1.0  # seconds, assumed
SWEEPS: dict[str, tuple[int, dict[str, Any]]] = {
    "higashi2013": (5, {"cv": "5x5", "search": {"sampler": "grid"}}),
    "all": (200, {"cv": {"outer": "1x5", "inner": "5x5"}}),
}


def busy_workers(folder: Path) -> None:
    spec = {
        "data": write_subjects(folder, 1, n_epochs=40, channels=8, sfreq=100.0, duration=2.0),
        "cv": "1x5",
        "search": {"sampler": "grid"},
        "methods": {"waiting": {"point": {"low": 1, "high": POINTS}}},
    }
    (folder / "spec.yaml").write_text(yaml.safe_dump(spec))
    environment = os.environ | waiting.install(folder)

    def scores(workers: int) -> bytes:
        out = folder / f"out{workers}"
        command = ["run", folder / "spec.yaml", "--out", out, f"--workers={workers}"]
        command = [sys.executable, "-m", "bcisearch", *command]
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return (out / "scores.csv").read_bytes()

    (folder / "seconds").write_text(str(FIT_SECONDS))
    many, fits = scores(WORKERS), waiting.fits(folder)
    (folder / "seconds").unlink()
    starts = {fit.process: fit.start for fit in reversed(fits) if fit.on_ray}
    end = max(fit.end for fit in fits)
    show("one subject at 1x5, six studies: Ray workers used", str(len(starts)))
    for name, start in {
        "from the sweep's first trial": min(fit.start for fit in fits),
        "from the first Ray worker's start": min(starts.values()),
        "from the last one's": max(starts.values()),
    }.items():
        busy = sum(max(0.0, fit.end - max(fit.start, start)) for fit in fits)
        show(
            f"  busy, {name}", f"{100 * busy / WORKERS / (end - start):.1f}% of {end - start:.0f} s"
        )
    show("  scores.csv is that of one worker", str(many == scores(1)))


def _cpu(function: Any) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def _driver_costs(folder: Path, plan: Plan) -> Costs:
    """Of a real subject, a real folder and a real Ray."""

    class Talker:
        def talk(self, seconds: float) -> Any:
            time.sleep(seconds)
            yield seconds

    (name,) = plan.subjects
    epochs, writer, trials = plan.epochs(name), Writer(folder / "out"), [Trial({"r": 1})] * 10_000
    result = StudyResult("a", "a", name, "csp", 0, 0, 1, decisions=[0.1] * 56)
    with connected(None, 1) as ray:
        talker = ray.remote(Talker).remote()

        def listen() -> None:
            deque(map(ray.get, talker.talk.remote(0)), maxlen=0)
            writer.append("a", trials[:1])

        listen()
        message = _cpu(lambda: [listen() for _ in range(300)]) / 900  # a call, an item, the end
        silent = [talker.talk.remote(600) for _ in range(1000)]
        watch = _cpu(lambda: [ray.wait(silent, timeout=0) for _ in range(20)]) * 2 / 20_000
        put = _cpu(lambda: ray.put(epochs))
    return Costs(
        subject_bytes=epochs.X.nbytes,
        read=_cpu(lambda: plan.epochs(name)),
        put=put,
        figures=FIGURES,
        message=message,
        watch=watch,
        trial=_cpu(lambda: writer.append("b", trials)) / len(trials),
        finish=_cpu(lambda: [writer.finish(result, {}) for _ in range(50)]) / 50,
    )


def simulated(folder: Path) -> None:
    data, driver = write_subjects(folder, 1, **IVA), None
    before = psutil.Process().memory_info().rss
    for space, (n_subjects, keys) in SWEEPS.items():
        plan = Plan(Request({"data": data, "space": space, **keys}, folder))
        plan.check(plan.names)
        (name,) = plan.subjects
        if driver is None:
            driver = _driver_costs(folder, plan)
            show(
                "measured: a message; to watch a worker; to read a subject",
                f"{1e3 * driver.message:.2f} ms; {1e6 * driver.watch:.0f} µs; {driver.read:.2f} s",
            )
        spaces, n_studies = plan.spaces(name), len(next(iter(plan.studies_of(name).values())))
        methods = {
            m: Method(spaces[m].sampler, spaces[m].n_trials, spaces[m].n_fits, c.once, c.study)
            for m, c in costs(plan, name).items()
        }
        for cores in (200, 1000):
            cluster, work = simulate_sweep(methods, n_subjects, n_studies, cores, driver)
            show(
                f"{space}, {n_subjects} subjects, {work / 3600:.0f} core-hours, on {cores} cores",
                f"{cluster.now:,.0f} s, efficiency {100 * work / cores / cluster.now:.0f}%",
            )
            show(
                "  the driver's epochs at most, beside its own size; readings",
                f"{cluster.peak_bytes / 2**20:.0f} MB, {before / 2**20:.0f} MB; {cluster.reads}",
            )


def main(folder: Path) -> None:
    busy_workers(folder / "busy")
    simulated(folder / "simulated")
