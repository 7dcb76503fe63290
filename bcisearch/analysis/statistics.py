"""Paired tests across subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import floor, log2, sqrt
from typing import Any

import numpy as np
from scipy import stats

from bcisearch.analysis.chance import ALPHA

_DIGITS = 9  # scores are means of fractions: equal ones must tie, whatever their last bits


def signed_rank(differences: Sequence[float]) -> tuple[float, float | None]:
    """Wilcoxon's exact two-sided p and the rank-biserial correlation. Zeros are dropped.

    Ties get midranks, and the p is over all 2^n signs of those. With ties, which accuracies on a
    few epochs often have, SciPy is exact only up to 13 subjects.
    """
    rounded = np.round(differences, _DIGITS)
    nonzero = rounded[rounded != 0]
    if not len(nonzero):
        return 1.0, None
    ranks = np.rint(2 * stats.rankdata(np.abs(nonzero))).astype(int)  # doubled, to be whole
    up = int(ranks[nonzero > 0].sum())
    down = int(ranks[nonzero < 0].sum())
    # The chance of each rank sum in the lower tail, as one rank after another gets a random sign.
    chances = np.zeros(min(up, down) + 1)
    chances[0] = 1.0
    for rank in ranks:
        chances[rank:] += chances[:-rank]
        chances /= 2
    return min(1.0, 2 * float(chances.sum())), (up - down) / (up + down)


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values after Holm's step-down adjustment, in the order given."""
    adjusted = [0.0] * len(p_values)
    highest = 0.0
    ascending = sorted(range(len(p_values)), key=p_values.__getitem__)
    for rank, place in enumerate(ascending):
        n_left = len(p_values) - rank
        highest = max(highest, min(1.0, n_left * p_values[place]))
        adjusted[place] = highest
    return adjusted


def subjects_needed(n_tests: int) -> int:
    """The fewest subjects for an adjusted p below ALPHA. The least raw p is 2 / 2^n."""
    return floor(log2(2 * n_tests / ALPHA)) + 1


@dataclass(frozen=True)
class Comparison:
    """`first` less `second`, over the `n` subjects that have a score for both."""

    first: str
    second: str
    n: int
    higher: int
    lower: int
    difference: float
    interval: tuple[float, float] | None
    """Student's 95% interval of the mean difference, not adjusted for the other pairs.
    None where all differences are equal, since an interval of no width would mislead."""
    d_z: float | None
    """Cohen's: the mean difference over its standard deviation; None where that is zero."""
    rank_biserial: float | None
    p: float
    p_holm: float


def mean_interval(values: Any) -> tuple[float, float] | None:
    """Student's 95% interval of the mean; None where the values are all equal."""
    if not np.ptp(values):
        return None
    mean = float(np.mean(values))
    quantile = stats.t.ppf(1 - ALPHA / 2, len(values) - 1)
    half_width = float(quantile * np.std(values, ddof=1)) / sqrt(len(values))
    return mean - half_width, mean + half_width


def compare(first: str, second: str, differences: Sequence[float]) -> Comparison:
    """The test of one pair, from each subject's difference. Its `p_holm` is not adjusted yet."""
    rounded = np.round(differences, _DIGITS)
    mean = float(rounded.mean())
    p, rank_biserial = signed_rank(differences)
    return Comparison(
        first,
        second,
        n=len(rounded),
        higher=int((rounded > 0).sum()),
        lower=int((rounded < 0).sum()),
        difference=mean,
        interval=mean_interval(rounded),
        d_z=mean / float(rounded.std(ddof=1)) if np.ptp(rounded) else None,
        rank_biserial=rank_biserial,
        p=p,
        p_holm=p,
    )


def _differences(first: Mapping[str, float], second: Mapping[str, float]) -> list[float]:
    return [value - second[subject] for subject, value in first.items() if subject in second]


def _corrected(pairs: list[Comparison]) -> list[Comparison]:
    adjusted = holm([pair.p for pair in pairs])
    return [replace(pair, p_holm=p) for pair, p in zip(pairs, adjusted, strict=True)]


def compare_all(scores: Mapping[str, Mapping[str, float]]) -> list[Comparison]:
    """Every pair of methods with two or more subjects in common, the lowest p first.

    `scores` holds one number for each method and subject. Folds overlap and are never samples.
    In each pair, the method that is ahead comes first.
    """
    pairs = []
    for first, second in combinations(scores, 2):
        differences = _differences(scores[first], scores[second])
        if len(differences) < 2:
            continue
        if sum(differences) >= 0:
            pairs.append(compare(first, second, differences))
        else:
            pairs.append(compare(second, first, [-difference for difference in differences]))
    return sorted(_corrected(pairs), key=lambda pair: (pair.p, -pair.difference))


def compare_with(baseline: str, scores: Mapping[str, Mapping[str, float]]) -> list[Comparison]:
    """Each other method less the baseline, the greatest gain first, corrected for these alone."""
    pairs = []
    for method in scores:
        differences = _differences(scores[method], scores[baseline])
        if method != baseline and len(differences) >= 2:
            pairs.append(compare(method, baseline, differences))
    return sorted(_corrected(pairs), key=lambda pair: -pair.difference)
