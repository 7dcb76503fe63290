"""The pool on a Ray that the caller has connected, with more CPUs than this machine has cores."""

import os
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from bcisearch import SweepError
from bcisearch.cluster import ray_pool, survey
from bcisearch.cluster.connection import private_ray
from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.launch import open_pool
from bcisearch.cluster.protocol import OUT_OF_MEMORY, PoolOptions
from bcisearch.cluster.sizing import LocalSize
from bcisearch.spec.resources import ONE_CPU, Resources
from tests.cluster.chores import Chores, Reader

pytestmark = pytest.mark.slow
CPUS, MEMORY = 3, 2**27


@pytest.fixture(scope="module")
def ray():
    """Its two GPUs are only numbers that Ray hands out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
        with private_ray(LocalSize(CPUS, with_gpus=True)) as ray:
            yield ray


@pytest.fixture
def chore():
    def chore(subjects):  # made in here, so that it is sent by value
        time.sleep(0.1)
        yield subjects["1"].X.sum()

    return chore


def options(notes, workers=None, **resources):
    return PoolOptions(workers, MEMORY, notes.append, lambda versions: None, resources=resources)


def asked(ray):
    return len(ray.util.list_named_actors(all_namespaces=True))


def test_the_pool_follows_the_work_and_shrinks_when_memory_runs_out(ray, chore, monkeypatch):
    def hungry(subjects):
        raise MemoryError
        yield

    monkeypatch.setattr(ray_pool, "_IDLE_FOR", 0.5)
    notes, total = [], ray.cluster_resources()

    def free():
        available = ray.available_resources()
        return available.get("CPU", 0), total["memory"] - available["memory"]

    with open_pool(None, options(notes), Reader()) as pool:
        run = Dispatcher(pool).run
        run(chores := Chores(chore, 1, lambda chores: len(chores.items) > 15))
        assert set(chores.items) == {5} and free() == (CPUS - 1, MEMORY)

        run(Chores(chore, 100, lambda chores: chores.n_workers == CPUS))
        assert CPUS < asked(ray) < 100  # what an autoscaler would answer

        run(chores := Chores(chore, 100, lambda chores: len(chores.items) > 120, first=hungry))
        assert [failure.cause for failure in chores.failures] == [OUT_OF_MEMORY]
        assert "ran out of memory" in notes[0]
        assert chores.n_workers == CPUS - 1 and free()[0] == 1
        assert asked(ray) > 32  # other nodes are still welcome

        run(Chores(chore, 1, lambda chores: free() == (CPUS - 1, MEMORY)))
        assert asked(ray) == 1


def test_a_kill_by_the_kernel_counts_as_running_out_of_memory(ray, chore, monkeypatch):
    """The workers tell of fewer such kills than their machine then has, and of an older NumPy."""
    meet = ray_pool.RayPool._meet

    def doctored(self, worker, facts):
        software = facts["software"] | {"numpy": "1.0"}
        meet(self, worker, facts | {"memory_kills": -1, "software": software})

    def killed(subjects):
        yield os.kill(os.getpid(), 9)

    monkeypatch.setattr(ray_pool.RayPool, "_meet", doctored)
    notes = []
    with open_pool(None, options(notes, workers=2), Reader()) as pool:
        run = Dispatcher(pool).run
        run(Chores(chore, 2, lambda chores: chores.n_workers == 2))
        assert len(notes) == 1 and f"has numpy 1.0, and the driver {np.__version__}" in notes[0]
        run(chores := Chores(chore, 2, lambda chores: bool(chores.failures), first=killed))
    assert chores.failures[0].cause == OUT_OF_MEMORY
    assert "ran out of memory" in notes[1] and ray.is_initialized()


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({Resources(gpus=1): 2}, {(1, "0"), (1, "1")}),
        ({Resources(cpus=2): 5, ONE_CPU: 5}, {(2, "0,1"), (1, "0,1")}),
    ],
)
def test_each_worker_has_its_own_threads_and_gpu(ray, wanted, expected):
    def look(subjects):
        time.sleep(0.1)
        (threads,) = {library["num_threads"] for library in threadpool_info()}
        yield threads, os.environ["CUDA_VISIBLE_DEVICES"]

    with open_pool(None, options([]), Reader()) as pool:
        chores = Chores(look, wanted, lambda chores: len(set(chores.items)) == 2)
        Dispatcher(pool).run(chores)
    assert set(chores.items) == expected and chores.n_workers == 2


def test_resources_that_no_node_has_are_named_and_then_given_up(ray, chore, monkeypatch):
    monkeypatch.setattr(survey, "_WAIT_FOR_A_NODE", 1.0)
    notes, huge = [], Resources(cpus=2, gpus=4)
    said = "mine asks for 2 CPUs and 4 GPUs"
    with open_pool(None, options(notes, mine=huge), Reader()) as pool:
        run = Dispatcher(pool).run
        run(Chores(chore, {huge: 1, ONE_CPU: 1}, lambda chores: len(chores.items) > 20))
        assert len(notes) == 1 and f"{said}, which no node of the cluster has" in notes[0]
        with pytest.raises(SweepError, match=f"{said}, and no such node has joined"):
            run(Chores(chore, {huge: 1}, lambda chores: False))
