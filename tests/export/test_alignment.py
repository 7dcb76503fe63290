"""An aligning export is given whole sessions, or says that it was not."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bcisearch
from bcisearch.cli import app
from tests.support import subject

METHODS = {"aligned": {"family": "csp", "align": "running"}, "plain": {"family": "csp"}}
DAYS = subject(sessions=4, n_epochs=24, runs=2)


def save(path, rows):
    labels = np.array(DAYS.classes)[DAYS.y[rows]]
    np.savez(path, X=DAYS.X[rows], y=labels, sfreq=DAYS.sfreq, ch_names=DAYS.channels)
    return path


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Four days of two files each, and exports from the first two days."""
    folder = tmp_path_factory.mktemp("aligned")
    for number in range(8):
        save(folder / f"a_day{number // 2 + 1}_run{number % 2}.npz", DAYS.file_index == number)
    data = {"files": "{subject}_{session}_run*.npz", "sessions": ["day1", "day2"]}
    for outer in ("sessions", "runs"):
        spec = {"data": data, "cv": {"outer": outer, "inner": "1x2"}, "methods": METHODS}
        options = {"tracking_uri": "none", "quiet": True, "workers": 1}
        sweep = bcisearch.run(spec, folder / outer, data=folder, **options)
        for method in METHODS:
            sweep.export(folder / f"{outer}-{method}", method=method)
    return folder


def scores(predictions):
    return np.concatenate([found.scores for found in predictions])


def test_a_call_on_few_epochs_warns_and_points_to_the_stream(lab):
    aligned, plain = (bcisearch.load_model(lab / f"sessions-{name}" / "a") for name in METHODS)
    X = DAYS.X[DAYS.session_of == 2]
    for call in (aligned.predict, aligned.predict_proba, aligned.decision_function):
        with pytest.warns(UserWarning, match=r"model\.stream\(\)") as caught:
            call(X[0])
        assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain.predict(X[0])
        stream = aligned.stream()
        assert [stream.predict(epoch) for epoch in X] == list(aligned.predict(X))


def test_a_session_goes_through_its_files_and_the_next_starts_afresh(lab):
    model = bcisearch.load_model(lab / "sessions-aligned" / "a")
    files = sorted(lab.glob("a_day[34]*.npz"))
    by_day = [model.decision_function(DAYS.X[DAYS.session_of == day]) for day in (2, 3)]
    np.testing.assert_allclose(scores(model.predict_files(files)), np.concatenate(by_day))
    as_one = model.decision_function(DAYS.X[DAYS.session_of >= 2])
    np.testing.assert_allclose(scores(model.predict_files(files, one_session=True)), as_one)
    alone = scores([model.predict_file(file) for file in files])
    np.testing.assert_allclose(scores(model.predict_files(files, one_session=False)), alone)
    assert not np.allclose(alone, np.concatenate(by_day))


def test_where_the_sweep_aligned_each_file_so_does_the_export(lab):
    model = bcisearch.load_model(lab / "runs-aligned" / "a")
    files = sorted(lab.glob("a_day3*.npz"))
    alone = scores([model.predict_file(file) for file in files])
    np.testing.assert_allclose(scores(model.predict_files(files)), alone)


def test_the_command_carries_a_session_through_files_of_one_epoch(lab, tmp_path):
    export, rows = lab / "sessions-aligned" / "a", np.flatnonzero(DAYS.session_of == 2)
    files = [str(save(tmp_path / f"{row}.npz", [row])) for row in rows]
    whole = CliRunner().invoke(app, ["predict", str(export), *files])
    expected = bcisearch.load_model(export).decision_function(DAYS.X[rows])
    np.testing.assert_allclose(pd.read_csv(io.StringIO(whole.stdout)).score, expected, rtol=1e-6)
    assert "24 files were aligned as one session" in " ".join(whole.stderr.split())
    apart = CliRunner().invoke(app, ["predict", str(export), *files, "--separate-sessions"])
    assert "can fall to chance" in " ".join(apart.stderr.split())


def test_a_file_of_one_class_is_noted(lab, tmp_path):
    file = save(tmp_path / "left.npz", (DAYS.session_of == 2) & (DAYS.y == 0))
    notes = bcisearch.load_model(lab / "sessions-aligned" / "a").predict_file(file).notes
    assert any("a class at a time" in note for note in notes)
    assert bcisearch.load_model(lab / "sessions-plain" / "a").predict_file(file).notes == []
