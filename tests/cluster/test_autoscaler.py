"""Ray's own autoscaler, whose nodes are processes on the head's machine."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from benchmarks import waiting
from tests.cluster.testbed import ADDRESSES, RAY, REPO, Testbed, joined, until

pytestmark = pytest.mark.slow

HEAD_ID = "f" * 51 + "00000"  # as Ray's fake provider expects it
CLUSTER = {
    "cluster_name": "testbed",
    "max_workers": 2,
    "idle_timeout_minutes": 0.05,
    "upscaling_speed": 10,
    "provider": {
        "type": "fake_multinode",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": HEAD_ID,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "core": {  # which, like many, does not state its memory
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 2,
        },
    },
    **{name: {} for name in ("auth", "docker", "file_mounts")},
    **{
        f"{name}_commands": [] for name in ("initialization", "setup", "head_setup", "worker_setup")
    },
    **{f"{name}_start_ray_commands": [] for name in ("head", "worker")},
    "cluster_synced_files": [],
}
SPEC = """\
data: {files: "eeg/s1.npz"}
cv: 1x2
search: {sampler: grid}
methods: {waiting: {point: {low: 1, high: 400}}}
"""


def test_the_cluster_grows_from_nothing_is_shared_by_two_sweeps_and_shrinks(lab, tmp_path):
    # Ray's wheel lacks the file from which the fake provider takes its defaults.
    provider = Path(find_spec("ray").origin).parent / "autoscaler/_private/fake_multi_node"
    completed = shutil.copytree(provider, tmp_path / "provider")
    (completed / "example.yaml").write_text(json.dumps(CLUSTER))
    with Testbed() as bed:
        head = bed.add("head", mounts={provider: completed})
        shutil.copytree(lab, head.path("/tmp/lab"))
        head.write("/tmp/lab/spec.yaml", SPEC)
        head.write("/tmp/cluster.json", json.dumps(CLUSTER))
        waiting.install(orders := head.path("/tmp/orders"))
        head.write("/tmp/orders/seconds", "0.3")
        shared = {"WAITING": "/tmp/orders", "PYTHONPATH": f"{REPO}:/tmp/orders"}
        shared |= {"RAY_AUTH_TOKEN": bed.token}
        node = head.start(
            *("ray", "start", "--block", "--head", f"--node-ip-address={ADDRESSES['head']}"),
            *("--num-cpus=0", "--object-store-memory=100000000", "--include-dashboard=false"),
            "--autoscaling-config=/tmp/cluster.json",
            **shared,
            RAY_FAKE_CLUSTER="1",
            RAY_enable_autoscaler_v2="1",
            RAY_enable_metrics_collection="0",
            RAY_CLOUD_INSTANCE_ID=HEAD_ID,
            AUTOSCALER_UPDATE_INTERVAL_S="1",
            PYTHONUNBUFFERED="1",
        )
        joined(node)

        def nodes():
            states = head.run("ps", "-C", "raylet", "-o", "state=").split()
            return sum(state != "Z" for state in states) - 1

        def sweep(out):
            options = (f"--out={out}", "--address", RAY, "--tracking-uri=none")
            return head.start("bcisearch", "run", "lab/spec.yaml", *options, **shared)

        def recorded(out):
            return sum(
                log.stat().st_size for log in head.path(f"/tmp/{out}").glob("store/trials/*")
            )

        assert nodes() == 0
        first = sweep("first")
        first.reaches(lambda: len({fit.process for fit in waiting.fits(orders)}) == 2, "two nodes")
        assert nodes() == 2

        second = sweep("second")
        first.reaches(lambda: recorded("second"), "the second sweep to get a worker")
        before = {out: recorded(out) for out in ("first", "second")}
        first.reaches(lambda: all(recorded(out) > before[out] + 500 for out in before), "both")
        assert len({fit.process for fit in waiting.fits(orders)}) == 3  # none was started in vain

        (orders / "seconds").unlink()
        assert "lost" not in first.finish() + second.finish()
        one, other = (head.path(f"/tmp/{out}/scores.csv").read_bytes() for out in before)
        assert one == other and len(one.splitlines()) > 1
        until(lambda: nodes() == 0, "the nodes to go")
