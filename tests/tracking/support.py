"""What the tracking tests share: names, a sync, and reading back through MLflow's own client."""

import json
import os
import socket
import sys
import time
import uuid
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import mlflow
import psutil
from mlflow import MlflowClient
from mlflow.entities import ViewType
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from bcisearch.tracking import Tracker

NAME = "o'k <b>/sweep"
LONG, SHORT = "o'k <b>", "../被験者"
ODD = "=1+1 'x'"
"""A method with a trial that fails on LONG, and nothing but failures on SHORT."""
N_RUNS = 4 + 2 + 3 + 4 * 3 + 2 * (4 + 2)  # results, best, means, studies, trials
COMMAND = [sys.executable, "-m", "bcisearch"]


def sync(folder, uri=None):
    """Bring MLflow up to date, and return the warnings."""
    said = []
    with Tracker(folder, uri, said.append) as tracker:
        tracker.finish()
    return said


def edit_manifest(folder, change):
    content = json.loads((folder / "sweep.json").read_bytes())
    change(content)
    (folder / "sweep.json").write_text(json.dumps(content))


def as_another_sweep(folder):
    edit_manifest(folder, lambda manifest: manifest.update(id=uuid.uuid4().hex))


def without_trial_runs(folder):
    """Fewer runs, for a test that is slow by the run and does not look at them."""
    edit_manifest(folder, lambda manifest: manifest["spec"]["tracking"].update(trial_runs="none"))


class Tracked:
    """A sweep's experiment."""

    def __init__(self, folder, uri=None):
        uri = uri or f"sqlite:///{folder / 'mlflow.db'}"
        self.client = MlflowClient(uri, uri)
        sweep = json.loads((folder / "sweep.json").read_bytes())["id"]
        condition = f"tags.`bcisearch.sweep` = '{sweep}'"
        (self.experiment,) = self.client.search_experiments(filter_string=condition)

    def runs(self, condition="", view=ViewType.ACTIVE_ONLY):
        found = self.client.search_runs([self.experiment.experiment_id], condition, view)
        names = Counter(run.info.run_name for run in found)
        assert not [name for name, count in names.items() if count > 1]
        return {run.info.run_name: run for run in found}

    def ids(self):
        return {name: run.info.run_id for name, run in self.runs().items()}

    def content(self):
        """All that should be the same wherever and however often it was written."""
        runs = self.runs()
        names = {run.info.run_id: name for name, run in runs.items()}
        return {
            name: (
                run.info.status,
                run.info.start_time,
                run.info.end_time,
                run.data.params,
                run.data.metrics,
                {key: names.get(value, value) for key, value in run.data.tags.items()},
                sorted((m.step, m.value) for m in self.history(run)),
                sorted((file.path, file.file_size) for file in self.artifacts(run)),
            )
            for name, run in runs.items()
        }

    def table(self, run, name):
        path = self.client.download_artifacts(run.info.run_id, name)
        content = json.loads(Path(path).read_bytes())
        return [dict(zip(content["columns"], row, strict=True)) for row in content["data"]]

    def history(self, run):
        is_study = run.data.tags["level"] == "study"
        return self.client.get_metric_history(run.info.run_id, "trial_score") if is_study else []

    def artifacts(self, run):
        """Not through the client, which remembers where a run's were before a folder moved."""
        if run.data.tags["level"] == "trial":
            return []
        repository = get_artifact_repository(run.info.artifact_uri, self.client.tracking_uri)
        return repository.list_artifacts()


def loaded(model, uri):
    mlflow.set_tracking_uri(uri)
    try:
        return mlflow.pyfunc.load_model(model)
    finally:
        mlflow.set_tracking_uri(None)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


@contextmanager
def serving(python, command, folder, environment):
    """Yields the URL of one of MLflow's servers, on loopback."""
    port, log = free_port(), folder / "server.log"
    with log.open("w") as output:
        process = psutil.Popen(
            [python, "-m", "mlflow", *command, "--workers", "1", "--port", str(port)],
            cwd=folder,
            env=os.environ | environment,
            stdout=output,
            stderr=output,
        )

    def listening():
        assert process.poll() is None, log.read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    try:
        eventually(listening, 300)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                member.kill()
        process.wait()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
