"""The FIR filters of cstfp and dfbcsp: inside their band, and different from each other."""

import numpy as np
import pytest

from bcisearch.maths.fir import amplitude_response, band_subspace
from bcisearch.methods import CSTFP, DFBCSP
from tests.support import subject


def energy_inside(h, band, sfreq):
    frequencies = np.linspace(0, sfreq / 2, 4001)
    power = amplitude_response(h, frequencies, sfreq) ** 2
    return power[(frequencies >= band[0]) & (frequencies <= band[1])].sum() / power.sum()


def closest_features(model, X):
    """The largest correlation of a feature with the same feature of another filter."""
    features = model.transform(X).reshape(len(X), len(model.states_["fir"]["taps"]), -1)
    return max(np.abs(np.triu(np.corrcoef(each), 1)).max() for each in features.T)


@pytest.mark.parametrize("artifact", [None, "everywhere", "one source"])
@pytest.mark.parametrize("sfreq", [100.0, 160.0, 250.0])
@pytest.mark.parametrize(
    ("family", "band", "shrinkage"),
    [(DFBCSP, (7, 30), 0), (DFBCSP, (8, 20), 0.05), (CSTFP, (7, 30), 0.05)],
)
def test_each_response_peaks_in_the_band_and_gives_its_own_features(
    family, band, shrinkage, sfreq, artifact
):
    epochs, rng = subject(sfreq=sfreq), np.random.default_rng(0)
    X = epochs.X.copy()
    if artifact == "everywhere":
        X[0] *= 1000**0.5
    elif artifact:
        X[0] += (
            1000**0.5 * X.std() * np.outer(rng.standard_normal(8), rng.standard_normal(X.shape[2]))
        )
    model = family(sfreq=sfreq, band=band, shrinkage=shrinkage, n_filters=3).fit(X, epochs.y)
    view = model.describe()
    assert len(view.responses) >= 2
    for response, h in zip(view.responses.values(), model.states_["fir"]["taps"], strict=True):
        assert band[0] <= view.frequencies[response.argmax()] <= band[1]
        assert energy_inside(h, band, sfreq) > 0.89
    assert closest_features(model, X[1:]) < 0.99


def test_free_filters_undo_the_band_pass():
    epochs = subject(sfreq=160.0)
    model = DFBCSP(sfreq=160, band=(7, 30), in_band=False).fit(epochs.X, epochs.y)
    assert min(energy_inside(h, (7, 30), 160) for h in model.states_["fir"]["taps"]) < 0.1


def test_an_open_band_allows_every_filter_and_a_narrow_one_a_single_filter():
    assert band_subspace((0, 50), 100, 41).shape == (41, 41)
    epochs = subject()
    model = DFBCSP(sfreq=100, band=(10, 11), n_filters=3).fit(epochs.X, epochs.y)
    (response,) = model.describe().responses.values()
    assert 10 <= model.describe().frequencies[response.argmax()] <= 11
