"""Checks, sessions, more classes, the ensemble and a user's estimator, as MLflow shows them."""

import csv
import json
import shutil
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bcisearch
from bcisearch.analysis.checks import judge
from bcisearch.search.records import Trial
from bcisearch.store.reader import Store
from bcisearch.tracking import register_models
from bcisearch.tracking.content import tree
from tests.tracking.support import (
    LONG,
    SHORT,
    Tracked,
    as_another_sweep,
    edit_manifest,
    loaded,
    sync,
    without_trial_runs,
)

DECODER = """
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

def power(X):
    return X.var(axis=2)

def make():
    return make_pipeline(FunctionTransformer(power), LinearDiscriminantAnalysis())
"""
SMALL = {"channels": 8, "sfreq": 64.0, "duration": 2.0}
DAYS = bcisearch.simulate(0, n_epochs=24, classes=3, sessions=3, **SMALL)[0]


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """One subject of three classes, with one outer fold: trained on a day, tested on two."""
    spec = {
        "cv": {"outer": {"train": ["day1"], "test": ["day2", "day3"]}, "inner": "1x2"},
        "search": {"ensemble": True},
        "methods": {"csp": {"band": [[7, 30], [8, 13]], "r": 1}, "tsm": {"band": [[7, 30]]}},
    }
    return bcisearch.run(spec, tmp_path_factory.mktemp("days"), data={"a": DAYS}, quiet=True)


def test_a_result_has_its_score_on_each_tested_session(days):
    tracked, predictions = Tracked(days.path), days.predictions
    runs = tracked.runs()
    for method in ("best", "ensemble", "csp"):
        own = predictions[predictions.method == method]
        right = (own.predicted == own.label).groupby(own.session).mean()
        metrics = runs[f"a · {method}"].data.metrics
        by_session = {key: value for key, value in metrics.items() if key.startswith("session.")}
        assert by_session == pytest.approx(right.add_prefix("session.").to_dict())
        assert metrics["n_classes"] == 3
    assert runs["a · csp · repeat 0 fold 0"].data.tags["tested_on"] == "day2, day3"
    view = json.loads(tracked.experiment.tags["mlflow.sharedViewState.bcisearch-sessions"])
    assert "session.day3" in view["state"] and "session.day1" not in view["state"]


def test_the_ensemble_is_on_the_leaderboard_with_its_members(days):
    tracked, results = Tracked(days.path), Store(days.path).results("a")["ensemble"]
    runs = tracked.runs("tags.`bcisearch.rank` != ''")
    run = runs["a · ensemble"]
    assert run.data.metrics["accuracy"] == pytest.approx(results.mean("accuracy"))
    assert runs["a · best"].data.metrics["accuracy.ensemble"] == run.data.metrics["accuracy"]
    assert [(row["method"], row["weight"]) for row in tracked.table(run, "members.json")] == [
        (member["method"], member["weight"]) for member in results.final.params["members"]
    ]
    weights = [float(v) for key, v in run.data.params.items() if key.startswith("weight.")]
    assert sum(weights) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_ensemble_can_be_registered(days, tmp_path):
    folder = shutil.copytree(days.path, tmp_path / "copy")
    exports = days.export(tmp_path / "best", method="ensemble")
    model = loaded(register_models(folder, exports)["a"], f"sqlite:///{folder / 'mlflow.db'}")
    predicted = model.predict(DAYS.X)
    np.testing.assert_array_equal(predicted, bcisearch.load_model(exports["a"]).predict(DAYS.X))
    assert set(predicted) == set(DAYS.classes)


def test_the_report_s_files_go_to_the_mean_or_to_the_only_subject(original, days):
    for folder, name in ((original, "mean of 2 · best"), (days.path, "a · best")):
        tracked = Tracked(folder)
        held = Path(tracked.client.download_artifacts(tracked.runs()[name].info.run_id, ""))
        for path in (folder / "checks.csv", *folder.glob("figures/*.*g")):
            assert (held / path.name).read_bytes() == path.read_bytes()
    assert (original / "figures" / "scores.svg").is_file()


