"""The report under more classes, sessions, ensembles, pruning and a user's own estimator."""

import json
import re
import sys
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix

from bcisearch import load_sweep
from bcisearch.analysis.checks import subject_checks
from bcisearch.cli.output import print_scores
from bcisearch.driver.request import Request
from bcisearch.report import write_derived
from bcisearch.results.summary import summarise
from tests.figures.support import texts
from tests.report.sweeps import rows, run, subject, sweep, words

pytestmark = pytest.mark.filterwarnings("error")

TWO = {"mu": {"family": "csp", "band": [8, 14], "r": [1, 2]}, "wide": {"family": "csp", "r": 1}}
OWN = """
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

def log_variance(X):
    return np.log(X.var(axis=2))

def make():
    return make_pipeline(FunctionTransformer(log_variance), LinearDiscriminantAnalysis("lsqr"))
"""


def reported(folder, data, methods, **spec):
    store, jobs = sweep(folder, data, methods, **spec)
    write_derived(store)
    assert "could not be drawn" not in words(store)
    return store, jobs


def terminal(store, capsys):
    print_scores(load_sweep(store.path))
    return " ".join(capsys.readouterr().out.split())


def test_three_unequal_classes(tmp_path, capsys):
    epochs = subject(channels=9, classes=4, n_epochs=48)
    epochs = replace(epochs, y=np.minimum(epochs.y, 2), classes=("left", "right", "other"))
    methods = {"csp": {}, "fbcsp": {"bands": [[8, 14], [16, 28]], "r": 1}}
    store, _ = reported(tmp_path, epochs, methods, draw=True)
    results, table = load_sweep(store.path), rows(store, "predictions.csv")
    true, said = ([r[k] for r in table if r["method"] == "csp"] for k in ("label", "predicted"))
    expected = confusion_matrix(true, said, labels=epochs.classes).ravel().tolist()
    cells = results.plot("confusion", method="csp").axes[0].texts
    assert [cell.get_text().split()[1] for cell in cells] == [f"({n})" for n in expected]
    assert set(epochs.classes) <= set(texts(results.plot("features", method="csp")))
    chance = summarise(store).subjects[0].verdicts.chance
    assert (chance.metric, chance.above) == ("balanced_accuracy", True)
    assert [subject_checks(store, "sim00", m)[1].verdict for m in methods] == ["pass", "pass"]
    assert "We classified left, right and other" in words(store)
    assert rows(store, "tables/balanced_accuracy.csv") and "unequal" in terminal(store, capsys)


def test_the_chance_level_is_that_of_the_tested_session(tmp_path):
    epochs = subject(channels=3, sessions=2, n_epochs=20)
    rng = np.random.default_rng(0)
    y = np.concatenate([rng.permutation(np.repeat([0, 1], sizes)) for sizes in ([5, 15], [15, 5])])
    cv = {"outer": {"train": ["day1"], "test": ["day2"]}, "inner": "1x2"}
    store, _ = reported(tmp_path, replace(epochs, y=y), {"csp": {"r": 1}}, cv=cv)
    summary = summarise(store)
    assert summary.subjects[0].counts == (20, 20)
    assert summary.chance_level("accuracy") == 0.75
    assert rows(store, "tables/balanced_accuracy.csv")


def test_one_outer_fold_on_later_sessions_with_alignment(tmp_path, capsys):
    epochs = subject(channels=6, sessions=3, n_epochs=20, depth=0.4)
    cv = {"outer": {"train": ["day1"], "test": ["day2", "day3"]}, "inner": "1x2"}
    store, _ = reported(tmp_path, epochs, {"csp": {"align": "running", "r": 1}}, cv=cv, draw=True)
    table = [row for row in rows(store, "predictions.csv") if row["method"] == "best"]
    assert {r["session"]: float(r["accuracy"]) for r in rows(store, "tables/sessions.csv")} == {
        day: fmean(r["predicted"] == r["label"] for r in table if r["file"].startswith(day))
        for day in ("day2", "day3")
    }
    assert summarise(store).subjects[0].threshold == 26 / 40  # the training epochs do not count
    question = "How well does a model do on day2 and day3, when it was trained on day1?"
    for text in (words(store), terminal(store, capsys)):
        assert question in text and "align: running whitens" in text and "±" not in text
    assert "Running alignment was used by best in 1 of 1 outer fold" in words(store)


