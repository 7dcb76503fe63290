"""Worker nodes that vanish or do not match the driver, and trials that kill their workers."""

import shutil
from html import unescape
from pathlib import Path

import pytest
import yaml

from bcisearch import __version__, run
from bcisearch.cluster.limits import local_cores
from bcisearch.store.reader import Store
from tests.cluster.testbed import RAY, REPO

pytestmark = pytest.mark.slow

RUN = ("bcisearch", "run", "lab/spec.yaml", "--out=sweep", "--address", RAY, "--tracking-uri=none")
IMPATIENT = {"RAY_health_check_period_ms": "500", "RAY_health_check_timeout_ms": "2000"}


def test_a_sweep_outlives_its_only_worker_node(bed, local_scores):
    bed.start_lean_ray("worker", **IMPATIENT)
    out = bed["head"].path("/tmp/sweep")
    driver = bed["head"].start(*RUN)
    driver.reaches(lambda: any(out.glob("store/trials/*")), "a recorded trial")
    bed.lose("worker")
    recorded = {log: log.read_bytes() for log in out.glob("store/trials/*")}
    driver.reaches(lambda: "A worker was lost" in driver.output, "Ray to miss the node")

    bed.add("spare")
    bed.start_ray("spare")
    driver.finish()
    assert (out / "scores.csv").read_bytes() == local_scores
    assert all(log.read_bytes().startswith(before) for log, before in recorded.items())


def test_a_worker_with_other_code_or_another_version_is_named(bed, tmp_path):
    changed = shutil.copy(version := REPO / "bcisearch" / "_version.py", tmp_path)
    bed.add("spare", mounts={version: changed})
    bed.start_lean_ray("spare")
    for source, fault in {
        f"{version.read_text()}# mended\n": f"both have bcisearch {__version__}, but not the same",
        '__version__ = "0.0.1"\n': f"has bcisearch 0.0.1, and the driver has {__version__}",
    }.items():
        Path(changed).write_text(source)
        output = bed["head"].run(*RUN, status=1)
        assert "the worker on spare" in output and fault in output and "Traceback" not in output
    assert not any(bed["head"].path("/tmp/sweep").glob("store/trials/*"))


MISDEEDS = {
    "segfault": "killed its worker twice: it crashed with SIGSEGV",
    "exit": "killed its worker twice: its process exited or was killed",
    "sys.exit": "killed its worker twice: it called sys.exit('no')",
    "memory": "killed its worker twice: it ran out of memory",
    "hang": "overran search.trial_timeout (5 s)",
    "spin": "overran search.trial_timeout (5 s)",
}


def unruly_spec(misdeeds, **keys):
    """Only the final study's trials are fitted on enough epochs to misbehave."""
    mine = {"estimator": "tests.sweeps.unruly:Unruly", "params": {"misdeed": ["none", *misdeeds]}}
    return {
        "data": {"files": "eeg/{subject}.npz", "subjects": ["s1"]},
        "cv": "1x2",
        "search": {"trial_timeout": "5s"},
        "methods": {"mine": mine | keys},
    }


def assert_named(misdeeds, out, said):
    final = Store(out).method_results("s1", "mine").final
    report = unescape((out / "report.html").read_text(encoding="utf-8"))
    assert final.error is None
    for error, misdeed in zip(final.failures, misdeeds, strict=True):
        assert error.startswith(f"the trial with params.misdeed='{misdeed}' {MISDEEDS[misdeed]}")
        assert error.endswith("Its stderr ends: solver: k=3 is unsupported")
        assert error in said and error in report


def test_bad_trials_fail_alone_on_another_node(bed):
    """These are the ones that the driver has to ask the node about."""
    misdeeds = ["segfault", "exit", "spin"]
    bed["head"].write("/tmp/lab/spec.yaml", yaml.safe_dump(unruly_spec(misdeeds)))
    bed.start_lean_ray("worker")
    said = bed["head"].run(*RUN)
    assert_named(misdeeds, bed["head"].path("/tmp/sweep"), said)


def test_bad_trials_fail_alone_on_a_local_ray_whose_one_worker_is_wide(lab, tmp_path, capsys):
    """That worker then has to give way to one for the figures."""
    misdeeds = ["sys.exit", "memory", "hang"]
    spec = unruly_spec(misdeeds, resources={"cpus": 2})
    workers = 1 if local_cores() > 1 else 2
    with pytest.warns(UserWarning):
        run(spec, tmp_path, data=lab, workers=workers, address="local", tracking_uri="none")
    assert_named(misdeeds, tmp_path, capsys.readouterr().err)
