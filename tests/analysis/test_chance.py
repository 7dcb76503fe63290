import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats

from bcisearch.analysis.chance import Standing, against_chance, balanced_threshold, chance_threshold
from bcisearch.eeg.assignment import Assignment
from bcisearch.maths.metrics import all_metrics
from bcisearch.search.records import Check, StudyResult
from bcisearch.store.reader import MethodResults


@pytest.mark.parametrize(("n", "larger"), [(10, 5), (45, 23), (45, 24), (100, 80), (280, 140)])
def test_the_threshold_is_the_first_count_that_a_binomial_test_rejects(n, larger):
    k = round(chance_threshold(n, larger) * n)
    at, below = (stats.binomtest(j, n, larger / n, alternative="greater") for j in (k, k - 1))
    assert at.pvalue <= 0.05 < below.pvalue
    p = Fraction(larger, n)
    assert sum(math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(k, n + 1)) <= 0.05


def test_worked_thresholds():
    assert chance_threshold(10, 5) == 0.9  # 11/1024 for 9 or more, 56/1024 for 8 or more
    assert chance_threshold(6, 3) == 1.0  # 1/64, and 7/64 for 5 or more
    assert chance_threshold(4, 2) is None  # 1/16
    assert chance_threshold(20, 18) is None  # 0.9^20 = 0.12


@pytest.mark.parametrize("counts", [(12, 48), (7, 30), (22, 23, 45), (5, 6, 7, 14)])
def test_the_balanced_threshold_is_that_of_enumerating_a_guessers_outcomes(counts):
    rights = np.array(list(product(*(range(n + 1) for n in counts))))
    chances = stats.binom.pmf(rights, counts, 1 / len(counts)).prod(axis=1)
    scores, threshold = (rights / counts).mean(axis=1), balanced_threshold(counts)
    below = scores[scores < threshold - 1e-9].max()
    assert chances[scores >= threshold - 1e-9].sum() <= 0.05 < chances[scores >= below - 1e-9].sum()


def one_fold(y, test, said):
    scores = np.eye(3)[said].tolist()
    metrics = all_metrics(np.take(y, test), np.array(scores), 3)
    fold = StudyResult(
        "", "", "s", "m", 0, 0, 1, test=list(test), decisions=scores, metrics=metrics
    )
    return MethodResults("s", "m", [fold], fold, None, np.array(y), 3)


def judged(results, permutation=None, unit_size=1, shuffled=False):
    labels = results.y[::unit_size]
    units = Assignment(np.arange(len(results.y)) // unit_size, labels, 0 * labels, "blocks")
    return against_chance(results, units, permutation, shuffled)


def test_the_threshold_counts_blocks_and_not_their_epochs():
    y = np.repeat([0, 1] * 6, 8)
    for n_wrong, standing in ((8, Standing.ABOVE), (24, Standing.UNTESTED), (44, Standing.AT)):
        results = one_fold(y, range(96), y ^ (np.arange(96) < n_wrong))
        chance = judged(results, unit_size=8)
        assert (chance.threshold, chance.standing) == (10 / 12, standing)
    parted = judged(one_fold(y, range(96), y), unit_size=8, shuffled=True)
    assert (parted.threshold, parted.standing) == (None, Standing.UNTESTED)


def test_among_many_epochs_a_slightly_larger_class_hides_no_effect():
    y = np.repeat([0, 1], [580, 420])
    chance = judged(one_fold(y, range(1000), y ^ (np.arange(1000) % 20 < 9)))
    assert (chance.metric, chance.above) == ("balanced_accuracy", True)
    assert chance.score == pytest.approx(0.55)


def test_only_the_epochs_that_were_tested_count():
    y = [0, 1, 2] * 40
    chance = judged(one_fold(y, range(12), [0, 1, 2, 0, 1, 2, 0, 0, 0, 1, 2, 0]))
    assert (chance.score, chance.threshold, chance.above) == pytest.approx((7 / 12, 8 / 12, False))
    close, clear = (judged(one_fold(y, range(12), y[:k] + [0] * (12 - k))) for k in (7, 9))
    assert close.score == pytest.approx(8 / 12)
    assert (close.narrowly, clear.above, clear.narrowly) == (True, True, False)


def test_unequal_classes_are_judged_by_balanced_accuracy():
    y = [0] * 20 + [1] * 20 + [2] * 80
    informed = [0] * 16 + [1] * 4 + [1] * 16 + [0] * 4 + [2] * 40 + [0] * 40
    for said, score, above in ((informed, 0.7, True), ([2] * 120, 1 / 3, False)):
        chance = judged(one_fold(y, range(120), said))
        assert (chance.metric, chance.above) == ("balanced_accuracy", above)
        assert chance.score == pytest.approx(score)


def test_a_permutation_test_that_was_run_replaces_the_threshold():
    y = [0, 1, 2] * 10
    perfect, wrong = one_fold(y, range(30), y), one_fold(y, range(30), [0] * 30)
    assert not judged(perfect, Check("permutation", "warn", 0.2, "")).above
    assert judged(wrong, Check("permutation", "pass", 0.01, "")).above
    assert judged(perfect, Check("permutation", "skipped", None, "")).p is None
