import math

import numpy as np
import pytest
from scipy import stats

from bcisearch.analysis.statistics import (
    compare,
    compare_all,
    compare_with,
    holm,
    signed_rank,
    subjects_needed,
)
from bcisearch.text.formatting import p_text


@pytest.mark.parametrize("n", [2, 5, 9, 30, 60])
def test_the_signed_rank_test_is_scipys_exact_one(n):
    for seed in range(5):
        d = np.random.default_rng(seed).normal(0.3, 1, n)
        assert signed_rank(d)[0] == pytest.approx(stats.wilcoxon(d, method="exact").pvalue)


@pytest.mark.parametrize("seed", range(4))
def test_ties_and_zeros_agree_with_scipys_enumeration_of_all_signs(seed):
    d = np.random.default_rng(seed).integers(-2, 4, 9)
    every_sign = stats.PermutationMethod(n_resamples=np.inf)
    expected = stats.wilcoxon(d[d != 0], method=every_sign).pvalue
    assert signed_rank(d / 45)[0] == pytest.approx(expected)


def test_many_tied_subjects_approach_the_normal_approximation():
    d = np.random.default_rng(1).integers(-5, 7, 200)
    assert signed_rank(d)[0] == pytest.approx(stats.wilcoxon(d).pvalue, abs=0.002)


def test_rounding_noise_neither_breaks_a_tie_nor_counts_as_a_win():
    assert signed_rank([0.1 + 0.2 - 0.3] * 8) == (1.0, None)
    assert signed_rank([0.8 - 0.7, 0.2 - 0.3]) == (1.0, 0.0)


def test_a_worked_comparison():
    d = [0.01, 0.02, -0.03, 0.04, 0.05, 0.0]
    c, t = compare("a", "b", d), stats.ttest_1samp(d, 0)
    assert (c.n, c.higher, c.lower) == (6, 4, 1)
    assert c.p == 2 * 5 / 32  # the rank sums up to 3: {}, {1}, {2}, {3}, {1, 2}
    assert c.rank_biserial == pytest.approx((12 - 3) / 15)
    assert c.interval == pytest.approx(tuple(t.confidence_interval()))
    assert c.d_z == pytest.approx(t.statistic / math.sqrt(6))


def test_equal_differences_have_no_interval_and_no_effect_size():
    c = compare("a", "b", [0.8 - 0.7, 0.3 - 0.2, 0.1])
    assert (c.interval, c.d_z, c.p) == (None, None, 0.25)


def test_holm_steps_down_and_never_falls():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1.0, 1.0]


@pytest.mark.parametrize("n_tests", [1, 3, 6, 153])
def test_the_subjects_needed_are_the_fewest_that_can_pass(n_tests):
    n = subjects_needed(n_tests)
    enough, fewer = (n_tests * signed_rank(np.arange(1, k + 1))[0] for k in (n, n - 1))
    assert enough < 0.05 <= fewer


def test_pairs_are_matched_by_subject_and_corrected_together():
    low = {f"s{k}": 0.5 + k / 100 for k in range(8)}
    high = {name: 1.1 * value for name, value in reversed(low.items())}
    found = compare_all({"low": low, "high": high, "few": {"s0": 0.9, "s7": 0.1}, "one": {"s1": 1}})
    assert [(c.first, c.second, c.n) for c in found] == [
        ("high", "low", 8),
        ("high", "few", 2),
        ("low", "few", 2),
    ]
    assert (found[0].p, found[0].p_holm) == (2 / 256, 3 * 2 / 256)


def test_a_printed_p_stays_on_its_side_of_the_level():
    assert [p_text(p) for p in (0.0004, 0.0499, 0.0501)] == ["< 0.001", "< 0.05", "0.050"]


def test_against_a_baseline_the_sign_is_kept_and_fewer_tests_are_corrected_for():
    base = {f"s{k}": 0.6 + k / 100 for k in range(8)}
    scores = {"worse": 0.9, "base": 1.0, "better": 1.1, "far": 1.2}
    found = compare_with(
        "base", {m: {s: f * v for s, v in base.items()} for m, f in scores.items()}
    )
    assert [(c.first, c.second) for c in found] == [(m, "base") for m in ("far", "better", "worse")]
    assert found[2].difference == pytest.approx(-0.0635)
    assert [c.p_holm for c in found] == [3 * 2 / 256] * 3
