"""Tracking on a real `mlflow server`, and on a database of the user's."""

import base64
import json
import socket
import subprocess
from contextlib import suppress

import psutil
import pytest
from mlflow.entities import ViewType

from bcisearch.tracking import Tracker, shortfall
from tests.tracking.proxy import UNANSWERED, Flaky, Late, proxy
from tests.tracking.support import (
    COMMAND,
    LONG,
    N_RUNS,
    NAME,
    SHORT,
    Tracked,
    as_another_sweep,
    edit_manifest,
    eventually,
    free_port,
    sync,
)


@pytest.fixture
def sweep(untracked):
    as_another_sweep(untracked)
    return untracked


def test_a_server_that_comes_up_late_gets_the_same_tree(sweep, server, expected):
    port, said, sent = free_port(), [], []
    others = set(psutil.Process().children())
    with Tracker(sweep, f"http://ann:hunter2@127.0.0.1:{port}", said.append) as tracker:
        (child,) = set(psutil.Process().children()) - others
        assert "hunter2" not in str(child.cmdline())
        eventually(lambda: said)
        with proxy(server, sent.append, port):
            eventually(lambda: any("runs/create" in request.requestline for request in sent))
            tracker.finish()
    (warning,) = said
    assert "refused" in warning
    assert f"`bcisearch report {sweep}` with the same --tracking-uri" in warning
    assert "hunter2" not in warning
    assert sent[-1].headers["Authorization"] == f"Basic {base64.b64encode(b'ann:hunter2').decode()}"
    assert Tracked(sweep, server).content() == expected
    assert not (sweep / "mlflow.db").exists()

    edit_manifest(sweep, lambda manifest: manifest.update(tracking_uri=server))
    url = subprocess.check_output([*COMMAND, "ui", sweep, "--no-browser"], text=True)
    experiment = Tracked(sweep, server).experiment.experiment_id
    assert url.startswith(f"{server}/#/experiments/{experiment}/runs?viewStateShareKey=")


@pytest.mark.slow
def test_a_hanging_server_is_one_warning(sweep, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        (warning,) = sync(sweep, f"http://127.0.0.1:{silent.getsockname()[1]}")
    assert "may lack the whole sweep" in warning
    assert "timed out" in warning


def assert_all_there_once(sweep, server, expected):
    tracked = Tracked(sweep, server)
    assert tracked.content() == expected
    assert len(tracked.runs(view=ViewType.ALL)) == N_RUNS


@pytest.mark.slow
def test_everything_arrives_once_though_one_request_in_20_fails(sweep, server, expected):
    with proxy(server, flaky := Flaky()) as uri:
        assert sync(sweep, uri) == []
    assert flaky.spoiled >= 8
    assert_all_there_once(sweep, server, expected)


@pytest.mark.slow
def test_a_run_created_after_its_request_timed_out_is_put_away(
    sweep, server, expected, monkeypatch
):
    """As on a busy machine. It lands once the second attempt has made the run too."""
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "3")
    creates = []

    def fault(request):
        if "runs/create" in request.requestline:
            creates.append(request)
            return {2: Late(4), 12: Late(2)}.get(len(creates))
        return None

    with proxy(server, fault) as uri:
        assert sync(sweep, uri) == []
    assert Tracked(sweep, server).content() == expected


@pytest.mark.slow
def test_a_sync_that_ends_short_says_what_is_missing(sweep, server, expected):
    """Its figures are refused as too large, and then the second subject's runs are forbidden."""

    def fault(request):
        if ".png" in request.requestline:
            return 413
        creates = "runs/create" in request.requestline
        return 403 if creates and LONG in json.loads(request.body)["run_name"] else None

    with proxy(server, fault) as uri:
        said = sync(sweep, uri)
    assert said[-1] == shortfall(sweep)
    results, artifacts = said[-1].split("; and ")
    assert f"{LONG} · csp" in results and SHORT not in results
    assert "413" in artifacts and f".png of {SHORT} · " in artifacts and "403" in artifacts
    runs = Tracked(sweep, server).runs()
    assert set(runs) == {name for name in expected if name.startswith(SHORT)}
    assert "RUNNING" not in {run.info.status for run in runs.values()}
    assert "patterns.png" in runs[f"{SHORT} · csp"].data.tags["missing_artifacts"]

    assert (sync(sweep, server), shortfall(sweep)) == ([], None)
    assert_all_there_once(sweep, server, expected)


def killed_sync(sweep, server, request, count):
    """Sync, and kill the child as its `count`th request of one kind is under way."""
    port, seen = free_port(), []
    others = set(psutil.Process().children())

    def watch(sent):
        if request in sent.requestline:
            seen.append(sent)
        if len(seen) < count:
            return None
        with suppress(psutil.NoSuchProcess):
            child.kill()
        return UNANSWERED

    with Tracker(sweep, f"http://127.0.0.1:{port}", print):
        (child,) = set(psutil.Process().children()) - others
        with proxy(server, watch, port):
            eventually(lambda: not child.is_running())


@pytest.mark.slow
def test_kills_leave_nothing_twice_and_nothing_running(sweep, server, expected):
    for request, count in (("runs/create", 1), ("runs/log-batch", 3), ("PUT /api", 4)):
        killed_sync(sweep, server, request, count)
    assert sync(sweep, server) == []
    assert_all_there_once(sweep, server, expected)


@pytest.mark.slow
def test_runs_that_leave_come_back_even_across_kills(sweep, server, expected):
    assert sync(sweep, server) == []
    tracked, manifest = Tracked(sweep, server), (sweep / "sweep.json").read_bytes()
    before = tracked.ids()
    edit_manifest(sweep, lambda manifest: manifest["subjects"].pop(SHORT))
    killed_sync(sweep, server, "runs/delete", 6)
    assert sync(sweep, server) == []
    assert set(tracked.runs()) == {name for name in before if name.startswith(LONG)}
    (sweep / "sweep.json").write_bytes(manifest)
    killed_sync(sweep, server, "runs/restore", 3)
    assert sync(sweep, server) == []
    assert (tracked.ids(), tracked.content()) == (before, expected)


@pytest.mark.slow
def test_sweeps_of_one_name_stay_apart_in_a_shared_database(copy, sweep, tmp_path, expected):
    uri = f"sqlite:///{tmp_path / 'shared.db'}"
    assert sync(copy, uri) == []
    first = Tracked(copy, uri)
    assert (first.experiment.name, first.content()) == (NAME, expected)
    first.client.delete_experiment(first.experiment.experiment_id)
    assert sync(sweep, uri) == []
    second = Tracked(sweep, uri)
    assert second.experiment.name.startswith(f"{NAME} (")
    assert second.content() == expected


@pytest.mark.slow
def test_an_unreachable_database_is_one_warning_without_its_password(sweep):
    (warning,) = sync(sweep, f"postgresql://ann:hunter2@127.0.0.1:{free_port()}/runs")
    assert "refused" in warning
    assert "bcisearch report" in warning
    assert "hunter2" not in warning
