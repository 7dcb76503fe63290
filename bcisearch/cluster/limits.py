"""The cores and memory that this process may use: a container or a Slurm job has not them all."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

_ROOT = Path("/")
_PROCESS_BYTES = 300 * 2**20
_MOST_CACHED = 100  # times a subject's epochs: what even a wide search does not fill


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in either version of cgroups."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield _ROOT / "sys/fs/cgroup" / controllers / folder


def _numbers(*texts: str) -> list[int]:
    """Those that set a limit: `max`, -1 and Slurm's 0 stand for none."""
    return [int(word) for text in texts for word in text.split() if word.isdecimal() and int(word)]


def local_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota := _numbers(*(_text(group / name) for name in files))) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    slurm = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    return min(limits + _numbers(*slurm))


def local_memory() -> int:
    limits = [psutil.virtual_memory().total]
    for group in _groups("memory"):
        limits += _numbers(_text(group / "memory.max"), _text(group / "memory.limit_in_bytes"))
    for name, times in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", local_cores())):
        limits += [megabytes * times * 2**20 for megabytes in _numbers(os.environ.get(name, ""))]
    return min(limits)


def memory_kills() -> int:
    """How many processes Linux has ended for want of memory since it started."""
    found = re.search(r"(?m)^oom_kill (\d+)", _text(_ROOT / "proc/vmstat"))
    return int(found[1]) if found else 0


def worker_memory(epoch_bytes: int, cache_bytes: int) -> int:
    """A worker's need with a full cache, for a subject of this size."""
    return _PROCESS_BYTES + min(cache_bytes, _MOST_CACHED * epoch_bytes) + 4 * epoch_bytes


def local_workers(memory: int) -> int:
    """One a core, or as many of this size as fit beside the driver and Ray."""
    return max(1, min(local_cores(), (local_memory() - 3 * _PROCESS_BYTES) // memory))
