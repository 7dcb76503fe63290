"""A worker without Ray, which can begin at once.

On Linux it is a copy of the driver, and has nothing to import. Elsewhere it is a new interpreter.
It is a process so that it can be stopped in the middle of a trial, and so that a crash in a method
does not take the driver along. The two talk in pickles, over a pipe each way.
"""

import ctypes
import gc
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NoReturn

import cloudpickle
import psutil

from bcisearch.cluster.limits import memory_kills
from bcisearch.cluster.protocol import OUT_OF_MEMORY, Call, Events, Failure, Gone, Ready, Status
from bcisearch.cluster.status import read_status
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.cluster.worker import CallRunner
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import SweepError
from bcisearch.spec.resources import Resources

_CAN_FORK = sys.platform == "linux"  # elsewhere a fork is unsafe, or impossible
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h


@dataclass(frozen=True)
class _SubjectRequest:
    """The worker waits for this subject's epochs."""

    subject: str


class _PipeClosed:
    """The worker's process has ended."""


def _write(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


class _Child:
    """The worker's side. Its main thread reads from the driver, and another runs the calls."""

    def __init__(self, from_driver: int, to_driver: int) -> None:
        self._from_driver = os.fdopen(from_driver, "rb")
        self._to_driver = os.fdopen(to_driver, "wb")
        self._calls: SimpleQueue[bytes] = SimpleQueue()
        self._subjects: SimpleQueue[Any] = SimpleQueue()
        self._forking_process = os.getpid()

    def serve(self, status_stem: str, threads: int) -> NoReturn:
        """Work until the driver's pipe closes, however the driver has ended."""
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        gc.freeze()  # the driver's garbage is not ours to finalise
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115
        os.dup2(sys.stdout.fileno(), 1)
        # As on a Ray worker, the caller's warning filters must not decide a trial. Nor must its
        # settings of NumPy and scikit-learn, which a new thread does not inherit.
        warnings.resetwarnings()
        threading.Thread(target=self._run_calls, args=(status_stem, threads)).start()
        while True:
            self._route(pickle.load(self._from_driver))

    def _route(self, message: Any) -> None:
        if isinstance(message, bytes):
            self._calls.put(message)
        else:
            self._subjects.put(message)

    def _fetch(self, subject: str) -> EpochSet:
        _write(self._to_driver, _SubjectRequest(subject))
        return self._subjects.get()

    def _note_fork(self) -> None:
        self._forking_process = os.getpid()

    def _detach(self, calls_thread: int) -> None:
        """Runs in each copy that a trial makes of this process, as for a pool of its own."""
        # While a copy holds the pipe open, the driver cannot see that the worker has died.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, self._to_driver.fileno())
        os.close(nowhere)
        # Linux takes the thread that forked for the parent, and another may end before its time.
        if threading.get_ident() == calls_thread:
            _end_with_parent()
            if os.getppid() != self._forking_process:  # it died before Linux was asked
                os._exit(1)

    def _run_calls(self, status_stem: str, threads: int) -> None:
        try:
            if sys.platform == "linux":
                detach = partial(self._detach, threading.get_ident())
                os.register_at_fork(before=self._note_fork, after_in_child=detach)
            runner = CallRunner(self._fetch, status_stem, threads)
            while True:
                for answer in runner.run(*pickle.loads(self._calls.get())):
                    _write(self._to_driver, cloudpickle.dumps(answer))
        except MemoryError:
            _write(self._to_driver, cloudpickle.dumps(Failure(OUT_OF_MEMORY)))
        except Exception:
            _write(self._to_driver, SweepError(f"a worker failed: {traceback.format_exc()}"))
        finally:
            os._exit(1)


def _end_with_parent() -> None:
    """Have Linux kill this process when its parent ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _serve(from_driver: int, to_driver: int, status_stem: str, threads: int) -> NoReturn:
    try:
        # Stuck in C code that holds the GIL, it would never see that the pipe has closed.
        _end_with_parent()
        _Child(from_driver, to_driver).serve(status_stem, threads)
    finally:
        os._exit(0)


def _fork(status_stem: str, threads: int) -> tuple[psutil.Process, Any, Any]:
    """The new process, the pipe to it and the pipe from it."""
    from_driver, to_worker = os.pipe()
    from_worker, to_driver = os.pipe()
    with warnings.catch_warnings():
        # Python warns that a lock held by another thread would hang the copy. Ray then takes over.
        warnings.simplefilter("ignore", DeprecationWarning)
        pid = os.fork()
    if pid == 0:
        os.close(to_worker)
        os.close(from_worker)
        _serve(from_driver, to_driver, status_stem, threads)
    os.close(from_driver)
    os.close(to_driver)
    return psutil.Process(pid), os.fdopen(to_worker, "wb"), os.fdopen(from_worker, "rb")


def _spawn(status_stem: str, threads: int) -> tuple[psutil.Process, Any, Any]:
    """As `_fork`, with a new interpreter."""
    python_path = os.pathsep.join(map(os.path.abspath, sys.path))
    process = psutil.Popen(
        [
            sys.executable,
            "-P",
            "-c",
            f"import {__name__} as m; m.main()",
            status_stem,
            str(threads),
        ],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": python_path},
    )
    return process, process.stdin, process.stdout


def main() -> NoReturn:
    """What the new interpreter runs."""
    status_stem, threads = sys.argv[1:]
    _serve(os.dup(0), os.dup(1), status_stem, int(threads))


class ForkedWorker:
    """The driver's side. A thread serves each pipe, so that a stuck worker never blocks it."""

    node = None  # it is on none of Ray's

    def __init__(self, subjects: SubjectCache, resources: Resources, may_fork: bool = True) -> None:
        self.resources = resources
        self._subjects = subjects
        self._folder = tempfile.TemporaryDirectory(prefix="bcisearch-", ignore_cleanup_errors=True)
        self._status_stem = str(Path(self._folder.name) / "worker")
        self._memory_kills = memory_kills()
        self._prepared: tuple[str, ...] = ()
        start = _fork if _CAN_FORK and may_fork else _spawn
        self._process, to_worker, from_worker = start(self._status_stem, resources.cpus)
        self._outgoing: SimpleQueue[Any] = SimpleQueue()
        self._incoming: SimpleQueue[Any] = SimpleQueue()
        self._incoming.put(Ready())
        threading.Thread(target=self._talk, args=(to_worker,), daemon=True).start()
        threading.Thread(target=self._listen, args=(from_worker,), daemon=True).start()

    def prepare(self, subjects: tuple[str, ...]) -> bool:
        """A lone subject is read ahead. A call need not wait, since the worker asks for its own."""
        if len(subjects) == 1 and subjects != self._prepared:
            self._subjects.get(subjects[0])
        self._prepared = subjects
        return True

    def run(self, call: Call, subjects: tuple[str, ...], report_every: float) -> None:
        self._outgoing.put(cloudpickle.dumps((call, subjects, report_every)))

    def inspect(self) -> None:
        self._incoming.put(read_status(self._status_stem))

    def wait(self, seconds: float) -> Events:
        """What it has said, waiting up to `seconds` if nothing. A `Gone` is its last event."""
        events: Events = []
        while True:
            try:
                message = self._incoming.get(timeout=0 if events else seconds)
            except Empty:
                return events
            if isinstance(message, bytes):
                message = pickle.loads(message)
            if isinstance(message, Exception):
                raise message
            if isinstance(message, _PipeClosed):
                message = self._post_mortem()
            if isinstance(message, Failure):
                return [*events, (self, Gone(message))]
            events.append((self, message))

    def close(self) -> None:
        """End the worker, and any program that its trial has started."""
        descendants = []
        with suppress(psutil.Error):
            descendants = self._process.children(recursive=True)
        with suppress(psutil.Error):
            self._process.kill()
            self._process.wait()
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        self._outgoing.put(_PipeClosed())
        self._folder.cleanup()

    def _talk(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:  # it has died, which `_listen` reports
            while not isinstance(message := self._outgoing.get(), _PipeClosed):
                _write(pipe, message)
                del message  # or a subject would stay in memory until the next one

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                message = pickle.load(pipe)
                if isinstance(message, _SubjectRequest):
                    self._send_subject(message.subject)
                else:
                    self._incoming.put(message)
        self._incoming.put(_PipeClosed())

    def _send_subject(self, subject: str) -> None:
        try:
            self._outgoing.put(self._subjects.get(subject).result())
        except CancelledError:  # the sweep is ending
            pass
        except Exception as error:
            self._incoming.put(error)

    def _post_mortem(self) -> Failure:
        """Why the process has ended."""
        exit_code = None
        with suppress(psutil.Error):
            exit_code = self._process.wait(timeout=5)
        status = read_status(self._status_stem)
        return Failure(self._cause(exit_code, status), status)

    def _cause(self, exit_code: int | None, status: Status) -> str:
        if status.crash:
            return f"it crashed with {status.crash}"
        if exit_code is None:
            return "its process ended"
        if exit_code >= 0:
            return f"it exited with status {exit_code}"
        name = getattr(exit_code, "name", str(-exit_code))  # psutil names the signals it knows
        if name == "SIGKILL" and memory_kills() > self._memory_kills:
            return OUT_OF_MEMORY
        return f"it was ended by signal {name}"
