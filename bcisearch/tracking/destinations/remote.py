"""Any MLflow but the folder's own, through MLflow's client: a server, or a database.

There are no transactions, so the order of the calls carries the safety. A run is RUNNING until all
of it is there, and a group's root is created first and gets the group's signature last.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, ViewType
from mlflow.entities import Run as MlflowRun

from bcisearch.tracking.content.runs import (
    GROUP_TAG,
    KEY_TAG,
    PARTIAL,
    RETIRED,
    ROOT,
    STATE_TAG,
    Run,
    text,
)
from bcisearch.tracking.destinations.causes import cause
from bcisearch.tracking.destinations.client import Client
from bcisearch.tracking.destinations.protocol import HOME_TAG, SWEEP_TAG, Experiment
from bcisearch.tracking.destinations.retries import Retrier
from bcisearch.tracking.destinations.uris import ARTIFACTS, DATABASE, is_database, sqlite_path

_REQUESTS_AT_ONCE = 4
_METRICS_A_BATCH, _PARAMS_A_BATCH = 900, 100
"""MLflow takes 1,000 entries in a request, of which 100 may be parameters."""
_MISSING_TAG = "missing_artifacts"
_UPLOAD_SECONDS, _MOST_SLOW_REFUSALS = 3.0, 8
"""A store that is broken for good fails as a busy one does, and must not hold up the runs."""


@dataclass
class _GroupWrite:
    """The writing of one group, which several threads share."""

    experiment_id: str
    group: str
    held: dict[str, MlflowRun]
    """The runs that MLflow had before, by key."""
    run_ids: dict[str, str] = field(default_factory=dict)
    """The runs that are written so far, by key."""
    refused: dict[str, str] = field(default_factory=dict)


class Remote:
    """The `Destination` for a tracking URI. That protocol describes the public methods."""

    def __init__(self, uri: str, folder: Path, retrier: Retrier) -> None:
        self._uri = uri
        self._folder = folder
        self._client = Client(uri, retrier)
        # SQLite has one writer at a time, so more threads would only wait.
        self._threads = ThreadPoolExecutor(1 if sqlite_path(uri) else _REQUESTS_AT_ONCE)
        self._n_refusals = 0

    @property
    def in_doubt(self) -> bool:
        return self._client.in_doubt

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def find_experiment(self, sweep_id: str) -> Experiment | None:
        return _first_experiment(self._client, sweep_id)

    def is_taken(self, name: str) -> bool:
        return self._client.get_experiment_by_name(name) is not None

    def create_experiment(self, name: str, sweep_id: str) -> Experiment:
        # A server has its own place for artifacts. A bare database has none, so they lie beside
        # an SQLite file, or else in the sweep's folder.
        file = sqlite_path(self._uri)
        artifacts = (file.parent if file else self._folder) / ARTIFACTS
        location = (artifacts / sweep_id).as_uri() if is_database(self._uri) else None
        tags = {SWEEP_TAG: sweep_id}
        if file == self._folder / DATABASE:
            tags[HOME_TAG] = artifacts.as_uri()
        return self._client.create_once(
            create=lambda mlflow: Experiment(
                mlflow.create_experiment(name, location, tags), name, tags
            ),
            find=lambda mlflow: _first_experiment(mlflow, sweep_id),
        )

    def rename_experiment(self, experiment_id: str, name: str) -> None:
        self._client.rename_experiment(experiment_id, name)

    def tag_experiment(self, experiment_id: str, tags: Mapping[str, str | None]) -> None:
        for key, value in tags.items():
            if value is None:
                self._client.delete_experiment_tag(experiment_id, key)
            else:
                self._client.set_experiment_tag(experiment_id, key, value)

    def states(self, experiment_id: str) -> dict[str, str]:
        interrupted = set()
        for run in self._search(experiment_id, "attributes.status = 'RUNNING'"):
            if _is_active(run) and GROUP_TAG in run.data.tags:
                interrupted.add(run.data.tags[GROUP_TAG])
        states: dict[str, str] = {}
        for root in self._search(experiment_id, _tagged(KEY_TAG, ROOT)):
            group = root.data.tags.get(GROUP_TAG)
            if group is None:  # the user has removed the tag, and so made the run their own
                continue
            state = root.data.tags.get(STATE_TAG, PARTIAL)
            if _is_active(root) and state == RETIRED:  # `retire` deletes the root last
                interrupted.add(group)
            if _is_active(root) or group not in states:  # a deleted one may be a spare copy
                states[group] = state
        return states | dict.fromkeys(interrupted, PARTIAL)

    def write(
        self, experiment_id: str, group: str, runs: list[Run], signature: str
    ) -> dict[str, str]:
        held = self._keep_one_of_each(experiment_id, group, {run.key for run in runs})
        write = _GroupWrite(experiment_id, group, held)
        # A run needs its parent's id, so the tree is written a level at a time.
        level = [run for run in runs if run.parent is None]
        while level:
            keys = [run.key for run in level]
            run_ids = list(self._threads.map(partial(self._write_run, write), level))
            write.run_ids.update(zip(keys, run_ids, strict=True))
            parents = set(keys)
            level = [run for run in runs if run.parent in parents]
        if not write.refused:
            self._client.set_tag(write.run_ids[ROOT], STATE_TAG, signature)
        return write.refused

    def retire(self, experiment_id: str, group: str) -> None:
        held = list(self._search(experiment_id, _tagged(GROUP_TAG, group)))
        roots = [run for run in held if run.data.tags.get(KEY_TAG) == ROOT]
        descendants = [run for run in held if run.data.tags.get(KEY_TAG) != ROOT]
        for root in roots:
            if not _is_active(root):  # the user deleted it, and only an active run takes a tag
                self._client.restore_run(root.info.run_id)
            self._client.set_tag(root.info.run_id, STATE_TAG, RETIRED)
        list(self._threads.map(self._delete, descendants))
        for root in roots:
            self._delete(self._client.get_run(root.info.run_id))

    def _search(self, experiment_id: str, condition: str) -> Iterator[MlflowRun]:
        """All runs that meet a condition, the deleted ones too."""
        token = None
        while True:
            page = self._client.search_runs(
                [experiment_id], condition, ViewType.ALL, max_results=250, page_token=token
            )
            yield from page
            token = page.token
            if not token:
                return

    def _keep_one_of_each(
        self, experiment_id: str, group: str, keys: set[str]
    ) -> dict[str, MlflowRun]:
        """The group's runs that have these keys. Its others are deleted, as are spare copies."""

        def finished_and_active_first(run: MlflowRun) -> tuple[bool, bool]:
            return run.info.status == "RUNNING", not _is_active(run)

        # Even a group without a state may have runs: `mlflow gc` can remove its root alone.
        held = self._search(experiment_id, _tagged(GROUP_TAG, group))
        kept: dict[str, MlflowRun] = {}
        for run in sorted(held, key=finished_and_active_first):
            key = run.data.tags.get(KEY_TAG)
            if key in keys and key not in kept:
                kept[key] = run
            else:
                self._delete(run)
        return kept

    def _write_run(self, write: _GroupWrite, run: Run) -> str:
        """Create a run, or restore and complete the one that is there. Returns its id."""
        was_held = run.key in write.held
        stored = write.held[run.key] if was_held else self._create(write, run)
        run_id = str(stored.info.run_id)
        is_unfinished = stored.info.status != run.status
        if not _is_active(stored):
            self._client.restore_run(run_id)
        if was_held:
            for key, value in run.updated_tags(stored.data.tags, write.run_ids).items():
                if stored.data.tags.get(key) != value:
                    self._client.set_tag(run_id, key, value)
        self._log(stored, run, with_metrics=is_unfinished)

        lacked_artifacts = _MISSING_TAG in stored.data.tags
        # A root's figures may have been drawn since it was written.
        if is_unfinished or lacked_artifacts or run.key == ROOT:
            refused = self._upload(run_id, run, was_held)
            if refused:
                self._client.set_tag(run_id, _MISSING_TAG, text(", ".join(refused)))
            elif lacked_artifacts:
                self._client.delete_tag(run_id, _MISSING_TAG)
            for name, why in refused.items():
                write.refused[f"{name} of {run.name}"] = why
        if is_unfinished:
            self._client.set_terminated(run_id, run.status, run.end)
        return run_id

    def _create(self, write: _GroupWrite, run: Run) -> MlflowRun:
        """A new run that has its tags and nothing else."""
        tags = run.all_tags(write.group, write.run_ids)
        is_this_run = f"{_tagged(GROUP_TAG, write.group)} and {_tagged(KEY_TAG, run.key)}"
        return self._client.create_once(
            create=lambda mlflow: mlflow.create_run(write.experiment_id, run.start, tags, run.name),
            find=lambda mlflow: next(
                iter(mlflow.search_runs([write.experiment_id], is_this_run)), None
            ),
        )

    def _log(self, stored: MlflowRun, run: Run, with_metrics: bool) -> None:
        """Send the parameters that the stored run lacks, and if asked the metrics."""
        params = [Param(*pair) for pair in run.params.items() if pair[0] not in stored.data.params]
        metrics = []
        if with_metrics:
            metrics = [Metric(key, value, run.end, step) for key, value, step in run.metrics]
        while metrics or params:
            self._client.log_batch(
                stored.info.run_id, metrics[:_METRICS_A_BATCH], params[:_PARAMS_A_BATCH]
            )
            metrics = metrics[_METRICS_A_BATCH:]
            params = params[_PARAMS_A_BATCH:]

    @property
    def _artifact_seconds(self) -> float:
        """For how long a request about an artifact is repeated."""
        return _UPLOAD_SECONDS if self._n_refusals < _MOST_SLOW_REFUSALS else 0.1

    def _upload(self, run_id: str, run: Run, was_held: bool) -> dict[str, str]:
        """Bring a run's artifacts up to date. Returns those that were refused, with the reason."""
        held_sizes: dict[str, int] = {}
        if was_held and run.artifacts:
            with suppress(Exception):  # the uploads will say why
                held_sizes = self._client.artifact_sizes(run_id, self._artifact_seconds)
        refused = {}
        for name, content in run.artifacts.items():
            size = len(content) if isinstance(content, bytes) else content.stat().st_size
            if held_sizes.get(name) == size and name not in run.changing:
                continue
            try:
                self._client.upload(run_id, name, content, self._artifact_seconds)
            except Exception as error:  # each kind of store has errors of its own
                refused[name] = cause(error, self._uri)
                self._n_refusals += 1
        for name in run.outdated_artifacts & held_sizes.keys():
            with suppress(Exception):  # a store that only takes files keeps the outdated one
                self._client.remove_artifact(run_id, name, self._artifact_seconds)
        return refused

    def _delete(self, run: MlflowRun) -> None:
        """Move a run to the deleted ones, and leave none there that seems to be running."""
        if not _is_active(run):
            return
        if run.info.status == "RUNNING":
            self._client.set_terminated(run.info.run_id, "KILLED")
        self._client.delete_run(run.info.run_id)


def _is_active(run: MlflowRun) -> bool:
    return bool(run.info.lifecycle_stage == "active")


def _tagged(key: str, value: str) -> str:
    """MLflow's filter for a tag's value. Ours are ids and hashes, which need no escaping."""
    return f"tags.`{key}` = '{value}'"


def _first_experiment(client: MlflowClient | Client, sweep_id: str) -> Experiment | None:
    """The oldest of a sweep's active experiments."""
    found = client.search_experiments(
        filter_string=_tagged(SWEEP_TAG, sweep_id), order_by=["creation_time ASC"]
    )
    if not found:
        return None
    return Experiment(found[0].experiment_id, found[0].name, found[0].tags)
