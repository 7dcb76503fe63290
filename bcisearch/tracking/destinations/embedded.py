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
from bcisearch.tracking.content.descriptions import with_description_kept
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
)
from bcisearch.tracking.destinations import database, schema
from bcisearch.tracking.destinations.uris import ARTIFACTS, DATABASE

_URI_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_FIND = """
    SELECT experiment_id, name FROM experiments JOIN experiment_tags USING (experiment_id)
    WHERE key = ? AND value = ? AND lifecycle_stage = 'active' ORDER BY experiment_id"""
# Each run of an experiment that has one tag, with the value of another.
_TAGGED = """
    SELECT run_uuid, one.value, other.value FROM tags AS one
    CROSS JOIN runs USING (run_uuid) CROSS JOIN tags AS other USING (run_uuid)
    WHERE one.key = ? AND other.key = ? AND experiment_id = ?"""
_GROUPS = """
    SELECT DISTINCT value FROM tags CROSS JOIN runs USING (run_uuid)
    WHERE key = ? AND experiment_id = ?"""
_ADD_RUN = """
    INSERT INTO runs (run_uuid, name, status, start_time, end_time, artifact_uri, experiment_id,
        lifecycle_stage, user_id, source_type, source_name, entry_point_name, source_version)
    VALUES (?, ?, ?, ?, ?, ?, ?, 'active', 'bcisearch', 'UNKNOWN', '', '', '')"""
_POINT = "(run_uuid, key, value, step, timestamp, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
_PAIR = "(run_uuid, key, value) VALUES (?, ?, ?)"


def _now() -> int:
    return time.time_ns() // 10**6


def _store(path: Path, content: bytes | Path | None) -> None:
    """None removes the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content is not None:
        try:
            os.link(content, path)
        except OSError:
            shutil.copyfile(content, path)


def peek(folder: Path, sweep: str) -> str | None:
    """The id of a sweep's experiment, in a database that another process may yet be making."""
    uri = f"{(folder / DATABASE).as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as db:
        if row := db.execute(_FIND, (SWEEP_TAG, sweep)).fetchone():
            return str(row[0])
    return None


