"""Simulated data on disk, and the measurement of a whole `bcisearch run`."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml

from bcisearch import simulate
from bcisearch.eeg.epochs import EpochSet
from bcisearch.search.feasible import fit_space
from bcisearch.search.splits import outer_splits
from bcisearch.search.study import Study, layout_of
from bcisearch.spec import load_spec
from bcisearch.spec.space import space_of
from bcisearch.store.reader import Store
from benchmarks.recordings import VARIABLE, locate

# The size of BCI Competition III, data set IVa.
IVA: dict[str, Any] = {"n_epochs": 280, "channels": 118, "sfreq": 100.0, "duration": 3.5}
WORKERS = 2


def show(name: str, value: str) -> None:
    print(f"{name:<62} {value}", flush=True)


def timed(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def save(path: Path, epochs: EpochSet) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    X = epochs.X.astype(np.float32)
    np.savez(path, X=X, y=epochs.y, sfreq=epochs.sfreq, ch_names=epochs.channels)


def write_subjects(folder: Path, count: int, **size: Any) -> dict[str, Any]:
    """The `data` section of a spec in `folder`."""
    for seed in range(count):
        save(folder / "data" / f"s{seed:03d}.npz", simulate(seed, **size)[0])
    return {"files": "data/{subject}.npz"}


def studies_of(epochs: EpochSet, spec: dict[str, Any]) -> list[Study]:
    """Those of the spec's first method, to run in this process."""
    checked, document = load_spec(spec)
    space = space_of(checked, document)
    fitted = fit_space(next(iter(space.methods.values())), layout_of(epochs), checked.search)
    cv, selection = checked.cv, checked.search.selection or space.selection
    shared = (cv.inner, cv.seed, checked.search.metric, selection)
    fingerprint = epochs.fingerprint()
    return [
        Study(epochs.subject, fingerprint, fitted, s, *shared) for s in outer_splits(epochs, cv)
    ]


@dataclass
class Measured:
    out: Path
    seconds: float
    cpu: dict[str, float]
    """Processor seconds of the driver, the workers, MLflow and Ray's own processes."""
    peak: dict[str, int]
    """The largest resident size of one process of each kind, in bytes."""
    method_seconds: float
    searching: float
    """From the first study's start to the last one's end."""
    after_report: float
    """From report.html to the process's end: the wait for MLflow."""
    n_studies: int
    n_trials: int


def _kind(process: psutil.Process) -> str:
    command = " ".join(process.cmdline())
    # The first worker of a local sweep is a fork of the driver.
    if command.startswith("ray::Worker") or " -m bcisearch run " in command:
        return "worker"
    return "mlflow" if "bcisearch.tracking" in command else "ray"


def measure(
    folder: Path, spec: dict[str, Any], name: str, *flags: str, workers: int = WORKERS
) -> Measured:
    """Run the command from nothing, sampling all its processes twice a second."""
    path, out = folder / f"{name}.yaml", folder / name
    path.write_text(yaml.safe_dump(spec, sort_keys=False))
    command = ["run", str(path), "--out", str(out), "--workers", str(workers), *flags]
    seen: dict[int, tuple[str, float, int]] = {}
    start = time.time()
    with (folder / "log").open("w") as log:
        driver = psutil.Popen([sys.executable, "-m", "bcisearch", *command], stdout=log, stderr=log)
        while driver.returncode is None:
            with contextlib.suppress(psutil.Error):
                for process in (driver, *driver.children(recursive=True)):
                    kind, _, peak = seen.get(process.pid, ("ray", 0.0, 0))
                    kind = (
                        "driver" if process is driver else _kind(process) if kind == "ray" else kind
                    )
                    peak = max(peak, process.memory_info().rss, _high_water_mark(process.pid))
                    seen[process.pid] = (kind, sum(process.cpu_times()[:2]), peak)
            with contextlib.suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                driver.wait(0.5)
    end = time.time()
    if driver.returncode:
        raise RuntimeError((folder / "log").read_text())
    store, kinds = Store(out), ("driver", "worker", "mlflow", "ray")
    results = [result for study in store.manifest.study_ids() if (result := store.result(study))]
    return Measured(
        out=out,
        seconds=end - start,
        cpu={kind: sum(cpu for k, cpu, _ in seen.values() if k == kind) for kind in kinds},
        peak={
            kind: max([p for k, _, p in seen.values() if k == kind], default=0) for kind in kinds
        },
        method_seconds=sum(result.method_seconds for result in results),
        searching=max(r.finished for r in results) - min(r.started for r in results),
        after_report=end - (out / "report.html").stat().st_mtime,
        n_studies=len(results),
        n_trials=sum(result.n_trials for result in results),
    )


def _high_water_mark(pid: int) -> int:
    """Linux keeps the true peak, which sampling can miss."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def describe(run: Measured) -> str:
    cpu = ", ".join(f"{kind} {seconds:.1f}" for kind, seconds in run.cpu.items())
    return f"{run.seconds:.1f} s (CPU s: {cpu})"


def physionet() -> Path | None:
    folder = locate("data/eegmmidb")
    if not folder.is_dir():
        print(f"The recordings are absent: name the folder that has them in {VARIABLE}.")
        return None
    return folder