@pytest.mark.parametrize(
    ("outer", "phrase"),
    [
        ("sessions", "on a session that it has not seen"),
        ("forward", "on the next session"),
        ("runs", "on a run that it has not seen"),
        ("3 blocks", "on a stretch of the recording"),
    ],
)
def test_the_first_lines_say_what_the_scheme_answers(outer, phrase, tmp_path):
    epochs = subject(channels=3, sessions=2, n_epochs=16, runs=1)
    store, _ = reported(tmp_path, epochs, {"csp": {"r": 1}}, cv={"outer": outer, "inner": "1x2"})
    text = words(store)
    assert 0 < text.index(phrase) < text.index("nested accuracy")


def test_a_persons_sessions_count_once(tmp_path, capsys):
    size = {"channels": 3, "n_epochs": 16, "depth": 0.3}
    sets = {"a": subject(0, sessions=3, **size), "b": subject(1, sessions=2, **size)}
    data = {
        name: {
            "X": e.X,
            "y": e.y,
            "sfreq": e.sfreq,
            "sessions": np.take(e.sessions, e.session_index),
        }
        for name, e in sets.items()
    }
    spec = {"data": {"each_session": True}, "cv": {"outer": "1x2", "inner": "1x2"}, "methods": TWO}
    store, _ = run(tmp_path, Request(spec, data), draw=False)
    write_derived(store)
    table = rows(store, "tables/accuracy.csv")
    means = [fmean(float(r["best"]) for r in table if r["subject"][0] == name) for name in "ab"]
    assert len(table) == 5 and abs(fmean(means) - fmean(float(r["best"]) for r in table)) > 1e-3
    assert f"{fmean(means):.1%} mean nested accuracy" in words(store)
    assert f"mean {100 * fmean(means):.1f}" in terminal(store, capsys)
    for name in ("comparisons", "baseline"):
        assert {row["n"] for row in rows(store, f"tables/{name}.csv")} == {"2"}
    assert "EEG of 2 subjects, in 5 sessions" in words(store)
    assert [r["session"] for r in rows(store, "tables/sessions.csv")][:4] == [
        "day1",
        "day2",
        "day3",
        "day1",
    ]


def test_the_ensemble_is_scored_compared_and_listed(tmp_path, capsys):
    data = {name: subject(k, channels=6, depth=0.4) for k, name in enumerate("ab")}
    store, _ = reported(tmp_path, data, TWO, search={"ensemble": True}, draw=True)
    score = store.results("a")["ensemble"].mean("accuracy")
    assert float(rows(store, "tables/accuracy.csv")[0]["ensemble"]) == pytest.approx(score)
    assert {row["a"] for row in rows(store, "tables/baseline.csv")} == {"best", "ensemble", "wide"}
    listed = [row for row in rows(store, "tables/ensemble.csv") if row["subject"] == "a"]
    for row, (study, member, weight) in zip(listed, store.members("a"), strict=True):
        assert (row["method"], float(row["weight"])) == (
            study.method,
            pytest.approx(weight, abs=1e-6),
        )
        assert json.loads(row["params"]).items() <= member.params.items()
    assert subject_checks(store, "a", "ensemble")[1].verdict == "pass"
    assert "Under “ensemble”" in words(store) and "best ensemble mu wide" in terminal(store, capsys)


def test_pruned_trials_are_not_failures(tmp_path):
    methods = {"csp": {"band": [[8, 14], [20, 30], [30, 40], [35, 45]], "r": 1}}
    cv, how = {"outer": "1x2", "inner": "2x3"}, {"pruner": "median"}
    store, jobs = reported(tmp_path, subject(channels=3), methods, cv=cv, search=how)
    pruned = sum(trial.pruned for trial in jobs["sim00", "csp"][1].stored.trials)
    caption = load_sweep(store.path).caption("parameters")
    assert pruned and re.search(f"; {pruned} more (was|were) pruned. ", caption)
    assert "could be pruned" in words(store) and "Failed trials" not in words(store)


def test_a_users_estimator_is_reported_without_being_imported(tmp_path, monkeypatch, capsys):
    (tmp_path / "own_decoder.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    searched = {"lineardiscriminantanalysis__shrinkage": [0.1, 0.2, 0.3]}
    methods = {"own": {"estimator": "own_decoder:make", "band": [8, 14], "params": searched}}
    store, _ = sweep(tmp_path / "sweep", subject(channels=3), methods, draw=True)
    del sys.modules["own_decoder"]
    write_derived(store)
    assert "pass (source skipped)" in terminal(store, capsys)
    assert "own_decoder" not in sys.modules
    assert "The chosen model has no spatial patterns" in words(store)
    figures = load_sweep(store.path).plots(method="own")
    assert set(figures) == {"confusion", "parameters", "stability", "power"}
    assert "own_decoder" not in sys.modules
