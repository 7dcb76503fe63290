"""Each method does what it is for, on simulated data with a known truth."""

import numpy as np
import pytest
from scipy import optimize, signal

from bcisearch import simulate
from bcisearch.maths.beamformer import beamform
from bcisearch.methods import CSP, CSTFP, FCSP, KFCSP, TSCSP, UBSSCSP, get_family
from tests.oracles import bhalla2014, higashi2013
from tests.support import alignment, subject


def fitted(family, epochs, **params):
    return family(sfreq=epochs.sfreq, channel_names=epochs.channels, **params).fit(
        epochs.X, epochs.y
    )


@pytest.mark.parametrize(
    "name", ["csp", "tscsp", "fcsp", "csp_tsm", "tsm", "csssp", "spec_csp", "cssp"]
)
def test_the_first_patterns_are_the_planted_ones_each_with_the_class_that_spares_it(name):
    planted = {"depth": 0.7, "strength": 1.2, "rhythm": "both", "latency": 0.1, "length": 2.0}
    epochs, truth = simulate(1, n_epochs=120, channels=21, duration=2.0, artifacts=0, **planted)
    patterns = fitted(get_family(name), epochs).patterns_
    assert np.diag(alignment(patterns[:2], truth.patterns)).min() > (0.8 if name == "fcsp" else 0.9)


def test_cstfp_recovers_the_bands_windows_and_weights_of_section_3():
    X, y, truth = higashi2013.artificial_signals(0)
    paper = {"n_filters": 4, "epsilon": 0.05, "windows": "any", "window_step": 0.06}
    model = CSTFP(sfreq=100, band=(0, 50), target="first", start="random", r=1, **paper).fit(X, y)
    view, state = model.describe(), model.states_["fir"]
    peaks = np.array([view.frequencies[response.argmax()] for response in view.responses.values()])
    np.testing.assert_allclose(np.sort(peaks), truth["centres"], atol=1)
    for i, source in enumerate(np.argsort(np.argsort(peaks))):
        weights = state["filters"][i, 0]
        assert abs(np.corrcoef(weights, truth["amplitudes"][0, source])[0, 1]) > 0.9
        centres = np.flatnonzero(state["windows"][i]) + 20  # of the 41 taps
        assert truth["windows"][source][centres].mean() >= 0.9
    late = view.windows[f"filter {peaks.argmin() + 1}"]
    assert late[0][0] >= 0.2 and late[-1][1] == 1.0  # the source starts at 0.45 s


def test_tscsp_finds_a_late_short_response_and_shortens_as_q_grows():
    planted = {"duration": 4.0, "latency": 2.5, "length": 1.0, "n_epochs": 120, "depth": 0.7}
    train, test = subject(**planted), subject(**planted, draw=1)
    models = [fitted(TSCSP, train, q=q, r=1) for q in (0.001, 0.01, 0.1, 1, 100)]
    windows = np.array([model.describe().windows["window"][0] for model in models])
    lengths = np.diff(windows)[:, 0]
    assert (np.diff(lengths) <= 1e-9).all() and lengths[0] > 3 * lengths[-1]
    np.testing.assert_allclose(windows[3], [2.5, 3.5], atol=0.25)
    assert models[3].score(test.X, test.y) > fitted(CSP, train, r=1).score(test.X, test.y) + 0.1


@pytest.mark.parametrize("seed", range(3))
def test_udsep_recovers_eight_sources_from_six_sensors(seed):
    rng = np.random.default_rng(seed)
    mixing = rng.standard_normal((6, 8))
    loudness = np.repeat(rng.uniform(0.05, 1, (40, 8, 4)) ** 2, 100, axis=2)
    sources = loudness * rng.standard_normal(loudness.shape)
    X = mixing @ sources
    model = UBSSCSP(sfreq=100, band=(0, 50), block=1.0, n_sources=8, taps=1).fit(
        X, np.arange(40) % 2
    )
    state = model.states_["ubss"]
    cosines = alignment(mixing.T, state["patterns"].T)
    true, found = optimize.linear_sum_assignment(-cosines)
    assert cosines[true, found].min() > 0.995
    separated = beamform(state["whitening"].T @ X, state["mixing"], 50, 10, 1)
    np.testing.assert_allclose(state["patterns"] @ separated, X, atol=1e-8)

    def match(estimates):
        flat = [s.swapaxes(0, 1).reshape(8, -1) for s in (sources, estimates)]
        return np.diag(alignment(*flat)).mean()

    assert match(separated[:, found]) > match(np.linalg.pinv(mixing) @ X) + 0.03


