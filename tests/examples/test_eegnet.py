"""The EEGNet example, made small: it repeats itself, and its export needs no training."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml

import bcisearch
from tests.support import subject
from tests.sweeps.commands import bcisearch as command
from tests.sweeps.commands import write_subjects

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (find_spec("torch") and find_spec("skorch")), reason="needs skorch"),
]
EXAMPLE = Path(__file__).parents[2] / "examples" / "eegnet"
SERVE = """
import json, sys
import mlflow, numpy as np, skorch

del skorch.NeuralNet.partial_fit  # nothing may be trained
mlflow.set_tracking_uri("sqlite:///one/mlflow.db")
model = mlflow.pyfunc.load_model("models:/net-a/1")
X = np.load("X.npy")
print(json.dumps([model.predict(X).tolist(), model.get_raw_model().decision_function(X).tolist()]))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The example's method on a simulated subject, run in this process."""
    path = tmp_path_factory.mktemp("eegnet")
    write_subjects(path, "a", channels=3)
    (path / "eegnet.py").write_text((EXAMPLE / "eegnet.py").read_text())
    net = yaml.safe_load((EXAMPLE / "within.yaml").read_text())["methods"]["eegnet"]
    net |= {"t2": 2, "params": {"max_epochs": 3, "module__F1": [2, 4]}}
    spec = {"data": {"files": "{subject}.npz"}, "cv": "1x2", "methods": {"eegnet": net}}
    (path / "net.yaml").write_text(yaml.safe_dump(spec))
    command("run", path / "net.yaml", "--out", path / "one", "--workers", 1)
    return path


def test_it_gives_the_same_scores_twice_and_on_one_worker_or_two(folder):
    options = ["--workers", 2, "--address", "local", "--tracking-uri", "none"]
    said = command("run", folder / "net.yaml", "--out", folder / "two", *options)
    assert "another model each time" not in said.stderr
    for table in ("scores.csv", "predictions.csv"):
        assert (folder / "one" / table).read_bytes() == (folder / "two" / table).read_bytes()
    one, two = (
        bcisearch.load_sweep(folder / name).trials("a", "eegnet") for name in ("one", "two")
    )
    assert list(one.auc) == list(two.auc) and one.auc.nunique() > 2


def test_its_registered_export_predicts_the_same_in_a_new_process_without_training(folder):
    sweep, X = bcisearch.load_sweep(folder / "one"), subject(channels=3, draw=1).X
    export = sweep.export(folder / "best", pickle=True, register=True)["a"]
    trained_again = bcisearch.refit(export, trust_code=True)
    assert any(pin.startswith("torch==") for pin in trained_again.config["pickle"]["requirements"])

    np.save(folder / "X.npy", X)
    hidden = (folder / "eegnet.py").rename(folder / "eegnet.txt")
    try:
        said = subprocess.check_output([sys.executable, "-c", SERVE], cwd=folder, text=True)
    finally:
        hidden.rename(folder / "eegnet.py")
    classes, scores = json.loads(said.splitlines()[-1])
    assert classes == trained_again.predict(X).tolist()
    assert scores == pytest.approx(trained_again.decision_function(X), abs=1e-5)
