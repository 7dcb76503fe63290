"""An export predicts as the fitted model did, on its own."""

import json
import shutil
import subprocess
import sys

import mne
import numpy as np
import pytest
import yaml

import bcisearch
from bcisearch import InputError
from bcisearch.methods import get_family
from bcisearch.methods.registry import BUILT_IN
from tests.support import QUICK, same_states, subject
from tests.sweeps.commands import write_spec

METHODS = {name: QUICK.get(name, {}) for name in BUILT_IN} | {
    "motor": {"family": "csp", "channels": ["C4", "C3", "Cz"], "fmin": 9, "r": 1},
    "cleaned": {"family": "csp_tsm", "clean": "ubss", "n_sources": 6, "bands": [[8, 14], [16, 28]]},
}
ALONE = """
import json, pickle, sys
import numpy as np
import bcisearch

def refuse(*args, **kwargs):
    raise AssertionError("pickle was used")

pickle.load = pickle.loads = refuse
X = np.load(sys.argv[1])
scores = {path: bcisearch.load_model(path).decision_function(X).tolist() for path in sys.argv[2:]}
print(json.dumps([scores, sorted({"ray", "optuna", "mlflow"} & set(sys.modules))]))
"""


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    spec = write_spec(folder, METHODS, names="a", cv="1x2")
    sweep = bcisearch.run(spec, folder / "out", tracking_uri="none", quiet=True)
    for method in METHODS:
        sweep.export(folder / method, method=method)
    return sweep


def export_of(sweep, method):
    return sweep.path.parent / method / "a"


def test_every_export_predicts_in_a_new_process_without_ray_optuna_mlflow_or_pickle(
    sweep, tmp_path
):
    train, test = subject(depth=0.4), subject(draw=1)
    np.save(tmp_path / "X.npy", test.X)
    paths = [str(export_of(sweep, method)) for method in METHODS]
    command = [sys.executable, "-c", ALONE, tmp_path / "X.npy", *paths]
    scores, imported = json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )
    assert imported == []
    for path, (method, entry) in zip(paths, METHODS.items(), strict=True):
        params = {key: value for key, value in entry.items() if key != "family"}
        model = get_family(entry.get("family", method))(
            sfreq=100, channel_names=train.channels, **params
        )
        expected = model.fit(train.X, train.y).decision_function(test.X)
        np.testing.assert_allclose(scores[path], expected, rtol=1e-5, atol=1e-7, err_msg=method)
        np.testing.assert_allclose(
            scores[path], sweep.model("a", method).decision_function(test.X), atol=1e-9
        )


@pytest.mark.parametrize("method", METHODS)
def test_the_config_alone_gives_the_model_again(sweep, method, tmp_path):
    config = shutil.copy(export_of(sweep, method) / "config.yaml", tmp_path)
    again, exported, X = (
        bcisearch.refit(config),
        bcisearch.load_model(export_of(sweep, method)),
        subject(draw=1).X,
    )
    np.testing.assert_allclose(
        again.decision_function(X), exported.decision_function(X), rtol=1e-5, atol=1e-7
    )
    assert again.config == exported.config


def test_a_refit_on_other_epochs_drops_the_old_estimate(sweep):
    model = bcisearch.refit(export_of(sweep, "csp"), subject(draw=1))
    assert "estimate" not in model.config
    assert not same_states(model.estimator.states_, sweep.model("a", "csp").states_)


def test_the_overall_best_carries_the_nested_estimate_of_the_whole_choice(sweep, tmp_path):
    config = bcisearch.load_model(sweep.export(tmp_path)["a"]).config
    row = sweep.summary.set_index("method").loc["best"]
    assert config["method"] == row.choice and config["estimate"]["chosen_among"] == list(METHODS)
    assert config["estimate"]["accuracy"] == pytest.approx(row.accuracy, abs=1e-6)


def test_a_partial_sweep_exports_the_best_of_what_has_finished(sweep, tmp_path):
    partial = shutil.copytree(sweep.path, tmp_path / "partial")
    manifest = json.loads((partial / "sweep.json").read_text())
    for method, plan in manifest["subjects"]["a"]["methods"].items():
        if method not in ("csp", "tsm"):
            (partial / "store" / "studies" / f"{plan['studies'][0]}.json").unlink()
    with pytest.warns(UserWarning, match="finished methods only: csp, tsm"):
        written = bcisearch.load_sweep(partial).export(tmp_path / "best")
    assert bcisearch.load_model(written["a"]).config["estimate"]["chosen_among"] == ["csp", "tsm"]
    with pytest.raises(InputError, match="no finished model"):
        bcisearch.load_sweep(partial).export(tmp_path / "none", method="fcsp", warn=print)
    with pytest.raises(InputError, match="would overwrite"):
        sweep.export(sweep.path)


def test_channels_go_by_name_units_are_matched_and_only_used_channels_are_needed(sweep):
    model, epochs = bcisearch.load_model(export_of(sweep, "motor")), subject(draw=1)
    expected = model.decision_function(epochs.X)
    np.testing.assert_allclose(model.decision_function(1e6 * epochs.X), expected)
    np.testing.assert_allclose(model.decision_function(epochs.X[0, [2, 0, 1]]), expected[:1])
    info = mne.create_info([f"EEG {name}-REF" for name in epochs.channels[:4]], 100.0, "eeg")
    renamed = mne.EpochsArray(epochs.X[:, :4].copy(), info, verbose=False)
    np.testing.assert_allclose(model.decision_function(renamed), expected)
    with pytest.raises(InputError, match="C3"):
        model.predict(renamed.drop_channels(["EEG C3-REF"]))


def test_a_damaged_or_newer_export_is_refused(sweep, tmp_path):
    folder = shutil.copytree(export_of(sweep, "csp"), tmp_path / "a")
    shutil.copy(export_of(sweep, "fcsp") / "model.npz", folder)
    with pytest.raises(InputError, match="of another export"):
        bcisearch.load_model(folder)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    (folder / "config.yaml").write_text(yaml.safe_dump(config | {"format": 99}))
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        bcisearch.load_model(folder)


def test_trained_on_two_real_runs_it_scores_the_third_with_or_without_labels(physionet, tmp_path):
    data = {
        "files": ["{subject}/S001R06.edf", "{subject}/S001R10.edf"],
        "window": [0, 4],
        "classes": {"fists": "T1", "feet": "T2"},
    }
    spec = {"data": data, "cv": "1x5", "space": "quick"}
    sweep = bcisearch.run(spec, tmp_path / "out", data=physionet, tracking_uri="none", quiet=True)
    model = bcisearch.load_model(sweep.export(tmp_path / "best")["S001"])
    found = model.predict_file(physionet / "S001" / "S001R14.edf")
    assert len(found.labels) == 15 and np.equal(found.predicted, found.labels).sum() >= 12
    raw = mne.io.read_raw_edf(physionet / "S001" / "S001R14.edf", preload=True, verbose=False)
    raw.annotations.rename({"T1": "go", "T2": "go"})
    raw.reorder_channels(raw.ch_names[::-1]).save(tmp_path / "blind_raw.fif", verbose=False)
    blind = model.predict_file(tmp_path / "blind_raw.fif", cues=["go"])
    assert blind.predicted == found.predicted and set(blind.labels) == {None}
    raw.drop_channels(["C3.."]).save(tmp_path / "short_raw.fif", verbose=False)
    with pytest.raises(InputError, match=r"short_raw\.fif.*C3"):
        model.predict_file(tmp_path / "short_raw.fif", cues=["go"])
