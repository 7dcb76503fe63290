"""The papers' own methods against literal transcriptions of their equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from bcisearch.maths import alternation
from bcisearch.maths.alternation import start_vector
from bcisearch.maths.beamformer import beamform, make_valid
from bcisearch.maths.covariance import packed_products, unpack
from bcisearch.maths.filtered import FilteredClass
from bcisearch.maths.fir import filtered_variances
from bcisearch.maths.udsep import Criterion, block_covariances
from bcisearch.maths.windows import block_unions, contiguous_windows
from bcisearch.methods import (
    CSP,
    CSPTSM,
    CSSP,
    CSTFP,
    DFBCSP,
    FCSP,
    KFCSP,
    TSCSP,
    TSM,
    UBSSCSP,
    Signals,
    cstfp,
)
from bcisearch.methods.fisher import kernel_features, log_fisher_criterion
from bcisearch.methods.steps.cleaning import lateral_scores, most_sources
from tests.oracles import bhalla2014, higashi2012, higashi2013, koldovsky2012, kumar2017
from tests.support import alignment

UNFILTERED = {"sfreq": 100.0, "band": (0, 50)}
seeded = settings(max_examples=20, deadline=None, derandomize=True)


def toy(seed, n_epochs=20, n_channels=5, n_times=60):
    """Centred, coloured epochs whose classes differ in two sources, one of them only late."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_epochs) % 2
    sources = rng.standard_normal((n_epochs, n_channels, n_times))
    sources += 0.7 * np.roll(sources, 1, axis=2)
    sources[y == 0, 0, n_times // 2 :] *= 2.5
    sources[y == 1, 1] *= 1.5
    X = rng.standard_normal((n_channels, n_channels)) @ sources
    return X - X.mean(axis=2, keepdims=True), y


def interleaved(r):
    """The places of our filters among eigenvectors in descending order."""
    return [i for k in range(r) for i in (k, -1 - k)]


def assert_same_rows(ours, theirs):
    np.testing.assert_allclose(np.diag(alignment(ours, theirs)), 1, atol=1e-8)


@pytest.mark.parametrize("n_channels", [5, 40])
def test_csp_and_its_lda(n_channels):
    X, y = toy(0, n_channels=n_channels)
    model = CSP(**UNFILTERED).fit(X, y)
    filters = higashi2013.csp(X, y)[1][interleaved(2)]
    assert_same_rows(model.filters_, filters)
    features = np.log((filters @ X).var(axis=2))
    direction, threshold = higashi2013.lda(features, y)
    ratios = model.decision_function(X) / (features @ direction - threshold)
    assert ratios[0] > 0
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-6)


@seeded
@given(seed=st.integers(0, 999), n_taps=st.integers(2, 9), kind=st.sampled_from("wsun"))
def test_lag_sums_give_the_matrices_of_eqs_12_and_14(seed, n_taps, kind):
    rng = np.random.default_rng(seed)
    X, y = toy(seed, n_epochs=6, n_channels=3, n_times=58 + seed % 3)
    X += rng.standard_normal((6, 3, 1))
    mask = np.ones(X.shape[2] + 1 - n_taps, dtype=bool)
    if kind == "s":
        mask[: rng.integers(1, 12)] = mask[-rng.integers(1, 12) :] = False
    elif kind == "u":
        mask[rng.integers(0, len(mask), rng.integers(1, 40))] = False
    h, w = rng.standard_normal(n_taps), rng.standard_normal(3)
    if kind == "n":
        mask[:] = False
        mask[rng.integers(0, 20) : rng.integers(22, 30)] = True
    epochs = FilteredClass(X, n_taps).among(np.array([y == 1, y == 0]))
    spatial = higashi2013.spatial_matrix(X, y, 0, h, mask)
    (ours,) = unpack(epochs.spatial([1], h[None], mask[None]))
    np.testing.assert_allclose(ours, spatial, rtol=1e-9, atol=1e-10)
    temporal = higashi2013.temporal_matrix(X, y, 0, w, mask)
    (source,) = epochs.sources([1], w[None])
    np.testing.assert_allclose(epochs.temporal(source, mask), temporal, atol=1e-9)
    if mask.all():
        np.testing.assert_allclose(epochs.whole_temporal([1], w[None])[0], temporal, atol=1e-9)
        summed = sum(higashi2013.temporal_matrix(X, y, 0, unit, mask) for unit in np.eye(3))
        np.testing.assert_allclose(epochs.summed_temporal(1), summed, atol=1e-9)


