"""The folder's own MLflow database, written directly: one transaction for a whole group.

MLflow's client would take seconds to import, and three transactions for each run.
"""

import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path

from bcisearch.text.json_values import digest
from bcisearch.tracking.content.runs import (
    GROUP_TAG,
    KEY_TAG,
    PARTIAL,
    RETIRED,
    ROOT,
    STATE_TAG,
    Run,
)
from bcisearch.tracking.destinations import database, schema
from bcisearch.tracking.destinations.protocol import HOME_TAG, SWEEP_TAG, Experiment
from bcisearch.tracking.destinations.uris import ARTIFACTS, DATABASE

_COLUMNS_WITH_PATHS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_FIND_EXPERIMENT = """
    SELECT experiment_id, name FROM experiments JOIN experiment_tags USING (experiment_id)
    WHERE key = ? AND value = ? AND lifecycle_stage = 'active' ORDER BY experiment_id"""
# CROSS JOIN makes SQLite read the tables in this order, which starts from the index of tags' keys.
_VALUES_OF_A_TAG = """
    SELECT DISTINCT value FROM tags CROSS JOIN runs USING (run_uuid)
    WHERE key = ? AND experiment_id = ?"""
_RUNS_WITH_TWO_TAGS = """
    SELECT run_uuid, first.value, second.value FROM tags AS first
    CROSS JOIN runs USING (run_uuid) CROSS JOIN tags AS second USING (run_uuid)
    WHERE first.key = ? AND second.key = ? AND experiment_id = ?"""
_ADD_RUN = """
    INSERT INTO runs (run_uuid, name, status, start_time, end_time, artifact_uri, experiment_id,
        lifecycle_stage, user_id, source_type, source_name, entry_point_name, source_version)
    VALUES (?, ?, ?, ?, ?, ?, ?, 'active', 'bcisearch', 'UNKNOWN', '', '', '')"""
_METRIC_ROW = "(run_uuid, key, value, step, timestamp, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
_KEY_VALUE_ROW = "(run_uuid, key, value) VALUES (?, ?, ?)"


def peek(folder: Path, sweep_id: str) -> str | None:
    """The id of a sweep's experiment, in a database that another process may yet be making."""
    read_only = f"{(folder / DATABASE).as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(read_only, uri=True)) as db:
        row = db.execute(_FIND_EXPERIMENT, (SWEEP_TAG, sweep_id)).fetchone()
        return str(row[0]) if row else None
    return None


