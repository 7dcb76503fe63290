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
    d = np.round(differences, _DIGITS)
    d = d[d != 0]
    if not len(d):
        return 1.0, None
    ranks = np.rint(2 * stats.rankdata(np.abs(d))).astype(int)
    up, down = int(ranks[d > 0].sum()), int(ranks[d < 0].sum())
    chances = np.zeros(min(up, down) + 1)  # of each rank sum in the lower tail
    chances[0] = 1.0
    for rank in ranks:
        chances[rank:] += chances[:-rank]
        chances /= 2
    return min(1.0, 2 * float(chances.sum())), (up - down) / (up + down)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, in the order given."""
    adjusted, highest = [0.0] * len(p_values), 0.0
    for k, i in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        adjusted[i] = highest = max(highest, min(1.0, (len(p_values) - k) * p_values[i]))
    return adjusted


def subjects_needed(n_tests: int) -> int:
    """The fewest with which an adjusted p can be below ALPHA: the least raw p is 2 / 2^n."""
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
    None where all differences are equal, since an interval of no width would flatter."""
    d_z: float | None
    """Cohen's: the mean difference over its standard deviation; None where that is zero."""
    rank_biserial: float | None
    p: float
    p_holm: float


def mean_interval(values: Any) -> tuple[float, float] | None:
    """Student's 95% interval of the mean; None where the values are all equal."""
    if not np.ptp(values):
        return None
    mean, count = float(np.mean(values)), len(values)
    half = float(stats.t.ppf(1 - ALPHA / 2, count - 1) * np.std(values, ddof=1)) / sqrt(count)
    return mean - half, mean + half


def compare(first: str, second: str, differences: Sequence[float]) -> Comparison:
    d = np.round(differences, _DIGITS)
    mean, deviation = float(d.mean()), float(d.std(ddof=1)) if np.ptp(d) else 0.0
    p, rank_biserial = signed_rank(differences)
    return Comparison(
        first,
        second,
        n=len(d),
        higher=int((d > 0).sum()),
        lower=int((d < 0).sum()),
        difference=mean,
        interval=mean_interval(d),
        d_z=mean / deviation if deviation else None,
        rank_biserial=rank_biserial,
        p=p,
        p_holm=p,
    )


def _differences(first: Mapping[str, float], second: Mapping[str, float]) -> list[float]:
    return [value - second[subject] for subject, value in first.items() if subject in second]


def _corrected(found: list[Comparison]) -> list[Comparison]:
    adjusted = holm([comparison.p for comparison in found])
    return [replace(c, p_holm=p) for c, p in zip(found, adjusted, strict=True)]


def compare_all(scores: Mapping[str, Mapping[str, float]]) -> list[Comparison]:
    """Every pair of methods with two or more subjects in common, the lowest p first.

    `scores` holds one number for each method and subject. Folds overlap and are never samples.
    """
    found = []
    for first, second in combinations(scores, 2):
        if len(d := _differences(scores[first], scores[second])) >= 2:
            ahead = sum(d) >= 0
            found.append(
                compare(first, second, d) if ahead else compare(second, first, [-x for x in d])
            )
    return sorted(_corrected(found), key=lambda c: (c.p, -c.difference))


def compare_with(baseline: str, scores: Mapping[str, Mapping[str, float]]) -> list[Comparison]:
    """Each other method less the baseline, the greatest gain first, corrected for these alone."""
    pairs = ((m, _differences(scores[m], scores[baseline])) for m in scores if m != baseline)
    found = [compare(method, baseline, d) for method, d in pairs if len(d) >= 2]
    return sorted(_corrected(found), key=lambda c: -c.difference)
