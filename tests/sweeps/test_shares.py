"""However a study's trials are shared out, its result is that of one worker."""

import random
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bcisearch.driver import forecast, task_queue
from bcisearch.driver import schedule as scheduling
from bcisearch.driver.progress import Display
from bcisearch.driver.tasks import (
    FigureTask,
    ShareTask,
    StudyBatch,
    StudyTask,
    SweepContext,
    units_of,
)
from bcisearch.search import shares
from bcisearch.search import study as studies
from bcisearch.store.files import read_states
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer
from benchmarks.nested import plan_of
from tests.support import StandInWorker, finish, same_states, subject
from tests.sweeps.commands import recorded_trials

GRID = {"band": [[8, 14], [14, 30]], "t1": [0, 0.25, 0.5], "r": [1, 2]}


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Every trial is reported, and shares are as short as they can be."""
    for module in (shares, studies):
        monkeypatch.setattr(module, "_REPORT_EVERY", 0.0)
    monkeypatch.setattr(task_queue, "_SHORTEST_SHARE", 0.0)
    monkeypatch.setattr(task_queue, "_DRIVER_SECONDS", 0.0)
    monkeypatch.setattr(forecast, "_UNTIMED_STUDY", 0.0)


def planned(**search):
    plan = plan_of(subject(), {"cv": "1x2", "methods": {"csp": GRID}, "search": search})
    return plan, plan.epochs("a")


def work(plan, epochs, folder, seed, steps=10_000, n_workers=0):
    """Five workers take steps in a random order, and some die. Counts the kinds of task."""
    chance, writer, display = random.Random(seed), Writer(folder), Display(quiet=True)
    writer.begin(plan.manifest(None, None), None)
    context = SweepContext(plan, writer, Store(folder), display)
    schedule = scheduling.Schedule(context, lambda *unit: None)
    workers = [StandInWorker() for _ in range(5)]
    running, kinds = {}, Counter()
    schedule.demand(200)
    schedule.tick(n_workers)
    with display.working(schedule.open_trials(), {"csp": 1.0}):
        while not schedule.finished() and (steps := steps - 1):
            worker = chance.choice(workers)
            if worker not in running:
                if task := schedule.take(worker, queued=False):
                    kinds[type(task)] += 1
                    call, items = task.call(), ()
                    if not isinstance(task, FigureTask):
                        items = call.function({"a": epochs}, *call.arguments)
                    running[worker] = task, iter(list(items))  # a process runs one at a time
            elif chance.random() < 0.1:
                schedule.lost(running.pop(worker)[0], None)
            elif (item := next(running[worker][1], None)) is None:
                schedule.done(running.pop(worker)[0])
            else:
                running[worker][0].receive(item)
    return kinds


@pytest.mark.parametrize(
    "search",
    [
        {"sampler": "grid", "selection": "smooth"},
        {"sampler": "random", "trials": 25, "ensemble": True},
    ],
)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_shared_studies_conclude_as_unshared_ones_and_repeat_no_trial(search, seed, tmp_path):
    plan, epochs = planned(**search)
    kinds = work(plan, epochs, tmp_path, seed, steps=40) + work(plan, epochs, tmp_path, seed)
    assert kinds[ShareTask] > 3
    store, logs = Store(tmp_path), recorded_trials(tmp_path)
    timeless = {"order": None, "started": 0, "finished": 0, "method_seconds": 0}
    for study in plan.studies_of("a")["csp"]:
        alone, trials, states = finish(epochs, study)
        shared = store.result(study.id)
        assert replace(shared, **timeless) == replace(alone, **timeless)
        expected = [trials[i] for i in alone.order or range(len(trials))]
        assert [replace(t, seconds=0) for t in store.trials(shared)] == [
            replace(t, seconds=0) for t in expected
        ]
        assert len(logs[f"{study.log}.jsonl"]) == len(trials)
    assert same_states(read_states(store.model_path(shared.id)), states)


def test_a_shared_study_starts_with_its_first_trial_and_not_with_its_conclusion(tmp_path):
    plan, epochs = planned(sampler="grid")
    writer, display = Writer(tmp_path), Display(quiet=True)
    writer.begin(plan.manifest(None, None), None)
    context = SweepContext(plan, writer, Store(tmp_path), display)
    task = StudyTask(context, units_of(plan)[0], plan.studies_of("a")["csp"][0], share_after=0.0)

    def run(task):
        call = task.call()
        for item in call.function({"a": epochs}, *call.arguments):
            task.receive(item)

    run(task)
    shared_at = time.time()
    run(task.next_share(seconds=60))
    run(task)
    assert context.store.result(task.study.id).started < shared_at


@pytest.mark.parametrize("search", [{"sampler": "tpe"}, {"sampler": "random", "pruner": "auto"}])
def test_a_study_that_learns_from_its_trials_is_not_shared(search, tmp_path):
    assert ShareTask not in work(*planned(trials=6, **search), tmp_path, seed=0)


@pytest.mark.parametrize("seed", [0, 1])
def test_batched_studies_conclude_as_single_ones(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(task_queue, "_SHORTEST_SHARE", 60.0)
    plan = plan_of(
        subject(), {"cv": {"outer": "4x3", "inner": "1x2"}, "methods": {"csp": {"r": [1, 2]}}}
    )
    epochs = plan.epochs("a")
    assert work(plan, epochs, tmp_path, seed, n_workers=8)[StudyBatch] > 0
    for study in plan.studies_of("a")["csp"]:
        assert Store(tmp_path).result(study.id).decisions == finish(epochs, study)[0].decisions
    assert {len(trials) for trials in recorded_trials(tmp_path).values()} == {2}


def test_shares_end_where_the_cached_stages_do():
    plan, epochs = planned(sampler="grid")
    study = plan.studies_of("a")["csp"][0]
    *_, rest = shares.run_or_share(epochs, study, [], 2**28, seconds=0)
    assert rest.numbers.tolist() == list(range(1, 12)) and rest.smallest_share == 2
    rest.timed_seconds, rest.n_timed = 1.0, 1
    assert rest.take(4).tolist() == [1, 2, 3, 4, 5]  # the first band's end
    assert rest.take(0).tolist() == [6, 7]  # one window's fit, with both its read-outs
    assert np.concatenate([rest.take(2), rest.take(2)]).tolist() == [8, 9, 10, 11]
