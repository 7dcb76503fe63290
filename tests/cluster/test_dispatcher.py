"""When the dispatcher stops a trial, on a clock that the test moves."""

import pytest

from bcisearch.cluster.dispatcher import Dispatcher
from bcisearch.cluster.protocol import Ready, Status
from bcisearch.search.activity import Activity
from bcisearch.spec.resources import ONE_CPU
from tests.cluster.chores import Chores

TIMEOUT = 60.0


class EndlessTrial:
    """A pool and its only worker. After ten seconds all is suspended for `pause`."""

    resources, node = ONE_CPU, None

    def __init__(self, pause):
        self.now, self.pause, self.events = 0.0, pause, [(self, Ready())]

    def prepare(self, subjects):
        return True

    def run(self, call, subjects, report_every):
        self.began = self.now

    def resize(self, demand, idle):
        return []

    def wait(self, seconds):
        self.now += seconds
        if self.now == 10:
            self.now += self.pause
        events, self.events = self.events, []
        return events

    def inspect(self, worker):
        status = Status(Activity("mine", "k=3", 0), self.now - self.began, calls_begun=1)
        self.events.append((self, status))

    def stop(self, worker):
        self.lasted = self.now - self.began


@pytest.mark.parametrize("pause", [0.0, 30.0, 3600.0])
def test_a_suspension_does_not_count_towards_the_timeout(pause):
    """Ctrl-Z, or Slurm's `scontrol suspend`, stops the driver and its workers together."""
    pool, chores = EndlessTrial(pause), Chores(None, 1, lambda chores: bool(chores.failures))
    Dispatcher(pool, TIMEOUT, clock=lambda: pool.now).run(chores)
    assert chores.failures[0].timeout == TIMEOUT
    assert TIMEOUT <= pool.lasted - pause <= TIMEOUT + 1


def test_the_drivers_own_chore_is_done_once_and_only_when_the_worker_has_its_task():
    pool, chores = EndlessTrial(0.0), Chores(None, 1, lambda chores: bool(chores.failures))
    began = []
    dispatcher = Dispatcher(
        pool, TIMEOUT, clock=lambda: pool.now, when_idle=lambda: began.append(pool.began)
    )
    dispatcher.run(chores)
    assert began == [pool.began]
