"""Worker nodes that vanish or do not match the driver."""

import shutil
from pathlib import Path

import pytest

from bcisearch import __version__
from tests.cluster.testbed import RAY, REPO, joined

pytestmark = pytest.mark.slow

RUN = ("bcisearch", "run", "lab/spec.yaml", "--out=sweep", "--address", RAY, "--tracking-uri=none")
NO_DASHBOARD = "--include-dashboard=false"
IMPATIENT = {"RAY_health_check_period_ms": "500", "RAY_health_check_timeout_ms": "2000"}


def test_a_sweep_outlives_its_only_worker_node(bed, local_scores):
    for node in [bed.start_ray("head", NO_DASHBOARD, **IMPATIENT), bed.start_ray("worker")]:
        joined(node)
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
    for node in [bed.start_ray("head", NO_DASHBOARD), bed.start_ray("spare")]:
        joined(node)
    for source, fault in {
        f"{version.read_text()}# mended\n": f"both have bcisearch {__version__}, but not the same",
        '__version__ = "0.0.1"\n': f"has bcisearch 0.0.1, and the driver has {__version__}",
    }.items():
        Path(changed).write_text(source)
        output = bed["head"].run(*RUN, status=1)
        assert "the worker on spare" in output and fault in output and "Traceback" not in output
    assert not any(bed["head"].path("/tmp/sweep").glob("store/trials/*"))
