"""The cores and memory that this process may use: a container or a Slurm job has not them all."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

RAY_ADDRESS_SPACE = 2**30
"""What joining Ray adds to a process beside the object store, with room to spare."""
_ROOT = Path("/")
_PROCESS_BYTES = 300 * 2**20
_MOST_CACHED = 100  # times a subject's epochs: what even a wide search does not fill


def _text(path: Path) -> str:
    """A file's content, or nothing where the system has no such file."""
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


def _limits_in(text: str) -> list[int]:
    """The numbers in a text that set a limit: `max`, -1 and Slurm's 0 stand for none."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word) > 0]


def _slurm_limits(variable: str) -> list[int]:
    return _limits_in(os.environ.get(variable, ""))


def local_cores() -> int:
    """The cores that this process may keep busy."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota_and_period = []
        for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            quota_and_period += _limits_in(_text(group / name))
        if len(quota_and_period) == 2:
            quota, period = quota_and_period
            limits.append(math.ceil(quota / period))
    limits += _slurm_limits("SLURM_CPUS_PER_TASK")
    limits += _slurm_limits("SLURM_CPUS_ON_NODE")
    return min(limits)


def local_memory() -> int:
    """The bytes that this process and its children may use together."""
    limits = [psutil.virtual_memory().total]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += _limits_in(_text(group / name))
    for megabytes in _slurm_limits("SLURM_MEM_PER_NODE"):
        limits.append(megabytes * 2**20)
    for megabytes in _slurm_limits("SLURM_MEM_PER_CPU"):
        limits.append(megabytes * local_cores() * 2**20)
    return min(limits)


def address_space_left() -> int | None:
    """The bytes that `ulimit -v` still allows this process, or None if it sets no limit."""
    if not hasattr(psutil, "RLIMIT_AS"):  # only Linux and FreeBSD enforce it
        return None
    process = psutil.Process()
    limit, _ = process.rlimit(psutil.RLIMIT_AS)
    if limit == psutil.RLIM_INFINITY:
        return None
    return limit - process.memory_info().vms


def memory_kills() -> int:
    """How many processes Linux has ended for want of memory since it started."""
    found = re.search(r"(?m)^oom_kill (\d+)", _text(_ROOT / "proc/vmstat"))
    return int(found[1]) if found else 0


def worker_memory(epoch_bytes: int, cache_bytes: int) -> int:
    """A worker's need with a full cache, for a subject of this size."""
    return _PROCESS_BYTES + min(cache_bytes, _MOST_CACHED * epoch_bytes) + 4 * epoch_bytes


def local_workers(memory: int) -> int:
    """How many workers this machine gets: one a core, or those that fit beside driver and Ray."""
    fitting = (local_memory() - 3 * _PROCESS_BYTES) // memory
    return max(1, min(local_cores(), fitting))
