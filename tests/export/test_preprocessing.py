"""An export repeats the sweep's preprocessing, and notices another that it cannot repeat."""

import io
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bcisearch
from bcisearch import InputError
from bcisearch.cli import app
from tests.support import subject

SIZE = {"sfreq": 250.0, "artifacts": 0.0, "n_epochs": 60, "depth": 0.5}
KEYS = {"notch": 50, "reference": "average", "max_amplitude": 400}
POPS = [5, 17, 30, 44]
OPTIONS = {"tracking_uri": "none", "quiet": True, "workers": 1}


def spoiled(epochs):
    """With offsets of up to 0.1 V, hum of 30 times the EEG, and four large artifacts."""
    rng = np.random.default_rng(1)
    n_epochs, n_channels, n_times = epochs.X.shape
    seconds = np.arange(n_times) / epochs.sfreq + rng.uniform(0, 1, (n_epochs, 1, 1))
    hum = np.sin(2 * np.pi * 50.05 * seconds) + 0.3 * np.sin(2 * np.pi * 100.1 * seconds)
    X = epochs.X + rng.uniform(-0.1, 0.1, (n_channels, 1))
    X += rng.normal(0, 4e-4, (n_channels, 1)) * hum
    for row in POPS:
        X[row, row % n_channels, 100:200] += rng.normal(0, 1e-3, 100)
    return X


def save(path, epochs, X, rows=slice(None)):
    labels = np.array(epochs.classes)[epochs.y]
    np.savez(path, X=X[rows], y=labels[rows], sfreq=epochs.sfreq, ch_names=epochs.channels)
    return path


def as_mne(epochs, X):
    info = mne.create_info(list(epochs.channels), epochs.sfreq, "eeg")
    events = np.column_stack([np.arange(len(X)) * 1000, 0 * epochs.y, epochs.y + 1])
    names = {name: code + 1 for code, name in enumerate(epochs.classes)}
    return mne.EpochsArray(X.copy(), info, events, event_id=names, verbose=False)


def run(folder, data, keys, **csp):
    spec = {"data": keys, "cv": "1x4", "methods": {"csp": csp}, "checks": {"source": False}}
    sweep = bcisearch.run(spec, folder / "sweep", data=data, **OPTIONS)
    (export,) = sweep.export(folder / "best").values()
    return sweep, export


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """By name, a sweep and its export: of a spoiled file, and of its sound epochs unspoiled."""
    folder, epochs = tmp_path_factory.mktemp("preprocessing"), subject(**SIZE)
    save(folder / "dirty.npz", epochs, spoiled(epochs))
    save(folder / "clean.npz", epochs, epochs.X, np.delete(np.arange(60), POPS))
    keys = {"dirty": KEYS, "clean": {"reference": "average"}}
    return {
        name: run(folder / name, folder, keys[name] | {"files": f"{name}.npz"}, channels="motor")
        for name in keys
    }


def test_a_spoiled_file_scores_as_the_clean_one_in_the_sweep_and_from_its_export(lab):
    dirty, clean = (lab[name][0].summary.accuracy[0] for name in ("dirty", "clean"))
    assert clean > 0.75 and dirty == pytest.approx(clean, abs=0.01)
    fresh = subject(draw=1, **SIZE | {"n_epochs": 200})
    dirty, clean = (
        np.mean(bcisearch.load_model(lab[name][1]).decision_function(X) * (fresh.y - 0.5) > 0)
        for name, X in (("dirty", spoiled(fresh)), ("clean", fresh.X))
    )
    assert clean > 0.75 and dirty == pytest.approx(clean, abs=0.0101)


def test_the_report_counts_the_rejected_epochs_by_class_and_tells_the_steps(lab):
    page = " ".join((lab["dirty"][0].path / "report.html").read_text(encoding="utf-8").split())
    left, right = np.bincount(subject(**SIZE).y[POPS], minlength=2)
    assert f"(left {left} of 30, right {right} of 30)" in page
    for words in ("hum at 50 Hz", "their common average", "were rejected (4 in all)"):
        assert words in page
    assert "further epoch" not in page


def test_files_arrays_mne_epochs_and_a_stream_give_one_result(lab, tmp_path):
    model, fresh = bcisearch.load_model(lab["dirty"][1]), subject(draw=1, **SIZE)
    X = spoiled(fresh)
    found = model.predict_file(save(tmp_path / "new.npz", fresh, X))
    assert np.flatnonzero(found.over_limit).tolist() == POPS
    for given in (X, as_mne(fresh, X).reorder_channels(fresh.channels[::-1])):
        np.testing.assert_allclose(model.decision_function(given), found.scores, rtol=1e-9)
        assert model.over_limit(given).tolist() == found.over_limit
    stream = model.stream()
    for row, epoch in enumerate(1e6 * X):
        assert stream.predict(epoch) == found.predicted[row]
        assert stream.over_limit == found.over_limit[row]
    assert bcisearch.refit(lab["dirty"][1]).config == model.config


