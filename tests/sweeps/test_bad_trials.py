"""A trial that crashes or hangs fails alone, and is named; and a sweep keeps to its time limit."""

import os
import signal
import sqlite3
import sys
import time
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial
from html import unescape

import psutil
import pytest

import bcisearch
from bcisearch import InputError
from bcisearch.cluster import dispatcher, local_pool
from bcisearch.driver import progress
from bcisearch.driver import run as running
from bcisearch.spec.durations import seconds_of
from bcisearch.store.reader import Store
from tests.support import subject
from tests.sweeps.commands import Command, write_spec

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals"),
    pytest.mark.filterwarnings("ignore:.*(trials|studies) failed"),
]
ESTIMATOR = "tests.sweeps.unruly:Unruly"
TIMEOUT = 2.0
CAUSES = {
    "segfault": "killed its worker twice: it crashed with SIGSEGV (segmentation fault) in ctypes",
    "exit": "killed its worker twice: it exited with status 7",
    "sys.exit": "killed its worker twice: it called sys.exit('no')",
    "memory": "killed its worker twice: it ran out of memory (MemoryError: Unable to allocate",
    "spin": f"overran search.trial_timeout ({TIMEOUT:g} s)",
}
STDERR = "Its stderr ends: solver: k=3 is unsupported"


@pytest.fixture(autouse=True)
def misdeeds(tmp_path, monkeypatch):
    """Gives a function that counts them. The sweeps stay with their forked worker."""
    log = tmp_path / "misdeeds"
    log.touch()
    monkeypatch.setenv("MISDEED_LOG", str(log))
    monkeypatch.setattr(local_pool, "outlasts_rays_start", lambda *_: False)
    return lambda: len(log.read_text().split())


def sweep(folder, ks, search=(), cv=(), mine=(), **options):
    spec = {
        "cv": {"outer": "1x2", "inner": "1x2", **dict(cv)},
        "search": dict(search),
        "checks": {"source": False},
        "methods": {"mine": {"estimator": ESTIMATOR, "params": {"k": ks}, **dict(mine)}},
    }
    options = {"workers": 1, "tracking_uri": "none"} | options
    return bcisearch.run(spec, folder, data=subject(n_epochs=32), **options)


def scores(folder):
    return (folder / "scores.csv").read_bytes()


def studies(folder):
    results = Store(folder).method_results("sim00", "mine")
    return [*results.folds, results.final]


@pytest.fixture(scope="module")
def without_it(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local_pool, "outlasts_rays_start", lambda *_: False)
        return scores(sweep(tmp_path_factory.mktemp("good"), [1, 2, 4]).path)


