"""Other people's epochs with a share of the training weight, and the bank of the tangent space."""

from dataclasses import replace

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import linalg, signal
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import bcisearch
from bcisearch.errors import InputError
from bcisearch.maths.covariance import unpack
from bcisearch.maths.large_logistic import logistic_regression_of_any_size
from bcisearch.maths.linear import logistic_regression
from bcisearch.maths.riemann import tangent_space
from bcisearch.methods import CSP, TSM
from bcisearch.methods.borrowing import BORROW, epoch_weights
from bcisearch.methods.ensemble import decisions
from bcisearch.methods.estimator import Estimator
from bcisearch.methods.inputs import as_fitted
from bcisearch.methods.registry import BUILT_IN
from bcisearch.methods.stages import apply_chain, fit_chain
from bcisearch.methods.steps.alignment import align_cropped
from bcisearch.methods.steps.classifiers import CLASSIFIERS
from bcisearch.search.cache import StageCache
from bcisearch.search.evaluation import Evaluator
from bcisearch.search.keys import Chain
from bcisearch.search.parts import StudyEpochs, part_of
from bcisearch.search.trials import layout_of
from bcisearch.simulation.cohort import simulate_cohort
from tests.support import QUICK, estimator, same_states, studies, subject

OWN, LENDERS = subject(0, n_epochs=20), [subject(1, n_epochs=24), subject(2, n_epochs=16)]
LENT = [(lender.X, lender.y) for lender in LENDERS]
BANDS = ((8.0, 13.0), (13.0, 25.0))
UNABLE = ("kfcsp", "ubss_csp")
ABLE = [name for name in BUILT_IN if name not in UNABLE]


def test_the_lenders_get_their_share_and_an_even_share_weighs_every_epoch_one():
    weights = epoch_weights(10, 90, 0.6)
    assert weights[10:].sum() / weights.sum() == pytest.approx(0.6)
    assert weights.sum() == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    np.testing.assert_allclose(epoch_weights(10, 90, 0.9), 1)
    np.testing.assert_allclose(epoch_weights(2, 3, 1), [0, 0, 1, 1, 1])


# Ledoit and Wolf's estimate takes a weight for less precision, and not for a repeated epoch.
@pytest.mark.parametrize(
    ("name", "params", "n_classes"),
    [
        *((name, {}, 2) for name in ABLE),
        *(("csp", {"classifier": name}, 2) for name in CLASSIFIERS if name not in ("lda", "slda")),
        ("tsm", {"bands": BANDS}, 2),
        ("tsm", {"bands": BANDS, "reference": "identity"}, 3),
        *((name, {}, 3) for name in ("csp", "tscsp", "sfbcsp")),
    ],
)
def test_an_epoch_of_weight_three_counts_as_three_epochs(name, params, n_classes):
    epochs, family = subject(depth=0.4), BUILT_IN[name]
    y = epochs.y if n_classes == 2 else np.where(np.arange(40) < 12, 2, epochs.y)
    given = QUICK.get(name, {}) | params | {"borrow": 0.5, "align": "running", "normalize": "none"}
    if "bands" in given:
        given["bands"] = tuple(map(tuple, given["bands"]))
    settings = family.settle(given, layout_of(epochs), n_classes=n_classes)
    stages = family.stages(settings)
    join = stages.index(BORROW)
    x = apply_chain(stages[:join], as_fitted(epochs.X, layout_of(epochs)), {}, settings)

    def scores(rows, weights):
        states = fit_chain(stages[join:], x[rows], y[rows], settings, weights)
        return apply_chain(stages[join:], x, states, settings)

    counts, rows = np.random.default_rng(0).choice([0, 1, 3], 40, p=[0.1, 0.6, 0.3]), np.arange(40)
    repeated = scores(np.repeat(rows, counts), None)
    tolerance = 2e-3 * np.abs(repeated).max()
    np.testing.assert_allclose(scores(rows, counts.astype(float)), repeated, atol=tolerance)
    assert np.abs(scores(rows, None) - repeated).max() > 10 * tolerance


