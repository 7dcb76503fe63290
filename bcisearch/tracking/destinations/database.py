"""Provide a sound mlflow.db with the schema of the installed MLflow."""

import itertools
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from bcisearch.tracking.destinations import schema

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _tables(db: sqlite3.Connection) -> set[str]:
    return {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _revision(db: sqlite3.Connection) -> set[str]:
    known = "alembic_version" in _tables(db)
    return set(db.execute("SELECT version_num FROM alembic_version")) if known else set()


def _condition(path: Path, empty: sqlite3.Connection) -> str:
    """`current`, `absent`, `damaged`, or `foreign`: of an older or a newer MLflow."""
    if not path.exists() or not path.stat().st_size:
        return "absent"
    try:
        with closing(sqlite3.connect(path, timeout=60)) as db:
            if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",) or not _revision(db):
                return "damaged"
            if _revision(db) != _revision(empty):
                return "foreign"
            return "current" if _tables(db) >= _tables(empty) else "damaged"
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in _DAMAGED:
            return "damaged"
        raise


def _upgraded(path: Path) -> bytes | None:
    """What `mlflow db upgrade` makes of a copy; None if the database is of a newer MLflow.

    Any other failure says nothing against the database, and is raised.
    """
    from alembic.script.revision import ResolutionError
    from mlflow.db import commands

    with tempfile.TemporaryDirectory(prefix="bcisearch-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, path.name)
        with (
            closing(sqlite3.connect(path, timeout=60)) as old,
            closing(sqlite3.connect(copy)) as new,
        ):
            old.backup(new)
        try:
            commands(["upgrade", f"sqlite:///{copy.as_posix()}"], standalone_mode=False)
        except Exception as error:
            if isinstance(error.__cause__, ResolutionError):
                return None
            raise
        return copy.read_bytes()


def provide(path: Path, warn: Callable[[str], None]) -> None:
    """Create, upgrade or rebuild the database. One that cannot be used is kept beside it.

    Nothing is moved until its replacement is on the disk.
    """
    with schema.empty() as empty:
        condition = _condition(path, empty)
        if condition == "current":
            return
        upgraded = _upgraded(path) if condition == "foreign" else None
        content = upgraded or empty.serialize()
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        if upgraded is None and condition != "absent":
            names = (path.with_name(f"{path.name}.unusable-{n}") for n in itertools.count(1))
            aside = next(name for name in names if not name.exists())
            shutil.move(path, aside)
            why = "damaged" if condition == "damaged" else "of a newer MLflow"
            warn(
                f"{path} was {why}, and is rebuilt from the sweep's records. Notes and "
                f"registered models are not: the old file is kept as {aside.name}"
            )
        for suffix in ("-journal", "-wal", "-shm"):  # they would be applied to the new file
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
