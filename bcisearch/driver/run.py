"""Run or resume a sweep: check its plan, hand its work out, and write its tables and report."""

import errno
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.launch import open_pool
from bcisearch.cluster.protocol import PoolOptions
from bcisearch.driver.faults import note_retries, reopen_overruns
from bcisearch.driver.memory import largest_subject_bytes, memory_of_a_worker
from bcisearch.driver.plan import Plan
from bcisearch.driver.progress import Display
from bcisearch.driver.request import Request
from bcisearch.driver.rerun_schedule import RerunSchedule
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import SweepContext, units_of
from bcisearch.errors import InputError, SweepError
from bcisearch.methods.estimator import DOES_NOT_REPEAT
from bcisearch.report import prepare_to_write, write_derived
from bcisearch.search.rehearsal import UNREPEATABLE
from bcisearch.spec.durations import seconds_of
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer, locked
from bcisearch.text.formatting import counted
from bcisearch.tracking import Tracker, public_uri

_COST_OF_A_READ_OUT = 0.1  # of a fit of CSP
_MANY_SUBJECTS = 10  # from which the wait for reading them is announced


def check_plan(plan: Plan, display: Display) -> None:
    """Read every subject into the plan, and show its notes."""
    if len(plan.names) >= _MANY_SUBJECTS:
        display.say(f"Checking {len(plan.names)} subjects")
    plan.check(plan.names)
    for note in plan.notes():
        if note.endswith(UNREPEATABLE):
            display.insist(note)
        else:
            display.warn(note)


def guessed_costs(plan: Plan) -> dict[str, float]:
    """Each method's relative cost a trial, for use until its trials have been timed."""
    first_group = next(iter(plan.searches))
    costs = {}
    for name, fitted in plan.spaces(first_group).items():
        share_of_new_fits = fitted.n_fits / fitted.n_trials
        costs[name] = _COST_OF_A_READ_OUT + fitted.space.family.cost * share_of_new_fits
    return costs


def _warn_of_unrepeatable_estimators(store: Store, display: Display) -> None:
    """Name each of the user's estimators that a final study could not fit alike twice."""
    methods = set()
    for subject in store.manifest.subjects.values():
        for method, plan in subject.methods.items():
            final = store.result(plan.studies[-1]) if plan.digest else None
            if final is not None and final.repeats is False:
                methods.add(method)
    for method in sorted(methods):
        display.insist(f"{method} {DOES_NOT_REPEAT}")


