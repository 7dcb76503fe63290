"""A family whose trials only wait, so that a small machine can stand for a large one.

It takes its orders from a folder, which the variable `WAITING` names, and so they are no part of
a study's identity. Each fit waits for as many seconds as the file `seconds` holds, if it is there,
and adds a line to the file `fits`. If there is a file `fault`, one fit takes it away and fails so.
"""

import contextlib
import os
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcisearch.methods import BandFamily, Int, Stage, family, param


class Fit(NamedTuple):
    process: int
    on_ray: bool
    start: float
    end: float


def _log_power(x: Any) -> Any:
    return np.log(x.data.var(axis=2))


def _wait(x: Any, y: Any, *, point: int) -> dict[str, Any]:
    folder, start = Path(os.environ["WAITING"]), time.time()
    with contextlib.suppress(FileNotFoundError):
        fault = (folder / "fault").rename(folder / "fault taken").read_text()
        if fault == "crash":
            os._exit(1)
        raise MemoryError
    with contextlib.suppress(FileNotFoundError, ValueError):
        time.sleep(float((folder / "seconds").read_text()))
    on_ray = Path(sys.argv[0]).name == "default_worker.py"
    with (folder / "fits").open("a") as file:
        print(os.getpid(), int(on_ray), start, time.time(), file=file)
    return {"mixing": np.random.default_rng(point).normal(size=(x.shape[1], 2))}


def _mix(x: Any, state: dict[str, Any]) -> Any:
    return x @ state["mixing"]


_STAGES = [Stage("power", _log_power), Stage("mixing", _mix, fit=_wait)]


@family
class Waiting(BandFamily):
    """Two random mixtures of the channels' log power."""

    name = "waiting"

    point: int = param(1, Int(), "the seed of the mixtures")

    @classmethod
    def feature_stages(cls, settings: Any) -> list[Stage]:
        return [*cls.front, *_STAGES]


def install(folder: Path) -> dict[str, str]:
    """Make `folder` that of the orders. Returns the environment in which specs know the family."""
    package = folder / "waiting-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: waiting\nVersion: 1\n")
    (package / "entry_points.txt").write_text(f"[bcisearch.families]\nwaiting = {__name__}:Waiting")
    paths = os.pathsep.join([str(Path(__file__).parents[1]), str(folder)])
    return {"WAITING": str(folder), "PYTHONPATH": paths}


def fits(folder: Path) -> list[Fit]:
    path = folder / "fits"
    lines = map(str.split, path.read_text().split("\n")[:-1] if path.exists() else ())
    return [Fit(int(pid), ray == "1", float(start), float(end)) for pid, ray, start, end in lines]
