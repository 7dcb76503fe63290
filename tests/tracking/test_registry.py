import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import packages_distributions, requires
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import mlflow
import mne
import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import bcisearch
from bcisearch.tracking import register_models
from tests.tracking.proxy import Flaky, proxy
from tests.tracking.support import (
    LONG,
    ODD,
    Tracked,
    as_another_sweep,
    free_port,
    loaded,
    serving,
    sync,
    without_trial_runs,
)

EPOCHS = bcisearch.simulate(0, n_epochs=24, channels=8, sfreq=64.0, duration=3.0, draw=1)[0]


@pytest.fixture(scope="module")
def registered(original, tmp_path_factory):
    """The URI of a folder that has moved since its exports were registered, and one of those."""
    root = tmp_path_factory.mktemp("registered")
    folder = shutil.copytree(original, root / "before")
    exports = bcisearch.load_sweep(folder).export(root / "best", method="csp")
    model = register_models(folder, exports)[LONG]
    moved = folder.rename(root / "moved")
    assert sync(moved) == []
    assert not list(moved.rglob("*.pkl"))
    return f"sqlite:///{moved / 'mlflow.db'}", model, bcisearch.load_model(exports[LONG])


def test_a_registered_model_takes_what_its_export_takes(registered):
    uri, name, export = registered
    model, X = loaded(name, uri), EPOCHS.X
    assert model.metadata.get_input_schema().inputs[0].shape == (-1, *X.shape[1:])
    info = mne.create_info(list(EPOCHS.channels), EPOCHS.sfreq, "eeg")
    epochs = mne.EpochsArray(X, info, tmin=EPOCHS.tmin, verbose=False)
    for given in (X.astype(float), X.astype(np.float32), X[0], epochs):
        np.testing.assert_array_equal(model.predict(given), export.predict(given))
    np.testing.assert_array_equal(
        model.get_raw_model().decision_function(X), export.decision_function(X)
    )


def installed_with(requirements):
    """The distributions that these requirements bring."""
    found, wanted = set(), list(map(Requirement, requirements))
    while wanted:
        asked = wanted.pop()
        name = canonicalize_name(asked.name)
        if name not in found and (not asked.marker or asked.marker.evaluate({"extra": ""})):
            found.add(name)
            wanted += map(Requirement, requires(name) or ())
    return found


@pytest.mark.slow
def test_mlflow_serves_it_with_only_the_packages_that_it_asks_for(registered, tmp_path):
    uri, name, export = registered
    source = mlflow.MlflowClient(uri, uri).get_model_version(*name.split("/")[1:]).source
    folder = Path(mlflow.artifacts.download_artifacts(source))
    allowed = installed_with((folder / "requirements.txt").read_text().split())
    assert "bcisearch" not in allowed
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    owners = packages_distributions()
    for path in Path(mlflow.__file__).parents[1].iterdir():
        top = path.name.partition(".")[0].partition("-")[0]
        if allowed & set(map(canonicalize_name, [top, *owners.get(top, ())])):
            (site / path.name).symlink_to(path)
    scripts = tmp_path / "env" / "bin"
    (scripts / "uvicorn").write_text(f'#!/bin/sh\nexec "{scripts}/python" -m uvicorn "$@"\n')
    (scripts / "uvicorn").chmod(0o755)
    bare = {"PYTHONPATH": "", "PATH": f"{scripts}:{os.defpath}", "MLFLOW_TRACKING_URI": uri}
    command = ["models", "serve", "--model-uri", name, "--env-manager", "local"]

    with serving(scripts / "python", command, tmp_path, bare) as url:

        def ask(X):
            body = json.dumps({"inputs": X.tolist()}).encode()
            request = Request(f"{url}/invocations", body, {"Content-Type": "application/json"})
            with urlopen(request) as answer:
                return json.load(answer)

        assert ask(EPOCHS.X) == {"predictions": export.predict(EPOCHS.X).tolist()}
        with pytest.raises(HTTPError) as refusal:
            ask(EPOCHS.X[:, :3])
        assert (refusal.value.code, b"channels" in refusal.value.read()) == (400, True)


@pytest.mark.slow
def test_each_export_is_registered_once_though_requests_fail(copy, tmp_path, server):
    as_another_sweep(copy)
    without_trial_runs(copy)
    sweep = bcisearch.load_sweep(copy)
    first = sweep.export(tmp_path / "csp", method="csp")
    again = sweep.export(tmp_path / "again", method="csp")
    other = sweep.export(tmp_path / "other", method=ODD, warn=print)
    with proxy(server, Flaky()) as uri:
        models = register_models(copy, first, uri)
        second = register_models(copy, again | other, uri)
    assert len(set(models.values())) == 2
    assert second == models | {LONG: models[LONG].removesuffix("/1") + "/2"}
    assert len(Tracked(copy, server).client.search_model_versions()) == 3
    expected = bcisearch.load_model(first[LONG]).predict(EPOCHS.X)
    np.testing.assert_array_equal(loaded(models[LONG], server).predict(EPOCHS.X), expected)


@pytest.mark.slow
def test_an_unreachable_registry_is_a_clear_error(copy, tmp_path):
    with pytest.raises(bcisearch.SweepError, match=r"at http://127.0.0.1:\d+ .*refused"):
        bcisearch.load_sweep(copy).export(
            tmp_path / "best", register=True, tracking_uri=f"http://a:b1c2@127.0.0.1:{free_port()}"
        )
