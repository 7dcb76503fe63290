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


def hemispheres(channels: Sequence[str], left: Group, right: Group) -> list[list[int]]:
    """The two groups. By default C3, CP3 and C4, CP4; failing those, all channels of that side;
    and without any 10-05 names, the first half of the channels and the last."""
    places = [place(name) for name in channels]
    groups = []
    for named, site in ((left, 3), (right, 4)):
        central = [i for i, at in enumerate(places) if at in (("C", site), ("CP", site))]
        side = [i for i, at in enumerate(places) if at and at[1] and at[1] % 2 == site % 2]
        half = max(1, len(channels) // 2)
        by_order = list(range(half) if site == 3 else range(len(channels) - half, len(channels)))
        groups.append(pick(channels, named) if named else central or side or by_order)
    return groups


def lateral_scores(patterns: Array, left: list[int], right: list[int]) -> Array:
    """Step 2: the Fisher score between the two groups' magnitudes, for each column."""
    size = np.abs(patterns) / np.linalg.norm(patterns, axis=0)
    spread = size[left].var(axis=0) + size[right].var(axis=0) + _SPREAD_FLOOR
    return (size[left].mean(axis=0) - size[right].mean(axis=0)) ** 2 / spread


def _block_length(x: Signals, block: float) -> int:
    return min(max(2, x.samples(block)), x.data.shape[2])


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
    whitening = whitening * np.sign(
        whitening[np.abs(whitening).argmax(axis=0), range(whitening.shape[1])]
    )
    count = min(n_sources, most_sources(whitening.shape[1]))
    mixing = udsep(whitening.T @ covariances @ whitening, count, random_state).mixing
    patterns = mean @ whitening @ mixing
    scores = lateral_scores(patterns, *hemispheres(x.channels, left, right))
    order = np.argsort(-scores, kind="stable")
    return as_state(
        whitening=whitening,
        mixing=mixing[:, order],
        patterns=patterns[:, order],
        scores=scores[order],
    )


def whiten(x: Signals, state: State) -> Mixture:
    data = state["whitening"].T @ x.data
    return Mixture(data, x.sfreq, x.tmin, x.channels, state["mixing"], state["patterns"])


def separate(x: Mixture, *, block: float, hop: float, taps: int) -> Mixture:
    """Step 3."""
    every = min(x.samples(hop), x.data.shape[2])
    return replace(x, data=beamform(x.data, x.mixing, _block_length(x, block), every, taps))


def _kept(n_keep: int, n_sources: int) -> int:
    """Keeping every source would change nothing, so at least one is dropped."""
    return max(1, min(n_keep, n_sources - 1))


def rebuild(x: Mixture, *, n_keep: int) -> Signals:
    """Step 4."""
    count = _kept(n_keep, x.patterns.shape[1])
    return Signals(x.patterns[:, :count] @ x.data[:, :count], x.sfreq, x.tmin, x.channels)


def _show(view: Description, state: State, *, n_keep: int) -> None:
    count = _kept(n_keep, len(state["scores"]))
    view.sources = [
        Source(column * np.sign(column[np.abs(column).argmax()]), float(score), j < count)
        for j, (column, score) in enumerate(zip(state["patterns"].T, state["scores"], strict=True))
    ]


STAGES = (
    Stage("ubss", whiten, fit_mixing, show=_show, any_classes=True),
    Stage("beamformer", separate),
    Stage("rebuild", rebuild),
)