def test_the_weighted_logarithms_cancel_at_the_weighted_riemannian_mean():
    rng = np.random.default_rng(0)
    samples, weights = rng.standard_normal((15, 5, 12)), rng.uniform(0.1, 3, 15)
    covariances = samples @ samples.swapaxes(1, 2)
    whitening, _ = tangent_space(covariances, weights)
    logarithms = [linalg.logm(whitening @ covariance @ whitening) for covariance in covariances]
    np.testing.assert_allclose(np.average(logarithms, axis=0, weights=weights), 0, atol=1e-5)


def test_a_cohorts_logistic_regression_is_the_one_that_newtons_method_finds():
    rng = np.random.default_rng(0)
    x, costs = rng.standard_normal((520, 510)), rng.uniform(0.01, 0.2, 520)
    y = (x[:, 0] + rng.standard_normal(520) > 0.5).astype(int)
    found, expected = logistic_regression_of_any_size(x, y, costs), logistic_regression(x, y, costs)
    np.testing.assert_allclose(np.append(*found), np.append(*expected), atol=1e-5)


def literal_features(X, reference_rows=None):
    """Shrunk covariances in each band, whitened by their running or fixed mean, and their logs."""
    by_band, upper = [], np.triu_indices(X.shape[1])
    for band in BANDS:
        sos = signal.butter(4, band, "bandpass", fs=100, output="sos")
        filtered = signal.sosfiltfilt(sos, X - X.mean(axis=2, keepdims=True))[..., 50:]
        plain = [np.cov(epoch, bias=True) for epoch in filtered]
        shrunk = np.array([0.98 * c + 0.02 * np.trace(c) / len(c) * np.eye(len(c)) for c in plain])
        vectors = []
        for k, covariance in enumerate(shrunk):
            mean = shrunk[slice(k + 1) if reference_rows is None else reference_rows].mean(axis=0)
            whitening = linalg.fractional_matrix_power(mean, -0.5)
            values, basis = np.linalg.eigh(whitening @ covariance @ whitening)
            logarithm = basis * np.log(values) @ basis.T
            vectors.append(logarithm[upper] * np.where(upper[0] == upper[1], 1, np.sqrt(2)))
        by_band.append(vectors)
    return np.hstack(by_band)


BANK = {"bands": BANDS, "t1": 0.5, "shrinkage": 0.02, "reference": "identity", "C": 0.1}


@pytest.mark.parametrize("align", ["running", "none"])
def test_a_borrowing_bank_is_a_weighted_logistic_regression_on_aligned_logarithms(align):
    model = estimator(TSM, OWN, **BANK, align=align, borrow=0.7).fit(OWN.X, OWN.y, lenders=LENT)
    new = subject(0, n_epochs=20, draw=1).X
    if align == "running":
        own, tested = literal_features(OWN.X), literal_features(new)
    else:
        own, tested = np.split(literal_features(np.concatenate([OWN.X, new]), slice(20)), 2)
    x = np.vstack([own, *(literal_features(X) for X, _ in LENT)])
    y = np.concatenate([OWN.y, *(y for _, y in LENT)])
    peer = LogisticRegression(C=0.1, tol=1e-10, max_iter=1000)
    peer.fit(x, y, sample_weight=epoch_weights(20, 40, 0.7))
    np.testing.assert_allclose(model.transform(new), tested, atol=1e-8)
    np.testing.assert_allclose(model.decision_function(new), peer.decision_function(tested), 1e-4)


@pytest.mark.parametrize("reference", ["mean", "identity"])
def test_an_aligning_bank_streams_and_names_its_features(reference):
    model = estimator(TSM, OWN, **BANK | {"reference": reference}, align="running")
    model.fit(OWN.X, OWN.y)
    x, memory = as_fitted(LENDERS[0].X, model.layout_), {}
    streamed = [decisions(model, x[[k]], memory)[0] for k in range(24)]
    np.testing.assert_allclose(streamed, model.decision_function(LENDERS[0].X), atol=1e-7)
    view = model.describe()
    assert len(set(view.features)) == model.transform(OWN.X).shape[1] == 72
    assert {spatial_map.group for spatial_map in view.maps} == {"8-13 Hz", "13-25 Hz"}


