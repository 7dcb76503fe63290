"""What MLflow holds of a sweep, read back through its own client."""

import json
import statistics

import pytest
from mlflow.entities import ViewType

from bcisearch.store.reader import Store
from tests.tracking.support import LONG, N_RUNS, NAME, ODD, SHORT, Tracked, edit_manifest, sync


@pytest.fixture(scope="module")
def tracked(original):
    return Tracked(original)


@pytest.mark.parametrize("method", ["csp", "best"])
def test_a_result_has_the_nested_scores_the_choice_and_the_figures(original, tracked, method):
    results = Store(original).results(LONG)[method]
    run = tracked.runs()[f"{LONG} · {method}"]
    assert run.info.status == "FINISHED"
    for metric in ("accuracy", "kappa", "auc"):
        assert run.data.metrics[metric] == pytest.approx(results.mean(metric))
    assert run.data.metrics["tuned_score"] == pytest.approx(results.tuned_score)
    chosen = {key: json.loads(run.data.params[key]) for key in results.final.params}
    assert chosen == results.final.params
    assert "patterns.png" in [file.path for file in tracked.artifacts(run)]
    assert len(tracked.table(run, "folds.json")) == 2


def test_a_study_is_a_child_that_holds_every_trial(original, tracked):
    store, runs = Store(original), tracked.runs()
    assert (tracked.experiment.name, len(runs)) == (NAME, N_RUNS)
    scores = [trial.score for trial in store.trials(store.results(SHORT)["csp"].final)]
    study = runs[f"{SHORT} · csp · final"]
    assert study.data.tags["mlflow.parentRunId"] == runs[f"{SHORT} · csp"].info.run_id
    history = sorted((point.step, point.value) for point in tracked.history(study))
    assert [value for _, value in history] == pytest.approx(scores)
    rows = tracked.table(study, "trials.json")
    assert [row["inner_score"] for row in rows] == pytest.approx(scores, abs=1e-6)
    trials = [runs[f"{SHORT} · csp · trial {number}"] for number in range(4)]
    assert [run.data.metrics["inner_score"] for run in trials] == pytest.approx(scores)
    assert {run.data.tags["mlflow.parentRunId"] for run in trials} == {study.info.run_id}


def test_failures_show_their_reason_and_leave_no_mean(tracked):
    runs = tracked.runs()
    for name in (f"{LONG} · {ODD} · trial 1", f"{SHORT} · {ODD} · final", f"{SHORT} · {ODD}"):
        assert runs[name].info.status == "FAILED"
        assert "leaves nothing" in runs[name].data.tags["error"]
    assert "leaves nothing" in runs[f"{LONG} · {ODD}"].data.tags["trial_errors"]
    failed = runs[f"mean of 2 · {ODD}"]
    assert (failed.info.status, failed.data.metrics) == ("FAILED", {"n_subjects": 2})
    assert SHORT in failed.data.tags["error"]
    each = [runs[f"{subject} · csp"].data.metrics["accuracy"] for subject in (LONG, SHORT)]
    assert runs["mean of 2 · csp"].data.metrics["accuracy"] == pytest.approx(statistics.mean(each))


def test_each_view_selects_its_runs(tracked):
    tags = tracked.experiment.tags
    views = [json.loads(tags[key]) for key in tags if key.startswith("mlflow.sharedViewState.")]
    found = {v["name"]: len(tracked.runs(json.loads(v["state"])["searchFilter"])) for v in views}
    assert found == {
        "Leaderboard": 9,
        "Subjects by methods": 2,
        "Parameters of csp": 8,
        f"Parameters of {ODD}": 4,
    }


def test_an_unfinished_subject_has_no_best_and_its_method_no_mean(untracked):
    store = Store(untracked)
    store.result_path(store.manifest.subjects[SHORT].methods["csp"].studies[0]).unlink()
    assert sync(untracked) == []
    names = set(Tracked(untracked).runs("tags.`bcisearch.key` = 'root'"))
    done = {f"{LONG} · {method}" for method in ("csp", ODD, "best")}
    assert names == done | {f"{SHORT} · {ODD}", f"mean of 2 · {ODD}"}


def test_the_spec_says_which_trials_become_runs(copy):
    def trial_runs(**tracking):
        edit_manifest(copy, lambda manifest: manifest["spec"].update(tracking=tracking))
        assert sync(copy) == []
        return Tracked(copy).runs("tags.level = 'trial' and tags.method = 'csp'")

    before = Tracked(copy).ids()
    assert len(trial_runs(trial_runs="all", max_trial_runs=100)) == 2 * 3 * 4
    kept = trial_runs(trial_runs="final", max_trial_runs=1)
    assert [run.data.tags["chosen"] for run in kept.values()] == ["true", "true"]
    assert not trial_runs(trial_runs="none", max_trial_runs=100)
    trial_runs(trial_runs="final", max_trial_runs=100)
    assert Tracked(copy).ids() == before


def test_runs_that_leave_the_sweep_are_put_away_and_come_back(copy, expected):
    manifest, before = (copy / "sweep.json").read_bytes(), Tracked(copy).ids()
    edit_manifest(copy, lambda manifest: manifest["subjects"].pop(SHORT))
    assert sync(copy) == []
    tracked = Tracked(copy)
    assert set(tracked.runs()) == {name for name in before if name.startswith(LONG)}
    assert set(tracked.runs(view=ViewType.ALL)) == set(before)
    (copy / "sweep.json").write_bytes(manifest)
    assert sync(copy) == []
    assert (tracked.ids(), tracked.content()) == (before, expected)


def test_a_renamed_sweep_keeps_its_experiment(copy):
    before = Tracked(copy).ids()
    edit_manifest(copy, lambda manifest: manifest["spec"].update(name="renamed"))
    assert sync(copy) == []
    assert (Tracked(copy).experiment.name, Tracked(copy).ids()) == ("renamed", before)