class Embedded:
    """The `Destination` in a sweep's folder. That protocol describes the public methods.

    `with self._db` is a transaction.
    """

    in_doubt = False

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._artifacts = folder / ARTIFACTS
        self._artifacts_uri = self._artifacts.as_uri()
        self._groups: set[str] = set()
        """Those that have any run. Looking for a group's runs reads all runs, so others skip it."""
        database.provide(folder / DATABASE, warn)
        # No write-ahead log: it fails on network disks, and a copy of the file would lack it.
        self._db = sqlite3.connect(folder / DATABASE, timeout=60)
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute("PRAGMA cache_size = -16000")  # 16 MB
        self.is_familiar = schema.is_familiar(self._db)
        """If not, a later MLflow has changed the tables, and only its client may write them."""
        try:
            self._mend_paths()
        except sqlite3.OperationalError:
            if self.is_familiar:
                raise

    def close(self) -> None:
        self._db.close()

    def find_experiment(self, sweep_id: str) -> Experiment | None:
        row = self._db.execute(_FIND_EXPERIMENT, (SWEEP_TAG, sweep_id)).fetchone()
        if row is None:
            return None
        experiment_id, name = row
        query = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
        tags = dict(self._db.execute(query, (experiment_id,)).fetchall())
        return Experiment(str(experiment_id), name, tags)

    def is_taken(self, name: str) -> bool:
        found = self._db.execute("SELECT 1 FROM experiments WHERE name = ?", (name,)).fetchall()
        return bool(found) or name == "Default"  # MLflow adds that one when it opens the file

    def create_experiment(self, name: str, sweep_id: str) -> Experiment:
        tags = {SWEEP_TAG: sweep_id, HOME_TAG: self._artifacts_uri}
        with self._db:
            inserted = self._db.execute(
                "INSERT INTO experiments (name, artifact_location, lifecycle_stage, creation_time, "
                "last_update_time) VALUES (?, ?, 'active', ?, ?)",
                (name, f"{self._artifacts_uri}/runs", _now(), _now()),
            )
            experiment_id = str(inserted.lastrowid)
            self.tag_experiment(experiment_id, tags)
        return Experiment(experiment_id, name, tags)

    def rename_experiment(self, experiment_id: str, name: str) -> None:
        with self._db:
            query = "UPDATE experiments SET name = ? WHERE experiment_id = ?"
            self._db.execute(query, (name, experiment_id))

    def tag_experiment(self, experiment_id: str, tags: Mapping[str, str | None]) -> None:
        remove = "DELETE FROM experiment_tags WHERE experiment_id = ? AND key = ?"
        add = "INSERT INTO experiment_tags (experiment_id, key, value) VALUES (?, ?, ?)"
        with self._db:
            for key, value in tags.items():
                self._db.execute(remove, (experiment_id, key))
                if value is not None:
                    self._db.execute(add, (experiment_id, key, value))

    def states(self, experiment_id: str) -> dict[str, str]:
        groups = self._db.execute(_VALUES_OF_A_TAG, (GROUP_TAG, experiment_id))
        self._groups = {group for (group,) in groups}
        # A group has runs but no root once the user has deleted that one and run `mlflow gc`.
        states = dict.fromkeys(self._groups, PARTIAL)
        roots = self._db.execute(_RUNS_WITH_TWO_TAGS, (STATE_TAG, GROUP_TAG, experiment_id))
        for _, state, group in roots:
            states[group] = state
        return states

    def write(
        self, experiment_id: str, group: str, runs: list[Run], signature: str
    ) -> dict[str, str]:
        run_ids = self._run_ids(experiment_id, group) if group in self._groups else {}
        self._groups.add(group)
        held = [run for run in runs if run.key in run_ids]
        new = [run for run in runs if run.key not in run_ids]
        for run in new:
            run_ids[run.key] = self._new_id(experiment_id, group, run.key)
        # The files come first, so that the database never names one that a kill has left out.
        refused: dict[str, str] = {}
        for run in runs:
            refused |= self._write_artifacts(run_ids[run.key], run)
        with self._db:
            self._insert(experiment_id, group, new, run_ids)
            for run in held:
                self._update(run, run_ids)
            self._keep_active(run_ids, {run.key for run in runs})
            self._set_state(run_ids, PARTIAL if refused else signature)
        return refused

    def retire(self, experiment_id: str, group: str) -> None:
        run_ids = self._run_ids(experiment_id, group)
        with self._db:
            self._keep_active(run_ids, set())
            self._set_state(run_ids, RETIRED)

    def _mend_paths(self) -> None:
        """Point the absolute paths that MLflow stores here, if the folder was moved or copied."""
        here = self._artifacts_uri
        query = "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?"
        earlier_places = self._db.execute(query, (HOME_TAG, here)).fetchall()
        with self._db:
            for (earlier,) in earlier_places:
                for table, column in _COLUMNS_WITH_PATHS:
                    self._db.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE instr({column}, :old || '/') = 1",
                        {"old": earlier, "new": here},
                    )
                query = "UPDATE experiment_tags SET value = ? WHERE key = ?"
                self._db.execute(query, (here, HOME_TAG))
            if not self._artifacts.is_dir():  # they are lost, so every group is written again
                self._db.execute("UPDATE tags SET value = ? WHERE key = ?", (PARTIAL, STATE_TAG))

    def _run_ids(self, experiment_id: str, group: str) -> dict[str, str]:
        """The ids of a group's runs, the deleted ones too, by key."""
        query = f"{_RUNS_WITH_TWO_TAGS} AND first.value = ?"
        rows = self._db.execute(query, (GROUP_TAG, KEY_TAG, experiment_id, group))
        return {key: run_id for run_id, _, key in rows}

    def _new_id(self, experiment_id: str, group: str, key: str) -> str:
        """An id for a new run.

        Neighbouring ids keep a transaction to a few pages of each index, and ids that are the same
        each time let a repeated write reuse the artifact folders of a killed one.
        """
        run_id = group[:12] + digest(self._artifacts_uri, experiment_id, group, key)
        # It is taken if the user has removed the tags by which we know an earlier run as ours.
        while self._db.execute("SELECT 1 FROM runs WHERE run_uuid = ?", (run_id,)).fetchall():
            run_id = group[:12] + digest(run_id)
        return run_id

    def _write_artifacts(self, run_id: str, run: Run) -> dict[str, str]:
        """Bring a run's files up to date. Returns those that were refused, with the reason."""
        folder = self._artifacts / "runs" / run_id
        refused = {}
        for name, content in run.artifacts.items():
            try:
                _write_file(folder / name, content)
            except OSError as error:
                refused[f"{name} of {run.name}"] = error.strerror or str(error)
        for name in run.outdated_artifacts:
            with suppress(OSError):  # mostly it was never there
                (folder / name).unlink()
        return refused

    def _insert(
        self, experiment_id: str, group: str, runs: list[Run], run_ids: Mapping[str, str]
    ) -> None:
        """Add the rows of new runs, with one statement a table."""
        run_rows = []
        tag_rows = []
        param_rows = []
        metric_rows = []
        latest_metric_rows = {}
        for run in runs:
            run_id = run_ids[run.key]
            uri = f"{self._artifacts_uri}/runs/{run_id}"
            run_rows.append((run_id, run.name, run.status, run.start, run.end, uri, experiment_id))
            tag_rows += _key_value_rows(run_id, run.all_tags(group, run_ids))
            param_rows += _key_value_rows(run_id, run.params)
            for key, value, step in run.metrics:
                row = (run_id, key, value, step, run.end)
                metric_rows.append(row)
                latest_metric_rows[run_id, key] = row
        db = self._db
        db.executemany(_ADD_RUN, run_rows)
        db.executemany(f"INSERT INTO tags {_KEY_VALUE_ROW}", tag_rows)
        db.executemany(f"INSERT INTO params {_KEY_VALUE_ROW}", param_rows)
        db.executemany(f"INSERT INTO metrics {_METRIC_ROW}", metric_rows)
        db.executemany(f"INSERT INTO latest_metrics {_METRIC_ROW}", latest_metric_rows.values())

    def _update(self, run: Run, run_ids: Mapping[str, str]) -> None:
        """Bring the tags of a run that is there up to date, and add the parameters it lacks."""
        run_id = run_ids[run.key]
        query = "SELECT key, value FROM tags WHERE run_uuid = ?"
        held_tags = dict(self._db.execute(query, (run_id,)).fetchall())
        tag_rows = _key_value_rows(run_id, run.updated_tags(held_tags, run_ids))
        param_rows = _key_value_rows(run_id, run.params)
        self._db.executemany(f"INSERT OR REPLACE INTO tags {_KEY_VALUE_ROW}", tag_rows)
        self._db.executemany(f"INSERT OR IGNORE INTO params {_KEY_VALUE_ROW}", param_rows)

    def _keep_active(self, run_ids: Mapping[str, str], keys: set[str]) -> None:
        """Restore the runs of a group that have these keys, and delete its others."""
        rows: list[tuple[str, int | None, str]] = []
        for key, run_id in run_ids.items():
            if key in keys:
                rows.append(("active", None, run_id))
            else:
                rows.append(("deleted", _now(), run_id))
        self._db.executemany(
            "UPDATE runs SET lifecycle_stage = ?1, deleted_time = ?2 "
            "WHERE run_uuid = ?3 AND lifecycle_stage != ?1",
            rows,
        )

    def _set_state(self, run_ids: Mapping[str, str], state: str) -> None:
        """Record a group's state on its root, if it has one."""
        query = "UPDATE tags SET value = ? WHERE key = ? AND run_uuid = ?"
        self._db.execute(query, (state, STATE_TAG, run_ids.get(ROOT)))


def _now() -> int:
    """The time as MLflow keeps it, in milliseconds."""
    return time.time_ns() // 10**6


def _key_value_rows(run_id: str, values: Mapping[str, str]) -> list[tuple[str, str, str]]:
    return [(run_id, key, value) for key, value in values.items()]


def _write_file(path: Path, content: bytes | Path) -> None:
    """Write an artifact. A file of the store is linked where it can be, and so takes no room."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # writing into a link would change the store's file
    if isinstance(content, bytes):
        path.write_bytes(content)
        return
    try:
        os.link(content, path)
    except OSError:
        shutil.copyfile(content, path)