def test_a_bank_of_one_band_is_that_band():
    bank = estimator(TSM, OWN, bands=[[8, 13]]).fit(OWN.X, OWN.y)
    single = estimator(TSM, OWN, band=[8, 13]).fit(OWN.X, OWN.y)
    np.testing.assert_allclose(bank.transform(OWN.X), single.transform(OWN.X), atol=1e-6)


def test_logarithms_leave_out_what_an_average_reference_took_away():
    X = OWN.X - OWN.X.mean(axis=1, keepdims=True)
    model = estimator(TSM, OWN, **BANK | {"shrinkage": 0}, align="running").fit(X, OWN.y)
    first_band = unpack(model.transform(X)[:, :36])
    assert np.abs(first_band).max() < 5


@pytest.mark.parametrize("name", UNABLE)
def test_a_family_that_cannot_weigh_epochs_says_so(name):
    with pytest.raises(InputError, match=r"`borrow` cannot be used.*cannot weigh its epochs"):
        estimator(BUILT_IN[name], OWN, borrow=0.5).fit(OWN.X, OWN.y, lenders=LENT)


@pytest.mark.parametrize(
    ("lenders", "message"),
    [
        ((), "needs other people's epochs"),
        ([LENDERS[0].X], r"lender 1 must be \(X, y\)"),
        ([LENT[0], (LENDERS[1].X[:, :3], LENDERS[1].y)], "lender 2: X has 3 channels"),
        ([(LENDERS[0].X, LENDERS[0].y + 1)], "lender 1 needs one of the labels"),
    ],
)
def test_unusable_lenders_are_named(lenders, message):
    with pytest.raises(InputError, match=message):
        estimator(CSP, OWN, borrow=0.5).fit(OWN.X, OWN.y, lenders=lenders)


def test_a_pipeline_gets_the_weights_in_each_step_that_takes_them():
    def pipeline():
        return make_pipeline(Covariances(), TangentSpace(), LogisticRegression(tol=1e-10))

    model = Estimator(estimator=pipeline(), sfreq=100, borrow=0.9, align="running")
    model.fit(OWN.X, OWN.y, lenders=LENT)

    def aligned(X):
        return align_cropped(as_fitted(X, model.layout_)).data

    X = np.concatenate([aligned(OWN.X), *(aligned(X) for X, _ in LENT)])
    y, weights = np.concatenate([OWN.y, *(y for _, y in LENT)]), epoch_weights(20, 40, 0.9)
    peer = pipeline().fit(
        X, y, tangentspace__sample_weight=weights, logisticregression__sample_weight=weights
    )
    np.testing.assert_allclose(model.decision_function(OWN.X), peer.decision_function(X[:20]), 1e-6)


@pytest.mark.parametrize("sampler", ["grid", "tpe"])
@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"family": "kfcsp"}, "'kernel' cannot weigh"),
        ({"family": "csp", "clean": "ubss"}, "'ubss' cannot weigh"),
        (
            {
                "estimator": make_pipeline(
                    Covariances(), TangentSpace(), LinearDiscriminantAnalysis()
                )
            },
            "LinearDiscriminantAnalysis.fit takes no sample_weight",
        ),
    ],
)
def test_a_space_that_cannot_borrow_is_refused_before_any_work(method, message, sampler):
    with pytest.raises(InputError, match=message):
        studies(OWN, {"mine": method | {"borrow": [0, 0.5]}}, sampler=sampler)


TRAIN, TEST = np.arange(14), np.arange(14, 20)
FOLDS = np.array([TRAIN % 2 == 0, TRAIN >= 5])


def evaluator_of(own, cache, lenders=LENDERS, rows=TRAIN):
    parts = [part_of(person, person.fingerprint(), ()) for person in (own, *lenders)]
    lent_y = [label for lender in lenders for label in lender.y]
    return Evaluator(StudyEpochs(parts, rows, cache, lent_y), own.y[rows], FOLDS)


