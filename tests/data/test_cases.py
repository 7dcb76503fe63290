"""Each amplifier's and lab's layout, from `inspect --spec` to an export's predictions."""

import numpy as np
import pytest
import yaml

import bcisearch
from bcisearch.data import load_for_prediction
from bcisearch.spec import DataSpec
from tests.data.cases import CASES
from tests.data.sessions import microvolts
from tests.data.test_inspect import follow
from tests.recordings import recordings


def built(name, folder, seed=0):
    folder.mkdir()
    session = CASES[name].session(seed)
    CASES[name].write(folder, session)
    return session


def starter(name, folder):
    """With the one edit that a spec's comments ask for."""
    return bcisearch.starter_spec([folder], DataSpec(sfreq=128 if CASES[name].needs_rate else None))


@pytest.mark.parametrize("name", CASES)
def test_a_starter_spec_gives_the_right_epochs(name, tmp_path):
    case, session = CASES[name], built(name, tmp_path / "eeg")
    spec, loaded = follow(starter(name, tmp_path / "eeg"), tmp_path)
    epochs = next(iter(loaded.values()))
    assert (epochs.sfreq, epochs.channels, epochs.classes) == (
        case.sfreq,
        case.channels,
        case.classes,
    )
    assert (epochs.y.tolist(), epochs.dropped) == (session.y.tolist(), {})
    assert (epochs.timed, spec.data.window) == (
        not case.is_cut,
        None if case.is_cut else (0, case.gap),
    )
    expected = session.epochs(0, 2 if case.is_cut else case.gap)
    np.testing.assert_allclose(microvolts(epochs.X), expected, atol=0.01)
    if name == "dated-names":
        assert (list(loaded), epochs.sessions) == (["alpha", "beta"], ("2023-12-11", "2024-01-08"))
    first = tmp_path / "elsewhere" / epochs.files[0].partition("#")[0]
    cut = {
        "channels": epochs.channels,
        "sfreq": case.sfreq,
        "tmin": 0,
        "n_times": epochs.X.shape[2],
    }
    again = load_for_prediction(first, spec.data, classes=epochs.labels, **cut)
    np.testing.assert_array_equal(again.X, epochs.X[: len(again.X)])
    assert again.y.tolist() == epochs.y[: len(again.y)].tolist()


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("railed-channel", "railed channels, stuck at their limits: EEG 4"),
        ("doubled-rows", "rows only repeat the row before"),
        ("drifting-clock", "time stamps disagree with the stated 128 Hz"),
        ("edf-extra-record", "200 bytes after the last record"),
        ("brainflow-numbered", "taken for EEG, counted from 0: 1 to 4"),
        ("short-window", "window is short"),
    ],
)
def test_what_was_mended_or_guessed_is_said(name, warning, tmp_path):
    built(name, tmp_path / "eeg")
    assert warning in starter(name, tmp_path / "eeg")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_sweep_finishes_and_its_export_predicts_another_file(name, tmp_path):
    built(name, tmp_path / "eeg")
    spec = yaml.safe_load(starter(name, tmp_path / "eeg")) | {
        "cv": {"outer": "1x2", "inner": "1x3"}
    }
    sweep = bcisearch.run(spec, tmp_path / "out", workers=1, tracking_uri="none", quiet=True)
    assert sweep.status()["failed"] == 0
    export = next(iter(sweep.export(tmp_path / "export").values()))
    model, session = bcisearch.load_model(export), built(name, tmp_path / "new", seed=1)
    files = [file.path for file in bcisearch.inspect([tmp_path / "new"])]
    told = [
        label
        for path in files
        if "beta" not in path.name
        for label in model.predict_file(path).labels
    ]
    assert sorted(told) == sorted(model.classes[y] for y in session.y)
    assert bcisearch.refit(export).config["training"].get("fingerprint")


@pytest.mark.parametrize("name", list(CASES)[:23])
def test_the_given_case_has_its_right_values(name, tmp_path):
    folder, case = recordings("cases") / name, CASES[name]
    file = bcisearch.inspect([folder], DataSpec(sfreq=128 if case.needs_rate else None))[0]
    assert (file.sfreq, file.channels) == (case.sfreq, case.channels)
    if name == "openbci-old-txt":
        assert (file.n_times, file.events) == (2375, ())
        assert "data.events" in starter(name, folder)
        return
    epochs = next(iter(follow(starter(name, folder), tmp_path)[1].values()))
    assert epochs.classes == case.classes
    assert epochs.y[:12].tolist() == [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1]
    assert epochs.onsets[0] == (0 if case.is_cut else 1)
