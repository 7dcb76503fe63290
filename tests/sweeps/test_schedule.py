"""Which worker gets which task, and when figures are drawn."""

import json
from dataclasses import replace
from itertools import count

import pytest

from bcisearch.driver import task_queue
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.request import Request
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import FigureTask, StudyTask, SweepContext
from bcisearch.driver.work import TrialBlock
from bcisearch.figures import drawing as figures
from bcisearch.figures import rendering
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer
from tests.figures.support import drawing
from tests.support import StandInWorker, subject

METHODS = {"csp": {"r": [1, 2]}}
WITHIN = {"outer": "1x3", "inner": "1x2"}


class Sweep:
    """A schedule whose tasks the test hands out, and runs in its own process."""

    def __init__(self, folder, n_subjects=1, cv=WITHIN, n_workers=1):
        data = {f"s{k}": replace(subject(k), subject=f"s{k}") for k in range(n_subjects)}
        self.plan = Plan(Request({"cv": cv, "methods": METHODS}, data))
        self.plan.check(self.plan.names)
        writer = Writer(folder)
        writer.begin(self.plan.manifest(writer.previous(), None), None)
        self.store, self.announced = Store(folder), []
        context = SweepContext(self.plan, writer, self.store, Display(quiet=True))
        self.schedule = Schedule(context, lambda *unit: self.announced.append(unit))
        self.schedule.demand(n_workers)
        self.schedule.tick(n_workers)

    def take(self, worker, queued=False):
        return self.schedule.take(worker, queued)

    def run(self, task):
        call = task.call()
        subjects = {name: self.plan.epochs(name) for name in task.subjects}
        for item in call.function(subjects, *call.arguments):
            task.receive(item)
        self.schedule.done(task)

    def finish(self):
        """Run all that is left. Returns each task's kind."""
        worker, kinds = StandInWorker(), []
        while task := self.take(worker):
            kinds.append(type(task))
            self.run(task)
        assert self.schedule.finished()
        return kinds

    def figure_files(self, name="s0"):
        folder = self.store.figures_path(self.plan.subjects[name].methods["csp"].id)
        return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(autouse=True)
def nothing_drawn_yet(monkeypatch):
    monkeypatch.setattr(figures, "_drawn_by_study", {})


def test_a_nodes_workers_share_a_subject_when_there_are_more_workers_than_subjects(tmp_path):
    sweep = Sweep(tmp_path, n_subjects=4, n_workers=16)
    nodes = "abcd" * 3  # the workers come in no helpful order
    subjects = {(node, sweep.take(StandInWorker(node=node)).group) for node in nodes}
    assert subjects == {("a", "s0"), ("b", "s1"), ("c", "s2"), ("d", "s3")}


def test_each_worker_has_its_own_subject_when_there_are_enough(tmp_path):
    sweep = Sweep(tmp_path, n_subjects=4, n_workers=2)
    assert [sweep.take(StandInWorker()).group for _ in range(2)] == ["s0", "s1"]


def test_no_task_waits_behind_a_study_that_may_be_long(tmp_path):
    sweep, worker = Sweep(tmp_path, n_subjects=2), StandInWorker()
    first = sweep.take(worker)
    assert sweep.take(worker, queued=True) is None
    sweep.run(first)
    assert sweep.finish().count(StudyTask) == 7


def test_figures_go_to_a_node_that_has_their_subject_or_else_to_any(tmp_path):
    sweep = Sweep(tmp_path, n_subjects=2)
    here, there = StandInWorker(node="a"), StandInWorker(node="b")
    final = sweep.take(here)
    fold = sweep.take(here)  # which keeps its node busy
    sweep.run(final)  # s0's figures are then due
    assert sweep.take(there).group == "s1"
    figure_task = sweep.take(here)
    assert isinstance(figure_task, FigureTask)
    for task in (figure_task, fold):
        sweep.schedule.lost(task, None)  # with their node
    assert sweep.take(there) is figure_task


def test_figures_that_are_begun_early_end_as_those_drawn_in_one_go(tmp_path):
    early, late = Sweep(tmp_path / "early"), Sweep(tmp_path / "late", n_workers=3)
    with drawing():
        assert early.finish() == [StudyTask, FigureTask, *[StudyTask] * 3, FigureTask]
        figures._drawn_by_study.clear()
        assert late.finish() == [*[StudyTask] * 4, FigureTask]
    files, expected = early.figure_files(), late.figure_files()
    assert files.keys() == expected.keys()
    for name in files:
        assert name.endswith(".npz") or files[name] == expected[name]  # a zip has a date
    names = ["patterns", "filters", "features", "confusion", "parameters", "stability"]
    assert list(json.loads(files["index.json"])) == names
    assert early.announced == late.announced == [("s0", "csp")]


