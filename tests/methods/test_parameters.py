"""Every parameter acts, and acts where its name says."""

from functools import cache

import numpy as np
import pytest

from bcisearch.methods import CSP, CSTFP, DFBCSP, TSCSP, TSM
from bcisearch.methods.registry import BUILT_IN
from bcisearch.methods.stages import Signals
from tests.support import alignment, estimator, subject

UBSS = {"clean": "ubss", "n_sources": 4, "n_keep": 2, "taps": 2, "channels": ["C3", "Cz", "C4"]}
FILTERED = "band_pass bank_covariances"
SPATIAL = "csp tscsp fir csssp spec_csp fcsp shrunk_covariances"
# For each parameter: another value (None: its other option), the settings under which it has its
# effect, and the stages of which one must be the first whose output changes.
ACTS = {
    "channels": (["C3", "C4", "Cz", "FC3"], {}, "channels"),
    "t1": (0.5, {}, "crop bank_covariances"),
    "t2": (1.0, {}, "crop bank_covariances"),
    "band": ([15, 25], {}, FILTERED),
    "fmin": (15, {}, FILTERED),
    "fmax": (15, {}, FILTERED),
    "bands": ([[6, 10], [10, 14]], {}, FILTERED),
    "design": (None, {}, FILTERED),
    "align": ("running", {}, "align"),
    "classifier": ("slda", {}, "classifier"),
    "C": (0.01, {"classifier": "svm"}, "classifier"),
    "clean": ("ubss", UBSS | {"clean": "none"}, "band_pass ubss"),
    "block": (0.4, UBSS, "ubss"),
    "n_sources": (3, UBSS, "ubss"),
    "left": (["Cz"], UBSS, "ubss"),
    "right": (["Cz"], UBSS, "ubss"),
    "taps": (3, UBSS, "beamformer"),
    "hop": (0.5, UBSS, "beamformer"),
    "n_keep": (3, UBSS, "rebuild"),
    "r": (1, {}, SPATIAL),
    "normalize": (None, {}, SPATIAL),
    "shrinkage": (0.5, {}, SPATIAL),
    "log": (None, {}, "rescale features"),
    "relative": (None, {}, "rescale"),
    "n_filters": (1, {}, "fir"),
    "filter_length": (0.15, {}, "fir csssp"),
    "in_band": (None, {"band": [7, 30]}, "fir"),
    "target": ("first", {"target": "second"}, "fir tscsp"),
    "reference": ("identity", {}, "logarithms"),
    "start": ("beta", {}, "fir csssp"),
    "epsilon": (0.0, {"epsilon": 1.0}, "fir"),
    "windows": ("any", {"epsilon": 0.0}, "fir"),
    "window_step": (0.35, {"epsilon": 0.0, "q": 100}, "fir tscsp"),
    "window_min": (1.7, {"epsilon": 0.0}, "fir"),
    "q": (0.001, {"q": 8}, "tscsp spec_csp"),
    "p": (0.0, {}, "spec_csp"),
    "rounds": (1, {}, "spec_csp"),
    "window_at_test": (False, {"q": 100}, "features"),
    "max_iter": (1, {}, "fcsp"),
    "kernel_width": (1.0, {}, "kernel"),
    "n_landmarks": (8, {}, "kernel"),
    "lam": (0.6, {"lam": 0.02}, "lasso"),
    "n_features": (1, {"lam": 0.02}, "first_features information"),
    "delay": (0.02, {}, "delay"),
    "sparsity": (0.0, {"sparsity": 5.0}, "csssp"),
    "n_bands": (1, {}, "first_bands pairs"),
    "rank_channel": ("CPz", {"n_bands": 1, "bands": [[k, k + 4] for k in range(6, 30, 4)]}, "csp"),
}


def having(parameter, but=()):
    names = [n for n, f in BUILT_IN.items() if parameter in f.parameters() and n not in but]
    return pytest.mark.parametrize("family", [BUILT_IN[name] for name in names], ids=names)


@cache
def late():
    return subject(n_epochs=24, latency=0.9)


def fit(family, X=None, **params):
    return estimator(family, late(), **params).fit(late().X if X is None else X, late().y)


def outputs(model):
    """Each stage's name, with all the numbers that it hands on for new epochs."""
    new = subject(n_epochs=6, latency=0.9, draw=1)
    x, found = Signals(new.X, new.sfreq, new.tmin, new.channels), []
    for stage in model.stages(model.settings_):
        x = stage.run(x, model.states_.get(stage.name, {}), model.settings_)
        arrays = vars(x).values() if isinstance(x, Signals) else [x]
        numbers = [a.ravel() for a in arrays if isinstance(a, np.ndarray)]
        found.append((stage.name, np.concatenate(numbers)))
    return found


def same(a, b):
    return a.shape == b.shape and np.allclose(a, b, atol=1e-9 * np.abs(a).max())


