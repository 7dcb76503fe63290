"""How many workers a sweep gets, and how many subjects its driver holds."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from bcisearch.cluster import launch as hiring
from bcisearch.cluster import limits
from bcisearch.cluster.protocol import Terms
from bcisearch.cluster.sizing import Room, fair_share, room_on
from bcisearch.cluster.subjects import SHELF_BYTES, Shelf

GB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One of 64 cores and 256 GB. Writes its files."""
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(limits.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def write(groups, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (files | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 256),
        ("0::/", {"cpu.max": "250000 100000", "memory.max": 4 * GB}, 3, 4),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 8 * GB}, 64, 8),
        (
            "4:memory:/docker/x\n2:cpu,cpuacct:/docker/x",  # seen from inside, it is the root
            {
                "cpu,cpuacct/cpu.cfs_quota_us": 400000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": 6 * GB,
            },
            4,
            6,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64, 256),
    ],
)
def test_the_limits_of_a_container_count(machine, groups, files, cores, memory):
    machine(groups, files)
    assert (limits.local_cores(), limits.local_memory()) == (cores, memory * GB)


def test_the_limits_of_a_slurm_job_count_and_memory_bounds_the_workers(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    assert (limits.local_cores(), limits.local_memory()) == (8, 8 * GB)
    notes = []

    def workers(asked, memory):
        return hiring._on_this_machine(Terms(asked, memory, notes.append, print)).workers

    assert (workers(None, GB // 2), workers(20, 2 * GB), notes) == (8, 20, [])
    assert (workers(None, 2 * GB), workers(None, 20 * GB)) == (3, 1)
    assert "memory allows 3 on these 8 cores" in notes[0]


def test_room_is_bounded_by_cpus_and_by_memory():
    head, large, small = (
        {"memory": 64 * GB},
        {"CPU": 8, "memory": 32 * GB},
        {"CPU": 8, "memory": 5 * GB},
    )
    assert room_on([head], 2 * GB) == Room(0, 0, 0)
    assert room_on([head, large, small], 2 * GB) == Room(16, 10, 2 * GB)
    assert room_on([head, small], 9 * GB) == Room(8, 1, 5 * GB)  # rather than wait for ever
    assert Room(0, 0, 0).most > 0 and Room(200, 200, GB).most > 200


@pytest.mark.parametrize(
    ("room", "others", "share"),
    [(200, [], 200), (200, [400], 100), (200, [30], 170), (200, [400, 20], 90), (1, [5], 1)],
)
def test_sweeps_get_equal_parts_of_what_they_can_use(room, others, share):
    assert fair_share(room, others) == share


def test_the_shelf_reads_in_turn_and_keeps_to_its_size():
    reads = {}
    shelf = Shelf(lambda name: reads.setdefault(name, Future()))
    epochs = SimpleNamespace(X=SimpleNamespace(nbytes=SHELF_BYTES * 2 // 3))

    def stock(now, soon="", in_use=""):
        for _ in range(4):
            shelf.stock(list(now), list(soon), set(in_use))
            for future in reads.values():
                if not future.done():
                    future.set_result(epochs)
        return "".join(name for name in reads if name in shelf._parcels)

    shelf.stock(["a", "b"], [], set())
    shelf.stock(["a", "b"], [], set())
    assert list(reads) == ["a"] and shelf.get("a") is None
    assert stock("a", soon="bc") == "ab"
    assert stock("c", in_use="ab") == "ab"
    assert stock("c", soon="b", in_use="a") == "ac"
