import shutil
import sys

import pytest

import bcisearch
from bcisearch.tracking.destinations import database
from tests.figures.support import drawing
from tests.tracking.support import LONG, NAME, ODD, SHORT, Tracked, serving


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A finished sweep, tracked in its own folder. Tests use copies."""
    spec = {
        "name": NAME,
        "cv": {"outer": "1x2", "inner": "1x3"},
        "methods": {
            "csp": {"band": [[7, 30], [8, 13]], "r": [1, 2]},
            ODD: {"family": "cssp", "r": 1, "t1": 1.5, "delay": [1.0, 1.9]},
        },
    }
    data = {
        name: bcisearch.simulate(seed, n_epochs=24, channels=8, sfreq=64.0, duration=seconds)[0]
        for seed, (name, seconds) in enumerate({LONG: 3.0, SHORT: 2.0}.items())
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        with drawing():
            sweep = bcisearch.run(spec, tmp_path_factory.mktemp("sweep"), data=data, quiet=True)
        yield sweep.path


@pytest.fixture(scope="session")
def expected(original):
    return Tracked(original).content()


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


@pytest.fixture
def untracked(original, tmp_path):
    derived = shutil.ignore_patterns("mlflow.db", "mlartifacts")
    return shutil.copytree(original, tmp_path / "untracked", ignore=derived)


@pytest.fixture(scope="session")
def server(original, tmp_path_factory):
    """The URL of a real `mlflow server` that serves artifacts."""
    command = ["server", "--backend-store-uri", "sqlite:///server.db", "--serve-artifacts"]
    folder = tmp_path_factory.mktemp("server")
    database.provide(folder / "server.db", pytest.fail)  # seconds sooner than by the server
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    with serving(sys.executable, command, folder, quiet) as url:
        yield url
