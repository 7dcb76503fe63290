"""Give tasks to workers, with their subjects' epochs, and pass back what they yield."""

from collections import deque
from dataclasses import dataclass, field

from bcisearch.cluster.protocol import (
    Crew,
    Done,
    Events,
    Gone,
    Holding,
    Ready,
    Source,
    Task,
    Worker,
    Yielded,
)
from bcisearch.cluster.signals import deferred_signals
from bcisearch.cluster.subjects import Shelf

_TICK, _TICK_WHILE_READING = 0.25, 0.01


@dataclass
class _Slot:
    tasks: deque[Task] = field(default_factory=deque)
    sent: int = 0
    """How many of them the worker has been given. The others wait for their epochs."""
    subject: str | None = None
    receiving: bool = False


class Pool:
    def __init__(self, crew: Crew, shelf: Shelf) -> None:
        self._crew, self._shelf = crew, shelf
        self._slots: dict[Worker, _Slot] = {}

    def work(self, source: Source) -> None:
        """Return when the source has finished. The workers stay, for another source."""
        with deferred_signals() as deliver_signal:
            while not source.finished():
                self._assign(source)
                reading = self._send()
                idle = [worker for worker, slot in self._slots.items() if not slot.tasks]
                events = self._crew.adjust(source.demand, idle)
                self._handle(
                    source, events or self._crew.wait(_TICK_WHILE_READING if reading else _TICK)
                )
                source.tick(len(self._slots))
                deliver_signal()

    def _assign(self, source: Source) -> None:
        """A second task waits at each worker, so that none idles while the driver writes."""
        for depth in range(2):
            for worker, slot in self._slots.items():
                if len(slot.tasks) == depth:
                    task = source.take(worker, queued=depth > 0)
                    if task is None:
                        return
                    slot.tasks.append(task)

    def _send(self) -> bool:
        """Returns whether a worker stands waiting for epochs."""
        now: list[str] = []
        soon: list[str] = []
        for worker, slot in self._slots.items():
            while slot.sent < len(slot.tasks):
                task = slot.tasks[slot.sent]
                if task.subject != slot.subject:
                    # Sent behind a running task, the epochs would stay in the driver till its end.
                    if slot.sent or (parcel := self._shelf.get(task.subject)) is None:
                        (soon if slot.sent else now).append(task.subject)
                        break
                    worker.hold(parcel)
                    slot.subject, slot.receiving = task.subject, True
                worker.run(*task.call())
                slot.sent += 1
        on_their_way = {s.subject for s in self._slots.values() if s.receiving and s.subject}
        self._shelf.stock(now, soon, on_their_way)
        return bool(now)

    def _handle(self, source: Source, events: Events) -> None:
        for worker, event in events:
            if isinstance(event, Ready):
                self._slots[worker] = _Slot()
                continue
            slot = self._slots[worker]
            match event:
                case Holding():
                    slot.receiving = False
                case Yielded(item):
                    slot.tasks[0].receive(item)
                case Done():
                    slot.sent -= 1
                    source.done(slot.tasks.popleft())
                case Gone(reason):
                    del self._slots[worker]
                    for position, task in reversed(list(enumerate(slot.tasks))):
                        source.lost(task, reason if position == 0 and slot.sent else None)
