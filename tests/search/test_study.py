"""One study: sharing work, replaying trials, failing, and choosing."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score

from bcisearch.methods import BandFamily, Int, Stage, cstfp, family, param
from bcisearch.methods.registry import BUILT_IN
from bcisearch.methods.steps import cleaning, spatial
from bcisearch.search.cache import StageCache
from bcisearch.search.choice import choose, smoothed_scores
from bcisearch.search.records import Trial, member_states
from bcisearch.search.study import worker_cache
from tests.support import QUICK, estimator, finish, same_states, studies, subject

WIDE = {"csp": {"fmin": {"low": 4, "high": 25}, "fmax": {"low": 8, "high": 35}, "r": [1, 2]}}


def without_times(result):
    return replace(result, started=0, finished=0, method_seconds=0)


@pytest.fixture
def calls(monkeypatch):
    """Counts the calls of the dear functions, which still run."""
    counts = Counter()

    def count(module, name):
        real = getattr(module, name)

        def counted(*args):
            counts[name] += 1
            return real(*args)

        monkeypatch.setattr(module, name, counted)

    count(cleaning, "udsep")
    count(cleaning, "beamform")
    count(cstfp, "design_banks")
    count(spatial, "solve_csp")
    return counts


def test_one_eigenproblem_serves_every_r_and_classifier(calls):
    space = {"csp": {"r": [1, 2, 3], "classifier": ["lda", "slda"], "t1": [0, 0.5]}}
    finish(subject(), studies(subject(), space)[0])
    assert calls["solve_csp"] == 2 * 3 + 1  # crops x folds, and the refit


def test_one_cstfp_fit_serves_every_r_and_number_of_filters(calls):
    space = {"cstfp": {"r": [1, 2], "n_filters": [1, 2, 3], "filter_length": 0.1}}
    finish(subject(), studies(subject(), space)[0])
    assert calls["design_banks"] == 1 + 1  # the folds, which go side by side, and the refit


@pytest.mark.parametrize("sampler", ["grid", "tpe"])
def test_ubss_estimates_the_mixing_once_for_all_taps_sources_kept_and_r(calls, sampler):
    space = {"ubss_csp": {"r": [1, 2], "n_keep": [4, 5], "taps": [2, 3], "n_sources": 7}}
    finish(subject(), studies(subject(), space, sampler=sampler, trials=15)[0])
    assert calls["udsep"] == 3 + 1
    assert calls["beamform"] == 2 * 3 + 2  # the winner also separates its test epochs


@pytest.mark.parametrize("cap", [0, 2**19, 2**21])
def test_the_cache_keeps_to_its_cap_and_changes_no_result(cap, monkeypatch):
    epochs = subject(depth=0.3)
    study = studies(epochs, {"csp_tsm": {"t1": [0, 0.2, 0.5], "fmin": [7, 9], "r": [1, 2]}})[0]
    expected, trials, _ = finish(epochs, study)
    sizes, put = [], StageCache.put
    monkeypatch.setattr(
        StageCache, "put", lambda self, *args: (put(self, *args), sizes.append(self.used))
    )
    result, again, _ = finish(epochs, study, cache_bytes=cap)
    assert without_times(result) == without_times(expected)
    assert [(t.score, t.auc) for t in again] == [(t.score, t.auc) for t in trials]
    assert max(sizes) <= cap and (cap == 0 or max(sizes) > cap / 4)
    worker_cache.cache_clear()


@pytest.mark.parametrize("sampler", ["tpe", "random"])
def test_replaying_recorded_trials_equals_an_unbroken_study(sampler):
    epochs = subject(depth=0.3)
    study = studies(epochs, WIDE, sampler=sampler, trials=20)[0]
    unbroken, trials, _ = finish(epochs, study)
    resumed, new, _ = finish(epochs, study, recorded=trials[:13])
    assert without_times(resumed) == without_times(unbroken)
    assert [t.params for t in new] == [t.params for t in trials[13:]]
    assert unbroken.n_trials == 20
    assert all(t.params["fmin"] < t.params["fmax"] for t in trials)


def test_a_larger_budget_shares_the_log_and_other_splits_or_spaces_do_not():
    small, large = (studies(subject(), WIDE, trials=n)[0] for n in (12, 15))
    assert small.log == large.log and small.id != large.id
    assert len(finish(subject(), large, recorded=finish(subject(), small)[1])[1]) == 3
    others = [
        studies(subject(), WIDE, trials=12)[1],
        studies(subject(draw=1), WIDE, trials=12)[0],
        studies(subject(), WIDE, {"outer": "1x3", "inner": "2x3"}, trials=12)[0],
        studies(subject(), WIDE, trials=12, metric="auc")[0],
        studies(subject(), {"csp": WIDE["csp"] | {"t1": 0.1}}, trials=12)[0],
    ]
    assert len({small.log, *(study.log for study in others)}) == 6


def test_tpe_learns_where_the_band_is():
    epochs = subject(rhythm="beta", beta=24.0, n_epochs=80)
    study = studies(epochs, WIDE, sampler="tpe", trials=40, metric="auc")[-1]
    result, trials, _ = finish(epochs, study)
    assert 12 < result.params["fmin"] < 25 and result.params["fmax"] > 22
    assert np.mean([t.score for t in trials[-15:]]) > np.mean([t.score for t in trials[:10]])


def test_a_failed_trial_is_recorded_with_its_reason_and_the_study_goes_on():
    space = {"cssp": {"t1": 1.5, "delay": [1.0, 0.05]}}
    result, trials, _ = finish(subject(), studies(subject(), space)[0])
    assert trials[0].score is None and "leaves nothing of the crop" in trials[0].error
    assert result.failures == {trials[0].error: 1}
    assert result.params["delay"] == 0.05 and result.error is None


def test_a_study_with_no_good_trial_says_why():
    flat = replace(subject(), X=np.zeros((40, 8, 200)))
    result = finish(flat, studies(flat, {"csp": {"r": [1, 2]}})[0])[0]
    assert "no trial succeeded" in result.error and "flat" in result.error
    assert result.metrics == {} and result.inner_score is None


def test_ties_go_to_fewer_features_and_then_to_the_first_in_the_spec():
    epochs = replace(subject(), X=subject().X * (1 + 99 * subject().y[:, None, None]))
    result, trials, _ = finish(epochs, studies(epochs, {"csp": {"r": [2, 1], "t1": [0.4, 0.2]}})[0])
    assert {trial.score for trial in trials} == {1.0}
    assert result.params == {"r": 1, "t1": 0.4}


def test_a_stage_is_given_only_the_parameters_that_it_declares():
    def scale(x, *, gain):
        return gain * x

    assert Stage("scale", scale).run(2, {}, {"gain": 3, "other": 5}) == 6


def test_smoothing_prefers_a_plateau_to_a_lone_peak_and_keeps_bands_apart():
    entry = {"r": [4, 1, 2, 3], "band": [[8, 14], [14, 30]]}
    space = studies(subject(), {"csp": entry})[0].method.space
    scores = {8: [0.9, 0.5, 0.8, 0.85], 14: [0.6, 0.6, 0.6, 0.6]}
    trials = [
        Trial({"r": r, "band": band}, scores[band[0]][r - 1], n_features=2 * r)
        for band in entry["band"]
        for r in (1, 2, 3, 4)
    ]
    expected = [1.15 / 1.5, 1.35 / 2, 1.475 / 2, 1.25 / 1.5, 0.6, 0.6, 0.6, 0.6]
    assert smoothed_scores(space, trials) == pytest.approx(expected)
    assert choose(space, trials, "top") == (0, 0.9)
    assert choose(space, trials, "smooth") == (3, pytest.approx(1.25 / 1.5))


def _means(x, y):
    return np.stack([x[y == c].mean(axis=0) for c in (0, 1)])


def _ranked(summary, *, n):
    return {"order": np.argsort(-np.abs(summary[0] - summary[1]))[:n]}


_POWER = Stage("power", lambda x: np.log(x.data.var(axis=2)))
_RANK = Stage("rank", lambda x, state: x[:, state["order"]], _ranked, summarise=_means)


@family
class Summarising(BandFamily):
    name = "summarising"
    n: int = param(1, Int(), "channels kept")

    @classmethod
    def feature_stages(cls, settings):
        return [*cls.front, _POWER, _RANK]


def test_a_summary_is_never_taken_for_an_output_whose_parameter_is_a_folds_number(monkeypatch):
    monkeypatch.setitem(BUILT_IN, "summarising", Summarising)
    epochs = subject(depth=0.3)
    study = studies(epochs, {"summarising": {"n": [1, 2, 3, 4]}}, cv="1x5")[-1]
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=1, random_state=0)
    for trial in finish(epochs, study)[1]:
        model = Summarising(sfreq=100, **trial.params)
        assert trial.score == pytest.approx(
            cross_val_score(model, epochs.X, epochs.y, cv=folds).mean()
        )


@pytest.mark.parametrize("name", ["csp", "kfcsp"])
def test_a_method_gets_the_seed_and_is_a_new_study_only_if_it_reads_it(name):
    epochs, params = subject(), QUICK.get(name, {})
    study = studies(epochs, {name: params}, cv={"outer": "1x2", "inner": "1x2", "seed": 5})[-1]
    expected = estimator(BUILT_IN[name], epochs, random_state=5).fit(epochs.X, epochs.y)
    assert same_states(member_states(finish(epochs, study)[2], None), expected.states_)
    unseeded = replace(study, method=replace(study.method, seeded=False))
    assert (unseeded.id == study.id) == (name == "csp")
