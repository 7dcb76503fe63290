"""What must hold of the files in deploy/, whether or not they can be run here."""

import os
import re
import shutil
import stat
import subprocess
import sys
import tomllib

import pytest
import yaml

from bcisearch.spec.durations import seconds_of
from tests.cluster.testbed import DEPLOY, REPO, require

SCRIPTS = [*sorted(DEPLOY.glob("*.sh")), DEPLOY / "slurm.sbatch"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
KUBERAY = {
    document["kind"]: document
    for path in DEPLOY.glob("kuberay/*.yaml")
    for document in yaml.safe_load_all(path.read_text())
}
CLUSTERS = {
    "RayCluster": KUBERAY["RayCluster"]["spec"],
    "RayJob": KUBERAY["RayJob"]["spec"]["rayClusterSpec"],
}


def pods(cluster):
    """The head's template, then the workers'."""
    return [group["template"] for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"])]


def test_scripts_are_clean_under_shellcheck():
    require("shellcheck")
    result = subprocess.run(["shellcheck", *SCRIPTS], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_no_recipe_holds_a_secret_or_stops_other_peoples_ray():
    for path in [*SCRIPTS, DEPLOY / "Dockerfile", *DEPLOY.rglob("*.yaml")]:
        text = path.read_text()
        assert not re.search(r"[0-9a-fA-F]{24}|://[^/\s]+:[^/\s]+@", text), path
        assert not re.search(r"(TOKEN|PASSWORD)(=|: )['\"]?\w", text), path
        assert not re.search(r"set -\w*x|ray stop|pkill|AUTH_MODE\W+disabled", text), path


def test_secrets_are_private_random_and_kept(tmp_path):
    script = shutil.copy(DEPLOY / "secrets.sh", tmp_path)
    files = [tmp_path / secret["file"] for secret in COMPOSE["secrets"].values()]
    assert subprocess.check_output([script], stderr=subprocess.STDOUT) == b""
    made = [file.read_text() for file in files]
    assert len(set(made)) == 2
    assert all(re.fullmatch("[0-9a-f]{64}", secret) for secret in made)
    assert stat.S_IMODE((tmp_path / "secrets").stat().st_mode) == 0o700
    subprocess.run([script], check=True)
    assert [file.read_text() for file in files] == made
    assert "/secrets/" in (DEPLOY / ".gitignore").read_text().split()


def test_the_image_is_pinned_unprivileged_and_quiet():
    assert "--constraint /opt/bcisearch/constraints.txt" in DOCKERFILE
    assert re.findall(r"(?m)^USER (.*)", DOCKERFILE) == ["$USER_ID"]
    for expected in (
        "ARG USER_ID=1000",
        "RAY_AUTH_MODE=token",
        "RAY_USAGE_STATS_ENABLED=0",
        "MLFLOW_DISABLE_TELEMETRY=true",
        "echo '{}' >/home/bcisearch/ray_bootstrap_config.yaml",
    ):
        assert expected in DOCKERFILE


def test_the_build_context_holds_what_is_needed_and_no_more():
    rules = re.findall(r"(?m)^[^#\n].*", (REPO / ".dockerignore").read_text())
    assert rules[0] == "*"
    project = tomllib.loads((REPO / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    needed |= {*wheel["packages"], *wheel["force-include"]}
    needed |= set(re.findall(r"/opt/bcisearch/([\w/.]+)", str(COMPOSE)))
    assert {rule[1:] for rule in rules if rule.startswith("!")} == needed


def test_compose_publishes_only_mlflow_and_only_on_loopback():
    services = COMPOSE["services"]
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert published == {"mlflow": ["127.0.0.1:5000:5000"]}
    for name in ("head", "worker", "postgres"):
        assert all(COMPOSE["networks"][net].get("internal") for net in services[name]["networks"])
    assert not set(services["worker"]["networks"]) & set(services["postgres"]["networks"])


def test_compose_gives_each_service_only_its_own_secret_and_data():
    services = COMPOSE["services"]
    for name in ("head", "worker"):
        assert services[name]["command"][:2] == ["/opt/bcisearch/deploy/node.sh", name]
        assert services[name]["secrets"] == ["ray_token"]
        assert services[name]["environment"]["RAY_AUTH_TOKEN_PATH"] == "/run/secrets/ray_token"
    assert services["mlflow"]["secrets"] == services["postgres"]["secrets"] == ["postgres_password"]
    assert "volumes" not in services["worker"]


@pytest.mark.parametrize("cluster", CLUSTERS.values(), ids=list(CLUSTERS))
class TestKubeRay:
    def test_the_token_is_on_and_ray_is_the_pinned_one(self, cluster):
        assert cluster["authOptions"] == {"mode": "token"}
        assert f"ray=={cluster['rayVersion']}" in (REPO / "constraints.txt").read_text().split()

    def test_pods_are_unprivileged_and_behind_the_network_policy(self, cluster):
        assert cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
        policy = KUBERAY["NetworkPolicy"]["spec"]
        peers, operator = policy["ingress"]
        assert peers["from"] == [{"podSelector": policy["podSelector"]}]
        assert [port["port"] for port in operator["ports"]] == [8265]
        for pod in pods(cluster):
            assert pod["metadata"]["labels"] == policy["podSelector"]["matchLabels"]
            assert pod["spec"]["securityContext"]["runAsNonRoot"]

    def test_the_autoscaler_is_on_and_only_the_head_may_call_kubernetes(self, cluster):
        assert cluster["enableInTreeAutoscaling"]
        assert [group["minReplicas"] for group in cluster["workerGroupSpecs"]] == [0]
        assert [pod["spec"]["automountServiceAccountToken"] for pod in pods(cluster)] == [
            True,
            False,
        ]

    def test_only_the_head_has_the_volume(self, cluster):
        head, *workers = (pod["spec"] for pod in pods(cluster))
        (volume,) = head["volumes"]
        claim = KUBERAY["PersistentVolumeClaim"]["metadata"]["name"]
        assert volume["persistentVolumeClaim"]["claimName"] == claim
        mount = {"name": volume["name"], "mountPath": "/lab"}
        assert head["containers"][0]["volumeMounts"] == [mount]
        assert not any("volumes" in worker for worker in workers)


def test_the_kuberay_job_stops_cleanly_before_its_deadline():
    job = KUBERAY["RayJob"]["spec"]
    limit = re.search(r"--time-limit (\S+)", job["entrypoint"])[1]
    assert seconds_of(limit) < job["activeDeadlineSeconds"]


def with_stand_ins(folder, **scripts):
    """An environment whose PATH begins with these shell scripts."""
    for name, text in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:{os.environ['PATH']}", "HOME": str(folder)}


@pytest.mark.parametrize(("restarts", "status"), [("4", 0), ("5", 1)])
def test_the_slurm_job_requeues_itself_five_times_at_most(restarts, status, tmp_path):
    """Its sweep gets at once the signal that precedes the time limit."""
    require("bash")
    scripts = {"node.sh": "", "bcisearch": "sleep 0.2; kill -USR1 $PPID; exec sleep 60"}
    environment = with_stand_ins(tmp_path, scontrol='echo "$@"', **scripts)
    environment |= {"BCISEARCH_DEPLOY": str(tmp_path), "SLURMD_NODENAME": "localhost"}
    environment |= dict.fromkeys(
        ["SLURM_CPUS_PER_TASK", "SLURM_JOB_NUM_NODES", "SLURM_JOB_ID"], "1"
    )
    environment["SLURM_RESTART_COUNT"] = restarts
    command = ["bash", DEPLOY / "slurm.sbatch"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == status
    assert result.stdout == ("" if status else "requeue 1\n")
    assert ("allows no further requeue" in result.stderr) == bool(status)


@pytest.mark.parametrize(
    ("seconds", "status"), [(0, 1), pytest.param(26, 0, marks=pytest.mark.slow)]
)
def test_a_node_that_times_out_is_started_again_and_a_refused_one_is_not(seconds, status, tmp_path):
    require("bash", "getent")
    ray = f"[ -e ~/tried ] && exit 0; touch ~/tried; sleep {seconds}; exit 1"
    command = [DEPLOY / "node.sh", "head", "127.0.0.1:1"]
    result = subprocess.run(command, env=with_stand_ins(tmp_path, ray=ray), capture_output=True)
    assert result.returncode == status


def test_compose_follows_its_schema():
    pytest.importorskip("check_jsonschema")
    command = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run(
        [sys.executable, *command, DEPLOY / "compose.yaml"], capture_output=True
    )
    assert result.returncode == 0, result.stdout


def test_kubernetes_objects_and_pod_templates_follow_their_schemas():
    kubernetes_validate = pytest.importorskip("kubernetes_validate")
    documents = [KUBERAY["PersistentVolumeClaim"], KUBERAY["NetworkPolicy"]]
    for cluster in CLUSTERS.values():
        header = {"apiVersion": "v1", "kind": "PodTemplate", "metadata": {"name": "pod"}}
        documents += [header | {"template": pod} for pod in pods(cluster)]
    for document in documents:
        assert kubernetes_validate.validate(document, "1.34", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(documents[-1] | {"templat": {}}, "1.34", strict=True)
