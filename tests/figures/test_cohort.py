"""The figures of all subjects together."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from bcisearch import load_sweep
from bcisearch.analysis.power import class_power, mean_power
from bcisearch.analysis.statistics import compare_with
from bcisearch.figures import cohort
from bcisearch.figures.rendering import render
from bcisearch.report import write_derived
from bcisearch.report.cohort import cohort_inputs
from bcisearch.results.summary import summarise
from bcisearch.store.reader import Store
from tests.figures.support import drawing, texts, titles
from tests.report.sweeps import subject, sweep, words

pytestmark = pytest.mark.filterwarnings("error")

SCORES = {"csp": {"a": 0.6, "b": 0.9, "c": 0.7}, "tsm": {"a": 0.8, "b": 0.7, "c": 1.0}}
ODD = '<b>&"$x$'


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    data = {name: subject(k, channels=["C4", "Fz", "C3"]) for k, name in enumerate("abc")}
    methods = {ODD: {"family": "csp", "band": [8, 14]}, "wide": {"family": "csp"}}
    return sweep(tmp_path_factory.mktemp("sweep"), data, methods, draw=True)[0]


@pytest.fixture
def inputs(store):
    found = cohort_inputs(store, summarise(store))
    return replace(found, scores=SCORES, against_baseline=compare_with("csp", SCORES))


def test_every_subjects_score_is_a_dot_in_its_methods_row(inputs):
    (panel,) = render(cohort.scores(inputs)).axes
    guessing, first, second = panel.lines
    assert list(guessing.get_xdata()) == [50, 50]
    assert [*first.get_xdata(), *second.get_xdata()] == pytest.approx([80, 70, 100, 60, 90, 70])
    assert np.round([first.get_ydata(), second.get_ydata()]).tolist() == [[0] * 3, [1] * 3]
    assert [label.get_text() for label in panel.get_yticklabels()] == ["tsm", "csp"]
    assert [text.get_text() for text in panel.texts] == ["83.3", "73.3", "mean"]


def test_the_baseline_is_across_and_the_method_up(inputs):
    (panel,) = render(cohort.paired(replace(inputs, subject="b"))).axes
    _, dots, ring = panel.lines
    assert dots.get_xydata() == pytest.approx(np.array([[60, 80], [90, 70], [70, 100]]))
    assert ring.get_xydata()[0] == pytest.approx([90, 70])
    assert panel.get_title() == "tsm\n+10.0, p = 0.750"


def test_the_bands_are_counted_at_each_frequency(inputs):
    chosen = {"a": {"band": [7, 30]}, "b": {"band": [8, 20], "fmax": 13}, "c": {"t1": 1}}
    choices = {name: cohort.Choice("wide", params) for name, params in chosen.items()}
    plot = cohort.choices(replace(inputs, choices=choices))
    _, bands, windows = (panel.patches[0] for panel in render(plot).axes)
    assert bands.get_data().edges.tolist() == [0, 7, 8, 13, 30, 40]
    assert bands.get_data().values.tolist() == [0, 1, 2, 1, 0]
    assert windows.get_data().values.tolist() == [2, 3]
    assert "1 had their family's own bands" in plot.caption


def test_power_is_that_of_all_subjects_or_of_one(store):
    results = load_sweep(store.path)
    figure = results.plot("power")
    assert titles(figure) == ["C3: left − right", "Cz: no channel", "C4: left − right"]
    each = [results.plot("power", name).axes[0].images[0].get_array() for name in "abc"]
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), np.mean(each, axis=0))


def test_patterns_without_a_subject_are_every_subjects_first(store):
    figure = load_sweep(store.path).plot("patterns")
    assert titles(figure) == [f"{name}: {side} 1" for name in "abc" for side in ("left", "right")]
    assert "C3" in texts(figure)


def test_the_class_difference_lies_where_and_when_it_was_planted():
    planted = {"channels": ["C4", "Fz", "C3"], "latency": 1.2, "length": 2.0, "n_epochs": 40}
    fast = replace(subject(1, sfreq=128.0, **planted | {"latency": 1.7}), tmin=-0.5)
    mean = mean_power([class_power(subject(0, **planted)), class_power(fast)])
    at_c3, at_cz, at_c4 = mean.decibels[0]
    assert np.isnan(at_cz).all() and mean.times[[0, -1]] == pytest.approx([0.25, 1.75], abs=0.07)
    for signed in (at_c3, -at_c4):
        i, j = np.unravel_index(signed.argmax(), signed.shape)
        assert mean.frequencies[i] == pytest.approx(11, abs=1) and mean.times[j] > 1.4
        assert signed.max() > 5 and np.abs(signed[:, mean.times < 0.7]).max() < 2.5
    assert class_power(subject(channels=["Fp1", "Fp2"])) is None


def test_the_files_are_those_that_say_something(store, tmp_path, monkeypatch):
    store = Store(shutil.copytree(store.path, tmp_path / "sweep"))
    monkeypatch.setattr("bcisearch.figures.stored.OF_SUBJECT", {})
    folder = store.path / "figures"

    def written():
        with drawing():
            write_derived(store)
        return {path.name for path in folder.iterdir()}

    names = ("scores", "paired", "choices", "power")
    assert written() == {f"{name}.{kind}" for name in names for kind in ("png", "svg")}
    assert ODD in [element.text for element in ElementTree.parse(folder / "scores.svg").iter()]

    (folder / "mine.png").touch()
    del store.manifest.subjects["b"], store.manifest.subjects["c"]
    assert written() == {"power.png", "power.svg", "mine.png"}
    before = (folder / "power.svg").read_bytes()
    assert written() and (folder / "power.svg").read_bytes() == before

    monkeypatch.setattr(cohort, "draw_power", lambda *arguments: 1 / 0)
    assert written() == {"mine.png"}
    assert "power could not be drawn: ZeroDivisionError" in words(store)
