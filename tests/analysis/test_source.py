from dataclasses import replace

import numpy as np
import pytest

from bcisearch import simulate
from bcisearch.analysis.origins import Origins, assumed_origins, measured_origins, scope_of
from bcisearch.analysis.source import source_check
from bcisearch.methods import get_family
from bcisearch.methods.registry import BUILT_IN
from tests.support import estimator

SIZE = {"n_epochs": 48, "sfreq": 100.0, "duration": 2.0, "latency": 0.2}
CAP = simulate(0, n_epochs=2, channels=64, duration=0.1)[0]
MOTOR_RHYTHM = [0.0, 1.0, 0.0]


def bump(name, width=0.25):
    at = CAP.positions[CAP.channels.index(name)]
    return np.exp(-0.5 * ((CAP.positions - at) ** 2).sum(axis=1) / width**2)


def check_of(patterns, weights=(1,), spectrum=MOTOR_RHYTHM, positions=CAP.positions):
    origins = Origins(np.array(patterns), np.tile(spectrum, (len(weights), 1)), np.array(weights))
    return source_check([(1.0, origins)], CAP.channels, positions)


def fitted(epochs, family="csp", **params):
    labels = np.array(epochs.classes)[epochs.y]
    return estimator(get_family(family), epochs, **params).fit(epochs.X, labels).describe()


def verdict(epochs, origins):
    return source_check([(1.0, origins)], epochs.channels, epochs.positions)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (bump("Fp1"), "the forehead (Fp1)"),
        (-bump("T8"), "the side of the head (T8)"),
        (bump("Oz"), "the back of the head (Oz)"),
        (bump("C3", 0.05), "a lone channel (C3)"),
    ],
)
def test_a_suspect_place_is_named(pattern, words):
    found = check_of([pattern])
    assert (found.verdict, found.value) == ("warn", 1) and words in found.detail


@pytest.mark.parametrize(
    "pattern", [bump("C3"), bump("Cz"), bump("FC4") - bump("P4"), bump("Cz") - 1]
)
def test_a_motor_source_passes_whatever_its_tilt_or_the_reference(pattern):
    assert check_of([pattern]).verdict == "pass"


def test_sources_count_by_what_they_tell_of_the_class():
    slight, large = (check_of([bump("C4"), bump("T7")], w) for w in ((9, 1), (3, 2)))
    assert (slight.verdict, slight.value, large.verdict, large.value) == ("pass", 0.1, "warn", 0.4)
    assert "around C4," in slight.detail


def test_without_positions_only_the_frequency_can_warn():
    nowhere = np.full_like(CAP.positions, np.nan)
    skipped = check_of([bump("Fp1")], positions=nowhere)
    assert skipped.verdict == "skipped" and "no known positions" in skipped.detail
    assert "above 35 Hz" in check_of([bump("C3")], (1,), [0, 0.2, 0.8], nowhere).detail


@pytest.mark.parametrize(
    ("confound", "band", "words"),
    [("eyes", (1, 8), "below 4 Hz"), ("muscle", (30, 49), "above 35 Hz")],
)
def test_a_planted_confound_is_found_with_the_epochs_and_without(confound, band, words):
    epochs = simulate(1, depth=0, **SIZE, **{confound: 1.5})[0]
    view = fitted(epochs, band=band, r=1)
    for origins in (measured_origins(view, epochs), assumed_origins(view, epochs.channels)):
        found = verdict(epochs, origins)
        assert found.verdict == "warn" and words in found.detail and "side of the" in found.detail
        assert ("judged from the leading patterns" in found.detail) is not origins.measured


def test_muscle_that_leaks_into_the_motor_channels_is_traced_to_the_rim():
    epochs = simulate(0, depth=0, muscle=2, channels=64, **SIZE)[0]
    view = fitted(epochs, channels="motor", band=(13, 30), r=1)
    assert verdict(epochs, measured_origins(view, epochs)).verdict == "warn"


def test_the_planted_sources_outweigh_the_overfitted_ones_in_any_unit():
    epochs, truth = simulate(0, depth=0.7, strength=1.5, rhythm="mu", mu=11.0, **SIZE)
    view = fitted(epochs, band=(8, 14), r=4)
    origins = measured_origins(view, epochs)
    assert origins.shares[:2].min() > 2 * origins.shares[2:].max()
    assert np.abs(np.corrcoef(origins.patterns[:2], truth.patterns)[:2, 2:]).max(axis=0).min() > 0.9
    scaled = measured_origins(view, replace(epochs, X=1e6 * epochs.X))
    np.testing.assert_allclose(scaled.weights, origins.weights, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in BUILT_IN if name != "estimator"])
def test_every_family_tells_imagery_from_muscle(family):
    channels = ["C3", "Cz", "C4", "CP3", "CP4", "FC3", "FC4", "T7", "T8", "Fp1"]
    clear = {"channels": channels, "rhythm": "both", "strength": 1.5, "artifacts": 0.3, **SIZE}
    plans = [("pass", {"depth": 0.7}), ("warn", {"depth": 0, "muscle": 2})]
    # UBSS keeps just the sources near the hand areas, and so is at chance on muscle alone.
    for expected, planted in plans[: 1 if family == "ubss_csp" else 2]:
        epochs = simulate(1, **clear, **planted)[0]
        found = verdict(epochs, measured_origins(fitted(epochs, family), epochs))
        assert found.verdict == expected, found


def test_an_aligned_models_patterns_are_taken_back_to_the_scalp():
    epochs, truth = simulate(0, depth=0.7, strength=1.5, rhythm="mu", mu=11.0, **SIZE)
    view = fitted(epochs, band=(8, 14), r=1, align="running", channels="motor")

    def match(aligned):
        patterns = measured_origins(view, epochs, aligned).patterns
        return np.abs(np.corrcoef(patterns, truth.patterns)[:2, 2:]).max(axis=0).min()

    assert match(True) > max(0.9, match(False))


@pytest.mark.parametrize(
    ("params", "advice"),
    [
        ({"band": (8, 45)}, "with only channels: motor and bands within 7 to 30 Hz."),
        ({"band": (7, 30)}, "with only channels: motor."),
        ({"band": (8, 45), "channels": "motor"}, "with only bands within 7 to 30 Hz."),
        ({"band": (7, 30), "channels": "motor"}, "already reads only the motor channels"),
    ],
)
def test_the_advice_is_a_step_that_the_model_has_not_taken(params, advice):
    epochs = simulate(0, channels=21, **SIZE)[0]
    scope = scope_of(fitted(epochs, **params))
    origins = Origins(np.array([bump("T8")]), np.array([MOTOR_RHYTHM]), np.ones(1), scope=scope)
    assert advice in verdict(CAP, origins).detail
