"""Run or resume a sweep."""

import errno
from pathlib import Path

from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.launch import open_pool
from bcisearch.cluster.limits import worker_memory
from bcisearch.cluster.protocol import PoolOptions
from bcisearch.driver.plan import Plan, Request
from bcisearch.driver.progress import Display
from bcisearch.driver.reruns import Reruns
from bcisearch.driver.schedule import Schedule
from bcisearch.driver.tasks import SweepContext
from bcisearch.errors import InputError, SweepError
from bcisearch.methods.estimator import DOES_NOT_REPEAT
from bcisearch.report import write_derived
from bcisearch.search.rehearsal import UNREPEATABLE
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
    return worker_memory(_largest_subject_bytes(plan), plan.spec.search.cache_mb * 2**20)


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
) -> None:
    previous = writer.previous()
    manifest = plan.manifest(previous, public_uri(tracking_uri))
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
        reruns = Reruns(plan, store, display) if schedule.finished() else None
        if reruns is None or not reruns.finished():
            options = PoolOptions(
                workers=workers,
                memory=memory_of_a_worker(plan),
                warn=display.warn,
                note_software=writer.note_software,
                subject_bytes=_largest_subject_bytes(plan),
            )
            with open_pool(address, options, plan.epochs) as pool:
                dispatcher = Dispatcher(pool)
                if reruns is None:
                    with display.working(schedule.open_trials(), _guesses(plan)):
                        dispatcher.run(schedule)
                    reruns = Reruns(plan, store, display)
                dispatcher.run(reruns)
        write_derived(Store(writer.path))  # anew, for the workers' versions
        _warn_of_unrepeatable_estimators(store, display)
        tracker.finish()
    if abandoned := [*schedule.abandoned, *reruns.abandoned]:
        advice = "Lower search.cache_mb or --workers if memory is short, and run the sweep again"
        raise SweepError("\n".join([*dict.fromkeys(abandoned), advice]))


def run_sweep(
    request: Request,
    out: str | Path,
    *,
    workers: int | None,
    address: str | None,
    tracking_uri: str | None,
    quiet: bool,
) -> Path:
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
            _run_locked(plan, writer, display, workers, address, tracking_uri)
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
