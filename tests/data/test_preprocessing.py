"""`data.notch`, `data.reference` and `data.max_amplitude`, from a recording to its epochs."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bcisearch import InputError
from bcisearch.data import from_memory
from bcisearch.data.rejection import unequal_rejection
from bcisearch.driver.before_cue import early_epochs
from bcisearch.maths.hum import without_hum
from bcisearch.methods.registry import BUILT_IN
from bcisearch.spec import DataSpec, load_spec
from tests.support import estimator, subject

CLEAN = subject(sfreq=250.0, artifacts=0.0, n_epochs=20)


def loaded(X=CLEAN.X, epochs=CLEAN, **keys):
    return from_memory("a", replace(epochs, X=X), DataSpec(**keys))


def sine(frequency, sfreq, seconds):
    return np.sin(2 * np.pi * frequency * np.arange(round(seconds * sfreq)) / sfreq + 0.7)[None]


@pytest.mark.parametrize(("sfreq", "seconds"), [(250, 4), (160, 1), (1000, 2), (128, 0.5)])
def test_hum_goes_to_the_very_ends_of_an_epoch_and_the_rhythms_stay(sfreq, seconds):
    line = 5e4 + np.linspace(0, 300, round(seconds * sfreq))
    for mains in (50, 49.8, 50.15):
        for frequency in np.arange(mains, min(sfreq / 2, 160), mains):
            left = without_hum(line + 100 * sine(frequency, sfreq, seconds), 50, sfreq) - line
            assert np.abs(left).max() < 0.5, frequency
    for frequency in (10, 22):
        rhythm = sine(frequency, sfreq, seconds)
        assert np.mean((without_hum(rhythm, 50, sfreq) - rhythm) ** 2) < 0.03 * rhythm.var()


def test_hum_at_the_nyquist_limit_goes_and_a_flat_channel_stays_flat():
    assert np.abs(without_hum(sine(50, 100, 2), 50, 100)).max() < 1e-5
    assert np.ptp(without_hum(np.full((1, 500), 0.123), 50, 250)) == 0


def test_notched_epochs_have_one_fingerprint_however_the_products_are_summed():
    X = np.random.default_rng(0).normal(size=(64, 1000))
    with threadpool_limits(2):
        together = without_hum(X, 50, 250)
    alone = np.vstack([without_hum(row[None], 50, 250) for row in X])
    assert together.tobytes() == alone.tobytes()


def test_an_epoch_depends_on_no_sample_outside_it_and_on_no_label():
    rng = np.random.default_rng(0)
    signal, starts = rng.normal(0, 1e-5, (3, 3000)), np.arange(250, 2500, 250)
    keys = {"window": (0, 1), "notch": 50, "reference": "average", "max_amplitude": 500}

    def cut(signal, labels):
        raw = mne.io.RawArray(signal, mne.create_info(3, 250.0, "eeg"), verbose=False)
        raw.set_annotations(mne.Annotations(starts / 250, 0, list(labels)))
        return from_memory("a", raw, DataSpec(**keys)).X

    other = rng.normal(0, 2e-5, signal.shape)
    other[:, 750:1000] = signal[:, 750:1000]
    assert np.array_equal(cut(signal, "ababababa")[2], cut(other, "bbaabbaab")[2])


def test_the_signal_before_the_cue_holds_nothing_of_the_signal_after_it():
    def early(X):
        def cut(window=None):
            return loaded(X, replace(CLEAN, tmin=-1.0), notch=50, window=window)

        return early_epochs(cut(), cut).X

    changed = CLEAN.X.copy()
    changed[..., 250:] *= 5
    assert early(CLEAN.X).shape[2] == 250 and np.array_equal(early(CLEAN.X), early(changed))


@pytest.mark.parametrize("reference", ["average", ["CP3", "CP4"], ["Cz"]])
def test_a_reference_is_that_of_mne(reference):
    theirs = mne.EpochsArray(
        CLEAN.X.copy(), mne.create_info(list(CLEAN.channels), 250.0, "eeg"), verbose=False
    ).set_eeg_reference(reference, verbose=False)
    ours = loaded(reference=reference)
    assert ("Cz" in ours.channels) == (reference != ["Cz"])  # alone, it would be flat
    np.testing.assert_allclose(ours.X, theirs.get_data(list(ours.channels)), atol=1e-18)


def test_a_reference_may_be_excluded_and_the_average_is_of_the_channels_that_are_left():
    ours = loaded(reference="cp3", exclude="CP3")
    others = [i for i, name in enumerate(CLEAN.channels) if name != "CP3"]
    np.testing.assert_array_equal(ours.X, CLEAN.X[:, others] - CLEAN.X[:, [3]])
    assert np.abs(loaded(reference="Average", exclude="CP3").X.sum(axis=1)).max() < 1e-18
    with pytest.raises(InputError, match=r"data\.reference is average, or names.*missing.*M1"):
        loaded(reference=["M1"])


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_family_decodes_without_the_rank_that_the_average_removes(name):
    keys = {"reference": "average", "notch": 50}
    train, test = (loaded(e.X + 0.01, e, **keys) for e in (subject(), subject(draw=1)))
    model = estimator(BUILT_IN[name], train).fit(train.X, train.y)
    assert model.score(test.X, test.y) > 0.7


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_the_limit_is_in_microvolts_from_peak_to_peak_whatever_the_unit(unit):
    X = CLEAN.X + 0.02
    X[3, 1, 100:102] = 0.02 + np.array([151e-6, -150e-6])
    X[4, 1, 100:102] = 0.02 + np.array([149e-6, -150e-6])
    epochs = loaded(X * unit, max_amplitude=300)
    np.testing.assert_array_equal(epochs.X, np.delete(X * unit, 3, axis=0))
    assert epochs.dropped == {"over data.max_amplitude, 300 µV": 1}
    assert epochs.preparation.rejected == {"left": 1 - CLEAN.y[3], "right": CLEAN.y[3]}
    assert not any("differs" in note for note in epochs.notes)


def test_rejection_that_follows_the_class_is_warned_of():
    X = CLEAN.X.copy()
    X[np.flatnonzero(CLEAN.y == 1)[:6], 0, 50] = 1e-3
    (note,) = loaded(X, max_amplitude=300).notes
    assert "differs between the classes: left lost 0 of 10, right lost 6 of 10" in note
    # Fisher's p is 0.087 for 0 and 4 of 10, and 0.033 for 0 and 5.
    assert unequal_rejection({"a": 0, "b": 4}, [10, 6]) is None
    assert unequal_rejection({"a": 0, "b": 5}, [10, 5])
    assert unequal_rejection({"a": 1, "b": 1, "c": 9}, [19, 19, 11])


def test_faults_are_named():
    with pytest.raises(InputError, match=r"every epoch is over.*Read as volts.*typical one spans"):
        loaded(max_amplitude=150e-6)
    with pytest.raises(InputError, match=r"longer data\.window"):
        loaded(notch=50, window=(0, 0.1))
    slow = subject()
    assert "data.notch does nothing" in loaded(slow.X, slow, notch=60).notes[0]
    X = CLEAN.X.copy()
    X[:, 2, 7] = np.nan
    with pytest.raises(InputError, match="NaN in the channels C4"):
        loaded(X, notch=50, reference="average")
    for key, value in (("notch", True), ("notch", 0), ("max_amplitude", -1), ("reference", [])):
        with pytest.raises(InputError, match=key):
            load_spec({"data": {key: value}})


def test_without_the_keys_the_epochs_are_untouched():
    assert loaded().fingerprint() == loaded(max_amplitude=1e4).fingerprint()
    np.testing.assert_array_equal(loaded().X, CLEAN.X)
