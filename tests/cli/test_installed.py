"""The package works away from its checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bcisearch.cli import app

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_shipped_file(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    for folder, place in (
        ("search_spaces", "bcisearch/_shipped/"),
        ("dashboards", "bcisearch/_shipped/"),
        ("bcisearch", ""),
    ):
        files = [p for p in (ROOT / folder).rglob("*") if p.is_file() and p.suffix != ".pyc"]
        assert files and {place + p.relative_to(ROOT).as_posix() for p in files} <= names


@pytest.mark.parametrize("command", [[], ["run"], ["ui"]])
def test_help_shows_no_type_beside_a_flag(command):
    shown = CliRunner().invoke(app, [*command, "--help"])
    assert (shown.exit_code, "--help" in shown.output) == (0, True)
    assert "bool" not in shown.output.lower()


@pytest.mark.slow
def test_the_demo_runs_from_a_fresh_environment(wheel, tmp_path, monkeypatch):
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "BCISEARCH_FIGURES"):
        monkeypatch.delenv(name, raising=False)
    run(sys.executable, "-m", "venv", tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    pinned = ("--constraint", ROOT / "constraints.txt", wheel)
    uv = (sys.executable, "-m", "uv", "pip", "install", "--python", scripts / "python")
    if subprocess.run([*uv, *pinned], capture_output=True).returncode:  # only pip knows the index
        run(scripts / "pip", "install", *pinned)
    assert "sim03" in run(scripts / "bcisearch", "demo", cwd=tmp_path)
    assert (tmp_path / "bcisearch-demo" / "mlflow.db").is_file()
    assert list((tmp_path / "bcisearch-demo" / "figures").glob("sim03/*/patterns.png"))
    assert "higashi2013" in run(scripts / "bcisearch", "spaces", cwd=tmp_path)

    run(scripts / "pip", "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    assert "higashi2013" in run(scripts / "bcisearch", "spaces", cwd=tmp_path)
    assert "report.html" in run(scripts / "bcisearch", "report", "bcisearch-demo", cwd=tmp_path)
