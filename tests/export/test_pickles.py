"""`export --pickle`: a user's fitted estimator, stored and opened only when asked."""

import shlex
import subprocess
import sys

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from typer.testing import CliRunner

import bcisearch
from bcisearch import InputError
from bcisearch.cli import app
from tests.support import subject
from tests.sweeps.commands import write_spec, write_subjects

MODULE = """
import pathlib
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

pathlib.Path(__file__).with_name("imported").touch()

def log_power(X):
    return np.log(X.var(axis=2))

def make():
    return make_pipeline(FunctionTransformer(log_power), LogisticRegression())
"""


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def folder(tmp_path):
    """A sweep of an estimator beside its spec, on data that lie elsewhere."""
    write_subjects(tmp_path / "recordings" / "data", "a")
    methods = {"mine": {"estimator": "pickled_decoder:make", "band": [8, 30]}, "csp": {}}
    spec = write_spec(tmp_path / "lab", methods, names="a", cv="1x2", search={"ensemble": True})
    (tmp_path / "lab" / "pickled_decoder.py").write_text(MODULE)
    options = {"workers": 1, "tracking_uri": "none", "quiet": True}
    bcisearch.run(spec, tmp_path / "sweep", data=tmp_path / "recordings", **options)
    del sys.modules["pickled_decoder"]
    (tmp_path / "lab" / "imported").unlink()
    yield tmp_path
    sys.modules.pop("pickled_decoder", None)


def test_the_next_command_works_as_printed_and_only_the_flag_writes_a_pickle(folder):
    outputs = []
    for flags in ([], ["--pickle"]):
        said = invoke("export", folder / "sweep", "--out", folder / "best", "--method=mine", *flags)
        assert bool(list(folder.rglob("*.pkl"))) == bool(flags)
        assert (folder / "lab" / "imported").exists() == bool(flags)
        command = shlex.split(said.stderr.rpartition("Next: bcisearch ")[2])
        outputs.append(invoke(*command[:-1], folder / "recordings" / "data" / "a.npz").stdout)
        sys.modules.pop("pickled_decoder")
        (folder / "lab" / "imported").unlink()
    assert outputs[0] == outputs[1] and len(outputs[0].splitlines()) == 41


@pytest.mark.slow
def test_a_pickle_needs_trust_and_its_hash_but_neither_the_code_nor_the_data(folder):
    export = bcisearch.load_sweep(folder / "sweep").export(
        folder / "best", method="ensemble", pickle=True
    )["a"]
    X = subject(draw=1).X
    expected = bcisearch.refit(export, trust_code=True).decision_function(X)
    with pytest.raises(InputError, match=r"holds a pickle.*trust_code=True"):
        bcisearch.load_model(export)

    (folder / "lab" / "pickled_decoder.py").unlink()
    (folder / "recordings" / "data" / "a.npz").unlink()
    np.save(folder / "X.npy", X)
    script = (
        "import bcisearch, numpy as np; model = bcisearch.load_model('best/a', trust_code=True);"
        "np.save('scores.npy', model.decision_function(np.load('X.npy')))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    assert np.load(folder / "scores.npy") == pytest.approx(expected)

    (export / "model.pkl").write_bytes(b"of another export")
    with pytest.raises(InputError, match=r"model\.pkl is missing, damaged"):
        bcisearch.load_model(export, trust_code=True)


def test_what_has_changed_since_the_sweep_is_not_pickled_under_its_scores(folder):
    sweep = bcisearch.load_sweep(folder / "sweep")
    with pytest.raises(InputError, match="not those that the sweep had"):
        sweep.export(folder / "best", method="mine", pickle=True, data=subject(draw=1))
    del sys.modules["pickled_decoder"]
    (folder / "lab" / "pickled_decoder.py").write_text(MODULE.replace("X.var(", "(X * X).mean("))
    with pytest.raises(InputError, match="not the one that was scored"):
        sweep.export(folder / "best", method="mine", pickle=True)
    assert not list(folder.rglob("*.pkl"))


def log_power(X):
    return np.log(X.var(axis=2))


def test_python_objects_and_epochs_in_memory_are_remembered_by_the_sweep_that_ran(tmp_path):
    pipeline = Pipeline([("power", FunctionTransformer(log_power)), ("clf", SVC())])
    steps = [DummyClassifier(), LinearDiscriminantAnalysis()]
    spec = {"cv": "1x2", "methods": {"mine": {"estimator": pipeline, "params": {"clf": steps}}}}
    epochs, options = subject(), {"workers": 1, "tracking_uri": "none", "quiet": True}
    sweep = bcisearch.run(spec, tmp_path / "sweep", data={"a": epochs}, **options)
    export = sweep.export(tmp_path / "best", pickle=True)["a"]
    model = bcisearch.load_model(export, trust_code=True)
    assert model.config["params"]["params.clf"] == "LinearDiscriminantAnalysis()"
    by_hand = LinearDiscriminantAnalysis().fit(log_power(epochs.X), epochs.y)
    expected = by_hand.decision_function(log_power(epochs.X))
    assert model.decision_function(epochs.X) == pytest.approx(expected)

    with pytest.raises(InputError, match="in the list `objects`"):
        bcisearch.refit(export, epochs, estimator=pipeline)
    refitted = bcisearch.refit(export, epochs, estimator=pipeline, objects=steps)
    assert refitted.decision_function(epochs.X) == pytest.approx(expected)
    with pytest.raises(InputError, match="pass it as `estimator`"):
        bcisearch.load_sweep(sweep.path).export(tmp_path / "again", pickle=True)
