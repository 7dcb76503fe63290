"""A simulated cohort shares its task, and its members differ."""

import numpy as np
import pytest
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from bcisearch import InputError, dry_run, simulate_cohort

SMALL = {"n_epochs": 40, "channels": 9, "sfreq": 64, "duration": 3.0}


def accuracy_on_new_people(cohort):
    """Leave one person out, on log band power that is centred within each person."""
    sos = signal.butter(4, (8, 28), "bandpass", fs=64, output="sos")
    features, labels = [], []
    for epochs in cohort.values():
        against_the_mean = epochs.X - epochs.X.mean(axis=1, keepdims=True)
        power = np.log(signal.sosfiltfilt(sos, against_the_mean)[:, :, 48:].var(axis=2))
        features.append(power - power.mean(axis=0))
        labels.append(epochs.y)
    people = np.repeat(np.arange(len(cohort)), SMALL["n_epochs"])
    X, y = np.vstack(features), np.concatenate(labels)
    return cross_val_score(LogisticRegression(), X, y, groups=people, cv=LeaveOneGroupOut()).mean()


def test_what_is_learned_from_some_members_holds_for_another_unless_nothing_is_planted():
    three_deviations = 3 * np.sqrt(0.25 / (16 * 40))
    assert accuracy_on_new_people(simulate_cohort(16, **SMALL)) > 0.5 + three_deviations
    noise = simulate_cohort(16, depth=0, **SMALL)
    assert accuracy_on_new_people(noise) == pytest.approx(0.5, abs=three_deviations)
    assert {noise.truth(name).depth for name in noise} == {0}


def test_members_differ_in_rhythm_depth_pattern_and_gain():
    cohort = simulate_cohort(200, channels=21)
    truths = [cohort.truth(name) for name in cohort]
    depths = np.array([truth.depth for truth in truths])
    assert np.mean(depths < 0.05) == pytest.approx(0.2, abs=0.08) and depths.max() > 0.55
    assert np.ptp([truth.mu for truth in truths]) > 3.5
    left_areas = np.array([truth.patterns[0] for truth in truths])
    peaks = np.bincount(left_areas.argmax(axis=1))
    assert peaks.argmax() == 0 and peaks[0] < 150  # most often at C3, but far from always
    assert np.log(left_areas.max(axis=1)).std() > np.log(1.4)


def test_the_truth_has_the_patterns_as_they_were_recorded():
    cohort = simulate_cohort(1, n_epochs=4, channels=21, strength=1e4)
    X, patterns = np.hstack(cohort["sim000"].X), cohort.truth("sim000").patterns
    unexplained = X - patterns.T @ np.linalg.lstsq(patterns.T, X, rcond=None)[0]
    assert unexplained.std() < 0.01 * X.std()


def test_a_member_depends_on_the_seed_and_not_on_the_size():
    def second(size, seed, **more):
        return simulate_cohort(size, seed, n_epochs=4, channels=3, **more)["sim001"].X

    assert np.array_equal(second(2, 0), second(1000, 0))
    assert np.array_equal(second(2, 0), second(2, 0, sessions=[1, 3])[:4])
    assert not np.allclose(second(2, 0), second(2, 1), atol=0)
    assert not np.allclose(second(2, 0), second(2, 0, draw=1), atol=0)


def test_a_cohort_is_data_for_a_sweep():
    spec = {"cv": "1x3", "methods": {"csp": {"r": 1, "band": [8, 28], "t1": 0.5, "t2": 2.5}}}
    estimate = dry_run(spec, data=simulate_cohort(3, **SMALL), quiet=True)
    assert estimate.methods["csp"]["studies"] == 3 * (3 + 1)


@pytest.mark.parametrize(
    "bad", [{"size": 0}, {"seed": -1}, {"sessions": []}, {"sessions": [1, 0]}, {"dept": 0}]
)
def test_a_bad_option_is_named_at_once(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        simulate_cohort(**{"size": 2, **bad})
