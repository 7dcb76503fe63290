"""The workers of a sweep on one machine: a starter at once, and Ray's if the sweep is long."""

import time
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing

from bcisearch.cluster.connection import LocalRay
from bcisearch.cluster.forked import Starter
from bcisearch.cluster.identity import software
from bcisearch.cluster.protocol import Done, Events, Gone, Ready, Terms, Worker
from bcisearch.cluster.ray_pool import Actors
from bcisearch.errors import SweepError

_RAY_START = 6.0  # seconds, about, until its first worker is ready
_FIRST_LOOK = 0.5  # seconds of work from which the rest is guessed


class LocalCrew:
    """The starter works until Ray's first worker is ready, or to the end if Ray cannot start."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self._workers = terms, terms.workers or 1
        self._stack = ExitStack()
        self._starter: Starter | None = None
        self._ray: LocalRay | None = None
        self._actors: Actors | None = None
        self._without_ray = False
        self._began, self._tasks_done = time.monotonic(), 0
        self._hire_starter()
        terms.met(software())

    def close(self) -> None:
        self._stack.close()

    def _hire_starter(self) -> None:
        self._starter = self._stack.enter_context(closing(Starter()))

    def _is_long(self, tasks_left: int) -> bool:
        spent = time.monotonic() - self._began
        left = tasks_left * spent / (self._tasks_done + 1)
        return spent > _FIRST_LOOK and max(spent, left) > _RAY_START

    def adjust(self, demand: Callable[[int], int], idle: Collection[Worker]) -> Events:
        if self._actors is not None:
            return self._actors.adjust(demand, idle)
        if self._without_ray:
            if self._starter is None:
                self._hire_starter()
        elif self._ray is not None:
            self._join(self._ray)
        elif self._starter is None or self._is_long(demand(self._workers)):
            self._ray = self._stack.enter_context(closing(LocalRay(self._workers)))
        return []

    def _join(self, local: LocalRay) -> None:
        try:
            if ray := local.join(0):
                self._actors = Actors(ray, self._terms, private=True)
                self._stack.callback(self._actors.close)
        except SweepError as error:
            self._without_ray = True
            self._terms.warn(
                f"{error}. The sweep goes on with one worker, and gives the same results. "
                "To try Ray again, stop it and run the same command"
            )

    def wait(self, seconds: float) -> Events:
        if self._actors is None and self._starter is None:
            time.sleep(seconds)
        events = self._actors.wait(0 if self._starter else seconds) if self._actors else []
        if (starter := self._starter) is None:
            return events
        relieved = any(isinstance(event, Ready) for _, event in events)
        own = starter.wait(0 if events else seconds)
        self._tasks_done += sum(isinstance(event, Done) for _, event in own)
        died = any(isinstance(event, Gone) for _, event in own)
        if relieved or died:
            starter.close()
            self._starter = None
            own += [] if died else [(starter, Gone(None))]
        return own + events
