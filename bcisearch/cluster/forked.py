"""A worker without Ray, which can begin at once.

On Linux it is a copy of the driver, and has nothing to import. It is a process so that it can be
stopped in the middle of a trial, and so that a crash in a method does not take the driver along.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, NoReturn

import cloudpickle
import psutil

from bcisearch.cluster.protocol import (
    OUT_OF_MEMORY,
    Done,
    Event,
    Events,
    Gone,
    Holding,
    Parcel,
    Ready,
    Yielded,
)
from bcisearch.cluster.worker import worker_class
from bcisearch.errors import SweepError

_FORKS = sys.platform == "linux"  # elsewhere a fork is unsafe, or impossible


def _put(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _obey(orders: SimpleQueue[Any], answers: IO[bytes]) -> None:
    worker = worker_class()()
    try:
        while True:
            order = orders.get()
            if isinstance(order, bytes):
                for item in worker.run(*pickle.loads(order)):
                    _put(answers, cloudpickle.dumps(item))
                _put(answers, Done())
            else:
                worker.hold(order)
                _put(answers, Holding())
    except MemoryError:
        _put(answers, Gone(OUT_OF_MEMORY))
    except Exception:
        _put(answers, SweepError(f"a worker failed: {traceback.format_exc()}"))
    finally:
        os._exit(1)


def _serve(orders: int, answers: int) -> NoReturn:
    """Work until the pipe of orders closes, however the driver has ended."""
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        gc.freeze()  # the driver's garbage is not ours to finalise
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
        for number in (1, 2):
            os.dup2(sys.stdout.fileno(), number)
        # As on a Ray worker, the caller's warning filters must not decide a trial. Nor must its
        # settings of NumPy and scikit-learn, which a new thread does not inherit.
        warnings.resetwarnings()
        queue: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=_obey, args=(queue, os.fdopen(answers, "wb"))).start()
        pipe = os.fdopen(orders, "rb")
        while True:
            queue.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _fork() -> tuple[psutil.Process, Any, Any]:
    (their_input, orders), (answers, their_output) = os.pipe(), os.pipe()
    with warnings.catch_warnings():
        # Python warns that a lock held by another thread would hang the copy. Ray then takes over.
        warnings.simplefilter("ignore", DeprecationWarning)
        pid = os.fork()
    for end in (their_input, their_output) if pid else (orders, answers):
        os.close(end)
    if not pid:
        _serve(their_input, their_output)
    return psutil.Process(pid), os.fdopen(orders, "wb"), os.fdopen(answers, "rb")


def _spawn() -> tuple[psutil.Process, Any, Any]:
    process = psutil.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    return process, process.stdin, process.stdout


class Starter:
    def __init__(self) -> None:
        self._process, self._orders, answers = _fork() if _FORKS else _spawn()
        self._events: SimpleQueue[Event | SweepError | bytes] = SimpleQueue()
        self._events.put(Ready())
        threading.Thread(target=self._listen, args=(answers,), daemon=True).start()

    def _listen(self, answers: IO[bytes]) -> None:
        with answers, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._events.put(pickle.load(answers))
        self._events.put(Gone("its process ended"))

    def _order(self, message: Any) -> None:
        with suppress(OSError):  # it has died, which `wait` will report
            _put(self._orders, message)

    def hold(self, parcel: Parcel) -> None:
        self._order(parcel.value)

    def run(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._order(cloudpickle.dumps((function, *arguments)))

    def wait(self, seconds: float) -> Events:
        events: Events = []
        with suppress(Empty):
            while not (events and isinstance(events[-1][1], Gone)):
                event = self._events.get(timeout=0 if events else seconds)
                if isinstance(event, SweepError):
                    raise event
                events.append(
                    (self, Yielded(pickle.loads(event)) if isinstance(event, bytes) else event)
                )
        return events

    def close(self) -> None:
        with suppress(psutil.Error):
            self._process.kill()
            self._process.wait()
        with suppress(OSError):
            self._orders.close()


if __name__ == "__main__":
    _serve(os.dup(0), os.dup(1))
