"""Alignment: whiten epochs by a mean covariance of their own, so that sessions and people agree.

*Running* alignment whitens each epoch by the mean of its session so far. It reads no label and no
later epoch. These are the only stages in which one epoch's output depends on others, and so the
only ones that `Signals.sessions` and `Signals.memory` concern.

*Fixed* alignment whitens all of a person's epochs by the mean of their training epochs. It is
learned, and stands in where a person who is not aligned by session borrows epochs that are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bcisearch.maths.covariance import RANK_TOLERANCE, pack, unpack
from bcisearch.methods.parameters import BandValue
from bcisearch.methods.stages import Array, Signals, Stage, State, as_state, count_per_epoch
from bcisearch.methods.steps.bank import SHRUNK_BANK
from bcisearch.methods.steps.preprocessing import CHANNELS, CROP, band_pass, covariances, crop


def _inverse_root(covariance: Array) -> Array:
    """C^(-1/2), zero outside C's range. Symmetric, so each output stays nearest to its channel."""
    values, vectors = np.linalg.eigh(covariance)
    inside = values > RANK_TOLERANCE * max(values[-1], 0)
    return vectors[:, inside] / np.sqrt(values[inside]) @ vectors[:, inside].T


def _whitenings(packed: Array) -> Array:
    """(bands, channels, channels): the inverse root of each band's packed covariance."""
    return np.stack([_inverse_root(covariance) for covariance in unpack(packed)])


def _running_whitenings(x: Signals, packed: Array) -> Iterator[tuple[int, Array]]:
    """Each epoch's row, with the whitenings of its session's mean of `packed` up to that epoch."""
    for rows in x.sessions or [np.arange(len(packed))]:
        total, count = (x.memory or {}).get("so far", (0.0, 0))
        for row in rows:
            total, count = total + packed[row], count + 1
            yield int(row), _whitenings(total / count)
        if x.memory is not None:
            x.memory["so far"] = total, count


def _in_band(x: Signals, band: BandValue, t1: float, t2: float) -> Signals:
    return crop(band_pass(x, band=band), t1=t1, t2=t2)


# Signals, which are whitened by their covariance in one band


def _run_on_signals(x: Signals, reference: Signals) -> Signals:
    """`x`, each epoch whitened by the running mean covariance of `reference`."""
    whitened = np.empty(x.data.shape)
    for row, (whitening,) in _running_whitenings(x, covariances(reference).data):
        whitened[row] = whitening @ x.data[row]
    return replace(x, data=whitened, sessions=(), memory=None)


def align_cropped(x: Signals) -> Signals:
    """Running alignment of epochs that are filtered and cropped."""
    return _run_on_signals(x, x)


def align_unfiltered(x: Signals, *, align_band: BandValue, t1: float, t2: float) -> Signals:
    """The same for a family that filters in its own way. Whitening and filtering commute."""
    return _run_on_signals(x, _in_band(x, align_band, t1, t2))


def _fit_cropped(x: Signals, y: Array) -> State:
    return _fit_covariances(covariances(x), y)


def _fit_unfiltered(x: Signals, y: Array, *, align_band: BandValue, t1: float, t2: float) -> State:
    return _fit_cropped(_in_band(x, align_band, t1, t2), y)


def _whiten_signals(x: Signals, state: State) -> Signals:
    return replace(x, data=state["whitening"][0] @ x.data)


# A bank's covariances, each band of which is whitened on its own


def align_covariances(x: Signals) -> Signals:
    """Running alignment of packed covariances, (epochs, bands, triangle)."""
    whitened = np.empty(x.data.shape)
    for row, whitenings in _running_whitenings(x, x.data):
        whitened[row] = pack(whitenings @ unpack(x.data[row]) @ whitenings)
    return replace(x, data=whitened, sessions=(), memory=None)


def _fit_covariances(x: Signals, y: Array) -> State:
    """Fixed alignment: each band's whitening by the mean of these epochs. `y` is not read."""
    return as_state(whitening=_whitenings(x.data.mean(axis=0)))


def _whiten_covariances(x: Signals, state: State) -> Signals:
    return replace(x, data=pack(state["whitening"] @ unpack(x.data) @ state["whitening"]))


@dataclass(frozen=True)
class _Place:
    """A stage that alignment can follow, with the two kinds of alignment for its output."""

    after: Stage
    running: Stage
    fixed: Stage


_PLACES = (  # the first that a chain has is taken
    _Place(
        SHRUNK_BANK,
        Stage("align", align_covariances),
        Stage("align", _whiten_covariances, _fit_covariances),
    ),
    _Place(CROP, Stage("align", align_cropped), Stage("align", _whiten_signals, _fit_cropped)),
    _Place(
        CHANNELS, Stage("align", align_unfiltered), Stage("align", _whiten_signals, _fit_unfiltered)
    ),
)
ALIGNMENTS = tuple(place.running for place in _PLACES)
"""The stages of running alignment."""


def with_alignment(chain: Sequence[Stage], running: bool = True) -> list[Stage]:
    """The chain with running or fixed alignment, which goes before anything is learned."""
    per_epoch = chain[: count_per_epoch(chain)]
    place = next(place for place in _PLACES if place.after in per_epoch)
    index = per_epoch.index(place.after) + 1
    return [*chain[:index], place.running if running else place.fixed, *chain[index:]]
