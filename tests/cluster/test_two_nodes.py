"""One cluster for all: a head with the data and no CPU, a worker with neither, and MLflow."""

import json
import re
import shutil
import signal

import pytest

from tests.cluster.testbed import MLFLOW, RAY, REPO, Testbed, holding, joined, until

RUN = ("bcisearch", "run", "/tmp/lab/spec.yaml")
FETCH = """
import json, mlflow

client = mlflow.MlflowClient()
runs = client.search_runs([client.get_experiment_by_name("testbed").experiment_id])

def files(run, folder=None):
    for entry in client.list_artifacts(run, folder):
        yield from files(run, entry.path) if entry.is_dir else [entry.path]

tops = [run.info.run_id for run in runs if "mlflow.parentRunId" not in run.data.tags]
plots = [
    client.download_artifacts(run, path, f"/tmp/fetched/{run}")
    for run in tops
    for path in files(run)
    if path.endswith("patterns.png")
]
with open("/tmp/fetched.json", "w") as file:
    json.dump({"states": [run.info.status for run in runs], "plots": plots}, file)
"""

OWN_SCRIPT = """
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline

import bcisearch


class Differences(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        open("/tmp/fitted here", "w").close()
        return self

    def transform(self, X):
        return np.diff(X)


pipeline = make_pipeline(Differences(), Covariances("oas"), TangentSpace(), LogisticRegression())
grid = {"logisticregression__C": [0.001, 1, 30]}
spec = {
    "data": {"files": "lab/eeg/s1.npz"},
    "cv": "1x3",
    "methods": {"mine": {"estimator": pipeline, "params": grid}},
}
sweep = bcisearch.run(spec, "own", address="auto", tracking_uri="none")
ours = sweep.scores.query("method == 'mine'")

data = np.load("lab/eeg/s1.npz")
folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=0)
search = GridSearchCV(pipeline, grid, cv=folds)
theirs = cross_validate(search, data["X"], data["y"], cv=folds, return_estimator=True)
np.testing.assert_allclose(ours.accuracy, theirs["test_score"])
np.testing.assert_allclose(ours.inner_score, [s.best_score_ for s in theirs["estimator"]])
"""


@pytest.fixture(scope="module")
def cluster(lab):
    with Testbed() as bed:
        shutil.copytree(lab, bed.add("head").path("/tmp/lab"))
        bed.add("worker")
        bed.add("laptop")
        nodes = [bed.start_ray("head"), bed.start_ray("worker")]
        server = bed.start_mlflow()
        for node in nodes:
            joined(node)
        server.reaches(lambda: bed["tracker"].listens(5000), "MLflow")
        yield bed


@pytest.fixture(scope="module")
def sweep(cluster):
    cluster["head"].run(*RUN, "--out=/tmp/lab/sweep", "--address", RAY, "--tracking-uri", MLFLOW)
    return cluster["head"].path("/tmp/lab/sweep")


def test_scores_equal_those_of_a_local_run(sweep, local_scores):
    assert (sweep / "scores.csv").read_bytes() == local_scores


def test_the_worker_sees_neither_data_nor_sweep(cluster, sweep):
    # A checkout under /tmp is mounted on every machine, and may hold the demo's sweep.
    search = ("find", "/tmp", "/dev/shm", "-path", REPO, "-prune", "-o")
    search += ("(", "-name", "s1.npz", "-o", "-name", "sweep.json", ")", "-print")
    on_head = sorted(cluster["head"].run(*search).split())
    assert on_head == ["/tmp/lab/eeg/s1.npz", "/tmp/lab/sweep/sweep.json"]
    assert cluster["worker"].run(*search) == ""


def test_a_node_may_open_as_many_files_as_the_system_allows(cluster):
    assert re.search(r"Max open files +4096 ", cluster["worker"].of_raylet("limits"))


def test_no_machine_has_a_route_out(cluster):
    for machine in cluster.machines.values():
        (route,) = machine.run("ip", "route").splitlines()
        assert route.startswith("10.77.0.0/24 dev eth0")


def test_runs_and_pattern_plots_come_back_from_mlflow(cluster, sweep):
    laptop = cluster["laptop"]
    laptop.run("python", "-c", FETCH, MLFLOW_TRACKING_URI=MLFLOW)
    fetched = json.loads(laptop.path("/tmp/fetched.json").read_text())
    assert set(fetched["states"]) == {"FINISHED"}
    assert len(fetched["states"]) >= 2 * 2 * (1 + 3)  # subjects, methods, a run and its studies
    drawn = {path.read_bytes() for path in sweep.glob("store/figures/*/patterns.png")}
    assert len(drawn) == 4
    assert {laptop.path(plot).read_bytes() for plot in fetched["plots"]} == drawn

    query = ("psql", "-At", "-h", "127.0.0.1", "-U", "mlflow", "-d", "postgres", "-c")
    count = cluster["tracker"].run(*query, "select count(*) from runs", PGPASSWORD=cluster.password)
    assert int(count) == len(fetched["states"])


