"""The child process: reads one job from its parent, does it, and ends when the parent does."""

import gc
import json
import os
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, TYPE_CHECKING, Any

from bcisearch.errors import InputError
from bcisearch.tracking.background.handle import Event
from bcisearch.tracking.destinations.causes import cause

if TYPE_CHECKING:
    from bcisearch.tracking.background.sync import Mirror

_RETRY_SECONDS = (0.5, 2, 5, 10, 20, 30)


def _take_over(descriptor: int, mode: str) -> IO[Any]:
    """A standard stream for our use alone, so that no library reads it or prints into it."""
    private = os.fdopen(os.dup(descriptor), mode)
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    return private


class Parent:
    def __init__(self) -> None:
        self._input, self._output = _take_over(0, "rb"), _take_over(1, "wb")
        self.inbox: SimpleQueue[Event] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        threading.Thread(target=self._watch, args=(os.getppid(),), daemon=True).start()

    def tell(self, event: str, **details: object) -> None:
        # One write, so that the lines of several threads stay whole.
        self._output.write(json.dumps({"event": event, **details}).encode() + b"\n")
        self._output.flush()

    def _listen(self) -> None:
        with suppress(OSError, ValueError):
            for line in self._input:
                self.inbox.put(json.loads(line))
        os._exit(1)

    @staticmethod
    def _watch(parent: int) -> None:
        """A fork of the parent would keep the pipe open after the parent's death."""
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)


def _follow(mirror: "Mirror", parent: Parent) -> None:
    """Sync at once and after each unit, until asked to finish. After a failure, start afresh."""
    subjects: set[str] | None = None
    failures = 0
    while True:
        began, retry = time.monotonic(), None
        try:
            mirror.sync(None if failures else subjects, final=False)
            failures = 0
        except Exception as error:
            mirror.close()
            # One quick failure may be a request that was sent twice, and is not worth a warning.
            if failures or time.monotonic() - began > 2:
                parent.tell("failing", cause=cause(error, mirror.uri))
            retry = time.monotonic() + _RETRY_SECONDS[min(failures, len(_RETRY_SECONDS) - 1)]
            failures += 1
        subjects = set()
        while True:
            if retry is None:
                timeout = 0.0 if subjects else None
            else:
                timeout = max(0.0, retry - time.monotonic())
            try:
                message = parent.inbox.get(timeout=timeout)
            except Empty:
                break
            if "finish" in message:
                return
            subjects.add(message["subject"])


def _finish(mirror: "Mirror", parent: Parent) -> None:
    """The last sync, and a word on what it leaves out."""
    why = None
    try:
        mirror.complete()
    except Exception as error:
        why = cause(error, mirror.uri)
    shortfall = mirror.shortfall(failed=why is not None)
    if why or shortfall:
        parent.tell("short", shortfall=shortfall, cause=why)


def _do(job: Event, parent: Parent) -> None:
    from bcisearch.tracking.background.sync import Mirror

    with closing(Mirror(Path(job["folder"]), job["uri"], parent.tell)) as mirror:
        if job["job"] == "follow":
            mirror.lock.acquire()
            _follow(mirror, parent)
            _finish(mirror, parent)
        elif job["job"] == "serve":
            from bcisearch.tracking.background.server import serve

            serve(mirror, job["port"])
        else:
            from bcisearch.tracking.background.registry import register

            register(mirror, {subject: Path(path) for subject, path in job["exports"].items()})


def main() -> None:
    gc.set_threshold(100_000)  # a good part of importing MLflow is collecting nothing
    parent = Parent()
    job = parent.inbox.get()
    try:
        _do(job, parent)
        parent.tell("done")
    except Exception as error:
        parent.tell("error", cause=cause(error, job["uri"]), input=isinstance(error, InputError))
    finally:
        os._exit(0)  # unloading MLflow would take most of a second


if __name__ == "__main__":
    main()