def buried(seed, draw):
    """Two lateral rhythms under six strong, widespread, bursting sources, on six channels."""
    rng = np.random.default_rng([seed, draw])
    lateral = np.array([[1, 0.3, 0.05, 0.8, 0.25, 0.05], [0.05, 0.3, 1, 0.05, 0.25, 0.8]])
    spread = np.random.default_rng(seed).uniform(0.5, 1, (6, 6))
    spread *= np.random.default_rng(seed + 1).choice([-1, 1], (6, 6))
    y = np.arange(80) % 2
    sos = signal.butter(2, [9, 14], "bandpass", fs=100, output="sos")
    rhythms = 3 * signal.sosfiltfilt(sos, rng.standard_normal((80, 2, 300)))
    rhythms *= np.where(y[:, None] == [1, 0], 0.5, 1)[..., None]
    bursts = np.repeat(np.where(rng.random((80, 6, 6)) < 0.25, 12, 0.3), 50, axis=2)
    artifacts = bursts * rng.lognormal(0, 0.5, (80, 6, 1)) * rng.standard_normal(bursts.shape)
    return lateral.T @ rhythms + spread.T @ artifacts, y


def test_cleaning_beats_plain_csp_under_strong_artifacts():
    common = {
        "sfreq": 100,
        "channel_names": ["C3", "Cz", "C4", "CP3", "CPz", "CP4"],
        "band": (8, 30),
    }
    models = CSP(**common, r=1), UBSSCSP(**common, r=1, block=0.5, n_sources=8, n_keep=2)
    plain, cleaned = np.mean(
        [[m.fit(*buried(seed, 0)).score(*buried(seed, 1)) for m in models] for seed in range(4)],
        axis=0,
    )
    assert cleaned > plain + 0.08


def narrow(draw, loud=([8, 12], [13, 16])):
    """The class shows only at 21 to 23 Hz, in sources that are loud and unsteady elsewhere."""
    rng = np.random.default_rng(draw)
    y = np.arange(120) % 2

    def noise(band):
        sos = signal.butter(3, band, "bandpass", fs=100, output="sos")
        x = signal.sosfiltfilt(sos, rng.standard_normal((120, 6, 500)))[..., 100:400]
        return x / x.std()

    gains = np.zeros((120, 6, 1))
    gains[:, :2, 0] = np.where(y[:, None] == [1, 0], 0.25, 0.7)
    sources = gains * noise([21, 23]) + 0.5 * rng.standard_normal((120, 6, 300))
    for band in loud:
        sources += rng.lognormal(0, 0.4, (120, 6, 1)) * noise(band)
    return np.random.default_rng(9).standard_normal((6, 6)) @ sources, y


@pytest.mark.parametrize(
    "name",
    [
        "cstfp",
        "dfbcsp",
        "csssp",
        "spec_csp",
        "cssp",
        "fbcsp",
        "sbcsp",
        "dfbcsp_fisher",
        "sfbcsp",
        "sblfb",
    ],
)
def test_spectral_methods_find_a_narrow_band_and_beat_broadband_csp(name):
    # CSSP's two taps make a comb, which can notch only one loud band.
    train, test = (narrow(draw, [[9, 11]]) if name == "cssp" else narrow(draw) for draw in (0, 1))
    model = get_family(name)(sfreq=100, r=1).fit(*train)
    view = model.describe()
    first = view.used_maps()[0]
    if name in ("cstfp", "dfbcsp"):  # the first filter starts at the mu rhythm, and stays there
        first = view.used_maps()[2]
    response = view.responses.get(first.group or first.label, next(iter(view.responses.values())))
    assert np.average(view.frequencies, weights=response**8) == pytest.approx(22, abs=2.1)
    assert model.score(*test) > CSP(sfreq=100, r=1).fit(*train).score(*test) + 0.15


def test_csp_tsm_on_several_bands_finds_the_narrow_one():
    train, test = narrow(0), narrow(1)
    family = get_family("csp_tsm")
    model = family(sfreq=100, r=1, bands=[[8, 14], [14, 20], [20, 24]]).fit(*train)
    assert model.describe().features[0].startswith("20-24 Hz")
    assert model.score(*test) > family(sfreq=100, r=1).fit(*train).score(*test) + 0.15


@pytest.mark.parametrize("seed", range(3))
def test_fisher_csp_raises_its_criterion_over_its_csp_start(seed):
    epochs = subject(seed, depth=0.4, artifacts=1.0)
    start, end = (
        fitted(family, epochs, band=(0, 50), normalize="trace", r=1).filters_[0]
        for family in (CSP, FCSP)
    )
    before, after = (bhalla2014.fisher_criterion(1e6 * epochs.X, epochs.y, w) for w in (start, end))
    assert after > 1.1 * before


def test_the_kernel_sees_a_difference_that_no_covariance_holds():
    def epochs(seed):
        rng = np.random.default_rng(seed)
        y = np.arange(60) % 2
        X = rng.standard_normal((60, 3, 200))
        X[y == 1, 0] = np.sign(X[y == 1, 0])
        return X / X.std(axis=2, keepdims=True), y

    linear, kernel = (
        family(sfreq=100, band=(0, 50), r=1).fit(*epochs(0)).score(*epochs(1))
        for family in (FCSP, KFCSP)
    )
    assert linear < 0.7 and kernel > 0.9
