"""Making, upgrading and rebuilding mlflow.db, whichever MLflow is installed."""

import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
import pytest
from alembic import command
from alembic.config import Config
from mlflow import MlflowClient

from bcisearch.tracking.destinations import database, schema


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "mlflow.db"


def lines(script):
    """A table's constraints come in any order."""
    return sorted(line.strip(" \t,") for line in script.splitlines())


def test_the_schema_is_what_mlflow_makes_and_another_is_cached(path, tmp_path, monkeypatch):
    """If it fails, run `make mlflow-schema`."""
    shipped, migrations = schema.SHIPPED.read_text(), schema._migrations()
    monkeypatch.setattr(schema, "_migrations", lambda: "later")
    database.provide(path, pytest.fail)
    made = (tmp_path / "cache" / "bcisearch" / "later.sql").read_text()
    assert lines(made.replace("later", migrations, 1)) == lines(shipped)
    monkeypatch.setattr(schema, "made_by_mlflow", pytest.fail)
    database.provide(tmp_path / "second.db", pytest.fail)
    assert (tmp_path / "second.db").read_bytes() == path.read_bytes()


@pytest.fixture
def older(path):
    """A database with a user's experiment, taken back by one of MLflow's migrations."""
    database.provide(path, pytest.fail)
    MlflowClient(f"sqlite:///{path}").create_experiment("mine", path.parent.as_uri())
    config = Config(str(Path(mlflow.__file__).parent / "store/db_migrations/alembic.ini"))
    config.set_main_option("script_location", "mlflow.store:db_migrations")
    config.set_main_option("sqlalchemy.url", f"sqlite:///{path}")
    command.downgrade(config, "-1")
    return path


def test_an_older_database_is_upgraded(older):
    database.provide(older, pytest.fail)
    with schema.empty() as empty, closing(sqlite3.connect(older)) as db:
        revision = "SELECT * FROM alembic_version"
        assert db.execute(revision).fetchall() == empty.execute(revision).fetchall()
        assert ("mine",) in db.execute("SELECT name FROM experiments")


def test_a_failure_of_mlflow_is_not_taken_for_damage(older, monkeypatch):
    before = older.read_bytes()
    monkeypatch.delattr("mlflow.store.db.utils._upgrade_db")
    with pytest.raises(AttributeError):
        database.provide(older, pytest.fail)
    assert (list(older.parent.glob("*.db*")), older.read_bytes()) == ([older], before)


def test_a_damaged_database_stays_until_its_replacement_exists(path):
    path.write_bytes(b"no database" * 100)
    path.with_name(".mlflow.db.partial").mkdir()
    with pytest.raises(OSError, match="partial"):
        database.provide(path, pytest.fail)
    assert list(path.parent.glob("mlflow.db*")) == [path]
