"""Provide a sound mlflow.db with the schema of the installed MLflow.

Only MLflow's own migrations make that schema. They and the import of MLflow take seconds, so the
empty database is kept in the user's cache, and later sweeps copy it.
"""

import itertools
import os
import shutil
import sqlite3
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _stamp(db: sqlite3.Connection) -> int:
    """Changes with MLflow's version, and when a table is lost."""
    tables = db.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")
    return zlib.crc32(repr((version("mlflow"), tables.fetchall())).encode()) >> 1 or 1


def _condition(path: Path) -> str:
    """`current`, `absent`, `damaged`, or `foreign`: not as this version of MLflow left it."""
    if not path.exists() or not path.stat().st_size:
        return "absent"
    try:
        with closing(sqlite3.connect(path, timeout=60)) as db:
            if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                return "damaged"
            current = db.execute("PRAGMA user_version").fetchone() == (_stamp(db),)
            return "current" if current else "foreign"
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in _DAMAGED:
            return "damaged"
        raise


def _migrated(source: Path | None) -> bytes | None:
    """An empty database, or `source` brought up to date; None if MLflow cannot do that.

    It works in memory, so that a failure says something of the database and not of the disk.
    """
    import sqlalchemy
    from mlflow.store.db import utils

    engine = sqlalchemy.create_engine("sqlite://", poolclass=sqlalchemy.StaticPool)
    db = engine.raw_connection().driver_connection
    assert db is not None
    if source is not None:
        with closing(sqlite3.connect(source, timeout=60)) as old:
            old.backup(db)
    try:
        utils._initialize_tables(engine)
    except Exception:
        if source is None:
            raise
        return None
    if source is not None and not utils._all_tables_exist(engine):
        return None
    db.execute(f"PRAGMA user_version = {_stamp(db)}")
    db.execute("VACUUM")
    return bytes(db.serialize())


def _place(path: Path, content: bytes, partial: Path) -> None:
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _empty() -> bytes:
    cached = None
    with suppress(OSError, RuntimeError, sqlite3.Error):  # no home, or one that cannot be read
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        cached = Path(home or Path.home() / ".cache", "bcisearch", f"mlflow-{version('mlflow')}.db")
        if _condition(cached) == "current":
            return cached.read_bytes()
    content = _migrated(None)
    assert content is not None
    if cached is not None:
        with suppress(OSError):
            cached.parent.mkdir(parents=True, exist_ok=True)
            _place(cached, content, cached.with_suffix(f".{os.getpid()}.partial"))
    return content


def provide(path: Path, warn: Callable[[str], None]) -> None:
    """Create, upgrade or rebuild the database. One that cannot be used is kept beside it."""
    condition = _condition(path)
    if condition == "current":
        return
    content = _migrated(path) if condition == "foreign" else None
    if content is None and condition != "absent":
        names = (path.with_name(f"{path.name}.unusable-{n}") for n in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        shutil.move(path, aside)
        warn(
            f"{path} was damaged or of a newer MLflow, and is rebuilt from the sweep's records. "
            f"Notes and registered models are not: the old file is kept as {aside.name}"
        )
    for suffix in ("-journal", "-wal", "-shm"):  # they would be applied to the new file
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    _place(path, content or _empty(), path.with_name(f".{path.name}.partial"))
