"""Run or resume a sweep."""

import errno
import time
from datetime import timedelta
from pathlib import Path

from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.launch import open_pool
from bcisearch.cluster.limits import worker_memory
from bcisearch.cluster.protocol import PoolOptions
from bcisearch.driver.faults import note_retries, reopen_overruns
from bcisearch.driver.plan import Plan, Request
from bcisearch.driver.progress import Display
from bcisearch.driver.rerun_schedule import RerunSchedule
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import SweepContext, units_of
from bcisearch.errors import InputError, SweepError
from bcisearch.methods.estimator import DOES_NOT_REPEAT, Estimator
from bcisearch.report import write_derived
from bcisearch.search.rehearsal import UNREPEATABLE
from bcisearch.spec.durations import seconds_of
from bcisearch.store.reader import Store
from bcisearch.store.writer import Writer, locked
from bcisearch.text.formatting import counted
from bcisearch.tracking import Tracker, public_uri


def checked_plan(request: Request, display: Display) -> Plan:
    plan = Plan(request)
    if len(plan.names) >= 10:
        display.say(f"Checking {len(plan.names)} subjects")
    plan.check(plan.names)
    for note in plan.notes():
        if note.endswith(UNREPEATABLE):
            display.insist(note)
        else:
            display.warn(note)
    return plan


def _largest_subject_bytes(plan: Plan) -> int:
    return 8 * max(subject.n_samples for subject in plan.subjects.values())


def memory_of_a_worker(plan: Plan) -> int:
    """The bytes that a worker needs when its cache is full."""
    cache_bytes = plan.spec.search.cache_mb * 2**20
    largest = _largest_subject_bytes(plan)
    n_together = max(len(search.keys) for search in plan.searches.values())
    if n_together == 1:
        return worker_memory(largest, cache_bytes)
    everyones = n_together * largest
    # A user's pipeline is given everyone's signals, and a copy of each fold's. The families mostly
    # take covariances, which are a small part of that.
    takes_signals = any(space.family is Estimator for space in plan.methods.values())
    held = 3 * everyones if takes_signals else everyones // 4
    return worker_memory(largest, 0) + min(cache_bytes, everyones) + held


def _guesses(plan: Plan) -> dict[str, float]:
    """Each method's relative cost a trial."""
    spaces = plan.spaces(next(iter(plan.searches)))
    return {name: 0.1 + f.space.family.cost * f.n_fits / f.n_trials for name, f in spaces.items()}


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


def _run_locked(
    plan: Plan,
    writer: Writer,
    display: Display,
    workers: int | None,
    address: str | None,
    tracking_uri: str | None,
    deadline: float | None,
) -> None:
    previous = writer.previous()
    timeout = plan.spec.search.trial_timeout
    n_reopened = reopen_overruns(writer, [unit.plan for unit in units_of(plan)], timeout)
    if n_reopened:
        display.say(f"Trying the trials again that overran, in {n_reopened:,} of the studies")
    manifest = plan.manifest(previous, public_uri(tracking_uri))
    note_retries(writer, manifest)
    if archive := writer.begin(manifest, previous):
        display.warn(
            "this folder held studies that the sweep no longer asks for: other subjects, methods, "
            f"data, splits or spaces. They are kept apart, with their tables in {archive}. "
            "The earlier command brings them back without computing"
        )
    store = Store(writer.path)
    with Tracker(store.path, tracking_uri, display.warn) as tracker:
        schedule = Schedule(SweepContext(plan, writer, store, display), tracker.notify)
        total = len(manifest.study_ids())
        display.say(
            f"{plan.spec.name}: {counted(len(plan.subjects), 'subject')}, "
            f"{counted(len(plan.methods), 'method')}, "
            f"{total:,} studies, {schedule.n_studies:,} of them to do"
        )
        reruns = RerunSchedule(plan, store, display) if schedule.finished() else None
        if reruns is None or not reruns.finished():
            options = PoolOptions(
                workers=workers,
                memory=memory_of_a_worker(plan),
                warn=display.warn,
                note_software=writer.note_software,
                subject_bytes=_largest_subject_bytes(plan),
                resources={name: space.resources for name, space in plan.methods.items()},
            )
            with open_pool(address, options, plan.epochs) as pool:
                dispatcher = Dispatcher(pool, timeout)
                if reruns is None:
                    with display.working(schedule.open_trials(), _guesses(plan)):
                        dispatcher.run(schedule, deadline)
                if reruns is None and schedule.finished():
                    reruns = RerunSchedule(plan, store, display)
                if reruns is not None:
                    dispatcher.run(reruns, deadline)
        write_derived(Store(writer.path))  # anew, for the workers' versions
        _warn_of_unrepeatable_estimators(store, display)
        tracker.finish()
    if reruns is None or not reruns.finished():
        display.warn(
            "the time limit was reached. The tables and the report hold what is finished, "
            "and the same command resumes the sweep"
        )
    abandoned = schedule.abandoned + (reruns.abandoned if reruns else [])
    if abandoned:
        advice = "Lower search.cache_mb or --workers if memory is short, and run the sweep again"
        raise SweepError("\n".join([*dict.fromkeys(abandoned), advice]))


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
    deadline = _deadline(time_limit)
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    display, writer = Display(quiet), Writer(out)
    if writer.previous() is not None:
        with locked(writer.path):  # refuse a second driver before it reads any data
            pass
    plan = checked_plan(request, display)
    try:
        writer.path.mkdir(parents=True, exist_ok=True)
        with locked(writer.path):
            _run_locked(plan, writer, display, workers, address, tracking_uri, deadline)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise SweepError(
                f"the disk is full ({error.strerror}). What was recorded in {writer.path} is safe: "
                "free some space and run the same command again"
            ) from None
        if error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR):
            held = ". If another program has it open, close it there" * hasattr(error, "winerror")
            raise InputError(
                f"cannot write to {error.filename or writer.path}: {error.strerror}{held}"
            ) from None
        raise
    return writer.path
