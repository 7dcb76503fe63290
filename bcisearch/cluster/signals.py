"""Hold Ctrl-C and SIGTERM back while Ray's own code runs, which does not unwind cleanly."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def deferred_signals() -> Iterator[Callable[[], None]]:
    """Hold a signal until the end, or until the yielded function is called. Not a second one."""
    if threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return
    handlers = {}
    for stopping in (signal.SIGINT, signal.SIGTERM):
        handler = signal.getsignal(stopping)
        if handler is not None:  # else C code has set it, and it could not be put back
            handlers[stopping] = handler
    held: list[int] = []

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def deliver() -> None:
        if held:
            restore()
            signal.raise_signal(held.pop())

    def hold(number: int, frame: FrameType | None) -> None:
        is_second = bool(held)
        held[:] = [number]
        if is_second:
            deliver()

    for number in handlers:
        signal.signal(number, hold)
    try:
        yield deliver
    finally:
        restore()
        deliver()