def test_no_secret_is_in_the_sweep_the_logs_or_a_command_line(cluster, sweep):
    folders = [sweep, cluster.root / "logs", cluster["tracker"].path("/tmp/artifacts")]
    folders += [cluster[name].path("/tmp/ray") for name in ("head", "worker")]
    for secret in (cluster.token, cluster.password):
        assert holding(secret, *folders) == []
        assert not any(secret in machine.command_lines() for machine in cluster.machines.values())


def test_the_dashboard_and_the_database_listen_on_loopback(cluster):
    head = cluster["head"].listening()
    assert {at for at, port, _ in head if port == 8265} == {"127.0.0.1"}
    assert not {44217, 44227} & {port for _, port, _ in head}  # Prometheus, which has no token
    tracker = cluster["tracker"]
    listening = {(at, port) for at, port, _ in tracker.listening()}
    assert listening == {("127.0.0.1", 5432), (tracker.address, 5000)}


@pytest.mark.parametrize(
    "environment",
    [
        pytest.param({"HOME": "/tmp/stranger"}, id="none"),
        pytest.param({"RAY_AUTH_TOKEN": "stale"}, id="wrong", marks=pytest.mark.slow),
        pytest.param({"RAY_AUTH_MODE": "disabled"}, id="turned off", marks=pytest.mark.slow),
    ],
)
def test_a_client_without_the_token_is_refused(cluster, environment):
    options = ("--out=/tmp/refused", "--address", RAY, "--tracking-uri=none")
    output = cluster["head"].run(*RUN, *options, status=1, **environment)
    assert f"could not join the Ray cluster at {RAY}" in output
    assert "RAY_AUTH_TOKEN_PATH" in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_a_driver_outside_the_cluster_is_told_what_to_do(cluster, lab):
    laptop = cluster["laptop"]
    shutil.copytree(lab, laptop.path("/tmp/lab"))
    options = ("--out=/tmp/outside", "--address", RAY, "--tracking-uri=none")
    output = laptop.run(*RUN, *options, status=2, RAY_AUTH_TOKEN=cluster.token)
    assert "is not a node of the Ray cluster" in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_the_ray_client_port_asks_for_the_token(cluster):
    connect = ("python", "-c", "import ray; ray.init('ray://head:10001')")
    output = cluster["laptop"].run(*connect, status=1, RAY_AUTH_TOKEN="stale")
    assert "token" in output.lower()


@pytest.mark.slow
def test_a_submitted_job_gives_the_same_scores(cluster, local_scores):
    head = cluster["head"]
    submit = ("ray", "job", "submit", "--address=http://127.0.0.1:8265", "--")
    command = (*submit, *RUN, "--out=/tmp/lab/job", "--tracking-uri=none")
    assert "AuthenticationError" in head.run(*command, status=1, RAY_AUTH_TOKEN="stale")

    job = head.start(*command)
    job.reaches(cluster["worker"].workers, "a worker on the other node")
    assert cluster.token not in job.finish()
    assert head.path("/tmp/lab/job/scores.csv").read_bytes() == local_scores


@pytest.mark.slow
def test_a_pipeline_from_the_users_script_runs_on_the_other_node_as_in_gridsearchcv(cluster):
    cluster["head"].write("/tmp/own.py", OWN_SCRIPT)
    cluster["head"].run("python", "own.py")
    assert cluster["worker"].path("/tmp/fitted here").exists()


@pytest.mark.slow
def test_a_killed_driver_leaves_no_actor_and_resumes(cluster, local_scores):
    head, worker = cluster["head"], cluster["worker"]
    out = head.path("/tmp/lab/killed")
    command = (*RUN, "--out=/tmp/lab/killed", "--address=auto", "--tracking-uri=none")
    driver = head.start(*command)
    driver.reaches(lambda: any(out.glob("store/trials/*")), "a recorded trial")
    assert worker.workers()
    driver.signal(signal.SIGKILL)
    driver.finish(status=None)
    assert not (out / "scores.csv").exists()
    until(lambda: not worker.workers(), "the actors to leave")

    head.run(*command)  # which needs the cluster's only CPU back
    assert (out / "scores.csv").read_bytes() == local_scores


@pytest.mark.slow
def test_a_sweep_copied_home_opens(sweep, local_scores):
    with Testbed() as home:  # where neither the data nor the MLflow server is
        machine = home.add("head")
        copy = shutil.copytree(sweep, machine.path("/tmp/copy"))
        assert "12 of 12 studies (finished)" in machine.run("bcisearch", "status", "copy")

        (copy / "scores.csv").unlink()
        (copy / "report.html").unlink()
        machine.run("bcisearch", "report", "copy")
        assert (copy / "scores.csv").read_bytes() == local_scores
        assert "<img" in (copy / "report.html").read_text()

        machine.run("bcisearch", "export", "copy", "--out=best")
        configs = machine.path("/tmp/best").glob("*/config.yaml")
        assert {config.parent.name for config in configs} == {"s1", "s2"}
