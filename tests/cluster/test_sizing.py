"""How many workers of each kind a sweep gets."""

from types import SimpleNamespace

import pytest

from bcisearch import InputError
from bcisearch.cluster import launch, limits
from bcisearch.cluster.protocol import PoolOptions
from bcisearch.cluster.sizing import (
    MemoryCaps,
    Node,
    fair_share,
    local_size,
    quotas,
    reserved_memory,
    room_for,
    with_growth,
)
from bcisearch.search.activity import Activity
from bcisearch.spec.resources import ONE_CPU, Resources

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
        return launch.with_local_workers(PoolOptions(asked, memory, notes.append, print)).workers

    assert (workers(None, GB // 2), workers(20, 2 * GB), notes) == (8, 20, [])
    assert (workers(None, 2 * GB), workers(None, 20 * GB)) == (3, 1)
    assert "memory allows 3 on these 8 cores" in notes[0]


def test_a_local_ray_has_the_cpus_for_its_widest_method_or_says_so(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")

    def cpus(workers, asked):
        resources = {"mine": Resources(cpus=asked)}
        return local_size(PoolOptions(workers, GB, print, print, resources=resources)).cpus

    assert (cpus(2, 1), cpus(2, 3), cpus(8, 4), cpus(20, 16)) == (2, 6, 8, 20)
    with pytest.raises(InputError, match="mine asks for 9 CPUs, and this machine has 8 CPUs"):
        cpus(2, 9)


def test_room_is_bounded_by_cpus_and_by_memory():
    head, large, small = Node(0, 0, 64 * GB), Node(8, 0, 32 * GB), Node(8, 0, 5 * GB)
    assert room_for([head], ONE_CPU, 2 * GB) == 0
    assert room_for([head, large, small], ONE_CPU, 2 * GB) == 10
    assert room_for([head, large, small], Resources(cpus=3), 2 * GB) == 4
    assert reserved_memory([head, small], 9 * GB) == 5 * GB  # rather than wait for ever
    assert with_growth(0) > 0 and with_growth(200) > 200


def test_large_workers_are_placed_first_and_small_ones_fill_the_rest():
    nodes, half_gpu = [Node(8, gpus=1), Node(8)], Resources(cpus=2, gpus=0.5)

    def running(demand, cpus=16, most_workers=None):
        found = quotas(nodes, demand, 0, cpus, most_workers)
        return [min(found[kind].running, found[kind].wanted) for kind in demand]

    assert running({ONE_CPU: 100, half_gpu: 100}) == [12, 2]
    assert running({ONE_CPU: 100, half_gpu: 0}) == [16, 0]
    assert running({ONE_CPU: 100, half_gpu: 100}, most_workers=3) == [1, 2]
    assert running({ONE_CPU: 100, half_gpu: 100}, cpus=8) == [4, 2]
    assert running({ONE_CPU: 100, Resources(gpus=2): 100}) == [16, 0]


def test_running_out_of_memory_costs_a_worker_on_that_node_alone():
    caps, hungry = MemoryCaps(), Activity("mine", "k=3", 0)

    def room():
        nodes = [Node(8, most_workers=caps.most_workers(str(number))) for number in range(64)]
        return room_for(nodes, ONE_CPU, 0)

    assert caps.note("0", 8, None, "a") and room() == 511
    assert caps.note("0", 7, hungry, "a") and room() == 510
    assert not caps.note("1", 8, hungry, "a") and room() == 511  # the trial is at fault


def test_a_crowded_node_shrinks_though_all_its_workers_try_the_same_settings():
    caps, net = MemoryCaps(), Activity("net", "", 0)
    for n_workers, study in zip((8, 7, 6, 5), ("a", "b", None, None), strict=True):
        assert caps.note("0", n_workers, net, study)
    assert caps.most_workers("0") == 4


@pytest.mark.parametrize(
    ("room", "others", "share"),
    [(200, [], 200), (200, [400], 100), (200, [30], 170), (200, [400, 20], 90), (1, [5], 1)],
)
def test_sweeps_get_equal_parts_of_what_they_can_use(room, others, share):
    assert fair_share(room, others) == share