@pytest.mark.parametrize("misdeed", ["segfault", "exit", "sys.exit", "memory"])
def test_a_crash_fails_its_trial_alone(
    misdeed, without_it, misdeeds, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("MISDEED", misdeed)
    out = sweep(tmp_path / "out", [1, 2, 3, 4]).path
    assert scores(out) == without_it and misdeeds() == 2 * 3
    for study in studies(out):
        ((error, count),) = study.failures.items()
        assert count == 1 and error.endswith(STDERR)
        assert error.startswith(f"the trial with params.k=3 {CAUSES[misdeed]}")
    assert capsys.readouterr().err.count(error) == 1
    assert error in unescape((out / "report.html").read_text(encoding="utf-8"))


def mlflow_errors(out):
    query = """SELECT value FROM tags JOIN runs USING (run_uuid)
        WHERE key = 'trial_errors' AND lifecycle_stage = 'active'"""
    with closing(sqlite3.connect(out / "mlflow.db")) as database:
        return [value for (value,) in database.execute(query)]


@pytest.mark.slow
def test_an_overrun_is_replayed_until_the_limit_is_raised(
    without_it, misdeeds, tmp_path, monkeypatch
):
    def run(timeout):
        search = {"trial_timeout": timeout}
        return sweep(tmp_path / "out", [1, 2, 3, 4], search, tracking_uri=None).path

    monkeypatch.setenv("MISDEED", "spin")
    out = run(f"{TIMEOUT}s")
    assert scores(out) == without_it and misdeeds() == 3
    assert f"params.k=3 {CAUSES['spin']}. {STDERR}" in mlflow_errors(out)[0]

    for path in out.glob("store/studies/*"):
        path.unlink()
    assert scores(run(TIMEOUT / 2)) == without_it and misdeeds() == 3

    monkeypatch.delenv("MISDEED")
    healthy = sweep(tmp_path / "healthy", [1, 2, 3, 4]).path
    assert scores(run("10m")) == scores(healthy) and mlflow_errors(out) == []
    finished = [study.finished for study in studies(out)]
    assert [study.id for study in studies(run(None))] == [study.id for study in studies(healthy)]
    assert [study.finished for study in studies(out)] == finished
    assert [study.failures for study in studies(out)] == [{}] * 3


def test_a_pruned_study_is_raced_anew_when_an_overrun_is_retried(tmp_path, monkeypatch):
    """Whether a trial was pruned depends on its rivals, and one of those was missing."""

    def race(name, timeout):
        search = {"sampler": "grid", "pruner": "auto", "trial_timeout": timeout}
        out = sweep(tmp_path / name, [1, 2, 3, 4, 5], search, cv={"inner": "4x4"}).path
        return [replace(trial, seconds=0) for trial in Store(out).trials(studies(out)[-1])]

    healthy = race("healthy", None)
    assert any(trial.pruned for trial in healthy)
    monkeypatch.setenv("MISDEED", "hang")
    monkeypatch.setenv("MISDEED_ON", "24")  # in the final study's trial
    assert race("out", TIMEOUT)[2].error
    monkeypatch.delenv("MISDEED")
    assert race("out", None) == healthy


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
@pytest.mark.parametrize("misdeed", ["fork and exit", "hang in a program"])
def test_a_bad_trials_own_processes_end_with_it(misdeed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # by which they are found
    mine = {"params": {"misdeed": ["none", misdeed]}}
    search = {"trial_timeout": TIMEOUT} if "hang" in misdeed else {}
    final = studies(sweep(tmp_path / "out", [], search, mine=mine, time_limit=20).path)[-1]
    assert len(final.failures) == 1
    here = [p.pid for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(tmp_path)]
    assert here == [os.getpid()]


def test_a_crash_in_the_refit_fails_that_study_alone(misdeeds, tmp_path, monkeypatch):
    monkeypatch.setenv("MISDEED", "exit")
    monkeypatch.setenv("MISDEED_ON", "32")  # only the final study's refit has all the epochs
    *folds, final = studies(sweep(tmp_path / "out", [3]).path)
    assert [fold.error for fold in folds] == [None, None] and misdeeds() == 2
    assert f"the refit {CAUSES['exit']}" in final.error


@pytest.mark.parametrize(("epochs", "count"), [(None, 2 * 3), ("8", 2 * 2 + 2 * 2)])
def test_the_reruns_outlive_a_bad_setting(epochs, count, misdeeds, tmp_path, monkeypatch):
    """What failed in all studies is left out. What failed in just the folds' is found anew."""
    monkeypatch.setenv("MISDEED", "exit")
    if epochs:
        monkeypatch.setenv("MISDEED_ON", epochs)
    out = sweep(tmp_path / "out", [1, 3], cv={"permutations": 2}).path
    (lines,) = out.glob("store/reruns/*")
    assert len(lines.read_text().splitlines()) == 2 and "null" not in lines.read_text()
    assert misdeeds() == count


def test_a_slow_trial_is_named_and_the_time_limit_ends_the_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "_LONG_SILENCE", 0.0)
    monkeypatch.setattr(progress, "_SLOW_SECONDS", 0.5)
    monkeypatch.setattr(progress, "_SLOW_FACTOR", 1)
    monkeypatch.setenv("MISDEED", "hang")
    monkeypatch.setenv("MISDEED_ON", "8")  # in the folds' trials, which follow the final study's
    notes = []

    def clock():
        """An hour passes as soon as the trial has been named."""
        return time.monotonic() + 3600 * bool(notes)

    monkeypatch.setattr(progress.Display, "warn", lambda self, note: notes.append(note))
    monkeypatch.setattr(running, "Dispatcher", partial(dispatcher.Dispatcher, clock=clock))
    stopped = sweep(tmp_path / "out", [3, 1], time_limit="10m")
    slow, limit = notes
    assert "with params.k=3 has run for" in slow and "the time limit was reached" in limit
    assert stopped.status()["finished"] < 3 and (stopped.path / "report.html").exists()

    monkeypatch.delenv("MISDEED")
    notes.clear()
    resumed = sweep(tmp_path / "out", [3, 1], time_limit=600)
    assert resumed.status() == {"studies": 3, "finished": 3, "failed": 0}
    assert notes == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_worker_that_is_stuck_in_c_ends_with_a_killed_driver(misdeeds, tmp_path):
    methods = {"mine": {"estimator": ESTIMATOR, "params": {"k": [3]}}}
    arguments = (write_spec(tmp_path, methods, names="a"), "--out", tmp_path / "out")
    with Command("run", *arguments, "--tracking-uri=none", env={"MISDEED": "spin"}) as command:
        command.wait_for(misdeeds)
        command.process.kill()
        command.end(-signal.SIGKILL)


def test_resources_leave_no_trace_in_the_results(without_it, tmp_path, monkeypatch):
    out = sweep(tmp_path / "out", [1, 2, 4], mine={"resources": {"cpus": 2}}, workers=2).path
    before = studies(out)
    assert scores(out) == without_it
    assert studies(sweep(out, [1, 2, 4]).path) == before


@pytest.mark.parametrize(
    ("resources", "fault"),
    [
        ({"cpu": 2}, "resources.cpu: unknown key 'cpu'. Did you mean 'cpus'"),
        ({"cpus": 0}, "resources.cpus: should be greater than or equal to 1"),
        ({"cpus": 1.5}, "resources.cpus: should be a valid integer"),
        ({"gpus": 1.5}, "resources.gpus: must be a share of one GPU, or a whole number"),
        (2, "resources: expected {cpus: 2, gpus: 1}, got 2"),
        ({"cpus": 9999}, "mine asks for 9,?999 CPUs, and this machine has"),
    ],
)
def test_impossible_resources_are_refused(resources, fault, tmp_path):
    with pytest.raises(InputError, match=fault):
        sweep(tmp_path / "out", [1], mine={"resources": resources})


def test_lengths_of_time(tmp_path):
    given = ["30s", "10m", "2h", "1h 30min", "1.5d", "90", 0.5, timedelta(minutes=1)]
    assert list(map(seconds_of, given)) == [30, 600, 7200, 5400, 129_600, 90, 0.5, 60]
    for wrong in ("soon", "", "10ms", "-5s", 0, "inf", True, [1]):
        with pytest.raises(InputError, match=r"search\.trial_timeout: expected a time such as"):
            sweep(tmp_path / "out", [1], {"trial_timeout": wrong})
    with pytest.raises(InputError, match="the time limit: expected a time such as"):
        sweep(tmp_path / "out", [1], time_limit="soon")
