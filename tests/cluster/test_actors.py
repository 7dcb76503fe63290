"""The pool on a Ray that the caller has connected, with more CPUs than this machine has cores."""

import os
import time
from types import SimpleNamespace

import numpy as np
import pytest

from bcisearch.cluster import launch as hiring
from bcisearch.cluster import limits
from bcisearch.cluster import ray_pool as actors
from bcisearch.cluster.connection import connected
from bcisearch.cluster.protocol import OUT_OF_MEMORY, Terms

pytestmark = pytest.mark.slow
CPUS, MEMORY = 3, 2**27


@pytest.fixture(scope="module")
def ray():
    with connected(None, CPUS) as ray:
        yield ray


class Chores:
    """A source of `wanted` tasks at a time, which ends when `until` holds."""

    subject = "a"

    def __init__(self, wanted, until, fault=None):
        self.wanted, self.until, self.fault = wanted, until, fault
        self.running, self.n_workers, self.reasons, self.items = 0, 0, [], []
        self.deadline = time.monotonic() + 240

    def call(self):
        def chore(epochs, fault):
            time.sleep(0.1)
            if fault == "memory":
                raise MemoryError
            if fault == "killed":
                os.kill(os.getpid(), 9)
            yield epochs.X.sum()

        fault, self.fault = self.fault, None
        return chore, fault

    def receive(self, item):
        self.items.append(item)

    def take(self, worker, queued):
        if queued or self.running >= self.wanted or self.until(self):
            return None
        self.running += 1
        return self

    def done(self, task):
        self.running -= 1

    def lost(self, task, reason):
        self.running -= 1
        self.reasons += [reason] if reason else []

    def demand(self, most):
        return self.wanted

    def tick(self, n_workers):
        self.n_workers = n_workers
        assert time.monotonic() < self.deadline, vars(self)

    def finished(self):
        return not self.running and self.until(self)


def asked(ray):
    return len(ray.util.list_named_actors(all_namespaces=True))


def test_the_pool_follows_the_work_and_shrinks_when_memory_runs_out(ray, monkeypatch):
    monkeypatch.setattr(limits, "local_cores", lambda: 1)
    monkeypatch.setattr(hiring, "local_cores", lambda: 1)
    monkeypatch.setattr(actors, "_IDLE_FOR", 0.5)
    notes, total = [], ray.cluster_resources()
    terms = Terms(None, MEMORY, notes.append, lambda versions: None)

    def free():
        available = ray.available_resources()
        return available.get("CPU", 0), total["memory"] - available["memory"]

    with hiring.hired(None, terms, lambda name: SimpleNamespace(X=np.ones(5))) as pool:
        pool.work(chores := Chores(1, lambda chores: len(chores.items) > 15))
        assert set(chores.items) == {5} and free() == (CPUS - 1, MEMORY)

        pool.work(Chores(100, lambda chores: chores.n_workers == CPUS))
        assert CPUS < asked(ray) < 100  # what an autoscaler would answer

        pool.work(chores := Chores(100, lambda chores: len(chores.items) > 40, fault="memory"))
        assert chores.reasons == [OUT_OF_MEMORY] and "ran out of memory" in notes[0]
        assert asked(ray) == chores.n_workers == CPUS - 1

        pool.work(Chores(1, lambda chores: free() == (CPUS - 1, MEMORY)))
        assert asked(ray) == 1


def test_a_kill_by_the_kernel_counts_as_running_out_of_memory(ray, monkeypatch):
    """The workers tell of more such kills on their machine each time, and of an older NumPy."""
    kills, meet = iter(range(100)), actors.Actors._meet

    def doctored(self, facts):
        software = facts["software"] | {"numpy": "1.0"}
        meet(self, facts | {"memory_kills": next(kills), "software": software})

    monkeypatch.setattr(actors.Actors, "_meet", doctored)
    notes = []
    terms = Terms(2, MEMORY, notes.append, lambda versions: None)
    with hiring.hired(None, terms, lambda name: SimpleNamespace(X=np.ones(5))) as pool:
        pool.work(Chores(2, lambda chores: chores.n_workers == 2))
        assert len(notes) == 1 and f"has numpy 1.0, and the driver {np.__version__}" in notes[0]
        pool.work(Chores(2, lambda chores: len(notes) == 2 and asked(ray) == 1, fault="killed"))
    assert "ran out of memory" in notes[1] and ray.is_initialized()
