"""Pruning drops hopeless trials, leaves the others as they were, and repeats exactly."""

from dataclasses import replace

import pytest

from bcisearch.search.pruning import forecast, least_hopeful, rung_ends
from benchmarks.nested import plan_of
from tests.support import finish, subject

SPACE = {"csp": {"band": [[8, 14], [14, 30], [30, 40], [2, 6]], "t1": [0, 1], "r": [1, 2]}}


def run(recorded=(), inner="3x5", methods=SPACE, **search):
    epochs = subject(depth=0.4)
    plan = plan_of(
        epochs, {"cv": {"outer": "1x2", "inner": inner}, "methods": methods, "search": search}
    )
    result, trials, _ = finish(epochs, plan.studies_of("a")["csp"][0], recorded)
    timeless = [replace(trial, seconds=0) for trial in trials]
    return replace(result, started=0, finished=0, method_seconds=0), timeless


def test_the_rungs_and_the_threshold():
    assert [rung_ends(n) for n in (3, 5, 10, 25)] == [[3], [3, 5], [3, 6, 10], [5, 10, 25]]
    values = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    assert (least_hopeful("median", values), least_hopeful("auto", values)) == (0.5, 0.7)
    assert least_hopeful("auto", [0.5, 0.5]) == 0.5


def test_it_is_off_unless_asked_for_and_survivors_keep_their_scores():
    whole, plain = run()
    assert not any(trial.pruned or trial.rungs for trial in plain)
    result, trials = run(pruner="auto")
    survivors = [trial for trial in trials if not trial.pruned]
    assert len(trials) == len(plain) and 0 < len(survivors) <= len(plain) / 2
    assert all(replace(trial, rungs=None) in plain for trial in survivors)
    assert all(t.score is None and t.error is None for t in trials if t.pruned)
    assert result.log != whole.log and not result.failures
    assert result.inner_score == pytest.approx(whole.inner_score, abs=0.05)


@pytest.mark.parametrize("methods", [SPACE, {"csp": {"r": 1}}])
def test_the_last_trial_of_a_grid_stops_with_the_score_of_its_first_ten_folds(methods):
    search = {"methods": methods, "selection": "margin", "ensemble": True}
    result, trials = run(inner="5x5", pruner="auto", **search)
    (last,) = [trial for trial in trials if not trial.pruned]
    assert last.folds == 10 and last.rungs[-1] == last.margin == result.inner_score
    (twin,) = [trial for trial in run(inner="2x5", **search)[1] if trial.params == last.params]
    for name in ("score", "auc", "margin", "scale", "n_features"):
        assert getattr(last, name) == pytest.approx(getattr(twin, name), rel=1e-9)
    assert [member.number for member in result.members] == [result.winner]
    assert sum(folds * count for folds, count in forecast("auto", "grid", len(trials), 25)) == sum(
        5 * len(trial.rungs) for trial in trials
    )


@pytest.mark.parametrize(
    ("inner", "search"),
    [
        ("5x5", {"pruner": "median"}),
        ("2x5", {"pruner": "auto"}),
        ("5x5", {"pruner": "auto", "sampler": "random", "trials": 8}),
    ],
)
def test_otherwise_every_survivor_runs_all_the_folds(inner, search):
    _, trials = run(inner=inner, selection="margin", **search)
    assert any(trial.pruned for trial in trials) and not any(trial.folds for trial in trials)


@pytest.mark.parametrize(
    ("sampler", "inner"), [("grid", "3x5"), ("grid", "5x5"), ("tpe", "3x5"), ("random", "3x5")]
)
def test_a_resumed_study_prunes_as_it_would_have(sampler, inner):
    search = {"pruner": "auto", "sampler": sampler, "trials": 16, "ensemble": True, "inner": inner}
    search |= {"selection": "margin"} if inner == "5x5" else {}
    result, trials = run(**search)
    assert any(trial.pruned for trial in trials)
    for cut in (1, len(trials) // 2, len(trials) - 1, len(trials)):
        assert run(trials[:cut], **search) == (result, trials[cut:])
