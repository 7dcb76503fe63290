"""Making, upgrading and rebuilding mlflow.db, whichever MLflow is installed."""

import shutil
import sqlite3
import uuid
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


def test_an_older_database_is_upgraded_and_kept_as_it_was(older):
    before, said = older.read_bytes(), []
    database.provide(older, said.append)
    assert "mlflow.db.before-upgrade-1" in said[0]
    assert older.with_name("mlflow.db.before-upgrade-1").read_bytes() == before
    with schema.empty() as empty, closing(sqlite3.connect(older)) as db:
        revision = "SELECT * FROM alembic_version"
        assert db.execute(revision).fetchall() == empty.execute(revision).fetchall()
        assert ("mine",) in db.execute("SELECT name FROM experiments")


def registered_models(path):
    """Read from a copy, since MLflow's client keeps a database open."""
    uri = f"sqlite:///{shutil.copy(path, path.with_name(uuid.uuid4().hex))}"
    return [model.name for model in MlflowClient(uri, uri).search_registered_models()]


def register(path, name):
    copy = shutil.copy(path, path.with_name(uuid.uuid4().hex))
    MlflowClient(f"sqlite:///{copy}", f"sqlite:///{copy}").create_registered_model(name)
    shutil.copy(copy, path)


@pytest.mark.parametrize(
    ("migration", "has_backup", "outcome", "models"),
    [
        ("ALTER TABLE registered_models ADD novelty TEXT", False, "converted", ["first", "later"]),
        ("ALTER TABLE registered_models RENAME TO models", True, "restored", ["first"]),
        ("ALTER TABLE registered_models RENAME TO models", False, "rebuilt", []),
    ],
)
def test_the_registry_outlives_a_newer_mlflow(path, migration, has_backup, outcome, models):
    database.provide(path, pytest.fail)
    register(path, "first")
    if has_backup:
        shutil.copy(path, path.with_name("mlflow.db.before-upgrade-1"))
    register(path, "later")
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"{migration}; UPDATE alembic_version SET version_num = 'future'")
    newer, said = path.read_bytes(), []
    database.provide(path, said.append)
    assert f"of a newer MLflow, and is {outcome}" in said[0]
    assert path.with_name("mlflow.db.unusable-1").read_bytes() == newer
    assert registered_models(path) == models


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
