"""What real workers send the driver for each family, so that simulated ones can send the same."""

import time
from dataclasses import dataclass
from pathlib import Path

from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.run import guessed_costs
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import FigureTask, StudyTask, SweepContext
from bcisearch.eeg.epochs import EpochSet
from bcisearch.figures.files import Drawn
from bcisearch.spec.resources import ONE_CPU
from bcisearch.store.encoded import EncodedStudy
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer

_N_WORKERS = 6  # too few for batches, and enough that a method's figures are drawn in one go


@dataclass
class Outputs:
    """Of one method on one subject."""

    fold: EncodedStudy | None = None
    final: EncodedStudy | None = None
    figures: Drawn | None = None
    figure_seconds: float = 0.0


class _ThisProcess:
    """The worker that the schedule is asked on behalf of."""

    resources = ONE_CPU
    node = None


def real_outputs(plan: Plan, folder: Path) -> dict[str, Outputs]:
    """Run a sweep in this process, and keep each family's outputs."""
    writer, display = Writer(folder), Display(quiet=True)
    writer.begin(plan.manifest(None, None), None)
    schedule = Schedule(SweepContext(plan, writer, Store(folder), display), lambda *unit: None)
    schedule.demand(1)  # so that no study is shared
    schedule.tick(_N_WORKERS)
    subjects = {name: plan.epochs(name) for name in plan.subjects}
    outputs = {space.family.name: Outputs() for space in plan.methods.values()}
    worker = _ThisProcess()
    with display.working(schedule.open_trials(), guessed_costs(plan)):
        while task := schedule.take(worker, queued=False):
            _run(task, subjects, outputs[plan.methods[task.unit.method].family.name])
            schedule.done(task)
    return outputs


def _run(task: StudyTask | FigureTask, subjects: dict[str, EpochSet], outputs: Outputs) -> None:
    call = task.call()
    start = time.process_time()
    items = list(call.function(subjects, *call.arguments))
    seconds = time.process_time() - start
    for item in items:
        task.receive(item)
    if isinstance(task, FigureTask):
        outputs.figures, outputs.figure_seconds = items[-1], seconds
    elif task.study.split.fold is None:
        outputs.final = items[-1].finished
    else:
        outputs.fold = items[-1].finished
