"""Artifact removal by underdetermined blind source separation (Koldovský et al. 2012, §3.3)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcisearch.eeg.channels import pick, place
from bcisearch.maths.beamformer import beamform
from bcisearch.maths.covariance import whitener
from bcisearch.maths.udsep import block_covariances, udsep
from bcisearch.methods.description import Description, Source
from bcisearch.methods.stages import Array, Signals, Stage, State, as_state

Group = tuple[str, ...] | None
_SPREAD_FLOOR = 1e-3  # for columns of length one; a group of one or two has next to no variance


@dataclass(frozen=True)
class Mixture(Signals):
    """Whitened epochs or their sources, with the matrices that lead back to the channels."""

    mixing: Array
    """(whitened dimensions, sources)."""
    patterns: Array
    """(channels, sources)."""


def most_sources(n_channels: int) -> int:
    """The most that a generic mixture's block covariances identify: 4 from 3, 15 from 6."""
    pairs = math.comb(n_channels, 2)
    equations = math.comb(pairs + 1, 2) - math.comb(n_channels, 4)
    return (1 + math.isqrt(1 + 8 * equations)) // 2


def hemisphere(channels: Sequence[str], named: Group, is_left: bool) -> list[int]:
    """One side's group of channels: those that are named, or else C3 and CP3, or C4 and CP4.

    Failing those it is all channels of that side, and without any 10-05 names, half of the list.
    """
    if named:
        return pick(channels, named)
    site = 3 if is_left else 4
    central, same_side = [], []
    for index, name in enumerate(channels):
        row, number = place(name) or (None, 0)
        if row in ("C", "CP") and number == site:
            central.append(index)
        if number and number % 2 == site % 2:  # odd sites are on the left, and 0 is the midline
            same_side.append(index)
    indices, half = list(range(len(channels))), max(1, len(channels) // 2)
    return central or same_side or (indices[:half] if is_left else indices[-half:])


def lateral_scores(patterns: Array, left: list[int], right: list[int]) -> Array:
    """Step 2: the Fisher score between the two groups' magnitudes, for each column."""
    size = np.abs(patterns) / np.linalg.norm(patterns, axis=0)
    spread = size[left].var(axis=0) + size[right].var(axis=0) + _SPREAD_FLOOR
    return (size[left].mean(axis=0) - size[right].mean(axis=0)) ** 2 / spread


def _block_length(x: Signals, block: float) -> int:
    """N1 in samples: at least two, and at most an epoch."""
    return min(max(2, x.samples(block)), x.data.shape[2])


def _signs_of_largest(matrix: Array) -> Array:
    """The sign of each column's entry of the largest magnitude."""
    rows = np.abs(matrix).argmax(axis=0)
    return np.sign(matrix[rows, np.arange(matrix.shape[1])])


def fit_mixing(
    x: Signals,
    y: Array,
    *,
    block: float,
    n_sources: int,
    left: Group,
    right: Group,
    random_state: int,
) -> State:
    """Steps 1 and 2: A from the training epochs, without their labels, most lateral column first.

    With fewer sources than channels, the strongest `n_sources` principal components are kept.
    """
    covariances = block_covariances(x.data, _block_length(x, block))
    mean = covariances.mean(axis=0)
    whitening = whitener(mean)[:, :n_sources]
    # An eigenvector's sign is arbitrary, and would else make the random starts differ by machine.
    whitening = whitening * _signs_of_largest(whitening)
    n_identifiable = min(n_sources, most_sources(whitening.shape[1]))
    mixing = udsep(whitening.T @ covariances @ whitening, n_identifiable, random_state).mixing
    patterns = mean @ whitening @ mixing
    groups = hemisphere(x.channels, left, True), hemisphere(x.channels, right, False)
    scores = lateral_scores(patterns, *groups)
    order = np.argsort(-scores, kind="stable")
    return as_state(
        whitening=whitening,
        mixing=mixing[:, order],
        patterns=patterns[:, order],
        scores=scores[order],
    )


def whiten(x: Signals, state: State) -> Mixture:
    """The epochs in the whitened space, with the mixing matrix that the next stages need."""
    data = state["whitening"].T @ x.data
    return Mixture(data, x.sfreq, x.tmin, x.channels, state["mixing"], state["patterns"])


def separate(x: Mixture, *, block: float, hop: float, taps: int) -> Mixture:
    """Step 3: the sources, by the MMSE beamformer of eqs. 7-14."""
    every = min(x.samples(hop), x.data.shape[2])
    return replace(x, data=beamform(x.data, x.mixing, _block_length(x, block), every, taps))


def _kept(n_keep: int, n_sources: int) -> int:
    """The number of sources kept. Keeping all would change nothing, so one at least is dropped."""
    return max(1, min(n_keep, n_sources - 1))


def rebuild(x: Mixture, *, n_keep: int) -> Signals:
    """Step 4: the channels again, from the most lateral sources alone."""
    count = _kept(n_keep, x.patterns.shape[1])
    return Signals(x.patterns[:, :count] @ x.data[:, :count], x.sfreq, x.tmin, x.channels)


def _show(view: Description, state: State, *, n_keep: int) -> None:
    count = _kept(n_keep, len(state["scores"]))
    patterns = state["patterns"] * _signs_of_largest(state["patterns"])
    view.sources = []
    for rank, (pattern, score) in enumerate(zip(patterns.T, state["scores"], strict=True)):
        view.sources.append(Source(pattern, float(score), kept=rank < count))


STAGES = (
    Stage("ubss", whiten, fit_mixing, show=_show, any_classes=True),
    Stage("beamformer", separate),
    Stage("rebuild", rebuild),
)