def chain_of(name, **params):
    return Chain.of(BUILT_IN[name], BUILT_IN[name].settle(params, layout_of(OWN)), {})


@pytest.mark.parametrize("align", ["running", "none"])
@pytest.mark.parametrize(
    ("name", "params"), [("csp", {}), ("tsm", BANK), ("tscsp", {}), ("sfbcsp", {"bands": BANDS})]
)
def test_the_search_borrows_as_the_estimator_does(name, params, align):
    cache = StageCache(2**28)
    # Another study and other shares go first, and must leave nothing behind.
    evaluator_of(OWN, cache, rows=TRAIN + 6).refit(chain_of(name, **params, borrow=0.6))
    evaluator = evaluator_of(OWN, cache)
    for share in (0.0, 1.0, 0.6):
        chain = chain_of(name, **params, align=align, borrow=share)
        inner, _ = evaluator.cross_validate(chain)
    model = estimator(BUILT_IN[name], OWN, **params, align=align, borrow=0.6)
    expected = model.fit(OWN.X[TRAIN], OWN.y[TRAIN], lenders=LENT).decision_function(OWN.X)
    states = evaluator.refit(chain)
    assert states.keys() == model.states_.keys()
    np.testing.assert_allclose(evaluator.decide(chain, states, TEST), expected[TEST], atol=1e-4)

    assert inner.shape == FOLDS.shape
    alone = evaluator_of(OWN, StageCache(0)).cross_validate(chain)[0]
    np.testing.assert_array_equal(inner, alone)


def test_borrowing_nothing_is_not_borrowing():
    chain = chain_of("csp", borrow=0.0)
    lending, alone = (evaluator_of(OWN, StageCache(2**28), each) for each in (LENDERS, ()))
    lending.cross_validate(chain_of("csp", borrow=0.5))
    np.testing.assert_array_equal(lending.cross_validate(chain)[0], alone.cross_validate(chain)[0])
    assert same_states(lending.refit(chain), alone.refit(chain_of("csp")))


def test_neither_a_test_epoch_nor_a_held_out_label_reaches_a_borrowers_fit():
    chain = chain_of("csp", borrow=0.5)
    X, y = OWN.X.copy(), OWN.y.copy()
    X[TEST] *= np.arange(1, 9)[:, np.newaxis]
    usual = evaluator_of(OWN, StageCache(2**28))
    changed = evaluator_of(replace(OWN, X=X), StageCache(2**28))
    assert same_states(usual.refit(chain), changed.refit(chain))

    y[:5] = 1 - y[:5]  # the second inner fold's test epochs
    relabelled = evaluator_of(replace(OWN, X=X, y=y), StageCache(2**28))
    before, after = usual.cross_validate(chain)[0], relabelled.cross_validate(chain)[0]
    assert np.array_equal(before[1], after[1]) and not np.allclose(before[0], after[0])


@pytest.mark.slow
@pytest.mark.parametrize("outer", ["1x2", "sessions"])
def test_a_borrowing_sweep_exports_the_model_that_the_estimator_fits(outer, tmp_path):
    cohort = simulate_cohort(3, n_epochs=16, sessions=2, channels=8, sfreq=100.0, duration=3.0)
    people = dict(cohort)
    name, own = next(iter(people.items()))
    spec = {"space": "transfer", "cv": {"outer": outer, "inner": "1x2"}}
    options = {"subjects": [name], "workers": 1, "tracking_uri": "none", "quiet": True}
    sweep = bcisearch.run(spec, tmp_path / "sweep", data=people, **options)
    exported = bcisearch.load_model(sweep.export(tmp_path / "models")[name]).estimator
    assert (exported.borrow, exported.reference) == (0.9, "identity")
    assert exported.align == ("running" if outer == "sessions" else "none")

    lenders = [(other.X, other.y, other.session_of) for other in list(people.values())[1:]]
    fitted = clone(exported).fit(own.X, own.y, own.session_of, lenders=lenders)
    expected = fitted.decision_function(own.X)
    np.testing.assert_allclose(exported.decision_function(own.X), expected, atol=1e-6)
