"""The child process: reads one job from its parent, does it, and ends when the parent does."""

import gc
import os
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from bcisearch.errors import InputError
from bcisearch.tracking.background.messages import (
    Done,
    Event,
    Failed,
    Finish,
    Follow,
    Job,
    Retrying,
    Serve,
    decode,
    encode,
)
from bcisearch.tracking.background.sync import Mirror
from bcisearch.tracking.destinations.causes import cause

_RETRY_SECONDS = (0.5, 2, 5, 10, 20, 30)
"""The pause after the first failed sync, after the second, and so on. The last is repeated."""
_QUICK_FAILURE_SECONDS = 2


def _take_over(descriptor: int, mode: str) -> IO[Any]:
    """A standard stream for our use alone, so that no library reads it or prints into it."""
    private = os.fdopen(os.dup(descriptor), mode)
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    return private


class Parent:
    """The pipes to the caller. Once the caller has gone, this process is ended."""

    def __init__(self) -> None:
        self._input = _take_over(0, "rb")
        self._output = _take_over(1, "wb")
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        """The caller's requests, of which the first is the job."""
        threading.Thread(target=self._listen, daemon=True).start()
        threading.Thread(target=self._exit_with, args=(os.getppid(),), daemon=True).start()

    def tell(self, event: Event) -> None:
        """Send an event, in one write, so that the lines of several threads stay whole."""
        self._output.write(encode(event))
        self._output.flush()

    def _listen(self) -> None:
        """Fill the inbox until the pipe closes, and then exit."""
        with suppress(OSError, ValueError):
            for line in self._input:
                self.inbox.put(decode(line))
        os._exit(1)

    @staticmethod
    def _exit_with(parent_id: int) -> None:
        """Exit once the parent has died, since a fork of it would keep the pipe open."""
        while os.getppid() == parent_id:
            time.sleep(0.25)
        os._exit(1)


def _follow(mirror: Mirror, parent: Parent) -> None:
    """Sync at once and whenever there are new results, until asked to finish."""
    subjects: set[str] | None = set(mirror.store.manifest.subjects)
    pause: float | None
    failures = 0
    while subjects is not None:
        began = time.monotonic()
        try:
            # After a failure nothing is known of MLflow, so every subject is looked at.
            mirror.sync(None if failures else subjects, final=False)
        except Exception as error:
            mirror.close()
            # One quick failure may be a request that was sent twice, and is not worth a warning.
            if failures or time.monotonic() - began > _QUICK_FAILURE_SECONDS:
                parent.tell(Retrying(cause(error, mirror.uri)))
            pause = _RETRY_SECONDS[min(failures, len(_RETRY_SECONDS) - 1)]
            failures += 1
        else:
            pause = None
            failures = 0
        subjects = _next_subjects(parent, pause)


def _next_subjects(parent: Parent, pause: float | None) -> set[str] | None:
    """Wait for the next sync. Returns the subjects with new results, or None to finish.

    With a `pause`, the wait lasts so long. Without one, it lasts until there are new results.
    """
    began = time.monotonic()
    subjects: set[str] = set()
    while True:
        if pause is not None:
            timeout = max(0.0, began + pause - time.monotonic())
        elif subjects:
            timeout = 0.0  # only empty the inbox
        else:
            timeout = None
        try:
            request = parent.inbox.get(timeout=timeout)
        except Empty:
            return subjects
        if isinstance(request, Finish):
            return None
        subjects.add(request.subject)


def _finish(mirror: Mirror) -> Done | Failed:
    """Do the last sync, and say what it leaves out."""
    why = None
    try:
        mirror.complete()
    except Exception as error:
        why = cause(error, mirror.uri)
    shortfall = mirror.shortfall(failed=why is not None)
    if why or shortfall:
        return Failed(why, shortfall)
    return Done()


def _do(job: Job, parent: Parent) -> Done | Failed:
    """Do the job, and return how it ended."""
    with closing(Mirror(Path(job.folder), job.uri, parent.tell)) as mirror:
        if isinstance(job, Follow):
            mirror.lock.acquire()
            _follow(mirror, parent)
            return _finish(mirror)
        # Imported late: they load MLflow, which following a sweep in its own folder does not need.
        if isinstance(job, Serve):
            from bcisearch.tracking.background.server import serve

            serve(mirror, job.port)
        else:
            from bcisearch.tracking.background.registry import register

            register(mirror, {subject: Path(path) for subject, path in job.exports.items()})
        return Done()


def main() -> None:
    """Do the job that the parent sends, tell it how that ended, and exit."""
    gc.set_threshold(100_000)  # a good part of importing MLflow is collecting nothing
    parent = Parent()
    job = parent.inbox.get()
    try:
        parent.tell(_do(job, parent))
    except Exception as error:
        parent.tell(Failed(cause(error, job.uri), is_input_error=isinstance(error, InputError)))
    finally:
        os._exit(0)  # unloading MLflow would take most of a second


if __name__ == "__main__":
    main()
