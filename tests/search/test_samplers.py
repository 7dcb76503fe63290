"""Any Optuna sampler and pruner: seeded for each study, replayed exactly, and never run unasked."""

import importlib.util
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import optuna
import pytest
from optuna import pruners, samplers

import bcisearch
from bcisearch import InputError
from benchmarks.nested import plan_of
from tests.support import finish, subject

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

RANGES = {"csp": {"fmin": {"low": 4, "high": 30}, "fmax": {"low": 10, "high": 40}}}
GRID = {"csp": {"band": [[8, 14], [14, 30], [30, 40], [2, 6]], "t1": [0, 1], "r": [1, 2]}}
MODULE = """
import pathlib
import optuna

pathlib.Path(__file__).with_name("imported").touch()

def sampler(seed):
    return optuna.samplers.TPESampler(seed=seed, n_startup_trials={startup})

class Pruner(optuna.pruners.BasePruner):
    def prune(self, study, trial):
        return trial.number % 3 == 1
"""


def planned(methods=RANGES, inner="1x3", **search):
    spec = {"cv": {"outer": "1x2", "inner": inner}, "methods": methods}
    return plan_of(subject(depth=0.4), spec | {"search": {"trials": 14} | search})


def run(plan, recorded=(), fold=0):
    result, trials, _ = finish(subject(depth=0.4), plan.studies_of("a")["csp"][fold], recorded)
    timeless = [replace(trial, seconds=0) for trial in trials]
    return replace(result, started=0, finished=0, method_seconds=0), timeless


def points(plan, fold=0):
    return [trial.params for trial in run(plan, fold=fold)[1]]


class DrawsFromNumpy(samplers.RandomSampler):
    def sample_independent(self, study, trial, name, distribution):
        return np.random.uniform(distribution.low, distribution.high)  # noqa: NPY002


class DrawsFromTheSystem(samplers.RandomSampler):
    def sample_independent(self, study, trial, name, distribution):
        return distribution.low + os.urandom(1)[0] / 256 * (distribution.high - distribution.low)


@pytest.mark.parametrize(
    "sampler",
    [
        "cmaes",
        "qmc",
        "optuna.samplers:NSGAIISampler",
        samplers.QMCSampler(scramble=True, warn_asynchronous_seeding=False),
        DrawsFromNumpy(),
    ],
    ids=lambda sampler: sampler if isinstance(sampler, str) else type(sampler).__name__,
)
def test_a_sampler_resumes_as_it_would_have_gone_on_and_each_fold_has_its_own_seed(sampler):
    plan = planned(sampler=sampler)
    result, trials = run(plan)
    assert result.n_trials == 14 and not plan.subjects["a"].methods["csp"].notes
    assert all(trial.params["fmin"] < trial.params["fmax"] for trial in trials)
    assert run(planned(sampler=sampler), trials[:11]) == (result, trials[11:])
    assert points(plan, fold=1)[1:] != [trial.params for trial in trials[1:]]


def test_an_object_a_class_and_a_function_of_a_seed_are_seeded_as_the_name_is():
    by_name = points(planned(sampler="tpe"))
    mine = samplers.TPESampler(seed=5)
    for form in (mine, samplers.TPESampler, lambda number: samplers.TPESampler(seed=number)):
        assert points(planned(sampler=form)) == by_name
    assert mine._rng.rng.randint(10**6) == np.random.RandomState(5).randint(10**6)


def test_a_samplers_settings_are_part_of_the_studys_id():
    def study_id(**search):
        return planned(**search).studies_of("a")["csp"][0].id

    usual = study_id(sampler=samplers.TPESampler())
    assert study_id(sampler=samplers.TPESampler()) == usual
    others = {
        study_id(sampler=samplers.TPESampler(n_startup_trials=3)),
        study_id(sampler=samplers.TPESampler(), pruner=pruners.MedianPruner()),
        study_id(sampler=samplers.TPESampler(), pruner=pruners.MedianPruner(n_warmup_steps=1)),
    }
    assert len(others - {usual}) == 3


def test_a_sampler_that_runs_out_of_points_ends_its_study():
    result, trials = run(planned(GRID, sampler=samplers.BruteForceSampler(), trials=100))
    assert result.n_trials == len(trials) == 16


def test_a_sampler_that_does_not_repeat_itself_is_named_before_any_work():
    (note,) = [note for note in planned(sampler=DrawsFromTheSystem()).notes() if "repeat" in note]
    assert "the sampler DrawsFromTheSystem does not repeat itself" in note


@pytest.mark.parametrize(
    ("pruner", "methods", "sampler"),
    [
        (pruners.MedianPruner(n_startup_trials=2), GRID, "grid"),
        (pruners.HyperbandPruner(max_resource=6, reduction_factor=2), RANGES, "tpe"),
        (pruners.WilcoxonPruner(p_threshold=0.2), RANGES, "cmaes"),
        ("optuna.pruners:SuccessiveHalvingPruner", RANGES, "random"),
    ],
    ids=["median", "hyperband", "wilcoxon", "halving"],
)
def test_any_pruner_prunes_and_resumes_as_it_would_have(pruner, methods, sampler):
    plan = planned(methods, "2x3", sampler=sampler, pruner=pruner)
    result, trials = run(plan)
    assert 0 < sum(trial.pruned for trial in trials) < len(trials)
    assert all(trial.score is None for trial in trials if trial.pruned)
    for cut in (3, 9):
        assert run(plan, trials[:cut]) == (result, trials[cut:])


