"""Any MLflow but the folder's own, through MLflow's client: a server, or a database.

There are no transactions, so the order of the calls carries the safety. A run is RUNNING until all
of it is there, and a group's root is created first and gets the group's signature last.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, ViewType

from bcisearch.tracking.content.descriptions import with_description_kept
from bcisearch.tracking.content.parts import ROOT
from bcisearch.tracking.content.runs import (
    GROUP_TAG,
    HOME_TAG,
    KEY_TAG,
    PARENT_TAG,
    PARTIAL,
    RETIRED,
    STATE_TAG,
    SWEEP_TAG,
    Experiment,
    Run,
    text,
)
from bcisearch.tracking.destinations.causes import cause
from bcisearch.tracking.destinations.client import Client
from bcisearch.tracking.destinations.retries import Patience
from bcisearch.tracking.destinations.uris import ARTIFACTS, DATABASE, is_database, sqlite_path

_REQUESTS_AT_ONCE = 4
_METRICS_A_BATCH, _PARAMS_A_BATCH = 900, 100
_LACKS_TAG = "missing_artifacts"
_UPLOAD_SECONDS, _MOST_SLOW_REFUSALS = 3.0, 8
"""A store that is broken for good fails as a busy one does, and must not hold up the runs."""


def artifact_root(uri: str, folder: Path) -> Path:
    """A bare database keeps no artifacts: they lie beside an SQLite file, or else in the sweep."""
    path = sqlite_path(uri)
    return (path.parent if path else folder) / ARTIFACTS


def _is_active(run: Any) -> bool:
    return bool(run.info.lifecycle_stage == "active")


def _tagged(key: str, value: str) -> str:
    return f"tags.`{key}` = '{value}'"


def _first_experiment(client: MlflowClient | Client, sweep: str) -> Experiment | None:
    found = client.search_experiments(
        filter_string=_tagged(SWEEP_TAG, sweep), order_by=["creation_time ASC"]
    )
    return Experiment(found[0].experiment_id, found[0].name, found[0].tags) if found else None


class Remote:
    def __init__(self, uri: str, folder: Path, patience: Patience) -> None:
        self._uri, self._folder = uri, folder
        self._client = Client(uri, patience)
        self._pool = ThreadPoolExecutor(1 if sqlite_path(uri) else _REQUESTS_AT_ONCE)
        self._refusals = 0

    @property
    def in_doubt(self) -> bool:
        return self._client.in_doubt

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def find_experiment(self, sweep: str) -> Experiment | None:
        return _first_experiment(self._client, sweep)

    def is_taken(self, name: str) -> bool:
        return self._client.get_experiment_by_name(name) is not None

    def create_experiment(self, name: str, sweep: str) -> Experiment:
        root, tags = artifact_root(self._uri, self._folder), {SWEEP_TAG: sweep}
        place = (root / sweep).as_uri() if is_database(self._uri) else None
        if sqlite_path(self._uri) == self._folder / DATABASE:
            tags[HOME_TAG] = root.as_uri()
        made: Experiment = self._client.once(
            lambda client: Experiment(client.create_experiment(name, place, tags), name, tags),
            lambda client: _first_experiment(client, sweep),
        )
        return made

    def rename_experiment(self, experiment: str, name: str) -> None:
        self._client.rename_experiment(experiment, name)

    def tag_experiment(self, experiment: str, tags: Mapping[str, str | None]) -> None:
        for key, value in tags.items():
            if value is None:
                self._client.delete_experiment_tag(experiment, key)
            else:
                self._client.set_experiment_tag(experiment, key, value)

    def _search(self, experiment: str, condition: str) -> Iterator[Any]:
        token = None
        while True:
            page = self._client.search_runs(
                [experiment], condition, ViewType.ALL, max_results=250, page_token=token
            )
            yield from page
            if not (token := page.token):
                return

    def states(self, experiment: str) -> dict[str, str]:
        states: dict[str, str] = {}
        running = self._search(experiment, "attributes.status = 'RUNNING'")
        unfinished = {run.data.tags.get(GROUP_TAG) for run in running if _is_active(run)} - {None}
        for root in self._search(experiment, _tagged(KEY_TAG, ROOT)):
            group, state = root.data.tags[GROUP_TAG], root.data.tags.get(STATE_TAG, PARTIAL)
            if _is_active(root) and state == RETIRED:
                unfinished.add(group)
            if _is_active(root) or group not in states:
                states[group] = state
        return states | dict.fromkeys(unfinished, PARTIAL)

    def write(self, experiment: str, group: str, runs: list[Run], signature: str) -> dict[str, str]:
        # Even a group without a state may have runs: `mlflow gc` can remove its root alone.
        held = list(self._search(experiment, _tagged(GROUP_TAG, group)))
        wanted = {run.key for run in runs}
        known: dict[str, Any] = {}
        for found in sorted(held, key=lambda r: (r.info.status == "RUNNING", not _is_active(r))):
            key = found.data.tags.get(KEY_TAG)
            if key in wanted and key not in known:
                known[key] = found
            else:
                self._delete(found)
        ids: dict[str, str] = {}
        refused: dict[str, str] = {}
        put = partial(self._put, experiment, group, ids, known, refused)
        while generation := [
            run for run in runs if run.key not in ids and (run.parent is None or run.parent in ids)
        ]:
            keys = [run.key for run in generation]
            ids.update(zip(keys, list(self._pool.map(put, generation)), strict=True))
        if not refused:
            self._client.set_tag(ids[ROOT], STATE_TAG, signature)
        return refused

    def _create(self, experiment: str, group: str, run: Run, tags: dict[str, str]) -> Any:
        same = f"{_tagged(GROUP_TAG, group)} and {_tagged(KEY_TAG, run.key)}"
        return self._client.once(
            lambda client: client.create_run(experiment, run.start, tags, run.name),
            lambda client: next(iter(client.search_runs([experiment], same)), None),
        )

    def _put(
        self,
        experiment: str,
        group: str,
        ids: dict[str, str],
        known: dict[str, Any],
        refused: dict[str, str],
        run: Run,
    ) -> str:
        """Create a run, or restore and complete the one that is known. Returns its id."""
        client = self._client
        found = known.get(run.key) or self._create(experiment, group, run, run.all_tags(group, ids))
        number, unfinished = str(found.info.run_id), found.info.status != run.status
        if not _is_active(found):
            client.restore_run(number)
        if run.key in known:
            if run.parent:
                tags = {PARENT_TAG: ids[run.parent]}
            else:
                tags = {STATE_TAG: PARTIAL} | with_description_kept(run.tags, found.data.tags)
            for key, value in tags.items():
                if found.data.tags.get(key) != value:
                    client.set_tag(number, key, value)
        params = {key: value for key, value in run.params.items() if key not in found.data.params}
        self._log(number, replace(run, params=params, metrics=run.metrics if unfinished else []))
        lacked = _LACKS_TAG in found.data.tags
        if unfinished or lacked or run.key == ROOT:  # a root's figures may have been drawn since
            if lacking := self._upload(number, run, resumed=run.key in known):
                client.set_tag(number, _LACKS_TAG, text(", ".join(lacking)))
                refused |= {f"{name} of {run.name}": why for name, why in lacking.items()}
            elif lacked:
                client.delete_tag(number, _LACKS_TAG)
        if unfinished:
            client.set_terminated(number, run.status, run.end)
        return number

    def _log(self, number: str, run: Run) -> None:
        metrics = [Metric(key, value, run.end, step) for key, value, step in run.metrics]
        params = [Param(key, value) for key, value in run.params.items()]
        while metrics or params:
            self._client.log_batch(number, metrics[:_METRICS_A_BATCH], params[:_PARAMS_A_BATCH])
            del metrics[:_METRICS_A_BATCH], params[:_PARAMS_A_BATCH]

    def _sizes(self, number: str) -> dict[str, int]:
        try:
            return self._client.artifact_sizes(number, self._artifact_seconds)
        except Exception:  # the uploads will say why
            return {}

    @property
    def _artifact_seconds(self) -> float:
        return _UPLOAD_SECONDS if self._refusals < _MOST_SLOW_REFUSALS else 0.1

    def _upload(self, number: str, run: Run, resumed: bool) -> dict[str, str]:
        """Returns the artifacts that did not arrive, with the reason."""
        lacking = {}
        held = self._sizes(number) if resumed and run.artifacts else {}
        for name, content in run.artifacts.items():
            size = len(content) if isinstance(content, bytes) else content.stat().st_size
            if held.get(name) == size and name not in run.changing:
                continue
            try:
                self._client.upload(number, name, content, self._artifact_seconds)
            except Exception as error:  # each kind of store has errors of its own
                lacking[name] = cause(error, self._uri)
                self._refusals += 1
        for name in run.changing & held.keys() - run.artifacts.keys():
            with suppress(Exception):  # a store that only takes files keeps the outdated one
                self._client.remove(number, name, self._artifact_seconds)
        return lacking

    def _delete(self, run: Any) -> None:
        if _is_active(run):
            if run.info.status == "RUNNING":
                self._client.set_terminated(run.info.run_id, "KILLED")
            self._client.delete_run(run.info.run_id)

    def retire(self, experiment: str, group: str) -> None:
        held = list(self._search(experiment, _tagged(GROUP_TAG, group)))
        roots = [run for run in held if run.data.tags.get(KEY_TAG) == ROOT]
        for root in roots:
            if not _is_active(root):  # deleted by hand; only an active run takes a tag
                self._client.restore_run(root.info.run_id)
            self._client.set_tag(root.info.run_id, STATE_TAG, RETIRED)
        list(self._pool.map(self._delete, [run for run in held if run not in roots]))
        for root in roots:
            self._delete(self._client.get_run(root.info.run_id))
