"""Whatever ends a sweep, the same command finishes it as if nothing had."""

import contextlib
import os
import shutil
import signal
import sqlite3
import subprocess
import time
from types import SimpleNamespace

import psutil
import pytest

from bcisearch import SweepError, load_sweep, run
from bcisearch.store.files import read_states
from benchmarks import waiting
from tests.sweeps.commands import Command, recorded_trials, write_spec

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
METHODS = {
    "waiting": {"point": [1, 2, 3]},
    "tscsp": {"fmin": {"low": 6, "high": 14}, "q": {"low": 0.01, "high": 10, "log": True}},
}
KEYS = {"cv": "1x2", "search": {"trials": 12}, "tracking": {"max_trial_runs": 5}}
MOMENTS = 20


def mlflow_runs(out):
    with contextlib.closing(sqlite3.connect(out / "mlflow.db")) as database:
        runs = database.execute("SELECT name, status, lifecycle_stage FROM runs").fetchall()
        return sorted(runs), database.execute("SELECT count(*) FROM metrics").fetchone()


def n_finished(out):
    return len(list((out / "store" / "studies").glob("*.json")))


@contextlib.contextmanager
def frozen(command):
    """While all its processes stand still, its folder is as a kill -9 would leave it."""
    with contextlib.suppress(psutil.Error):
        processes = [driver := psutil.Process(command.process.pid)]
        driver.suspend()
        processes += driver.children(recursive=True)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.suspend()
            while process.status() not in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
                time.sleep(0.001)
    yield
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.resume()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A whole sweep, and a copy of its folder in each state in which it was seen."""
    folder = tmp_path_factory.mktemp("unbroken")
    spec, out, states = write_spec(folder, METHODS, names="a", **KEYS), folder / "out", {}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in waiting.install(folder / "orders").items():
            patch.setenv(name, value)
        patch.syspath_prepend(folder / "orders")
        with Command("run", spec, "--out", out, "--workers", 1) as command:
            command.wait_for(out.exists)
            while command.process.poll() is None:
                with frozen(command):
                    state = frozenset((path, path.stat().st_size) for path in out.rglob("*"))
                    if state not in states:
                        states[state] = shutil.copytree(out, folder / f"state {len(states)}")
                time.sleep(0.005)
            command.end(0)
        yield SimpleNamespace(spec=spec, out=out, states=list(states.values()), folder=folder)


def assert_resumes(unbroken, out):
    before = recorded_trials(out)
    run(unbroken.spec, out, workers=2, quiet=True)
    for name in ("scores.csv", "predictions.csv"):
        assert (out / name).read_bytes() == (unbroken.out / name).read_bytes()
    after = recorded_trials(out)
    # A trial evaluated again would show another duration.
    assert all(after[log][: len(trials)] == trials for log, trials in before.items())
    expected = recorded_trials(unbroken.out)
    assert {log: len(after[log]) for log in after} == {log: len(expected[log]) for log in expected}
    assert mlflow_runs(out) == mlflow_runs(unbroken.out)
    assert all(status == "FINISHED" for _, status, _ in mlflow_runs(out)[0])


@contextlib.contextmanager
def long_run(unbroken, out, *options):
    """The command, with fits of the family `waiting` that do not end."""
    seconds = unbroken.folder / "orders" / "seconds"
    seconds.write_text("600")
    try:
        with Command("run", unbroken.spec, "--out", out, "--workers", 1, *options) as command:
            yield command
    finally:
        seconds.unlink()


def has(command, program):
    def is_it(process):
        with contextlib.suppress(psutil.Error):
            return program in " ".join(process.cmdline())

    return any(map(is_it, command.processes()))


STOPS = {
    "ctrl-c": (Command.press_ctrl_c, 1),
    "sigterm": (lambda command: command.process.terminate(), 1),
    "kill -9": (lambda command: command.process.kill(), -signal.SIGKILL),
}


def stop(command, how):
    action, status = STOPS[how]
    action(command)
    assert "the same command resumes" in command.end(status).stderr or how == "kill -9"


def test_ctrl_c_then_sigterm_then_kill_9_then_a_torn_record(unbroken, tmp_path):
    """Each comes in the middle of a fit: at once, or as Ray's processes are starting."""
    for how, program in zip(STOPS, ("", "head.py", "gcs_server"), strict=True):
        before = recorded_trials(tmp_path)
        with long_run(unbroken, tmp_path) as command:
            command.wait_for(lambda p=program: n_finished(tmp_path) >= 3 and has(command, p))
            stop(command, how)
        after = recorded_trials(tmp_path)
        assert all(after[log][: len(trials)] == trials for log, trials in before.items())
    assert not load_sweep(tmp_path).running and n_finished(tmp_path) < n_finished(unbroken.out)
    for folder, pattern in (("trials", "*.jsonl"), ("studies", "*.json")):
        newest = max(
            (tmp_path / "store" / folder).glob(pattern), key=lambda path: path.stat().st_mtime
        )
        os.truncate(newest, newest.stat().st_size - 25)
    assert_resumes(unbroken, tmp_path)


def test_a_model_that_a_power_cut_has_emptied_is_made_again(unbroken, tmp_path):
    out = shutil.copytree(unbroken.out, tmp_path / "out")
    model = next(out.glob("store/models/*.npz"))
    names = read_states(model).keys()
    model.write_bytes(bytes(model.stat().st_size))
    run(unbroken.spec, out, quiet=True, tracking_uri="none")
    assert read_states(model).keys() == names


@pytest.mark.slow
def test_the_same_stops_while_ray_workers_run(unbroken, tmp_path):
    for how in STOPS:
        with long_run(unbroken, tmp_path, "--address=local") as command:
            command.wait_for(lambda: n_finished(tmp_path) >= 3 and has(command, "ray::Worker.run"))
            stop(command, how)
    assert_resumes(unbroken, tmp_path)


@pytest.mark.parametrize(
    "moment",
    [m if m in (3, 14) else pytest.param(m, marks=pytest.mark.slow) for m in range(MOMENTS)],
)
def test_kill_9_at_any_moment(unbroken, moment):
    """The moments are spread over the folder's states: start, search, tables, MLflow."""
    assert len(unbroken.states) >= MOMENTS / 2
    state = unbroken.states[moment * len(unbroken.states) // MOMENTS]
    assert_resumes(unbroken, shutil.copytree(state, unbroken.folder / f"moment {moment}"))


def test_a_full_disk(unbroken, tmp_path):
    def mount(options):
        return subprocess.run(
            ["mount", "-t", "tmpfs", "-o", options, "tmpfs", tmp_path], capture_output=True
        )

    if not shutil.which("mount") or mount("size=40k").returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    try:
        out = tmp_path / "out"
        with pytest.raises(SweepError, match="the disk is full"):
            run(unbroken.spec, out, quiet=True)
        assert n_finished(out) < n_finished(unbroken.out)
        assert mount("remount,size=100m").returncode == 0
        assert_resumes(unbroken, out)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)