@dataclass(frozen=True)
class _Run:
    """One run of a checked plan, in a folder whose lock is held."""

    plan: Plan
    writer: Writer
    display: Display
    workers: int | None
    address: str | None
    tracking_uri: str | None
    deadline: float | None

    def execute(self) -> None:
        """Write the manifest, do the open work, and then write all that derives from the store."""
        self._begin()
        store = Store(self.writer.path)
        with Tracker(store.path, self.tracking_uri, self.display.warn) as tracker:
            context = SweepContext(self.plan, self.writer, store, self.display)
            schedule = Schedule(context, tracker.notify)
            self._announce(store, schedule)
            reruns = self._work(store, schedule)
            write_derived(Store(self.writer.path))  # read anew, for the workers' versions
            _warn_of_unrepeatable_estimators(store, self.display)
            tracker.finish()
        self._say_what_is_left(schedule, reruns)

    def _begin(self) -> None:
        """Make the plan the folder's sweep."""
        plan, writer = self.plan, self.writer
        previous = writer.previous()
        method_plans = [unit.plan for unit in units_of(plan)]
        n_reopened = reopen_overruns(writer, method_plans, plan.spec.search.trial_timeout)
        if n_reopened:
            self.display.say(
                f"Retrying the trials that ran out of time, in {n_reopened:,} of the studies"
            )
        manifest = plan.manifest(previous, public_uri(self.tracking_uri))
        note_retries(writer, manifest)
        archive = writer.begin(manifest, previous)
        if archive:
            self.display.warn(
                "this folder held studies that the sweep no longer asks for: other subjects, "
                "methods, data, splits or spaces. They are kept apart, with their tables in "
                f"{archive}. The earlier command brings them back without computing"
            )

    def _announce(self, store: Store, schedule: Schedule) -> None:
        plan, n_studies = self.plan, len(store.manifest.study_ids())
        self.display.say(
            f"{plan.spec.name}: {counted(len(plan.subjects), 'subject')}, "
            f"{counted(len(plan.methods), 'method')}, "
            f"{n_studies:,} studies, {schedule.n_studies:,} of them to do"
        )

    def _work(self, store: Store, schedule: Schedule) -> RerunSchedule | None:
        """Run the studies and figures, and then the reruns, which need their results.

        Returns the reruns' schedule, or None if the time ran out before their turn.
        """
        if schedule.finished():
            reruns = RerunSchedule(self.plan, store, self.display)
            if not reruns.finished():  # else no worker need be started at all
                with self._dispatcher() as dispatcher:
                    dispatcher.run(reruns, self.deadline)
            return reruns
        with self._dispatcher() as dispatcher:
            with self.display.working(schedule.open_trials(), guessed_costs(self.plan)):
                dispatcher.run(schedule, self.deadline)
            if not schedule.finished():
                return None
            reruns = RerunSchedule(self.plan, store, self.display)
            dispatcher.run(reruns, self.deadline)
            return reruns

    @contextmanager
    def _dispatcher(self) -> Iterator[Dispatcher]:
        """A dispatcher with a pool of workers, which end with the block."""
        plan = self.plan
        options = PoolOptions(
            workers=self.workers,
            memory=memory_of_a_worker(plan),
            warn=self.display.warn,
            note_software=self.writer.note_software,
            subject_bytes=largest_subject_bytes(plan),
            resources={name: space.resources for name, space in plan.methods.items()},
        )
        with open_pool(self.address, options, plan.epochs) as pool:
            yield Dispatcher(pool, plan.spec.search.trial_timeout, when_idle=prepare_to_write)

    def _say_what_is_left(self, schedule: Schedule, reruns: RerunSchedule | None) -> None:
        """Warn if the time ran out, and raise SweepError if any task was given up."""
        if reruns is None or not reruns.finished():
            self.display.warn(
                "the time limit was reached. The tables and the report hold what is finished, "
                "and the same command resumes the sweep"
            )
        abandoned = schedule.abandoned + (reruns.abandoned if reruns else [])
        if abandoned:
            advice = (
                "Lower search.cache_mb or --workers if memory is short, and run the sweep again"
            )
            raise SweepError("\n".join([*dict.fromkeys(abandoned), advice]))


@contextmanager
def _explaining_disk_faults(folder: Path) -> Iterator[None]:
    """Turn a full disk, or a file that cannot be written, into an error that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise SweepError(
                f"the disk is full ({error.strerror}). What was recorded in {folder} is safe: "
                "free some space and run the same command again"
            ) from None
        if error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR):
            message = f"cannot write to {error.filename or folder}: {error.strerror}"
            if hasattr(error, "winerror"):
                message += ". If another program has it open, close it there"
            raise InputError(message) from None
        raise


def _deadline(time_limit: str | float | timedelta | None) -> float | None:
    """When, on the monotonic clock, a sweep that begins now is to stop."""
    if time_limit is None:
        return None
    try:
        return time.monotonic() + seconds_of(time_limit)
    except ValueError as error:
        raise InputError(f"the time limit: {error}") from None


def run_sweep(
    request: Request,
    out: str | Path,
    *,
    workers: int | None,
    address: str | None,
    tracking_uri: str | None,
    quiet: bool,
    time_limit: str | float | timedelta | None = None,
) -> Path:
    """Run or resume the sweep that `request` asks for, and return its folder."""
    deadline = _deadline(time_limit)
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    display, writer = Display(quiet), Writer(out)
    if writer.previous() is not None:
        with locked(writer.path):  # refuse a second driver before it reads any data
            pass
    with closing(Plan(request, uses_disk=True)) as plan:
        check_plan(plan, display)
        with _explaining_disk_faults(writer.path):
            writer.path.mkdir(parents=True, exist_ok=True)
            with locked(writer.path):
                _Run(plan, writer, display, workers, address, tracking_uri, deadline).execute()
    return writer.path
