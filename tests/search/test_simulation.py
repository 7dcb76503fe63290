"""The simulator plants what its truth says."""

import numpy as np
import pytest
from scipy import linalg, signal

from bcisearch import InputError, simulate


def power(source, band, span):
    sos = signal.butter(4, band, "bandpass", fs=128, output="sos")
    return (
        signal.sosfiltfilt(sos, source)[:, round(128 * span[0]) : round(128 * span[1])]
        .var(axis=1)
        .mean()
    )


def test_the_opposite_hand_area_desynchronises_in_its_band_and_time_only():
    planted = {
        "rhythm": "mu",
        "mu": 11.0,
        "beta": 22.0,
        "latency": 2.0,
        "length": 1.6,
        "depth": 0.6,
    }
    epochs, truth = simulate(3, n_epochs=200, channels=3, artifacts=0, strength=8.0, **planted)
    c3 = epochs.X[:, epochs.channels.index("C3")]

    def right_over_left(band, span):
        return power(c3[epochs.y == 1], band, span) / power(c3[epochs.y == 0], band, span)

    assert right_over_left(truth.bands[0], (2.3, 3.3)) == pytest.approx((0.4 / 0.88) ** 2, abs=0.08)
    assert right_over_left(truth.bands[0], (0.3, 1.5)) == pytest.approx(1, abs=0.2)
    assert right_over_left((18, 26), (2.3, 3.3)) == pytest.approx(1, abs=0.2)


def test_subjects_differ_and_a_new_draw_keeps_the_subject():
    (first, truth), (again, same), (_, other) = (
        simulate(seed, n_epochs=4, channels=64, draw=draw)
        for seed, draw in [(1, 0), (1, 1), (2, 0)]
    )
    assert np.array_equal(truth.patterns, same.patterns) and not np.allclose(
        first.X, again.X, atol=0
    )
    assert np.array_equal(first.X, simulate(1, n_epochs=4, channels=64)[0].X)
    assert truth.mu != other.mu and truth.latency != other.latency
    assert not np.allclose(truth.patterns, other.patterns, atol=0.02)
    peaks = first.positions[np.abs(truth.patterns).argmax(axis=1)]
    np.testing.assert_allclose(peaks, [[-0.4, 0], [0.4, 0]], atol=0.25)


def test_the_background_falls_with_frequency_and_blinks_are_frontal():
    quiet, noisy = (simulate(0, strength=0.0, artifacts=level)[0] for level in (0, 1))
    frequencies, spectrum = signal.welch(quiet.X[:, quiet.channels.index("Fz")], 128, nperseg=128)
    fitted = ((frequencies >= 2) & (frequencies <= 5)) | ((frequencies >= 16) & (frequencies <= 40))
    slope = np.polyfit(np.log(frequencies[fitted]), np.log(spectrum.mean(axis=0)[fitted]), 1)[0]
    assert -1.6 < slope < -0.7
    slow = signal.sosfiltfilt(signal.butter(4, 3, fs=128, output="sos"), noisy.X - quiet.X)
    assert quiet.channels[slow.var(axis=(0, 2)).argmax()] in ("Fp1", "Fp2")


def test_the_default_subject_is_the_released_one():
    X = simulate(0, n_epochs=6, channels=3, duration=1.0)[0].X
    np.testing.assert_allclose(
        X[[0, 5], [0, 2], [0, 100]], [3.231837902290202e-08, -2.4742364531068137e-05], rtol=1e-9
    )


@pytest.mark.parametrize(("label", "channel"), [(0, "C4"), (1, "C3"), (2, "Cz"), (3, "C5")])
def test_each_of_four_classes_quietens_its_own_area(label, channel):
    planted = {"rhythm": "mu", "mu": 11.0, "latency": 0.0, "depth": 0.7, "strength": 8.0}
    names = ["C3", "Cz", "C4", "C5"]
    epochs, truth = simulate(0, n_epochs=80, channels=names, duration=2.0, classes=4, **planted)
    sources = np.linalg.inv(truth.patterns.T) @ epochs.X
    area = sources[:, np.abs(truth.patterns).T[names.index(channel)].argmax()]
    powers = [power(area[epochs.y == k], (9, 13), (0.3, 1.4)) for k in range(4)]
    assert epochs.classes == ("left", "right", "feet", "tongue")
    assert np.argmin(powers) == label and sorted(powers)[0] < 0.4 * sorted(powers)[1]


def test_later_sessions_follow_the_first_and_differ_by_the_shift():
    size = {"n_epochs": 60, "channels": 6, "duration": 2.0, "artifacts": 0}
    one, still, moved = (
        simulate(2, **size, **more)[0]
        for more in ({}, {"sessions": 2, "shift": 0}, {"sessions": 2, "shift": 2})
    )
    assert np.array_equal(moved.X[:60], one.X) and moved.sessions == ("day1", "day2")
    assert [moved.files[k].split("/")[0] for k in moved.file_index] == [
        moved.sessions[k] for k in moved.session_index
    ]

    def change(epochs):
        first, second = (np.cov(np.hstack(part)) for part in np.split(epochs.X, 2))
        return np.linalg.norm(np.log(linalg.eigvalsh(first, second)))

    assert change(moved) > 3 * change(still)


def test_drift_makes_neighbouring_epochs_alike_and_blocks_group_the_classes():
    def likeness(drift):
        X = simulate(1, n_epochs=120, channels=6, duration=1.0, artifacts=0, drift=drift)[0].X
        level = np.log(np.diff(np.diff(X), axis=1).var(axis=2))
        return np.mean([np.corrcoef(column[1:], column[:-1])[0, 1] for column in level.T])

    assert abs(likeness(0)) < 0.15 and likeness(2) > 0.4
    epochs = simulate(0, n_epochs=8, channels=3, blocks=2, runs=4)[0]
    assert epochs.y.tolist() == [0, 0, 1, 1, 0, 0, 1, 1] == (epochs.file_index % 2).tolist()


@pytest.mark.parametrize(
    ("confound", "channel", "band"), [("eyes", "F7", (0.5, 4)), ("muscle", "T7", (35, 60))]
)
def test_a_confound_follows_the_class_on_the_rim(confound, channel, band):
    def left_over_right(level):
        epochs = simulate(0, channels=[channel], depth=0, artifacts=0, **{confound: level})[0]
        left, right = (power(epochs.X[epochs.y == k, 0], band, (0, 3)) for k in (0, 1))
        return left / right

    assert left_over_right(1) > 2 and left_over_right(0) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("bad", [{"classes": 5}, {"sessions": 0}, {"runs": 1.5}, {"blocks": 31}])
def test_an_impossible_design_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        simulate(0, **bad)