def test_the_folds_may_end_while_the_first_figures_are_drawn(tmp_path):
    sweep, worker = Sweep(tmp_path), StandInWorker()
    sweep.run(sweep.take(worker))
    figure_task = sweep.take(worker)
    while task := sweep.take(worker):
        sweep.run(task)
    sweep.run(figure_task)
    assert "index.json" not in sweep.figure_files() and sweep.schedule.needs("s0")
    assert sweep.finish() == [FigureTask]
    assert "index.json" in sweep.figure_files() and not sweep.schedule.needs("s0")


def test_a_sweep_that_stopped_between_its_figures_draws_them_all_on_resuming(tmp_path):
    stopped, worker = Sweep(tmp_path), StandInWorker()
    for _ in range(2):
        stopped.run(stopped.take(worker))
    resumed = Sweep(tmp_path)
    with drawing():
        assert resumed.finish() == [*[StudyTask] * 3, FigureTask]
    assert {"patterns.png", "confusion.png"} <= resumed.figure_files().keys()


def test_a_cohorts_model_is_drawn_once_and_each_persons_results_for_each(tmp_path, monkeypatch):
    numbers = count()  # each drawing gives a file of its own
    monkeypatch.setattr(rendering, "sweep_files", lambda *_: {"png": bytes([next(numbers)])})
    sweep = Sweep(tmp_path, n_subjects=3, cv={"outer": "subjects", "inner": "subjects"})
    with drawing():
        sweep.finish()
    people = [sweep.figure_files(name) for name in sweep.plan.subjects]
    for name, n_different in (
        ("patterns", 1),
        ("parameters", 1),
        ("features", 3),
        ("confusion", 3),
    ):
        assert len({files[f"{name}.png"] for files in people}) == n_different


def test_a_subject_is_not_sent_to_another_node_for_little_work(tmp_path):
    sweep = Sweep(tmp_path, n_workers=4)
    here, there = StandInWorker(node="a"), StandInWorker(node="b")
    sweep.run(sweep.take(here))  # so that the method has been timed
    running = sweep.take(here)
    assert sweep.take(there) is None
    sweep.schedule.lost(running, None)  # with its node
    assert sweep.take(there) is running


def test_a_node_is_helped_with_a_method_that_is_slow_only_by_the_clock(tmp_path):
    sweep = Sweep(tmp_path, n_workers=4)
    here, there = StandInWorker(node="a"), StandInWorker(node="b")
    first = sweep.take(here)
    first.record(TrialBlock(b"", count=2, seconds=0.01, wall_seconds=60.0), n_done=2)
    assert isinstance(sweep.take(there), StudyTask)


def test_a_lost_nodes_subject_is_finished_before_another_is_begun(tmp_path):
    sweep = Sweep(tmp_path, n_subjects=2)
    task = sweep.take(StandInWorker(node="a"))
    sweep.schedule.lost(task, None)
    assert sweep.take(StandInWorker(node="b")) is task


def test_a_lost_worker_no_longer_makes_its_subject_seem_crowded(tmp_path):
    sweep = Sweep(tmp_path, n_subjects=5, n_workers=2)
    sweep.schedule.lost(sweep.take(StandInWorker(node="a")), None)
    successor = StandInWorker(node="b")
    assert [sweep.take(successor).group for _ in range(5)] == ["s0"] * 4 + ["s1"]


def test_a_large_clusters_new_workers_begin_with_a_subject_that_their_node_has(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(task_queue, "_FIRST_GROUPS", 2)
    sweep = Sweep(tmp_path, n_subjects=6, n_workers=6)
    subjects = [sweep.take(StandInWorker(node=node)).group for node in "abcabc"]
    assert subjects == ["s0", "s1", "s2"] * 2


def test_a_first_study_is_not_shared_at_once_while_whole_ones_wait(tmp_path):
    many = Sweep(tmp_path / "many", n_subjects=5, n_workers=2)
    few = Sweep(tmp_path / "few", n_subjects=1, n_workers=16)
    assert many.take(StandInWorker()).share_after > 10
    assert few.take(StandInWorker()).share_after < 1
