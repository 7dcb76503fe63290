"""Serve a sweep's dashboards, and register its exports. Each is a job for a child process."""

import signal
import sys
import threading
import webbrowser
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from bcisearch.errors import InputError, SweepError
from bcisearch.store.manifest import read_manifest
from bcisearch.tracking.background.handle import Child
from bcisearch.tracking.background.messages import (
    Done,
    Event,
    Exited,
    Failed,
    Job,
    Leaderboard,
    Note,
    Register,
    Registered,
    Serve,
)
from bcisearch.tracking.destinations.uris import public_uri, resolved


def serve(folder: Path, port: int | None = None, browser: bool = True) -> None:
    """Print the leaderboard's URL, and serve MLflow on 127.0.0.1 until interrupted.

    A sweep that is tracked on an MLflow server has its leaderboard there, and nothing is served.
    """
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"port must be from 1 to 65535, not {port}")
    folder = Path(folder).resolve()
    job = Serve(str(folder), _tracking_uri(folder, None), port)
    with _until_stopped():
        for event in _events(job):
            if not isinstance(event, Leaderboard):
                continue
            print(event.url, flush=True)
            if event.is_served_by_child:
                print("MLflow is serving this sweep. Ctrl-C stops it.", file=sys.stderr, flush=True)
            if browser:
                webbrowser.open(event.url)


def register_models(
    sweep_folder: Path, exports: Mapping[str, Path], tracking_uri: str | None = None
) -> dict[str, str]:
    """Make each subject's export a version of a registered model, unless it already is one.

    Returns each subject's `models:/NAME/VERSION`.
    """
    folder = Path(sweep_folder).resolve()
    paths = {subject: str(Path(path).resolve()) for subject, path in exports.items()}
    job = Register(str(folder), _tracking_uri(folder, tracking_uri), paths)
    return {event.subject: event.model for event in _events(job) if isinstance(event, Registered)}


def _tracking_uri(folder: Path, given: str | None) -> str | None:
    """The URI to connect to: the given one, or else that which the sweep's last run named."""
    return resolved(given or read_manifest(folder).tracking_uri, folder)


def _events(job: Job) -> Iterator[Event]:
    """Run a job to its end. Prints its notes, raises its failure, and yields its other events."""
    inbox: SimpleQueue[Event] = SimpleQueue()
    with closing(Child(job, inbox.put)):
        while True:
            try:
                event = inbox.get(timeout=0.5)  # on Windows an endless wait ignores Ctrl-C
            except Empty:
                continue
            match event:
                case Done():
                    return
                case Note(text):
                    print(f"Warning: {text}", file=sys.stderr)
                case Failed(cause, is_input_error=True):
                    raise InputError(cause)
                case Failed(cause) | Exited(cause):
                    where = f"at {public_uri(job.uri)}" if job.uri else f"in {job.folder}"
                    raise SweepError(f"MLflow {where} cannot be used: {cause}")
                case _:
                    yield event


@contextmanager
def _until_stopped() -> Iterator[None]:
    """A block that Ctrl-C and SIGTERM both end quietly."""
    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        for number in (signal.SIGINT, signal.SIGTERM):
            earlier_handlers[number] = signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
