"""Serve a sweep's dashboards, and register its exports."""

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
from bcisearch.tracking.background.handle import Child, Event
from bcisearch.tracking.destinations.uris import public_uri, resolved


def _events(job: str, folder: Path, uri: str | None, **details: object) -> Iterator[Event]:
    """Run a job to its end, yield its results, and raise its failure."""
    folder = Path(folder).resolve()
    uri = resolved(uri or read_manifest(folder).tracking_uri, folder)
    inbox: SimpleQueue[Event] = SimpleQueue()
    with closing(Child({"job": job, "folder": str(folder), "uri": uri, **details}, inbox.put)):
        while True:
            try:
                event = inbox.get(timeout=0.5)  # on Windows an endless wait ignores Ctrl-C
            except Empty:
                continue
            if event["event"] == "done":
                return
            if event["event"] == "result":
                yield event
            elif event["event"] == "warning":
                print(f"Warning: {event['text']}", file=sys.stderr)
            elif event.get("input"):
                raise InputError(event["cause"])
            elif "cause" in event:
                where = f"at {public_uri(uri)}" if uri else f"in {folder}"
                raise SweepError(f"MLflow {where} cannot be used: {event['cause']}")


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM both end the block quietly."""
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def serve(folder: Path, port: int | None = None, browser: bool = True) -> None:
    """Print the leaderboard's URL, and serve MLflow on 127.0.0.1 until interrupted.

    A sweep that is tracked on an MLflow server has its leaderboard there, and nothing is served.
    """
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"port must be from 1 to 65535, not {port}")
    with _until_stopped():
        for event in _events("serve", folder, None, port=port):
            print(event["url"], flush=True)
            if event["serving"]:
                print("MLflow is serving this sweep. Ctrl-C stops it.", file=sys.stderr, flush=True)
            if browser:
                webbrowser.open(event["url"])


def register_models(
    sweep_folder: Path, exports: Mapping[str, Path], tracking_uri: str | None = None
) -> dict[str, str]:
    """Make each subject's export a version of a registered model, unless it already is one.

    Returns each subject's `models:/NAME/VERSION`.
    """
    paths = {subject: str(Path(path).resolve()) for subject, path in exports.items()}
    events = _events("register", sweep_folder, tracking_uri, exports=paths)
    return {event["subject"]: event["model"] for event in events}
