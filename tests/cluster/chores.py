"""A scheduler of small tasks, for tests of the pools."""

import time
from dataclasses import replace

import numpy as np

from bcisearch.cluster.protocol import Call
from bcisearch.spec.resources import ONE_CPU
from tests.support import subject


class Reader:
    """Reads subjects whose names are numbers, and counts its readings."""

    def __init__(self, size=5):
        self.size, self.names, self.epochs = size, [], subject()

    def __call__(self, name):
        self.names.append(name)
        return replace(self.epochs, X=np.full((1, 1, self.size), float(name)))


class Chore:
    def __init__(self, scheduler, function, resources):
        self.subjects, self.receive = scheduler.subjects, scheduler.items.append
        self.function, self.resources = function, resources

    def call(self):
        return Call(self.function)


class Chores:
    """Runs `function` on as many workers as `wanted` says of each kind, until `until` holds.

    The very first task runs `first`, if that is given.
    """

    def __init__(self, function, wanted, until, subjects=("1",), first=None):
        self.wanted = wanted if isinstance(wanted, dict) else {ONE_CPU: wanted}
        self.function, self.first, self.until, self.subjects = function, first, until, subjects
        self.running, self.n_workers, self.failures, self.items = [], 0, [], []
        self.deadline = time.monotonic() + 400

    def take(self, worker, queued):
        kind = worker.resources
        if queued or self.running.count(kind) >= self.wanted.get(kind, 0) or self.until(self):
            return None
        self.running.append(kind)
        function, self.first = self.first or self.function, None
        return Chore(self, function, kind)

    def done(self, task):
        self.running.remove(task.resources)

    def lost(self, task, failure):
        self.done(task)
        if failure is not None:
            self.failures.append(failure)

    def still_running(self, task, status):
        pass

    def needs(self, subject):
        return True

    def demand(self, most):
        return self.wanted

    def tick(self, n_workers):
        self.n_workers = n_workers
        assert time.monotonic() < self.deadline, vars(self)

    def finished(self):
        return not self.running and self.until(self)