@pytest.mark.parametrize("family", BUILT_IN.values(), ids=BUILT_IN)
def test_every_parameter_acts_first_in_its_own_stage_and_reaches_the_decisions(family):
    known, fits = family.parameters(), {}

    def chain(params):
        if repr(params) not in fits:
            fits[repr(params)] = outputs(fit(family, **params))
        return fits[repr(params)]

    for name, parameter in known.items():
        if len(getattr(parameter.kind, "options", "ab")) == 1:
            continue  # a single allowed value cannot be searched
        if name == "borrow":
            continue  # it needs other people, and test_borrowing.py has them
        value, context, places = ACTS[name]
        if value is None:
            value = next(option for option in parameter.kind.options if option != parameter.default)
        context = {key: given for key, given in context.items() if key in known}
        before, after = chain(context), chain(context | {name: value})
        changed = [b[0] for a, b in zip(before, after, strict=False) if not same(a[1], b[1])]
        assert changed[:1] and changed[0] in places.split(), name
        assert not same(before[-1][1], after[-1][1]), name


@pytest.mark.parametrize(
    ("name", "stage", "learned", "params"),
    [
        ("dfbcsp", "fir", "taps", {}),
        ("cstfp", "fir", "taps", {}),
        ("cstfp", "fir", "windows", {"epsilon": 0.1}),
        ("tscsp", "tscsp", "window", {"q": 100}),
        ("csssp", "csssp", "taps", {}),
        ("spec_csp", "spec_csp", "weights", {}),
    ],
)
def test_shrinkage_reaches_what_the_design_loop_learns(name, stage, learned, params):
    plain, shrunk = (
        fit(BUILT_IN[name], shrinkage=gamma, **params).states_[stage][learned] for gamma in (0, 0.9)
    )
    assert not np.allclose(np.abs(plain * 1.0), np.abs(shrunk * 1.0), atol=1e-3)


@having("shrinkage", but=("tsm", "cssp", "kfcsp", "ubss_csp"))
def test_shrinkage_keeps_the_filters_off_a_faint_channel_that_differs_by_class(family):
    X = late().X.copy()
    noise = np.random.default_rng(0).standard_normal(X[:, 0].shape)
    X[:, 0] = 1e-3 * X.std() * noise * np.where(late().y, 1, 30)[:, np.newaxis]
    plain, shrunk = (abs(fit(family, X, shrinkage=gamma).filters_[0]) for gamma in (0, 0.3))
    assert plain.argmax() == 0 != shrunk.argmax()


# Fisher's criterion and the blind separation see each epoch's own loudness. tsm's maps never do.
@having("normalize", but=("fcsp", "kfcsp", "ubss_csp", "tsm"))
def test_with_normalize_trace_a_loud_epoch_counts_like_any_other(family):
    X = late().X.copy()
    X[3] *= 1000**0.5

    def agreement(normalize):
        filters = (fit(family, data, normalize=normalize).filters_ for data in (late().X, X))
        return np.diag(alignment(*filters)).min()

    assert agreement("trace") > 1 - 1e-6
    assert agreement("none") < 1 - 1e-4


@having("r", but=("csp_tsm", "fbcsp", "sbcsp", "sfbcsp", "sblfb"))
def test_r_counts_pairs_of_features(family):
    one, two = (fit(family, r=r).transform(late().X).shape[1] for r in (1, 2))
    assert two == 2 * one and one % 2 == 0


def test_the_windows_of_cstfp_obey_their_parameters():
    def windows(**params):
        return fit(CSTFP, **params).states_["fir"]["windows"]

    lengths = [windows(epsilon=epsilon).sum() for epsilon in (0, 0.1, 1)]
    assert lengths == sorted(lengths) and lengths[0] < lengths[2] / 2
    assert windows(epsilon=0, window_min=1.3).sum(axis=1).min() > 130
    edges = np.flatnonzero(np.diff(windows(epsilon=0, window_step=0.3)).any(axis=0)) + 1
    assert len(edges) and not (edges % 30).any()


@pytest.mark.parametrize("c", range(2))
def test_target_names_the_class_that_the_criterion_favours(c):
    target = ("first", "second")[c]
    model = fit(DFBCSP, target=target, r=1, n_filters=1)
    power = np.exp(model.transform(late().X)[:, c])
    shares = [power[late().y == k].mean() for k in range(2)]
    assert shares[c] / sum(shares) == pytest.approx(model.states_["fir"]["costs"][0], abs=1e-4)


def test_larger_penalties_keep_less():
    taps = [fit(BUILT_IN["csssp"], sparsity=c).states_["csssp"]["taps"] for c in (0, 0.02, 5)]
    assert np.abs(taps[0]).sum() > np.abs(taps[1]).sum() > np.abs(taps[2]).sum() == 2
    for name in ("sfbcsp", "csp_tsm"):
        kept = [len(fit(BUILT_IN[name], lam=lam).describe().features) for lam in (0.02, 0.3, 0.99)]
        assert kept[0] > kept[1] > kept[2] == 1


def test_log_and_relative_do_what_they_say():
    X = late().X
    for family in (CSP, TSCSP):
        logs, plain = (fit(family, log=log).transform(X) for log in (True, False))
        np.testing.assert_allclose(np.log(plain), logs)
    shares = fit(CSP, log=False, relative=True).transform(X)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    traced = fit(TSM, normalize="trace")
    np.testing.assert_allclose(traced.transform(7 * X), traced.transform(X), atol=1e-8)
