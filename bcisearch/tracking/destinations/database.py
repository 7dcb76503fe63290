"""Provide a sound mlflow.db with the schema of the installed MLflow.

The runs can always be rebuilt from the sweep, but the user's descriptions and registered models are
only in this file. So it is never replaced before a copy of it is beside it.
"""

import itertools
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from bcisearch.tracking.destinations import schema

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_BEFORE_UPGRADE, _UNUSABLE = "before-upgrade", "unusable"
"""The copies are named like mlflow.db.before-upgrade-1."""


class _Condition(Enum):
    """The state in which a folder's database is found."""

    CURRENT = auto()
    ABSENT = auto()
    DAMAGED = auto()
    OF_ANOTHER_MLFLOW = auto()


@dataclass(frozen=True)
class _Replacement:
    """A database to take the place of one that cannot be used as it is."""

    content: bytes
    why: str
    """What happened, in words that follow the file's name."""
    copy_label: str = _UNUSABLE


def provide(path: Path, warn: Callable[[str], None]) -> None:
    """Create, upgrade, convert or rebuild the database, as it needs."""
    with schema.empty() as empty:
        condition = _condition(path, empty)
        if condition is _Condition.CURRENT:
            return
        if condition is _Condition.ABSENT:
            _replace(path, empty.serialize(), copy=None)
            return
        if condition is _Condition.DAMAGED:
            replacement = _rebuilt("damaged", empty)
        else:
            replacement = _upgraded(path) or _converted_back(path) or _restored(path, empty)
    copy = _unused_name(path, replacement.copy_label)
    _replace(path, replacement.content, copy)
    warn(f"{path} {replacement.why}. The old file is kept as {copy.name}")


def _tables(db: sqlite3.Connection) -> set[str]:
    return {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _columns(db: sqlite3.Connection, table: str) -> set[str]:
    """The names of a table's columns; none if there is no such table."""
    return {name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (table,))}


def _revision(db: sqlite3.Connection) -> set[str]:
    """The last of MLflow's migrations that the database has had."""
    if "alembic_version" not in _tables(db):
        return set()
    return {name for (name,) in db.execute("SELECT version_num FROM alembic_version")}


def _condition(path: Path, empty: sqlite3.Connection) -> _Condition:
    """How a file compares with the `empty` database of the installed MLflow."""
    if not path.exists() or not path.stat().st_size:
        return _Condition.ABSENT
    try:
        with closing(sqlite3.connect(path, timeout=60)) as db:
            if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",) or not _revision(db):
                return _Condition.DAMAGED
            if _revision(db) != _revision(empty):
                return _Condition.OF_ANOTHER_MLFLOW
            return _Condition.CURRENT if _tables(db) >= _tables(empty) else _Condition.DAMAGED
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in _DAMAGED:  # the low byte is the primary code
            return _Condition.DAMAGED
        raise


def _upgraded(path: Path) -> _Replacement | None:
    """What `mlflow db upgrade` makes of a copy; None if the database is of a newer MLflow.

    Any other failure says nothing against the database, and is raised.
    """
    # Imported late: these take seconds, and a database seldom needs them.
    from alembic.script.revision import ResolutionError
    from mlflow.db import commands

    with tempfile.TemporaryDirectory(prefix="bcisearch-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, path.name)
        _back_up(path, copy)
        try:
            commands(["upgrade", f"sqlite:///{copy.as_posix()}"], standalone_mode=False)
        except Exception as error:
            if isinstance(error.__cause__, ResolutionError):
                return None
            raise
        why = "was of an older MLflow, and is upgraded"
        return _Replacement(copy.read_bytes(), why, _BEFORE_UPGRADE)


def _converted_back(path: Path) -> _Replacement | None:
    """A newer MLflow's rows in the installed one's tables; None if they do not fit.

    Only the newer MLflow knows how to undo its migrations. But those mostly add tables and
    columns, and then leaving them out gives the older database.
    """
    with schema.empty() as ours, closing(sqlite3.connect(path, timeout=60)) as newer:
        try:
            for table in _tables(ours) - {"alembic_version"}:
                columns = _columns(ours, table)
                if not columns <= _columns(newer, table):
                    return None
                names = ", ".join(f'"{column}"' for column in columns)
                marks = ", ".join("?" for _ in columns)
                rows = newer.execute(f'SELECT {names} FROM "{table}"')
                ours.execute(f'DELETE FROM "{table}"')  # the rows that MLflow starts with
                ours.executemany(f'INSERT INTO "{table}" ({names}) VALUES ({marks})', rows)
        except sqlite3.IntegrityError:
            return None
        ours.commit()
        why = (
            "was of a newer MLflow, and is converted for the installed one, with its descriptions "
            "and registered models"
        )
        return _Replacement(ours.serialize(), why)


def _restored(path: Path, empty: sqlite3.Connection) -> _Replacement:
    """The last copy from before an upgrade that the installed MLflow can use, or an empty one."""
    copies = path.parent.glob(f"{path.name}.{_BEFORE_UPGRADE}-*[0-9]")
    for copy in sorted(copies, key=lambda copy: copy.stat().st_mtime, reverse=True):
        if _condition(copy, empty) is _Condition.CURRENT:
            why = (
                f"was of a newer MLflow, and is restored from {copy.name}. It lacks the "
                "descriptions and registered models that were added since"
            )
            return _Replacement(copy.read_bytes(), why)
    return _rebuilt("of a newer MLflow", empty)


def _rebuilt(fault: str, empty: sqlite3.Connection) -> _Replacement:
    why = (
        f"was {fault}, and is rebuilt from the sweep's records, without your descriptions and "
        "registered models"
    )
    return _Replacement(empty.serialize(), why)


def _unused_name(path: Path, label: str) -> Path:
    names = (path.with_name(f"{path.name}.{label}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _back_up(path: Path, copy: Path) -> None:
    """Copy a database through SQLite, which includes what is still in a write-ahead log."""
    with closing(sqlite3.connect(path, timeout=60)) as old, closing(sqlite3.connect(copy)) as new:
        old.backup(new)


def _replace(path: Path, content: bytes, copy: Path | None) -> None:
    """Put `content` at `path`, and what was there at `copy`.

    Whenever this is cut short, `path` has either the old content or the new.
    """
    partial = path.with_name(f".{path.name}.partial")
    partial_copy = path.with_name(f".{path.name}.copying")
    try:
        partial.write_bytes(content)
        if copy is not None:
            shutil.copyfile(path, partial_copy)
            partial_copy.replace(copy)
        # SQLite would apply these to the new file, so they go with the old one.
        for suffix in ("-journal", "-wal", "-shm"):
            companion = path.with_name(path.name + suffix)
            if copy is not None and companion.exists():
                companion.replace(copy.with_name(copy.name + suffix))
            companion.unlink(missing_ok=True)
        partial.replace(path)
    finally:
        partial_copy.unlink(missing_ok=True)
        partial.unlink(missing_ok=True)
