"""An empty database as the installed MLflow makes it.

Importing MLflow and running its migrations take seconds, so their result is kept as SQL: in
`schema.sql` for the migrations that we have tested, and in the user's cache for any others.
`make mlflow-schema` rewrites `schema.sql`.
"""

import os
import sqlite3
import tempfile
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path

from bcisearch.text.json_values import digest

SHIPPED = Path(__file__).with_suffix(".sql")
_WRITTEN = (
    *("experiments", "experiment_tags"),
    *("runs", "tags", "params", "metrics", "latest_metrics"),
)


def _migrations() -> str:
    """Identifies the installed MLflow's schema, without importing it."""
    spec = find_spec("mlflow")
    package = Path(spec.origin).parent if spec and spec.origin else Path("mlflow")
    if names := sorted(path.name for path in package.glob("store/db_migrations/versions/*.py")):
        return digest(names)
    from importlib.metadata import version

    return version("mlflow")


def _heading() -> str:
    return f"-- Generated from MLflow's migrations (Apache License 2.0): {_migrations()}\n"


def made_by_mlflow() -> str:
    """The SQL that gives what MLflow makes of an empty file."""
    from mlflow import MlflowClient

    with tempfile.TemporaryDirectory(prefix="bcisearch-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "mlflow.db")
        MlflowClient(f"sqlite:///{path.as_posix()}").search_experiments()
        with closing(sqlite3.connect(path)) as db:
            db.execute("DELETE FROM experiments")  # its default one, with a path of this moment
            return _heading() + "".join(f"{statement}\n" for statement in db.iterdump())


def _script() -> str:
    kept = [SHIPPED]
    with suppress(RuntimeError):  # no home
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        kept.append(Path(home or Path.home() / ".cache", "bcisearch", f"{_migrations()}.sql"))
    for path in kept:
        with suppress(OSError, ValueError):
            script = path.read_text(encoding="utf-8")
            if script.startswith(_heading()) and script.endswith("COMMIT;\n"):
                return script
    script = made_by_mlflow()
    for path in kept[1:]:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(script, encoding="utf-8")
    return script


def _built(script: str) -> "closing[sqlite3.Connection]":
    db = sqlite3.connect(":memory:")
    db.executescript(script)
    return closing(db)


def empty() -> "closing[sqlite3.Connection]":
    """In memory."""
    return _built(_script())


def is_familiar(db: sqlite3.Connection) -> bool:
    """Whether the tables that `embedded` writes have the columns with which it was tested."""

    def columns(source: sqlite3.Connection) -> list[set[object]]:
        described = (source.execute(f"PRAGMA table_info({table})") for table in _WRITTEN)
        return [{row[1:] for row in rows} for rows in described]

    with _built(SHIPPED.read_text(encoding="utf-8")) as tested:
        return columns(db) == columns(tested)