def test_a_pruner_sees_the_mean_so_far_after_each_fold_and_survivors_keep_their_scores():
    _, whole = run(planned(GRID, "2x3", sampler="grid"))
    _, trials = run(planned(GRID, "2x3", sampler="grid", pruner=pruners.ThresholdPruner(lower=0.5)))
    _, first_three = run(planned(GRID, "1x3", sampler="grid"))
    assert {trial.pruned for trial in trials} == {True, False}
    for trial, unpruned, short in zip(trials, whole, first_three, strict=True):
        assert trial.pruned == (trial.rungs[-1] < 0.5) and min(trial.rungs[:-1], default=1) >= 0.5
        if not trial.pruned:
            assert (trial.score, trial.rungs[2]) == pytest.approx((unpruned.score, short.score))


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"sampler": "cmeas"}, "Did you mean 'cmaes'.*or an import path"),
        ({"sampler": "nowhere:make"}, "search.sampler: cannot import nowhere:make"),
        ({"sampler": pruners.NopPruner()}, "expected an Optuna sampler, got a NopPruner"),
        ({"pruner": "optuna.pruners:PercentilePruner"}, "gives no pruner: .*percentile"),
        ({"sampler": "TPESampler [0123456789ab]"}, "was a Python object"),
        ({"sampler": samplers.GridSampler({"r": [1]})}, "GridSampler fails on this space"),
    ],
)
def test_a_wrong_sampler_or_pruner_is_explained(search, message):
    with pytest.raises(InputError, match=message):
        planned(**search)


@pytest.mark.slow
def test_a_missing_package_is_named(monkeypatch):
    script = (
        "import sys, optuna, bcisearch; sys.modules['cmaes'] = None\n"
        "search = {'sampler': optuna.samplers.CmaEsSampler()}\n"
        f"spec = {{'methods': {RANGES}, 'search': search}}\n"
        "bcisearch.dry_run(spec, data=bcisearch.simulate(0, channels=4)[0])"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "CmaEsSampler needs the package cmaes" in said.stderr
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="gp needs the package torch: pip install torch"):
        planned(sampler="gp")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A finished sweep whose sampler and pruner are in a module that tells when it is imported."""
    path = tmp_path_factory.mktemp("plugins")
    np.savez(path / "a.npz", X=subject().X, y=subject().y, sfreq=100.0)
    (path / "lab_search.py").write_text(MODULE.format(startup=4))
    (path / "spec.yaml").write_text(
        "data: {files: '{subject}.npz'}\ncv: {outer: 2x2, inner: 1x3}\n"
        "search: {sampler: 'lab_search:sampler', pruner: 'lab_search:Pruner', trials: 12}\n"
        "methods:\n  csp:\n    t1: {low: 0, high: 1}\n    band: [[8, 14], [8, 30]]\n"
        "    classifier: [lda, svm]\n"
        "    C: {low: 0.1, high: 10, log: true, when: {classifier: svm}}\n"
    )
    bcisearch.run(path / "spec.yaml", path / "sweep", workers=1, tracking_uri="none", quiet=True)
    del sys.modules["lab_search"]
    (path / "imported").unlink()
    return path


def test_nothing_that_a_folder_names_is_imported_to_open_report_or_export_it(folder):
    script = (
        "import bcisearch; s = bcisearch.load_sweep('sweep'); s.report(); s.checks;"
        "s.study('a', 'csp'); bcisearch.load_model(s.export('best')['a']);"
        "s._repr_html_(); s.plots(); s.plot('parameters', 'a');"
        "bcisearch.refit('best/a'); print(s.spec['search']['sampler'])"
    )
    said = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    assert said.startswith("lab_search:sampler [") and not (folder / "imported").exists()
    page = (folder / "sweep" / "report.html").read_text()
    assert "the Optuna sampler lab_search:sampler" in page and "when classifier is svm" in page


def test_a_study_opens_in_optuna_with_its_plots_and_importances(folder):
    sweep = bcisearch.load_sweep(folder / "sweep")
    study, table = sweep.study("a", "csp"), sweep.trials("a", "csp")
    final = table[table.fold.isna()]
    assert [trial.state.name == "PRUNED" for trial in study.trials] == list(final.pruned)
    assert study.best_value == final.score.max()
    assert all(("C" in t.params) == (t.params["classifier"] == "svm") for t in study.trials)
    assert {"t1", "band"} <= optuna.importance.get_param_importances(study).keys()
    for name in ("optimization_history", "slice", "contour", "intermediate_values", "timeline"):
        assert getattr(optuna.visualization, f"plot_{name}")(study).data

    assert sweep.study("a", "best", 3).study_name == "a/csp/repeat 1 fold 1"
    assert sweep.study("a", "csp", (1, 0)).study_name == "a/csp/repeat 1 fold 0"
    with pytest.raises(InputError, match="a number from 0 to 3"):
        sweep.study("a", "csp", 4)
    backend = optuna.storages.journal.JournalFileBackend(str(sweep.path / "optuna.log"))
    storage = optuna.storages.JournalStorage(backend)
    journalled = optuna.load_study(study_name="a/csp/final", storage=storage)
    assert [t.params for t in journalled.trials] == [t.params for t in study.trials]
