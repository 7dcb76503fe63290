"""An empty database as the installed MLflow makes it.

Importing MLflow and running its migrations take seconds, so their result is kept as SQL: in
`schema.sql` for the migrations that we have tested, and in the user's cache for any others.
`make mlflow-schema` rewrites `schema.sql`.
"""

import os
import sqlite3
import tempfile
from contextlib import AbstractContextManager, closing, suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from bcisearch.text.json_values import digest

SHIPPED = Path(__file__).with_suffix(".sql")
_TABLES_WE_WRITE = (
    "experiments",
    "experiment_tags",
    "runs",
    "tags",
    "params",
    "metrics",
    "latest_metrics",
)


def empty() -> AbstractContextManager[sqlite3.Connection]:
    """An empty database of the installed MLflow, in memory."""
    return _in_memory(_script())


def is_familiar(db: sqlite3.Connection) -> bool:
    """Whether the tables that `embedded` writes have the columns with which it was tested."""
    with _in_memory(SHIPPED.read_text(encoding="utf-8")) as tested:
        return all(_columns(db, table) == _columns(tested, table) for table in _TABLES_WE_WRITE)


def made_by_mlflow() -> str:
    """The SQL that gives what MLflow makes of an empty file."""
    from mlflow import MlflowClient  # imported late, as the module's docstring explains

    with tempfile.TemporaryDirectory(prefix="bcisearch-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "mlflow.db")
        MlflowClient(f"sqlite:///{path.as_posix()}").search_experiments()
        with closing(sqlite3.connect(path)) as db:
            db.execute("DELETE FROM experiments")  # its default one, with a path of this moment
            return _heading() + "".join(f"{statement}\n" for statement in db.iterdump())


def _script() -> str:
    """The SQL for the installed MLflow: the shipped one, a cached one, or one that is made now."""
    cache = _cache_path()
    script = _read_if_current(SHIPPED)
    if script is None and cache is not None:
        script = _read_if_current(cache)
    if script is not None:
        return script
    script = made_by_mlflow()
    if cache is not None:
        with suppress(OSError):
            cache.parent.mkdir(parents=True, exist_ok=True)
            cache.write_text(script, encoding="utf-8")
    return script


def _read_if_current(path: Path) -> str | None:
    """A kept script, if it is whole and was made from the installed MLflow's migrations."""
    try:
        script = path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return None
    return script if script.startswith(_heading()) and script.endswith("COMMIT;\n") else None


def _cache_path() -> Path | None:
    """Where the script for the installed MLflow is cached; None for a user without a home."""
    folder = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return Path(folder or Path.home() / ".cache", "bcisearch", f"{_migrations()}.sql")
    except RuntimeError:
        return None


def _migrations() -> str:
    """A name for the installed MLflow's schema, which is found without importing it."""
    spec = find_spec("mlflow")
    package = Path(spec.origin).parent if spec and spec.origin else Path("mlflow")
    names = sorted(path.name for path in package.glob("store/db_migrations/versions/*.py"))
    return digest(names) if names else version("mlflow")


def _heading() -> str:
    return f"-- Generated from MLflow's migrations (Apache License 2.0): {_migrations()}\n"


def _in_memory(script: str) -> AbstractContextManager[sqlite3.Connection]:
    db = sqlite3.connect(":memory:")
    db.executescript(script)
    return closing(db)


def _columns(db: sqlite3.Connection, table: str) -> set[tuple[object, ...]]:
    """Each column's name, type and constraints, without its position."""
    return {row[1:] for row in db.execute(f"PRAGMA table_info({table})")}
