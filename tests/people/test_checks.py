"""The checks, the report, MLflow and the dry run, where a study takes other people's epochs."""

from dataclasses import replace

import numpy as np
import pytest

from bcisearch import InputError, dry_run, load_sweep
from bcisearch.analysis.order import order_check
from bcisearch.driver.plan import Plan
from bcisearch.driver.request import Request
from bcisearch.search.procedure import shuffled
from bcisearch.store.rerun_log import RerunLog
from tests.people.cohorts import cohort, sweep

FIXED = {"csp": {"band": [7, 30]}}
BORROWING = {"csp": {"band": [7, 30], "borrow": [0, 0.5]}}


def checks_of(store, name):
    return load_sweep(store.path).checks.query("check == @name").set_index("subject")


def with_shuffled(people, name, number):
    return people | {name: shuffled(people[name], 0, number)}


def test_a_new_persons_shuffle_scores_as_a_whole_new_search_would(tmp_path):
    people = cohort()
    noise = cohort(1, seed=1, depth=0)["sim000"]
    people["sim003"] = replace(noise, subject="sim003")
    store = sweep(tmp_path / "true", people, cv={"outer": "subjects", "permutations": 39})
    found = checks_of(store, "permutation")
    assert list(found.verdict) == ["pass", "pass", "pass", "warn"]
    assert found.value["sim000"] == 1 / 40
    assert "none of which the model has seen" in found.detail["sim000"]

    searched = sweep(tmp_path / "shuffled", with_shuffled(people, "sim001", 2))
    record = RerunLog(store, "sim001").read()[2]
    assert record.scores["best"] == pytest.approx(
        searched.results("sim001")["best"].mean("accuracy")
    )


def test_a_borrowers_shuffle_borrows_the_lenders_true_labels(tmp_path):
    people, keys = cohort(3), {"subjects": ["sim001"], "methods": BORROWING}
    cv = {"outer": "1x2", "inner": "1x2"}
    store = sweep(tmp_path / "true", people, cv=cv | {"permutations": 3}, **keys)
    for record in RerunLog(store, "sim001").read():
        relabelled = with_shuffled(people, "sim001", record.number)
        searched = sweep(tmp_path / str(record.number), relabelled, cv=cv, **keys)
        assert record.scores["best"] == searched.results("sim001")["best"].mean("accuracy")
    assert record.number == 2


@pytest.mark.parametrize(("tmin", "verdict"), [(-1.0, "warn"), (0.0, "skipped")])
def test_markers_that_are_late_for_everyone_fail_before_cue(tmp_path, tmin, verdict):
    people = {name: replace(epochs, tmin=tmin) for name, epochs in cohort(n_epochs=48).items()}
    store = sweep(tmp_path, people, methods=FIXED, checks={"before_cue": True})
    assert list(checks_of(store, "before_cue").verdict).count(verdict) >= 3


def test_a_cohort_with_nothing_before_its_cues_passes_before_cue(tmp_path):
    people = {}
    for (name, epochs), noise in zip(
        cohort().items(), cohort(seed=1, depth=0).values(), strict=True
    ):
        people[name] = replace(epochs, X=np.concatenate([noise.X, epochs.X], axis=2), tmin=-2.0)
    store = sweep(tmp_path, people, methods=FIXED, checks={"before_cue": True})
    assert set(checks_of(store, "before_cue").verdict) == {"pass"}


def test_the_order_check_says_what_blocks_mean_for_a_new_person():
    epochs = replace(cohort()["sim000"], y=np.repeat([0, 1], 12))
    check = order_check(epochs, "subjects")
    assert check.verdict == "warn"
    assert "a drift that they share" in check.detail
    assert "cv.outer" not in check.detail


def test_the_lenders_are_part_of_a_studys_id_whatever_subjects_are_chosen():
    def ids(people, methods=BORROWING, subjects=None):
        plan = Plan(Request({"cv": "1x2", "methods": methods}, people, subjects=subjects))
        plan.check(plan.names)
        return plan.subjects["sim000"].methods["csp"].studies

    assert ids(cohort(3), subjects=["sim000"]) == ids(cohort(3))
    assert set(ids(cohort(2))).isdisjoint(ids(cohort(3)))
    assert ids(cohort(2), FIXED) == ids(cohort(3), FIXED)
    with pytest.raises(InputError, match="`borrow` needs other people"):
        ids(cohort(1))


def test_a_persons_other_sessions_do_not_lend():
    spec = {"cv": "1x2", "methods": BORROWING, "data": {"each_session": True}}
    plan = Plan(Request(spec, cohort(2, sessions=2)))
    plan.check(plan.names)
    for name, search in plan.searches.items():
        assert len(search.lenders) == 2
        assert all(lender.labels.owner != name[:6] for lender in search.lenders)


def test_the_dry_run_counts_a_cohorts_studies_and_its_curves():
    spec = {"cv": "subjects", "methods": FIXED, "curves": {"epochs": [10, 24], "channels": 4}}
    estimate = dry_run(spec, data=cohort(), quiet=True)
    # Five studies for the sweep and for each point, but all 24 epochs are the sweep again.
    assert estimate.methods["csp"]["studies"] == 15
    assert estimate.seconds > 0
