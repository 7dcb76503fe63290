import subprocess
import sys

import pytest
import sqlalchemy
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from bcisearch.tracking import public_uri
from bcisearch.tracking.content.runs import safe_key, text
from bcisearch.tracking.destinations.causes import cause
from bcisearch.tracking.destinations.uris import credentials, redacted, resolved


@pytest.mark.parametrize(
    ("uri", "public"),
    [
        ("https://ann:hunter2@lab.example:5000/mlflow/", "https://lab.example:5000/mlflow"),
        ("https://hunter2@lab.example", "https://lab.example"),
        ("http://ann:p@s/s#hunter2@lab.example", "http://lab.example"),
        ("http://[::1]:5000/a@b?token=hunter2", "http://[::1]:5000/a@b"),
        ("ann:hunter2@lab.example", "lab.example"),
        ("postgresql+psycopg2://ann:hunter2@db/runs", "postgresql+psycopg2://db/runs"),
        ("postgresql://db/r?password=hunter2&sslmode=allow", "postgresql://db/r?sslmode=allow"),
    ],
)
def test_credentials_are_neither_stored_nor_shown(uri, public):
    assert public_uri(uri) == public == public_uri(public)
    assert redacted(f"cannot reach {uri} with hunter2", uri) == f"cannot reach {public} with ***"


def test_escaped_credentials_are_decoded():
    assert credentials("http://a%40b:c%2Fd@lab.example") == ("a@b", "c/d")


def test_an_sqlite_path_means_the_same_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert public_uri("sqlite:///a@b.db") == f"sqlite:///{(tmp_path / 'a@b.db').as_posix()}"
    assert resolved("sqlite:///mlflow.db", tmp_path) is None
    assert [public_uri(None), public_uri("none")] == [None, "none"]


def test_the_environment_lends_credentials_only_to_the_same_place(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "postgresql://ann:hunter2@db/runs")
    assert resolved("postgresql://db/runs", tmp_path) == "postgresql://ann:hunter2@db/runs"
    assert resolved("postgresql://other/runs", tmp_path) == "postgresql://other/runs"
    assert resolved(None, tmp_path) is None


def test_names_become_distinct_keys_and_values_are_cut():
    names = ["a/b", "a'b", "a_b", "..", "", "被験者", "x" * 300, "x" * 301]
    keys = [safe_key(name) for name in names]
    assert len(set(keys)) == len(names)
    assert all(key.replace("_", "a").isalnum() and len(key) < 250 for key in keys)
    assert len(text("x" * 7000)) == 6000


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, bcisearch.tracking; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mlflow", "sklearn", "pandas", "sqlalchemy"} & set(loaded)


@pytest.mark.parametrize(
    ("module", "advice", "action"),
    [
        ("psycopg", '"psycopg[binary]"', lambda: sqlalchemy.create_engine("postgresql+psycopg://")),
        ("boto3", '"boto3"', lambda: get_artifact_repository("s3://runs").list_artifacts()),
    ],
)
def test_a_place_that_needs_a_package_says_which(monkeypatch, module, advice, action):
    monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError) as failure:
        action()
    assert cause(failure.value, None).endswith(f"pip install {advice}")
