"""Running alignment: whiten each epoch by the mean covariance of its session so far.

It reads no label and no later epoch. These are the only stages in which one epoch's output
depends on others, and so the only ones that `Signals.sessions` and `Signals.memory` concern.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcisearch.maths.covariance import RANK_TOLERANCE, unpack
from bcisearch.methods.parameters import BandValue
from bcisearch.methods.stages import Array, Signals, Stage
from bcisearch.methods.steps.preprocessing import CHANNELS, CROP, band_pass, covariances, crop


def _inverse_root(covariance: Array) -> Array:
    """Symmetric, so that each output stays nearest to its channel; zero outside the range."""
    values, vectors = np.linalg.eigh(covariance)
    inside = values > RANK_TOLERANCE * max(values[-1], 0)
    return vectors[:, inside] / np.sqrt(values[inside]) @ vectors[:, inside].T


def _whitened(x: Signals, reference: Signals) -> Signals:
    packed, out = covariances(reference).data[:, 0], np.empty(x.data.shape)
    for rows in x.sessions or [np.arange(len(out))]:
        total, count = (x.memory or {}).get("so far", (0.0, 0))
        for row in rows:
            total, count = total + packed[row], count + 1
            out[row] = _inverse_root(unpack(total / count)) @ x.data[row]
        if x.memory is not None:
            x.memory["so far"] = total, count
    return replace(x, data=out, sessions=(), memory=None)


def align_cropped(x: Signals) -> Signals:
    return _whitened(x, x)


def align_unfiltered(x: Signals, *, align_band: BandValue, t1: float, t2: float) -> Signals:
    """For a family that filters in its own way. Whitening and filtering in time commute."""
    return _whitened(x, crop(band_pass(x, band=align_band), t1=t1, t2=t2))


_CROPPED, _UNFILTERED = Stage("align", align_cropped), Stage("align", align_unfiltered)
ALIGNMENTS = (_CROPPED, _UNFILTERED)


def with_alignment(chain: Sequence[Stage]) -> list[Stage]:
    """Alignment goes before anything is learned: after the crop, or else at the very start."""
    front = chain[: next(i for i, stage in enumerate(chain) if not stage.per_epoch)]
    stage, after = (_CROPPED, CROP) if CROP in front else (_UNFILTERED, CHANNELS)
    place = front.index(after) + 1
    return [*chain[:place], stage, *chain[place:]]
