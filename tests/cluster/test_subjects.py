"""A worker fetches a subject only when its task asks for it, and the driver reads each once."""

import weakref

import psutil
import pytest

from bcisearch import SweepError
from bcisearch.cluster import local_pool, subjects
from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.launch import open_pool
from bcisearch.cluster.protocol import PoolOptions
from tests.cluster.chores import Chores, Reader

SAMPLES = 2**21  # 16 MB a subject
NAMES = tuple(str(number) for number in range(24))
OPTIONS = PoolOptions(1, 2**27, print, lambda versions: None, subject_bytes=8 * SAMPLES)


@pytest.fixture(autouse=True)
def small_cache_and_no_ray(monkeypatch):
    monkeypatch.setattr(subjects, "MEMORY_BYTES", 2**25)
    monkeypatch.setattr(local_pool, "outlasts_rays_start", lambda *_: False)


def run_once(dispatcher, function):
    chores = Chores(function, 1, lambda chores: bool(chores.items), NAMES)
    dispatcher.run(chores)
    assert chores.failures == []
    return chores.items[0]


@pytest.mark.parametrize("address", [None, pytest.param("local", marks=pytest.mark.slow)])
def test_a_cohort_passes_through_a_worker_one_subject_at_a_time(address):
    def visit_all(cohort):
        before, seen, means, most_alive = psutil.Process().memory_info().rss, [], [], 0
        for name in cohort:
            seen.append(weakref.ref(cohort[name].X))
            means.append(cohort[name].X.mean())
            most_alive = max(most_alive, sum(array() is not None for array in seen))
        yield means, most_alive, psutil.Process().memory_info().rss - before

    reader, before = Reader(SAMPLES), psutil.Process().memory_info().rss
    with open_pool(address, OPTIONS, reader) as pool:
        dispatcher = Dispatcher(pool)
        for _ in range(2):
            means, most_alive, growth = run_once(dispatcher, visit_all)
            assert means == list(range(24)) and most_alive == 1
            assert growth < 6 * 8 * SAMPLES
        assert psutil.Process().memory_info().rss - before < 16 * 8 * SAMPLES
    assert reader.names == list(NAMES)


def test_a_subject_that_is_not_asked_for_is_not_fetched():
    def look_at_one(cohort):
        yield len(cohort), "5" in cohort, "99" in cohort, cohort["7"].X[0, 0, 0]

    reader = Reader()
    with open_pool(None, OPTIONS, reader) as pool:
        assert run_once(Dispatcher(pool), look_at_one) == (24, True, False, 7)
    assert reader.names == ["7"]


def test_an_error_in_reading_stops_the_sweep_and_is_no_trials_failure():
    def forgiving(cohort):
        try:
            yield cohort["1"]
        except Exception:
            yield "recorded as a failed trial"

    def read(name):
        raise SweepError("the data changed")

    with open_pool(None, OPTIONS, read) as pool, pytest.raises(SweepError, match="data changed"):
        run_once(Dispatcher(pool), forgiving)