@pytest.mark.parametrize("place", ["folder", pytest.param("server", marks=pytest.mark.slow)])
def test_verdicts_stand_beside_the_scores_and_follow_the_checks(copy, request, place):
    uri = request.getfixturevalue("server") if place == "server" else None
    as_another_sweep(copy)
    without_trial_runs(copy)

    def warnings():
        assert sync(copy, uri) == []
        runs = Tracked(copy, uri).runs("tags.`bcisearch.key` = 'root' and tags.method LIKE '%s%'")
        return {name: run.data.tags["warnings"] for name, run in runs.items()}, runs

    def set_overlaps(overlaps):
        edit_manifest(copy, lambda manifest: manifest["subjects"][LONG].update(overlaps=overlaps))

    # As if each class were the windows of a single cue, which `order` warns of.
    y = Store(copy).manifest.subjects[LONG].y
    set_overlaps([y.index(label) for label in y])
    found, runs = warnings()
    for name in (LONG, SHORT):
        for method in ("best", "csp"):
            verdicts = judge(Store(copy), name, method)
            tags = runs[f"{name} · {method}"].data.tags
            assert tags["verdict"] == verdicts.headline
            assert all(tags[f"check.{check.name}"] == check.verdict for check in verdicts.checks)
            assert ("order" in tags["warnings"]) == (name == LONG)
    assert found["mean of 2 · best"] == found["mean of 2 · csp"] == "1 of 2 subjects"
    assert "`Some epochs share samples" in runs[f"{LONG} · csp"].data.tags["mlflow.note.content"]

    set_overlaps(None)
    found, later = warnings()
    assert set(found.values()) == {"-"}
    best = later[f"{LONG} · best"]
    assert best.info.run_id == runs[f"{LONG} · best"].info.run_id
    assert Tracked(copy, uri).table(best, "checks.json")[0]["verdict"] == "pass"


def test_a_pruned_trial_is_shown_as_such_and_is_no_failure(original, monkeypatch):
    store = Store(original)
    results = store.results(LONG)["csp"]
    trials = store.trials(results.final)
    loser = (results.final.winner + 1) % 4
    trials[loser] = Trial(trials[loser].params, pruned=True, rungs=[0.5, 0.25])
    trials[results.final.winner] = replace(trials[results.final.winner], folds=10)
    monkeypatch.setattr(store, "trials", lambda study: trials)
    runs = {run.name: run for run in tree.method_runs(store, results)}
    run, study = runs[f"{LONG} · csp · trial {loser}"], runs[f"{LONG} · csp · final"]
    assert (run.tags["pruned"], run.status) == ("true", "FINISHED")
    assert run.metrics == [("score_so_far", 0.5, 0), ("score_so_far", 0.25, 1)]
    assert {("pruned_trials", 1, 0), ("decided_after_folds", 10, 0)} <= set(study.metrics)
    assert json.loads(study.artifacts["trials.json"])["data"][loser][-1] == "pruned"


@pytest.mark.slow
def test_a_user_s_estimator_is_tracked_but_neither_imported_nor_registered(tmp_path, monkeypatch):
    (tmp_path / "own_decoder.py").write_text(DECODER)
    monkeypatch.syspath_prepend(tmp_path)
    epochs = bcisearch.simulate(0, n_epochs=24, **SMALL)[0]
    spec = {"cv": "1x2", "methods": {"mine": {"estimator": "own_decoder:make"}}}
    sweep = bcisearch.run(spec, tmp_path / "sweep", data={"a": epochs}, quiet=True)
    assert Tracked(sweep.path).runs()["a · mine"].data.params["estimator"] == "own_decoder:make"

    monkeypatch.delitem(sys.modules, "own_decoder", raising=False)
    (tmp_path / "own_decoder.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w').close(){DECODER}"
    )
    with pytest.raises(bcisearch.InputError, match=r"1 of 1 exports .* not registered.*: a$"):
        sweep.export(tmp_path / "best", register=True, warn=print)
    assert not Tracked(sweep.path).client.search_registered_models()
    assert not (tmp_path / "ran").exists()


def test_a_sweep_of_the_first_release_is_tracked(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "formats" / "sweep-1.zip") as archive:
        archive.extractall(tmp_path)
    folder = tmp_path / "sweep"
    assert sync(folder) == []
    runs = Tracked(folder).runs("tags.level = 'result'")
    with (folder / "summary.csv").open() as file:
        stored = {f"a · {row['method']}": float(row["accuracy"]) for row in csv.DictReader(file)}
    found = {name: run.data.metrics["accuracy"] for name, run in runs.items()}
    assert found == pytest.approx(stored)