@pytest.mark.parametrize("n_channels", [3, 17])
@pytest.mark.parametrize("window", [(0, 52), (3, 49), (10, 26), (20, 25)])
@pytest.mark.parametrize("at_a_time", [1, 2, 99])
def test_eq_12_holds_however_the_epochs_are_chunked(n_channels, window, at_a_time, monkeypatch):
    monkeypatch.setattr("bcisearch.maths.fir._CHUNK", at_a_time * n_channels * 24)
    X, _ = toy(0, n_epochs=8, n_channels=n_channels, n_times=60)
    rows, h = np.arange(8) % 3 != 1, np.random.default_rng(0).standard_normal(9)
    mask = np.isin(np.arange(52), range(*window))
    (ours,) = unpack(FilteredClass(X, 9).among(rows[None]).spatial([0], h[None], mask[None]))
    expected = higashi2013.spatial_matrix(X, rows, True, h, mask)
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-10)


@seeded
@given(seed=st.integers(0, 999), n_taps=st.integers(2, 9))
def test_the_table_of_seams_gives_eq_12_for_each_folds_own_filter(seed, n_taps):
    rng = np.random.default_rng(seed)
    X, _ = toy(seed, n_epochs=8, n_channels=3, n_times=37)
    train = np.arange(8) % 4 != np.arange(5)[:, None]  # the last fold has every epoch
    taps, masks = rng.standard_normal((5, n_taps)), np.ones((5, 38 - n_taps), dtype=bool)
    epochs = FilteredClass(X, n_taps, often=True).among(train)
    ours = unpack(epochs.spatial(range(5), taps, masks))
    assert "_table" in vars(epochs._table)
    for found, rows, h in zip(ours, train, taps, strict=True):
        expected = higashi2013.spatial_matrix(X, rows, True, h, masks[0])
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10)


