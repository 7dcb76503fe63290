"""Any MLflow but the folder's own, through MLflow's client: a server, or a database.

There are no transactions, so the order of the calls carries the safety. A run is RUNNING until all
of it is there, and a group's root is created first and gets the group's signature last.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, ViewType

from bcisearch.tracking.content.runs import (
    GROUP_TAG,
    KEY_TAG,
    PARTIAL,
    RETIRED,
    STATE_TAG,
    SWEEP_TAG,
    Experiment,
    Run,
)
from bcisearch.tracking.content.tree import ROOT
from bcisearch.tracking.destinations.uris import (
    ARTIFACTS,
    credentials,
    is_database,
    is_http,
    public_uri,
    sqlite_path,
)

_REQUESTS_AT_ONCE = 4
_METRICS_A_BATCH, _PARAMS_A_BATCH = 900, 100


def connect(uri: str) -> MlflowClient:
    if is_http(uri):
        user, password = credentials(uri)
        if user:
            os.environ.update(MLFLOW_TRACKING_USERNAME=user, MLFLOW_TRACKING_PASSWORD=password)
        uri = public_uri(uri) or uri
    elif is_database(uri) and not sqlite_path(uri):
        # MLflow would go on trying for minutes.
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
    return MlflowClient(uri, uri)


def artifact_root(uri: str, folder: Path) -> Path:
    """A bare database keeps no artifacts: they lie beside an SQLite file, or else in the sweep."""
    path = sqlite_path(uri)
    return (path.parent if path else folder) / ARTIFACTS


def _is_active(run: Any) -> bool:
    return bool(run.info.lifecycle_stage == "active")


class Remote:
    def __init__(self, uri: str, folder: Path, progress: Callable[[], None]) -> None:
        self._uri, self._folder, self._progress = uri, folder, progress
        self._client = connect(uri)
        self._pool = ThreadPoolExecutor(1 if sqlite_path(uri) else _REQUESTS_AT_ONCE)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def find_experiment(self, sweep: str) -> Experiment | None:
        found = self._client.search_experiments(
            filter_string=f"tags.`{SWEEP_TAG}` = '{sweep}'", order_by=["creation_time ASC"]
        )
        self._progress()
        return Experiment(found[0].experiment_id, found[0].name, found[0].tags) if found else None

    def is_taken(self, name: str) -> bool:
        return self._client.get_experiment_by_name(name) is not None

    def create_experiment(self, name: str, sweep: str) -> Experiment:
        place = (artifact_root(self._uri, self._folder) / sweep).as_uri()
        tags = {SWEEP_TAG: sweep}
        made = self._client.create_experiment(name, place if is_database(self._uri) else None, tags)
        return Experiment(made, name, tags)

    def rename_experiment(self, experiment: str, name: str) -> None:
        self._client.rename_experiment(experiment, name)

    def tag_experiment(self, experiment: str, tags: Mapping[str, str | None]) -> None:
        for key, value in tags.items():
            if value is None:
                self._client.delete_experiment_tag(experiment, key)
            else:
                self._client.set_experiment_tag(experiment, key, value)
            self._progress()

    def _search(self, experiment: str, key: str, value: str) -> Iterator[Any]:
        token, condition = None, f"tags.`{key}` = '{value}'"
        while True:
            page = self._client.search_runs(
                [experiment], condition, ViewType.ALL, max_results=250, page_token=token
            )
            self._progress()
            yield from page
            if not (token := page.token):
                return

    def states(self, experiment: str) -> dict[str, str]:
        states: dict[str, str] = {}
        unfinished = set()
        for root in self._search(experiment, KEY_TAG, ROOT):
            group, state = root.data.tags[GROUP_TAG], root.data.tags.get(STATE_TAG, PARTIAL)
            if _is_active(root) and (state == RETIRED or root.info.status == "RUNNING"):
                unfinished.add(group)
            if _is_active(root) or group not in states:
                states[group] = state
        return states | dict.fromkeys(unfinished, PARTIAL)

    def write(
        self, experiment: str, group: str, runs: list[Run], signature: str, new: bool
    ) -> None:
        held = [] if new else list(self._search(experiment, GROUP_TAG, group))
        wanted = {run.key for run in runs}
        known: dict[str, Any] = {}
        for found in sorted(held, key=lambda r: (r.info.status == "RUNNING", not _is_active(r))):
            key = found.data.tags.get(KEY_TAG)
            if key in wanted and key not in known:
                known[key] = found
            else:
                self._delete(found)
        ids: dict[str, str] = {}
        put = partial(self._put, experiment, group, ids, known)
        while generation := [
            run for run in runs if run.key not in ids and (run.parent is None or run.parent in ids)
        ]:
            keys = [run.key for run in generation]
            ids.update(zip(keys, list(self._pool.map(put, generation)), strict=True))
        self._client.set_tag(ids[ROOT], STATE_TAG, signature)

    def _put(
        self, experiment: str, group: str, ids: dict[str, str], known: dict[str, Any], run: Run
    ) -> str:
        """Create a run, or restore and complete the one that is known. Returns its id."""
        client = self._client
        found = known.get(run.key) or client.create_run(
            experiment, run.start, run.all_tags(group, ids), run.name
        )
        number, unfinished = str(found.info.run_id), found.info.status != run.status
        self._progress()
        if not _is_active(found):
            client.restore_run(number)
        if run.key == ROOT and run.key in known:
            client.set_tag(number, STATE_TAG, PARTIAL)
        if unfinished:
            self._log(number, run)
        if unfinished or run.key == ROOT:  # a root's figures may have been drawn since
            self._upload(number, run)
        if unfinished:
            client.set_terminated(number, run.status, run.end)
        return number

    def _log(self, number: str, run: Run) -> None:
        metrics = [Metric(key, value, run.end, step) for key, value, step in run.metrics]
        params = [Param(key, value) for key, value in run.params.items()]
        while metrics or params:
            self._client.log_batch(number, metrics[:_METRICS_A_BATCH], params[:_PARAMS_A_BATCH])
            del metrics[:_METRICS_A_BATCH], params[:_PARAMS_A_BATCH]
            self._progress()

    def _upload(self, number: str, run: Run) -> None:
        for name, content in run.artifacts.items():
            with tempfile.TemporaryDirectory(prefix="bcisearch-") as folder:
                path = Path(folder, name)
                if isinstance(content, bytes):
                    path.write_bytes(content)
                else:
                    shutil.copyfile(content, path)
                self._client.log_artifact(number, str(path))
            self._progress()

    def _delete(self, run: Any) -> None:
        if _is_active(run):
            if run.info.status == "RUNNING":
                self._client.set_terminated(run.info.run_id, "KILLED")
            self._client.delete_run(run.info.run_id)
            self._progress()

    def retire(self, experiment: str, group: str) -> None:
        held = list(self._search(experiment, GROUP_TAG, group))
        roots = [run for run in held if run.data.tags.get(KEY_TAG) == ROOT]
        for root in roots:
            if not _is_active(root):  # deleted by hand; only an active run takes a tag
                self._client.restore_run(root.info.run_id)
            self._client.set_tag(root.info.run_id, STATE_TAG, RETIRED)
        list(self._pool.map(self._delete, [run for run in held if run not in roots]))
        for root in roots:
            self._delete(self._client.get_run(root.info.run_id))
