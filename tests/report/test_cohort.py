"""The figures of all subjects together."""

from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from bcisearch.analysis.power import class_power, mean_power
from bcisearch.analysis.statistics import compare_with
from bcisearch.figures import cohort
from bcisearch.figures.catalogue import COHORT
from bcisearch.figures.marks import Disc, Polygon, Text
from bcisearch.report import write_derived
from tests.report.sweeps import subject, sweep, words

pytestmark = pytest.mark.filterwarnings("error")

SCORES = {"csp": {"a": 0.6, "b": 0.9, "c": 0.7}, "tsm": {"a": 0.8, "b": 0.7, "c": 1.0}}
ODD = '<b>&"$x$'


def marks(sheet, kind):
    return [mark for mark in sheet.marks if isinstance(mark, kind)]


def read_off(sheet, places, axis, labels):
    """Places as values, by the last tick labels of two known values along `axis`."""
    ticks = [t for t in marks(sheet, Text) if t.align == {"x": "center", "y": "right"}[axis]]
    low, high = (getattr([t for t in ticks if t.text == str(v)][-1], axis) for v in labels)
    return labels[0] + (np.array(places) - low) / (high - low) * (labels[1] - labels[0])


def test_every_subjects_score_is_a_dot_in_its_methods_row():
    sheet = cohort.scores_by_method(SCORES, [], "accuracy", 0.5, "")
    dots = read_off(sheet, [dot.x for dot in marks(sheet, Disc)[:6]], "x", (60, 100))
    assert dots == pytest.approx([80, 70, 100, 60, 90, 70])
    assert [t for t in sheet.texts if t in (*SCORES, "83.3", "73.3")] == [
        "tsm",
        "83.3",
        "csp",
        "73.3",
    ]


def test_the_baseline_is_across_and_the_method_up():
    sheet = cohort.paired(SCORES, compare_with("csp", SCORES), "accuracy", 0.5, "")
    dots = marks(sheet, Disc)
    assert read_off(sheet, [dot.x for dot in dots], "x", (60, 100)) == pytest.approx([60, 90, 70])
    assert read_off(sheet, [dot.y for dot in dots], "y", (60, 100)) == pytest.approx([80, 70, 100])
    assert "+10.0, p = 0.750" in sheet.texts


def test_the_bands_are_counted_at_each_frequency():
    sheet = cohort.choices(Counter(csp=3), [(7, 30), (8, 13)], [], (0, 4), "")
    bars = marks(sheet, Polygon)[1:]
    starts = read_off(sheet, [bar.points[0, 0] for bar in bars], "x", (10, 40))
    counts = read_off(sheet, [bar.points[2, 1] for bar in bars], "y", (1, 2))
    assert (starts, counts) == (pytest.approx([7, 8, 13]), pytest.approx([1, 2, 1]))
    assert "1 had their family's own bands" in sheet.texts[2]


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
    assert "Cz: no channel" in cohort.power(mean, ("left", "right"), "").texts
    assert class_power(subject(channels=["Fp1", "Fp2"])) is None


def test_the_files_are_those_that_say_something(tmp_path, monkeypatch):
    data = {name: subject(k, channels=3) for k, name in enumerate("ab")}
    methods = {ODD: {"family": "csp", "band": [8, 14]}, "wide": {"family": "csp"}}
    store, _ = sweep(tmp_path, data, methods, draw=True)
    write_derived(store)
    folder = tmp_path / "figures"
    assert {p.name for p in folder.iterdir()} == {
        f"{n}.{k}" for n in COHORT for k in ("png", "svg")
    }
    drawings = {name: ElementTree.parse(folder / f"{name}.svg") for name in COHORT}
    assert ODD in [element.text for element in drawings["scores"].iter()]

    (folder / "mine.png").touch()
    del store.manifest.subjects["b"]
    write_derived(store)
    assert {p.name for p in folder.iterdir()} == {"power.png", "power.svg", "mine.png"}

    monkeypatch.setattr(cohort, "power", lambda *arguments: 1 / 0)
    write_derived(store)
    assert "power could not be drawn: ZeroDivisionError" in words(store)
