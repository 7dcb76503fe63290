"""Whatever ends a sweep, the same command finishes it as if nothing had."""

import os
import random
import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from tests.sweeps.commands import Command, bcisearch, recorded_trials, write_spec

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
METHODS = {
    "csp": {"r": [1, 2], "t1": [0, 0.5]},
    "tscsp": {"fmin": {"low": 6, "high": 14}, "q": {"low": 0.01, "high": 10, "log": True}},
}
KEYS = {"search": {"trials": 30}, "tracking": {"max_trial_runs": 5}}


def mlflow_runs(out):
    with closing(sqlite3.connect(out / "mlflow.db")) as database:
        runs = database.execute("SELECT name, status, lifecycle_stage FROM runs").fetchall()
        return sorted(runs), database.execute("SELECT count(*) FROM metrics").fetchone()


def n_finished(out):
    return len(list((out / "store" / "studies").glob("*.json")))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    spec, out = write_spec(folder, METHODS, **KEYS), folder / "out"
    start = time.monotonic()
    with Command("run", spec, "--out", out, "--workers", 1, "--address", "local") as command:
        command.wait_for(lambda: n_finished(out))
        listening = [
            connection.laddr.ip
            for process in command.processes()
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        command.end(0)
    return SimpleNamespace(
        spec=spec, out=out, seconds=time.monotonic() - start, listening=listening
    )


def arguments(unbroken, out):
    return "run", unbroken.spec, "--out", out, "--workers", 2, "--address", "local"


def assert_as_unbroken(unbroken, out, before):
    for name in ("scores.csv", "predictions.csv"):
        assert (out / name).read_bytes() == (unbroken.out / name).read_bytes()
    after = recorded_trials(out)
    # A trial evaluated again would show another duration.
    assert all(after[log][: len(trials)] == trials for log, trials in before.items())
    expected = recorded_trials(unbroken.out)
    assert {log: len(after[log]) for log in after} == {log: len(expected[log]) for log in expected}
    assert mlflow_runs(out) == mlflow_runs(unbroken.out)
    assert all(status == "FINISHED" for _, status, _ in mlflow_runs(out)[0])


def assert_resumes(unbroken, out):
    before = recorded_trials(out)
    bcisearch(*arguments(unbroken, out))
    assert_as_unbroken(unbroken, out, before)


def test_the_local_ray_listens_on_loopback_only(unbroken):
    assert unbroken.listening
    assert {ip.removeprefix("::ffff:") for ip in unbroken.listening} <= {"127.0.0.1", "::1"}


def test_two_workers_give_what_one_does_even_if_one_is_killed(unbroken, tmp_path):
    with Command(*arguments(unbroken, tmp_path)) as command:
        command.wait_for(lambda: n_finished(tmp_path))
        workers = [p for p in command.processes() if "".join(p.cmdline()).startswith("ray::Worker")]
        before = recorded_trials(tmp_path)
        workers[0].kill()
        assert "A worker was lost" in command.end(0).stderr
    assert_as_unbroken(unbroken, tmp_path, before)


def test_ctrl_c_then_sigterm_then_kill_9_then_a_torn_record(unbroken, tmp_path):
    def stopped_by(stop, status):
        done, before = n_finished(tmp_path), recorded_trials(tmp_path)
        with Command(*arguments(unbroken, tmp_path)) as command:
            command.wait_for(lambda: n_finished(tmp_path) > done)
            stop(command)
            command.end(status)
        after = recorded_trials(tmp_path)
        assert all(after[log][: len(trials)] == trials for log, trials in before.items())
        return command.stderr

    assert "the same command resumes" in stopped_by(Command.press_ctrl_c, 1)
    assert "the same command resumes" in stopped_by(lambda command: command.process.terminate(), 1)
    stopped_by(lambda command: command.process.kill(), -signal.SIGKILL)
    assert "stopped" in bcisearch("status", tmp_path).stdout
    for folder, pattern in (("trials", "*.jsonl"), ("studies", "*.json")):
        newest = max(
            (tmp_path / "store" / folder).glob(pattern), key=lambda path: path.stat().st_mtime
        )
        os.truncate(newest, newest.stat().st_size - 25)
    assert_resumes(unbroken, tmp_path)


def moment(seed):
    """Each seed has a twentieth of the run to itself: start-up, search, tables, MLflow."""
    return (seed + random.Random(seed).random()) / 20


@pytest.mark.parametrize(
    "seed",
    [seed if seed in (3, 14) else pytest.param(seed, marks=pytest.mark.slow) for seed in range(20)],
)
def test_kill_9_at_a_seeded_moment(unbroken, tmp_path, seed):
    with Command(
        "run", unbroken.spec, "--out", tmp_path, "--workers", 1, "--address", "local"
    ) as command:
        time.sleep(moment(seed) * unbroken.seconds)
        command.process.kill()
        command.end(command.process.wait())
    assert_resumes(unbroken, tmp_path)


def test_a_full_disk(unbroken, tmp_path):
    def mount(options):
        return subprocess.run(
            ["mount", "-t", "tmpfs", "-o", options, "tmpfs", tmp_path], capture_output=True
        )

    if not shutil.which("mount") or mount("size=100k").returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    try:
        out = tmp_path / "out"
        assert "the disk is full" in bcisearch(*arguments(unbroken, out), status=1).stderr
        assert n_finished(out) < n_finished(unbroken.out)
        assert mount("remount,size=100m").returncode == 0
        assert_resumes(unbroken, out)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)
