"""Real sweeps, run in this process without Ray or MLflow."""

import csv
import re
from dataclasses import asdict, replace
from html import unescape

import numpy as np

from bcisearch import simulate
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.request import Request
from bcisearch.driver.rerun_schedule import RerunSchedule
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import FigureTask, SweepContext
from bcisearch.methods import BandFamily, Stage, family
from bcisearch.store.files import write_json
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer
from tests.support import StandInWorker

CLEAR = {"depth": 0.8, "strength": 2.0, "rhythm": "mu", "mu": 11.0, "artifacts": 0.0}
SMALL = {"n_epochs": 30, "channels": 21, "sfreq": 100.0, "duration": 2.5, "latency": 0.3}


def _power(x, *, t1):
    if t1 >= 1:
        raise ValueError("too late")
    return np.log(x.data[:, :1].var(axis=2))


_POWER = Stage("power", _power)


@family
class Silent(BandFamily):
    """Like another package's family: one feature, nothing described, and settings that fail."""

    name = "silent"

    @classmethod
    def feature_stages(cls, settings):
        return [*cls.front, _POWER]


def subject(seed=0, **changes):
    """A small subject whose classes are easy to tell apart."""
    return simulate(seed, **(CLEAR | SMALL | changes))[0]


def sweep(folder, data, methods, draw=False, **spec):
    """Returns the store, and each unit's (epochs, figure job)."""
    if not isinstance(data, dict):
        data = {data.subject: data}
    data = {name: replace(epochs, subject=name) for name, epochs in data.items()}
    spec = {"cv": {"outer": "1x3", "inner": "1x2"}, "methods": methods, **spec}
    return run(folder, Request(spec, data, skip_unreadable=True), draw)


def run(folder, request, draw):
    plan, writer, display = Plan(request), Writer(folder), Display(quiet=True)
    plan.check(plan.names)
    writer.begin(plan.manifest(None, None), None)
    store, jobs = Store(folder), {}
    schedule = Schedule(SweepContext(plan, writer, store, display), lambda *unit: None)

    worker = StandInWorker()

    def work(scheduler):
        while task := scheduler.take(worker, queued=False):
            call = task.call()
            subjects = {name: plan.epochs(name) for name in task.subjects}
            is_figures = isinstance(task, FigureTask)
            if is_figures:
                jobs[task.subject, task.unit.method] = (*subjects.values(), call.arguments[-1])
            if draw or not is_figures:
                for item in call.function(subjects, *call.arguments):
                    task.receive(item)
            scheduler.done(task)

    with display.working(schedule.open_trials(), dict.fromkeys(plan.methods, 1.0)):
        work(schedule)
    work(RerunSchedule(plan, store, display))
    return store, jobs


def rows(store, name):
    with (store.path / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def page(store):
    return (store.path / "report.html").read_text(encoding="utf-8")


def words(store):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", page(store))).split())


def change(store, name, method, number, **changes):
    study = store.manifest.subjects[name].methods[method].studies[number]
    write_json(store.result_path(study), asdict(replace(store.result(study), **changes)))