@seeded
@given(seed=st.integers(0, 999), n_taps=st.integers(2, 20), chunk=st.sampled_from([1, 900, 10**5]))
def test_the_features_of_many_folds_at_once_are_eq_6(seed, n_taps, chunk):
    rng = np.random.default_rng(seed)
    X, _ = toy(seed, n_epochs=5, n_channels=3, n_times=40 + seed % 17)
    states = [
        {
            "taps": rng.standard_normal((2, n_taps)),
            "windows": rng.random((2, X.shape[2] + 1 - n_taps)) < rng.choice([0.6, 1]),
            "filters": rng.standard_normal((2, count, 3)),
        }
        for count in (2, 2, 1 + seed % 2)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bcisearch.maths.fir._CHUNK", chunk)
        found = filtered_variances(X, states)
    for ours, s in zip(found, states, strict=True):
        expected = higashi2013.features(X, s["filters"], s["taps"], s["windows"])
        np.testing.assert_allclose(ours.reshape(5, -1), expected, rtol=1e-9)


def test_candidate_windows_are_those_of_eqs_24_and_25():
    def masks(candidates):
        return {tuple(candidates.mask(i)) for i in range(len(candidates.members))}

    assert masks(block_unions(60, 6)) == set(map(tuple, higashi2013.block_candidates()))
    assert masks(contiguous_windows(110, 5, 50)) == set(
        map(tuple, higashi2013.interval_candidates(110))
    )
    assert len(higashi2012.interval_candidates()) == 630


@pytest.mark.parametrize(("family", "c"), [(CSTFP, 0), (CSTFP, 1), (DFBCSP, 0)])
def test_cstfp_follows_algorithm_1(family, c):
    X, y = toy(1, n_epochs=12, n_channels=4, n_times=46)
    own = {"window_min": 0.1, "epsilon": 0.05} if family is CSTFP else {}
    candidates = higashi2013.interval_candidates(40, 5, 10) if own else np.ones((1, 40), bool)
    params = {"filter_length": 0.06, "target": ("first", "second")[c], "start": "random"}
    model = family(**UNFILTERED, **params, **own).fit(X, y)
    starts = [start_vector(0, i, 7) for i in range(2)]
    taps, windows, costs = higashi2013.cstfp(X, y, c, starts, candidates, own.get("epsilon", 0))
    state = model.states_["fir"]
    assert_same_rows(state["taps"], taps)
    assert np.array_equal(state["windows"], windows)
    np.testing.assert_allclose(state["costs"], [history[-1] for history in costs])
    filters = higashi2013.feature_filters(X, y, 0, taps, windows, 2)
    theirs = np.log(higashi2013.features(X, filters, taps, windows))[:, [0, 2, 1, 3, 4, 6, 5, 7]]
    ours = model.transform(X)
    # A filter's length only shifts its log variance.
    np.testing.assert_allclose(ours - ours[0], theirs - theirs[0], atol=1e-6)


@seeded
@given(seed=st.integers(0, 999), shrinkage=st.sampled_from([0, 0.3]))
def test_cstfps_penalised_cost_never_falls(seed, shrinkage):
    X, y = toy(seed)
    classes = [FilteredClass(X[y == c], 7) for c in range(2)]
    criterion = alternation.Criterion(classes, 1, shrinkage, contiguous_windows(54, 3, 6), 0.02)
    ((design,),) = alternation.design_filters(criterion, np.eye(7), [start_vector(seed, 0, 7)], [0])
    assert np.diff(design.costs).min() > -1e-10


@pytest.mark.parametrize("family", [CSTFP, DFBCSP])
@pytest.mark.parametrize("n_channels", [4, 42])
def test_folds_designed_side_by_side_get_the_banks_that_they_would_get_alone(family, n_channels):
    X, y = toy(5, n_epochs=30, n_channels=n_channels)
    params = {"filter_length": 0.06, "shrinkage": 0.05, **UNFILTERED}
    train = np.random.default_rng(0).random((27, 30)) < 0.8
    alone = {fold: family(**params).fit(X[train[fold]], y[train[fold]]) for fold in (0, 13, 26)}
    x = Signals(X, 100.0, 0.0, ())
    states = cstfp.design_per_fold(x, y, train, alone[0].settings_)
    for fold, model in alone.items():
        assert_same_rows(states[fold]["taps"], model.states_["fir"]["taps"])
        assert np.array_equal(states[fold]["windows"], model.states_["fir"]["windows"])
        np.testing.assert_allclose(states[fold]["costs"], model.states_["fir"]["costs"])


def test_a_shrunk_cost_is_the_eigenvalue_of_the_shrunk_class_covariances():
    X, y = toy(1)
    model = DFBCSP(**UNFILTERED, filter_length=0.06, target="first", shrinkage=0.3).fit(X, y)
    state = model.states_["fir"]
    for h, b, cost in zip(state["taps"], state["windows"], state["costs"], strict=True):
        first, second = (higashi2013.spatial_matrix(X, y, d, h, b) for d in range(2))
        level = np.trace(first + second) / 10 * np.eye(5)
        first, second = (0.7 * matrix + 0.3 * level for matrix in (first, second))
        assert cost == pytest.approx(linalg.eigvalsh(first, first + second)[-1], abs=2e-5)


def test_a_fit_of_many_filters_holds_the_fits_of_fewer_and_they_are_orthogonal():
    X, y = toy(2)
    many, few = (CSTFP(**UNFILTERED, filter_length=0.1, n_filters=n).fit(X, y) for n in (4, 2))
    np.testing.assert_allclose(many.transform(X)[:, :8], few.transform(X))
    taps = many.states_["fir"]["taps"]
    np.testing.assert_allclose(taps @ taps.T, np.eye(4), atol=1e-10)
    np.testing.assert_allclose(np.tril(taps @ np.roll(taps, -1, axis=1).T, -1), 0, atol=1e-10)


@pytest.mark.parametrize(("c", "q"), [(0, 1.0), (1, 0.1), (1, 100.0)])
def test_tscsp_follows_algorithm_1(c, q):
    X, y = toy(3, n_times=80)
    params = {"q": q, "target": ("first", "second")[c], **UNFILTERED}
    filters, window, _ = higashi2012.tscsp(X, y, c, q, higashi2012.interval_candidates(80, 10))
    order = [3, 0, 2, 1] if c == 0 else [0, 3, 1, 2]
    model = TSCSP(**params).fit(X, y)
    start, stop = model.states_["tscsp"]["window"]
    assert list(range(start, stop)) == list(np.flatnonzero(window))
    np.testing.assert_allclose(
        model.transform(X), higashi2012.features(X, filters, window, 2)[:, order]
    )
    first = TSCSP(**params, window_at_test=False).fit(X, y)
    whole = higashi2012.features(X, filters, np.ones(80, bool), 2)[:, order]
    np.testing.assert_allclose(first.transform(X), whole)
    assert np.array_equal(
        first.states_["classifier"]["support"], model.states_["classifier"]["support"]
    )


@seeded
@given(seed=st.integers(0, 999), n_sources=st.integers(2, 6))
def test_udseps_criterion_variances_and_slope(seed, n_sources):
    X, _ = toy(seed, n_epochs=3, n_channels=4, n_times=50)
    rng = np.random.default_rng(seed)
    blocks = block_covariances(X, 15)
    np.testing.assert_allclose(blocks, koldovsky2012.block_covariances(X, 15))
    criterion = Criterion(blocks, 0.1)
    fit = criterion.at(rng.standard_normal((4, n_sources)))
    variances = koldovsky2012.best_variances(blocks, fit.mixing, 0.1)
    np.testing.assert_allclose(fit.variances, variances, rtol=1e-5, atol=1e-7)
    assert fit.cost == pytest.approx(koldovsky2012.q2(blocks, fit.mixing, variances, 0.1))
    step = 1e-6 * rng.standard_normal(fit.mixing.shape)
    change = criterion.at(fit.mixing + step).cost - criterion.at(fit.mixing - step).cost
    assert change == pytest.approx(-4 * criterion.normal_equations(fit)[1] @ step.ravel(), rel=1e-3)


@seeded
@given(
    seed=st.integers(0, 999),
    taps=st.integers(1, 5),
    hop=st.integers(1, 9),
    block=st.integers(8, 31),
)
def test_the_beamformer_follows_eqs_7_to_15(seed, taps, hop, block):
    X, _ = toy(seed, n_epochs=2, n_channels=4, n_times=40)
    mixing = np.random.default_rng(seed).standard_normal((4, 6))
    sources = beamform(X, mixing, block, hop, taps)
    expected = koldovsky2012.beamform(X[1], mixing, block, hop, taps)
    np.testing.assert_allclose(sources[1], expected, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(mixing @ sources, X, atol=1e-7)


def test_the_beamformer_is_the_papers_alone_where_step_4_has_nothing_to_adjust():
    rng = np.random.default_rng(0)
    mixing, sources = np.column_stack([np.eye(4), [0.5] * 4]), rng.standard_normal((5, 1500))
    sources += np.linspace(-0.5, 0.5, 5)[:, None] * np.roll(sources, 1, axis=1)
    x = mixing @ sources
    expected = koldovsky2012.beamform(x, mixing, 1500, 500, 3, koldovsky2012.as_estimated)
    # Our floor under the variances is a thousandth of them.
    np.testing.assert_allclose(beamform(x[None], mixing, 1500, 500, 3)[0], expected, atol=5e-3)


@seeded
@given(seed=st.integers(0, 999))
def test_step_4_makes_any_autocovariance_valid_and_keeps_a_valid_one(seed):
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    wild = make_valid(np.random.default_rng(seed).standard_normal((5, 8)))
    assert np.linalg.eigvalsh(wild[:, lags]).min() > 0
    valid = np.array([[0.6], [-0.3]]) ** np.arange(8)
    np.testing.assert_allclose(make_valid(valid), valid, atol=2e-3)


def test_cleaning_keeps_the_most_lateral_sources():
    X, y = toy(4, n_channels=6, n_times=100)
    names = ["C3", "Cz", "C4", "CP3", "CPz", "CP4"]
    model = UBSSCSP(**UNFILTERED, channel_names=names, block=0.25, n_sources=8, taps=3).fit(X, y)
    state = model.states_["ubss"]
    assert list(state["scores"]) == sorted(state["scores"], reverse=True)
    sources = koldovsky2012.beamform(state["whitening"].T @ X[0], state["mixing"], 25, 10, 3)
    np.testing.assert_allclose(state["patterns"] @ sources, X[0], atol=1e-7)
    expected = koldovsky2012.reconstruct(state["patterns"], sources, range(4))
    np.testing.assert_allclose(
        model.before_and_after_cleaning(X[:1])[1].data[0], expected, atol=1e-6
    )
    # The floor under the groups' variance matters only where that is next to nothing.
    columns = np.array([[0.9, 0.1, 0.1, 0.3, 0.0, -0.2], [0.2, 0.5, -0.8, 0.6, 0.4, 0.3]]).T
    literal = koldovsky2012.fisher_scores(columns, [0, 3], [2, 5])
    np.testing.assert_allclose(lateral_scores(columns, [0, 3], [2, 5]), literal, rtol=0.02)
    assert [most_sources(m) for m in (2, 3, 4, 5, 6)] == [2, 4, 6, 10, 15]


def test_fisher_csp_reaches_the_optimum_of_eq_5_with_uncorrelated_outputs():
    X, y = toy(5, n_epochs=40)
    model = FCSP(**UNFILTERED, r=2, max_iter=500).fit(X, y)
    best, criterion = bhalla2014.fcsp_first_filter(X, y)
    assert bhalla2014.fisher_criterion(X, y, model.filters_[0]) == pytest.approx(
        criterion, rel=1e-5
    )
    assert alignment(model.filters_[0], best) > 0.9999
    total = sum(np.mean([x @ x.T / np.trace(x @ x.T) for x in X[y == c]], axis=0) for c in range(2))
    products = model.filters_ @ total @ model.filters_.T
    np.testing.assert_allclose(products / products[0, 0], np.eye(4), atol=1e-8)


def test_kernel_fisher_csp_follows_eqs_6_to_9():
    X, y = toy(6)
    model = KFCSP(**UNFILTERED, r=1, n_landmarks=10, kernel_width=1.0).fit(X, y)
    kernel, w = model.states_["kernel"], model.states_["fcsp"]["filters"][0, 0]
    phi = bhalla2014.nystrom_map(kernel["landmarks"], kernel["width"])
    theirs, ours = bhalla2014.map_epochs(X, phi), np.array([kernel_features(x, kernel) for x in X])
    np.testing.assert_allclose(ours[0].T @ ours[0], theirs[0].T @ theirs[0], atol=1e-9)
    rotated = np.linalg.lstsq(theirs[0].T, w @ ours[0], rcond=None)[0]
    energies = bhalla2014.log_energies(X, rotated, phi)
    np.testing.assert_allclose(model.transform(X)[:, 0], energies - np.log(60), atol=1e-6)
    criterion = log_fisher_criterion(packed_products(ours, centre=False), y, w)[0]
    assert np.exp(criterion) == pytest.approx(
        bhalla2014.kernel_fisher_criterion(X, y, rotated, phi)
    )


def test_cssp_is_csp_on_the_embedding_of_eq_4():
    X, y = toy(7)
    embedded = bhalla2014.cssp_embedding(X, 3)
    filters = bhalla2014.csp(embedded - embedded.mean(axis=2, keepdims=True), y)[1]
    model = CSSP(**UNFILTERED, delay=0.03).fit(X, y)
    assert_same_rows(model.states_["csp"]["filters"][0], filters[interleaved(2)])


def test_the_papers_plain_and_relative_variances():
    X, y = toy(8, n_epochs=40, n_channels=6)
    plain = CSP(**UNFILTERED, log=False).fit(X, y).transform(X)
    filters = higashi2012.tscsp(X, y, 0, 1.0, np.ones((1, 60), bool))[0]
    expected = higashi2012.features(X, filters, np.ones(60, bool), 2)[:, [3, 0, 2, 1]]
    np.testing.assert_allclose(plain, expected)
    relative = CSP(**UNFILTERED, normalize="trace", relative=True).fit(X, y).transform(X)
    projected = kumar2017.project(X, kumar2017.csp(X, y)[1][interleaved(2)])
    np.testing.assert_allclose(relative, kumar2017.csp_features(projected))


def test_tsm_follows_eqs_7_to_11():
    X, y = toy(8, n_channels=4)
    model = TSM(**UNFILTERED, normalize="trace", shrinkage=0).fit(X, y)
    expected = kumar2017.features(X, np.eye(4), kumar2017.reference_point(X, np.eye(4)))[:, 4:]
    np.testing.assert_allclose(model.transform(X), expected, atol=1e-6)


@pytest.mark.parametrize(("lam", "d"), [(0.02, 3), (0.15, 10), (0.99, 10)])
def test_csp_tsm_follows_section_2(lam, d):
    X, y = toy(8, n_epochs=40, n_channels=6)
    model = CSPTSM(**UNFILTERED, r=2, lam=lam, n_features=d).fit(X, y)
    filters = kumar2017.csp(X, y)[1][interleaved(2)]
    filters *= np.sign((filters * model.states_["csp"]["filters"][0]).sum(axis=1))[:, None]
    features = kumar2017.features(X, filters, kumar2017.reference_point(X, filters))
    weights = kumar2017.lasso(features, y, lam)
    np.testing.assert_allclose(model.states_["lasso"]["weights"], weights, atol=1e-4)
    chosen = features[:, kumar2017.select_features(features, y, weights, d)]
    np.testing.assert_allclose(model.transform(X), chosen, atol=1e-6)
    assert_same_rows(model.states_["classifier"]["weights"], kumar2017.lda_direction(chosen, y))
