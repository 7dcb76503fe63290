"""The folder's own database and the process that writes it, under every mishap."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from bcisearch.store.reader import Store
from bcisearch.tracking import Tracker
from bcisearch.tracking.destinations import database
from bcisearch.tracking.destinations.embedded import peek
from tests.tracking.support import LONG, N_RUNS, NAME, Tracked, eventually, has_ended, sync

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
DRIVER = """
import sys, time
from bcisearch.tracking import Tracker
try:
    with Tracker(sys.argv[1], None, print):
        time.sleep(600)
except KeyboardInterrupt:
    pass
"""


def count_runs(folder):
    with closing(sqlite3.connect(folder / "mlflow.db", timeout=60)) as db:
        return db.execute("SELECT count(*) FROM runs").fetchone()[0]


def test_a_sync_with_nothing_new_writes_nothing(copy):
    assert sync(copy) == []
    before = (copy / "mlflow.db").read_bytes()
    assert sync(copy) == []
    assert (copy / "mlflow.db").read_bytes() == before


def test_units_appear_while_the_sweep_runs(untracked, expected):
    store = Store(untracked)
    figures = store.figures_path(store.manifest.subjects[LONG].methods["csp"].id)
    hidden = figures.rename(untracked / "hidden")
    with Tracker(untracked, None, pytest.fail) as tracker:
        eventually(lambda: peek(untracked, store.manifest.id) and count_runs(untracked) > 21)
        assert f"{LONG} · csp" not in Tracked(untracked).runs()
        hidden.rename(figures)
        tracker.notify(LONG, "csp")
        eventually(lambda: count_runs(untracked) == N_RUNS)
    assert Tracked(untracked).content() == expected


def test_a_moved_folder_finds_its_artifacts(copy, expected):
    assert sync(copy) == []
    moved = copy.rename(copy.with_name("o'k 被験者 #1"))
    assert sync(moved) == []
    tracked = Tracked(moved)
    assert tracked.content() == expected
    assert all(run.info.artifact_uri.startswith(moved.as_uri()) for run in tracked.runs().values())


def test_lost_artifacts_are_written_again(copy, expected):
    shutil.rmtree(copy / "mlartifacts")
    assert sync(copy) == []
    assert Tracked(copy).content() == expected


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"no database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:-8192] + b"\xff" * 8192,
    ],
    ids=["garbage", "cut short", "overwritten"],
)
def test_a_damaged_database_is_set_aside_and_rebuilt(copy, expected, damage):
    damaged = damage((copy / "mlflow.db").read_bytes())
    (copy / "mlflow.db").write_bytes(damaged)
    (warning,) = sync(copy)
    assert "mlflow.db.unusable-1" in warning
    assert (copy / "mlflow.db.unusable-1").read_bytes() == damaged
    assert Tracked(copy).content() == expected


def alter(folder, statements):
    with closing(sqlite3.connect(folder / "mlflow.db")) as db:
        db.executescript(statements)


@pytest.mark.parametrize(
    ("statement", "why"),
    [
        ("DROP TABLE latest_metrics", "damaged"),
        pytest.param(
            "UPDATE alembic_version SET version_num = 'future'", "newer", marks=pytest.mark.slow
        ),
    ],
)
def test_a_database_that_mlflow_cannot_use_is_set_aside(copy, expected, statement, why):
    alter(copy, statement)
    (warning,) = sync(copy)
    assert why in warning
    assert (copy / "mlflow.db.unusable-1").exists()
    assert Tracked(copy).content() == expected


@pytest.mark.slow
def test_tables_that_a_later_mlflow_changed_are_left_to_its_client(untracked, expected):
    database.provide(untracked / "mlflow.db", pytest.fail)
    alter(untracked, "ALTER TABLE runs ADD COLUMN novelty TEXT")
    assert sync(untracked) == []
    moved = untracked.rename(untracked.with_name("o'k 50%41 #1"))
    assert sync(moved) == []
    tracked = Tracked(moved, f"sqlite:///{shutil.copy(moved / 'mlflow.db', untracked.parent)}")
    assert tracked.content() == expected
    assert "bcisearch" not in {run.info.user_id for run in tracked.runs().values()}


def test_artifacts_that_cannot_be_stored_hold_up_no_run(untracked, expected):
    (untracked / "mlartifacts").write_text("in the way")
    (warning,) = sync(untracked)
    assert "lacks these artifacts" in warning
    assert count_runs(untracked) == N_RUNS
    (untracked / "mlartifacts").unlink()
    assert sync(untracked) == []
    assert Tracked(untracked).content() == expected


def test_a_deleted_experiment_is_left_and_a_new_one_made(copy, expected):
    tracked = Tracked(copy)
    tracked.client.delete_experiment(tracked.experiment.experiment_id)
    assert sync(copy) == []
    assert Tracked(copy).experiment.name.startswith(f"{NAME} (")
    assert Tracked(copy).content() == expected


def test_tracking_can_be_turned_off(untracked):
    assert sync(untracked, "none") == []
    assert not (untracked / "mlflow.db").exists()


def test_the_environment_does_not_redirect_a_sweep(untracked, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'ambient.db'}")
    (warning,) = sync(untracked)
    assert "--tracking-uri" in warning
    assert count_runs(untracked) == N_RUNS
    assert not (tmp_path / "ambient.db").exists()


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM", "SIGINT"])
def test_the_child_ends_with_its_driver(untracked, expected, name):
    sweep = Store(untracked).manifest.id
    driver = psutil.Popen(
        [sys.executable, "-c", DRIVER, untracked],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        eventually(lambda: peek(untracked, sweep))
        (child,) = driver.children()
    finally:
        os.killpg(driver.pid, getattr(signal, name))
    assert driver.communicate()[1] == b""
    eventually(lambda: has_ended(child))
    assert sync(untracked) == []
    assert Tracked(untracked).content() == expected


@pytest.mark.parametrize("folders", [1, 7, 14])
def test_a_child_killed_while_it_writes_is_replaced(untracked, expected, folders):
    others, said = set(psutil.Process().children()), []
    with Tracker(untracked, None, said.append) as tracker:
        (child,) = set(psutil.Process().children()) - others
        while len(list(untracked.glob("mlartifacts/runs/*"))) < folders:
            assert not has_ended(child)
        child.kill()
        tracker.notify(LONG, "csp")
        tracker.finish()
    assert said == []
    assert Tracked(untracked).content() == expected


@posix
@pytest.mark.parametrize("room", [0.5, 0.97], ids=["while creating", "while filling"])
def test_a_full_disk_is_a_warning_and_is_caught_up(original, untracked, expected, room):
    limit = int((original / "mlflow.db").stat().st_size * room)
    code = f"""
import resource, sys
from bcisearch.tracking import Tracker
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
with Tracker(sys.argv[1], None, print) as tracker:
    tracker.finish()
"""
    said = subprocess.check_output([sys.executable, "-c", code, untracked], text=True)
    assert said.count("bcisearch report") == 1
    assert sync(untracked) == []
    assert Tracked(untracked).content() == expected