def test_the_export_sees_a_training_epoch_as_the_sweep_did(lab):
    (sweep, export), epochs = lab["dirty"], subject(**SIZE)
    spec = bcisearch.spec.DataSpec(**KEYS)
    searched = bcisearch.data.from_memory("a", as_mne(epochs, spoiled(epochs)), spec).X
    raw = np.delete(spoiled(epochs), POPS, axis=0)
    np.testing.assert_allclose(
        bcisearch.load_model(export).decision_function(raw),
        sweep.model(sweep.subjects[0]).decision_function(searched),
        rtol=1e-9,
    )


def test_the_command_marks_an_epoch_over_the_limit_and_keeps_it(lab, tmp_path):
    fresh = subject(draw=1, **SIZE)
    file = save(tmp_path / "new.npz", fresh, spoiled(fresh))
    result = CliRunner().invoke(app, ["predict", str(lab["dirty"][1]), str(file)])
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table)[-2:] == ["label", "over_limit"] and len(table) == 60
    assert np.flatnonzero(table.over_limit).tolist() == POPS and "4 epochs" in result.stderr


def test_a_huge_artifact_in_a_stream_is_marked_and_not_taken_for_another_unit(lab):
    stream, X = bcisearch.load_model(lab["dirty"][1]).stream(), subject(draw=1, **SIZE).X
    stream.predict(X[0])
    stream.predict(1000 * X[1])
    assert stream.over_limit


def test_a_model_needs_every_channel_of_its_reference(lab, tmp_path):
    epochs = subject(**SIZE)
    _, export = run(tmp_path, epochs, {"reference": "Cz"}, channels=["C4", "C3"], r=1)
    model = bcisearch.load_model(export)
    assert (model.config["channels"], model.channels) == (["C4", "C3"], ["C3", "Cz", "C4"])
    expected = model.estimator.decision_function(epochs.X[:, [2, 0]] - epochs.X[:, [1]])
    for X in (epochs.X, epochs.X[:, :3]):
        np.testing.assert_allclose(model.decision_function(X), expected)
    with pytest.raises(InputError, match=r"data\.reference needs every one.*Cz"):
        model.predict(as_mne(epochs, epochs.X).drop_channels(["Cz"]))
    assert bcisearch.load_model(lab["clean"][1]).channels == list(epochs.channels)


def treated(epochs, band=None, reference=None):
    made = as_mne(epochs, epochs.X)
    if band:
        made.filter(*band, method="iir", verbose=False)
    return made.set_eeg_reference(reference, verbose=False) if reference else made


def warned(model, X):
    """What the model says of these epochs: `filter`, `reference`, both or neither."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.predict(X)
    text = " ".join(str(warning.message) for warning in caught)
    return {word for word in ("filter", "reference") if word in text}


@pytest.mark.parametrize("reference", ["average", ["CP3", "CP4"], None])
def test_a_model_of_mne_epochs_warns_of_another_filter_or_reference(reference, tmp_path):
    band, fresh = (8, 30), subject(draw=1, **SIZE)
    _, export = run(tmp_path, treated(subject(**SIZE), band, reference), {})
    model = bcisearch.load_model(export)
    same = treated(fresh, band, reference)
    for given in (same, same.get_data(), same.get_data()[0], same.copy().resample(500)):
        assert warned(model, given) == set()
    assert warned(model, treated(fresh, (1, 40), reference)) == {"filter"}
    unfiltered = treated(fresh, None, reference)
    assert warned(model, unfiltered) == warned(model, unfiltered.get_data()) == {"filter"}
    for other in ("average", ["CP3", "CP4"], ["Cz"], None):
        if other != reference:
            assert warned(model, treated(fresh, band, other)) == {"reference"}, other
    notes = model.predict_file(save(tmp_path / "raw.npz", fresh, fresh.X)).notes
    assert len(notes) == (2 if reference else 1)


def test_a_model_that_sets_its_reference_does_not_mind_an_earlier_one(lab):
    model, fresh = bcisearch.load_model(lab["clean"][1]), subject(draw=1, **SIZE)
    assert warned(model, treated(fresh, None, ["Cz"])) == set()