class Embedded:
    in_doubt = False

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._artifacts = folder / ARTIFACTS
        self._home = self._artifacts.as_uri()
        self._groups: set[str] = set()
        """Those that have any run. Looking for a group's runs reads all runs, so others skip it."""
        database.provide(folder / DATABASE, warn)
        # No write-ahead log: it fails on network disks, and a copy of the file would lack it.
        self._db = sqlite3.connect(folder / DATABASE, timeout=60)
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute("PRAGMA cache_size = -16000")
        self.is_familiar = schema.is_familiar(self._db)
        """If not, a later MLflow has changed the tables, and only its client may write them."""
        try:
            self._relocate()
        except sqlite3.OperationalError:
            if self.is_familiar:
                raise

    def close(self) -> None:
        self._db.close()

    def _relocate(self) -> None:
        """MLflow stores absolute paths: mend them if the folder was moved or copied."""
        db = self._db
        homes = db.execute("SELECT DISTINCT value FROM experiment_tags WHERE key = ?", (HOME_TAG,))
        with db:
            for old in {home for (home,) in homes} - {self._home}:
                for table, column in _URI_COLUMNS:
                    db.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE instr({column}, :old || '/') = 1",
                        {"old": old, "new": self._home},
                    )
                db.execute(
                    "UPDATE experiment_tags SET value = ? WHERE key = ?", (self._home, HOME_TAG)
                )
            if not self._artifacts.is_dir():
                db.execute("UPDATE tags SET value = ? WHERE key = ?", (PARTIAL, STATE_TAG))

    def find_experiment(self, sweep: str) -> Experiment | None:
        row = self._db.execute(_FIND, (SWEEP_TAG, sweep)).fetchone()
        if row is None:
            return None
        query = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
        return Experiment(str(row[0]), row[1], dict(self._db.execute(query, row[:1]).fetchall()))

    def is_taken(self, name: str) -> bool:
        found = self._db.execute("SELECT 1 FROM experiments WHERE name = ?", (name,)).fetchall()
        return bool(found) or name == "Default"  # MLflow adds that one when it opens the file

    def create_experiment(self, name: str, sweep: str) -> Experiment:
        tags = {SWEEP_TAG: sweep, HOME_TAG: self._home}
        with self._db:
            number = self._db.execute(
                "INSERT INTO experiments (name, artifact_location, lifecycle_stage, creation_time, "
                "last_update_time) VALUES (?, ?, 'active', ?, ?)",
                (name, f"{self._home}/runs", _now(), _now()),
            ).lastrowid
            self.tag_experiment(str(number), tags)
        return Experiment(str(number), name, tags)

    def rename_experiment(self, experiment: str, name: str) -> None:
        with self._db as db:
            query = "UPDATE experiments SET name = ? WHERE experiment_id = ?"
            db.execute(query, (name, experiment))

    def tag_experiment(self, experiment: str, tags: Mapping[str, str | None]) -> None:
        with self._db as db:
            db.executemany(
                "DELETE FROM experiment_tags WHERE experiment_id = ? AND key = ?",
                [(experiment, key) for key in tags],
            )
            db.executemany(
                "INSERT INTO experiment_tags (experiment_id, key, value) VALUES (?, ?, ?)",
                [(experiment, key, value) for key, value in tags.items() if value is not None],
            )

    def states(self, experiment: str) -> dict[str, str]:
        self._groups = {group for (group,) in self._db.execute(_GROUPS, (GROUP_TAG, experiment))}
        # A group has runs but no root once the user has deleted that one and run `mlflow gc`.
        states = dict.fromkeys(self._groups, PARTIAL)
        for _, state, group in self._db.execute(_TAGGED, (STATE_TAG, GROUP_TAG, experiment)):
            states[group] = state
        return states

    def _ids(self, experiment: str, group: str) -> dict[str, str]:
        query = f"{_TAGGED} AND one.value = ?"
        rows = self._db.execute(query, (GROUP_TAG, KEY_TAG, experiment, group))
        return {key: run for run, _, key in rows}

    def _settle(self, ids: Mapping[str, str], active: set[str], state: str) -> None:
        """Restore or delete a group's runs, and note its state."""
        self._db.executemany(
            "UPDATE runs SET lifecycle_stage = ?1, deleted_time = ?2 "
            "WHERE run_uuid = ?3 AND lifecycle_stage != ?1",
            [
                ("active", None, run) if key in active else ("deleted", _now(), run)
                for key, run in ids.items()
            ],
        )
        self._db.executemany(
            "UPDATE tags SET value = ? WHERE key = ? AND run_uuid = ?",
            [(state, STATE_TAG, run) for run in ids.values()],
        )

    def _new_id(self, experiment: str, group: str, key: str) -> str:
        """An id for a new run.

        Neighbouring ids keep a transaction to a few pages of each index, and ids that are the same
        each time let a repeated write reuse the artifact folders of a killed one.
        """
        run_id = group[:12] + digest(self._home, experiment, group, key)
        # It is taken if the user has removed the tags by which we know an earlier run as ours.
        while self._db.execute("SELECT 1 FROM runs WHERE run_uuid = ?", (run_id,)).fetchall():
            run_id = group[:12] + digest(run_id)
        return run_id

    def _update(self, run: Run, ids: Mapping[str, str]) -> None:
        """Give a run that is there the parameters that it lacks, and its parent or its tags."""
        run_id = ids[run.key]
        if run.parent:
            tags = {PARENT_TAG: ids[run.parent]}
        else:
            held = self._db.execute("SELECT key, value FROM tags WHERE run_uuid = ?", (run_id,))
            tags = with_description_kept(run.tags, dict(held.fetchall())) | {STATE_TAG: PARTIAL}
        tag_rows = [(run_id, *pair) for pair in tags.items()]
        param_rows = [(run_id, *pair) for pair in run.params.items()]
        self._db.executemany(f"INSERT OR REPLACE INTO tags {_PAIR}", tag_rows)
        self._db.executemany(f"INSERT OR IGNORE INTO params {_PAIR}", param_rows)

    def write(self, experiment: str, group: str, runs: list[Run], signature: str) -> dict[str, str]:
        new = group not in self._groups
        self._groups.add(group)
        ids = {} if new else self._ids(experiment, group)
        known = [run for run in runs if run.key in ids]
        fresh = [run for run in runs if run.key not in ids]
        ids |= {run.key: self._new_id(experiment, group, run.key) for run in fresh}
        refused = {}
        for run in runs:
            for name in (*run.artifacts, *(() if new else run.changing - set(run.artifacts))):
                try:
                    _store(self._artifacts / "runs" / ids[run.key] / name, run.artifacts.get(name))
                except OSError as error:
                    refused[f"{name} of {run.name}"] = error.strerror or str(error)
        with self._db:
            self._insert(experiment, group, fresh, ids)
            for run in known:
                self._update(run, ids)
            self._settle(ids, {run.key for run in runs}, PARTIAL if refused else signature)
        return refused

    def _insert(self, experiment: str, group: str, runs: list[Run], ids: dict[str, str]) -> None:
        heads, tags, params, points = [], [], [], []
        for run in runs:
            number = ids[run.key]
            uri = f"{self._home}/runs/{number}"
            heads.append((number, run.name, run.status, run.start, run.end, uri, experiment))
            tags += [(number, *pair) for pair in run.all_tags(group, ids).items()]
            params += [(number, *pair) for pair in run.params.items()]
            points += [(number, *point, run.end) for point in run.metrics]
        latest = {point[:2]: point for point in points}
        self._db.executemany(_ADD_RUN, heads)
        self._db.executemany(f"INSERT INTO tags {_PAIR}", tags)
        self._db.executemany(f"INSERT INTO params {_PAIR}", params)
        self._db.executemany(f"INSERT INTO metrics {_POINT}", points)
        self._db.executemany(f"INSERT INTO latest_metrics {_POINT}", latest.values())

    def retire(self, experiment: str, group: str) -> None:
        with self._db:
            self._settle(self._ids(experiment, group), set(), RETIRED)
