"""Blocks of one class in a sequence of labels: whether there are any, and where they end."""

from collections.abc import Sequence
from math import erfc, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[Any]

ALPHA = 0.003
"""Low, so that under 1% of random orders fail any of the three tests that are made of an order."""
_LEAST_KAPPA = 0.15  # among thousands of epochs a dependence can be certain, and yet too slight
_MOST_DROPPED = 0.2  # of a block's epochs, that a stretch may lack and still count as whole blocks


def neighbour_test(*runs: Labels) -> tuple[float, float]:
    """How much oftener neighbours share their class than if each run were in random order.

    Returns that excess as a kappa, and the one-sided p of the Wald-Wolfowitz runs test for any
    number of classes. Each run must hold two or more classes.
    """
    changes, expected, variance = 0, 0.0, 0.0
    for y in runs:
        n = len(y)
        counts = np.bincount(y).astype(float)
        squares, cubes = (counts**2).sum(), (counts**3).sum()
        changes += int(np.count_nonzero(np.diff(y)))
        expected += n - squares / n
        variance += (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    z = (expected - changes - 0.5) / sqrt(max(variance, 1e-12))
    return 1 - changes / expected, erfc(z / sqrt(2)) / 2


def neighbours_agree(*runs: Labels, alpha: float = ALPHA) -> bool:
    """Whether neighbours share their class clearly more often than in a random order."""
    kappa, p = neighbour_test(*runs)
    return kappa >= _LEAST_KAPPA and p < alpha


def _stretches(y: Labels) -> tuple[Labels, NDArray[Any]]:
    """The class and the length of each unbroken stretch of one class."""
    starts = np.flatnonzero(np.diff(y, prepend=-1))
    return y[starts], np.diff(starts, append=len(y))


def _runs_in_blocks(runs: Sequence[Labels]) -> list[int]:
    """The numbers of the runs whose classes come in blocks."""
    if not runs:
        return []
    lengths = np.concatenate([_stretches(y)[1] for y in runs])
    # A common divisor of all lengths shows blocks that are too few or short for the test.
    if neighbours_agree(*runs) or np.gcd.reduce(lengths) > 1:
        return list(range(len(runs)))
    return [number for number, y in enumerate(runs) if neighbours_agree(y, alpha=ALPHA / len(runs))]


def _block_length(lengths: NDArray[Any]) -> int | None:
    """The length of one block, if all these stretches are whole blocks but for dropped epochs."""
    shortest = int(lengths.min())
    if shortest < 2:
        return None
    for length in range(shortest, int(shortest / (1 - _MOST_DROPPED)) + 1):
        dropped = -lengths % length
        if dropped.max() <= _MOST_DROPPED * length:
            return length
    return None


def find_blocks(runs: Sequence[Labels]) -> list[NDArray[Any]]:
    """For each run, the number of the block that each of its labels is in.

    In a random order each label is a block of its own. Two blocks of one class in a row look like
    one stretch, which is cut where that class's blocks have one length. Otherwise it stays whole,
    since too few blocks cost a test only power, while too many make it pass noise.
    """
    blocks = [np.arange(len(y)) for y in runs]
    stretches = {number: _stretches(runs[number]) for number in _runs_in_blocks(runs)}
    if not stretches:
        return blocks
    all_classes = np.concatenate([classes for classes, _ in stretches.values()])
    all_lengths = np.concatenate([lengths for _, lengths in stretches.values()])
    usual = {label: _block_length(all_lengths[all_classes == label]) for label in set(all_classes)}

    for number, (classes, lengths) in stretches.items():
        sizes = []
        for label, length in zip(classes, lengths, strict=True):
            n_blocks = -(-length // (usual[label] or length))
            sizes += [len(part) for part in np.array_split(np.arange(length), n_blocks)]
        blocks[number] = np.repeat(np.arange(len(sizes)), sizes)
    return blocks
