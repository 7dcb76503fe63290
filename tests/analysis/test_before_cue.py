"""The verdict on a search before the cue."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bcisearch.analysis.before_cue import before_cue_check, usable_record
from bcisearch.eeg.assignment import infer_assignment
from bcisearch.search.procedure import run_before_cue
from bcisearch.search.rerun_records import BeforeCueRecord
from benchmarks.nested import plan_of
from tests.analysis.labels import MIXED, blocks, design
from tests.support import class_runs


def record(score, counts, units=None):
    return BeforeCueRecord(None, 2.0, score, counts, score, units or counts)


@pytest.mark.parametrize(("effect", "verdict"), [(0.85, "warn"), (1.0, "pass")])
def test_a_confound_between_unequal_classes_is_found(effect, verdict):
    y = np.random.default_rng(0).permutation(np.repeat([0, 1], [96, 24]))
    epochs = replace(class_runs([0], size=120), y=y)
    epochs.X[y == 0, 0] *= effect
    plan = plan_of(epochs, {"cv": {"outer": "1x5", "inner": "1x2"}, "methods": {"csp": {"r": 1}}})
    (found,) = run_before_cue(epochs, plan.procedure("a"), plan.epochs("a"))
    # The accuracy does not beat always naming the larger class.
    assert stats.binom.sf(round(120 * found.accuracy) - 1, 120, 0.8) > 0.01
    assert before_cue_check(found, folds_are_shuffled=True).verdict == verdict


@pytest.mark.parametrize(
    ("found", "shuffled", "verdict"),
    [
        (record(0.75, (48, 48), (6, 6)), False, "skipped"),
        (record(0.75, (48, 48), (6, 6)), True, "warn"),
        (record(0.95, (48, 48), (6, 6)), False, "warn"),
        (record(0.55, (48, 48), (6, 6)), False, "pass"),
        (record(1.0, (3, 3)), True, "skipped"),
    ],
)
def test_too_few_units_neither_warn_nor_pass(found, shuffled, verdict):
    assert before_cue_check(found, shuffled).verdict == verdict


def test_a_stored_accuracy_is_judged_only_for_equal_classes_of_single_epochs():
    mixed, blocked = (infer_assignment(design(text), None) for text in (MIXED, blocks("abab")))
    equal, unequal = (BeforeCueRecord(None, 2.0, 0.7, counts) for counts in ((60, 60), (96, 24)))
    assert usable_record([equal], mixed) == record(0.7, (60, 60))
    assert usable_record([unequal], mixed) is None and usable_record([equal], blocked) is None
