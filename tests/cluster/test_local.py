"""A sweep on one machine: it starts at once, and Ray takes over if it is long."""

import os
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import bcisearch
from bcisearch import InputError, SweepError
from bcisearch.cluster import connection, forked, head, local_pool
from bcisearch.cluster.protocol import Call
from bcisearch.cluster.sizing import LocalSize
from bcisearch.cluster.subjects import SubjectCache
from bcisearch.spec.resources import ONE_CPU
from benchmarks import waiting
from tests.support import subject
from tests.sweeps.commands import Command, write_spec

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
METHODS = {"waiting": {"point": {"low": 1, "high": 60}}}
KEYS = {"cv": "1x2", "search": {"sampler": "grid"}}
SMALL = {"cv": "1x2", "methods": {"waiting": {"point": [1, 2]}}}
OPTIONS = {"tracking_uri": "none", "workers": 2}
TIMED_OUT = "The current node timed out during startup."
SCRIPT = """
import ray  # before bcisearch can set any of its variables
import bcisearch

bcisearch.run("{0}/spec.yaml", "{0}/out", workers=4, tracking_uri="none")
"""


@pytest.fixture
def orders(tmp_path, monkeypatch):
    """The folder of the family `waiting`, which this process then knows."""
    for name, value in waiting.install(tmp_path / "orders").items():
        monkeypatch.setenv(name, value)
    monkeypatch.syspath_prepend(tmp_path / "orders")
    return tmp_path / "orders"


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Sets what runs in place of head.py, at once. Gives the file that counts its starts."""

    def set_script(text):
        path, starts = tmp_path / "head.py", tmp_path / "starts"
        path.write_text(f"open({str(starts)!r}, 'a').write('x')\n{text}")
        monkeypatch.setattr(head, "__file__", str(path))
        monkeypatch.setattr(local_pool, "_RAY_START", 0.0)
        monkeypatch.setattr(local_pool, "_FIRST_LOOK", 0.0)
        return starts

    return set_script


def small_sweep(folder, **options):
    sweep = bcisearch.run(SMALL, folder, data=subject(), **(OPTIONS | options))
    assert sweep.status() == {"studies": 3, "finished": 3, "failed": 0}
    return (folder / "scores.csv").read_bytes()


@pytest.fixture(scope="module")
def long_sweep(tmp_path_factory):
    """Three studies, whose trials wait until four Ray workers are seen at work and one is lost."""
    folder = tmp_path_factory.mktemp("long")
    write_spec(folder, METHODS, names="a", **KEYS)
    environment = waiting.install(folder) | {"HOME": str(folder)}
    (folder / "seconds").write_text("0.5")

    def on_ray():
        return {fit.process for fit in waiting.fits(folder) if fit.on_ray}

    with Command(program=("-c", SCRIPT.format(folder)), env=environment) as command:
        command.wait_for(lambda: len(on_ray()) == 4)
        listening = [
            connection.laddr.ip
            for process in command.processes()
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        programs = [" ".join(process.cmdline()) for process in command.processes()]
        psutil.Process(waiting.fits(folder)[-1].process).kill()
        (folder / "seconds").unlink()
        command.end(0)
    return SimpleNamespace(
        folder=folder, stderr=command.stderr, listening=listening, programs=programs
    )


def test_a_long_sweep_starts_at_once_and_moves_to_more_ray_workers_than_it_has_studies(long_sweep):
    on_ray = [fit.on_ray for fit in sorted(waiting.fits(long_sweep.folder), key=lambda f: f.start)]
    assert not on_ray[0] and on_ray[-1] and on_ray == sorted(on_ray)


def test_its_results_are_those_of_one_worker_though_a_worker_was_killed(long_sweep, orders):
    assert "A worker was lost" in long_sweep.stderr
    alone = bcisearch.run(
        long_sweep.folder / "spec.yaml", orders / "out", **OPTIONS | {"workers": 1}
    )
    for name in ("scores.csv", "predictions.csv", "summary.csv"):
        assert (alone.path / name).read_bytes() == (long_sweep.folder / "out" / name).read_bytes()


def test_its_ray_is_on_loopback_without_an_api_server_and_silent(long_sweep):
    assert long_sweep.listening
    assert {ip.removeprefix("::ffff:") for ip in long_sweep.listening} <= {"127.0.0.1", "::1"}
    assert any("raylet" in program for program in long_sweep.programs)
    assert not any(
        name in p for p in long_sweep.programs for name in ("dashboard.py", "monitor.py")
    )
    assert (long_sweep.folder / ".ray" / "auth_token").exists()
    assert "token" not in long_sweep.stderr


def test_a_sweep_does_not_wait_for_a_ray_that_is_still_starting(orders, script, tmp_path):
    starts, before = script("import time; time.sleep(600)"), set(psutil.Process().children())
    (orders / "seconds").write_text("0.05")
    small_sweep(tmp_path / "out")
    assert starts.read_text() == "x"
    assert set(psutil.Process().children()) <= before


def test_only_work_that_will_outlast_rays_start_is_long():
    is_long = local_pool.outlasts_rays_start
    assert not is_long(0.1, 0, 500) and not is_long(1.0, 5, 2) and not is_long(4.0, 6, 1)
    assert is_long(0.6, 6, 500) and is_long(1.5, 0, 6) and is_long(7.0, 100, 1)


def test_a_ray_that_times_out_is_tried_again_and_then_explained(orders, script, tmp_path, capsys):
    starts = script(f"""print('{{"error": "{TIMED_OUT}"}}')""")
    with pytest.raises(SweepError, match=r"did not start in 3 tries \(The current node timed out"):
        small_sweep(tmp_path / "out", address="local")
    assert starts.read_text() == "xxx"
    (orders / "fault").write_text("crash")
    (orders / "seconds").write_text("0.3")  # so that the sweep has to hear Ray out
    small_sweep(tmp_path / "out")
    said = capsys.readouterr().err
    assert "A worker was lost" in said and "The sweep goes on with one worker" in said


@pytest.mark.slow
def test_a_second_try_can_succeed(script):
    real = Path(head.__file__).read_text()
    starts = script("")
    first = f"import os, sys\nif os.path.getsize({str(starts)!r}) == 1: sys.exit()\n"
    script(first + real)
    with connection.private_ray(LocalSize(1)) as ray:
        assert ray.cluster_resources()["CPU"] == 1
    assert starts.read_text() == "xx"


def test_a_ray_without_the_names_that_we_turn_off_is_not_started(script):
    starts = script(Path(head.__file__).read_text().replace('"start_api_server"', '"renamed"'))
    with pytest.raises(SweepError, match=r"has no Node\.renamed.*Install the version"):
        connection.private_ray(LocalSize(1)).__enter__()
    assert starts.read_text() == "x"


@pytest.mark.slow
def test_a_sweep_under_ulimit_uses_ray_and_outlives_it(orders, tmp_path):
    spec = write_spec(tmp_path, METHODS, names="a", **KEYS)
    (orders / "seconds").write_text("0.5")
    options = ("--out", tmp_path / "out", "--workers=1", "--tracking-uri=none")
    with Command("run", spec, *options, prefix=limited_to(4_000_000)) as command:
        command.wait_for(lambda: any(fit.on_ray for fit in waiting.fits(orders)))
        (victim,) = [p for p in command.processes() if p.name() == "gcs_server"]
        victim.kill()
        command.wait_for(lambda: not waiting.fits(orders)[-1].on_ray)
        (orders / "seconds").unlink()
        command.end(0)
    assert "Ray has died" in command.stderr and "goes on with one worker" in command.stderr
    alone = bcisearch.run(spec, tmp_path / "alone", **OPTIONS)
    assert (tmp_path / "out/scores.csv").read_bytes() == (alone.path / "scores.csv").read_bytes()


def limited_to(kilobytes):
    return ("sh", "-c", f'ulimit -v {kilobytes}; exec "$@"', "sh")


def test_ray_is_not_started_where_ulimit_leaves_no_room(
    orders, script, tmp_path, monkeypatch, capsys
):
    starts = script("")
    monkeypatch.setattr(connection, "address_space_left", lambda: 2**28)
    small_sweep(tmp_path / "out")
    assert "Ray needs 1.0 GB more than `ulimit -v` allows. The sweep" in capsys.readouterr().err
    assert not starts.exists()


def test_the_product_does_not_use_the_mock_library():
    sources = Path(bcisearch.__file__).parent.rglob("*.py")
    assert [path for path in sources if "unittest" in path.read_text(encoding="utf-8")] == []


@pytest.mark.parametrize("forks", [True, False] if sys.platform == "linux" else [False])
def test_a_forked_worker_is_a_process_without_the_callers_settings(forks):
    def task(subjects):  # sent by value, as a function of the user's script is
        warnings.warn("as a solver might", stacklevel=1)
        yield subjects["a"].X.sum(), np.exp(np.array([1000.0]))[0], os.getpid()

    cache = SubjectCache(lambda name: SimpleNamespace(X=np.ones(7)))
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        worker = forked.ForkedWorker(cache, ONE_CPU, may_fork=forks)
    worker.run(Call(task), ("a",), report_every=60)
    events = []
    while len(events) < 2:
        events += [event for _, event in worker.wait(1)]
    worker.close()
    assert [type(event).__name__ for event in events] == ["Ready", "Report"]
    total, value, process = events[1].items[0]
    assert (total, value) == (7, np.inf) and not psutil.pid_exists(process)


def test_a_url_in_ray_address_is_named_and_passed_over(orders, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1")
    with pytest.raises(InputError, match=r"\(from RAY_ADDRESS\) is neither"):
        small_sweep(tmp_path / "out")
    monkeypatch.setenv("RAY_ADDRESS", "http://127.0.0.1:8265")
    small_sweep(tmp_path / "out")
    assert "RAY_ADDRESS holds a URL" in capsys.readouterr().err
