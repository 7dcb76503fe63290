"""Which channels to keep for a point of the `channels` curve.

The choice is made once for each outer fold, on its training epochs, and holds for every method and
every member of an ensemble. So a point's decoder really needs no more electrodes than it says.
"""

from collections.abc import Sequence

import numpy as np

from bcisearch.eeg.epochs import EpochSet
from bcisearch.maths.arrays import Array
from bcisearch.methods.steps.preprocessing import design_filter, zero_phase

_MOTOR_RHYTHMS = (8.0, 30.0)  # Hz
_REACTION_TIME = 0.5  # seconds after the cue, before which nothing is imagined yet
_TINY = np.finfo(float).tiny


def relative_power(epochs: EpochSet) -> Array:
    """(epochs, channels): the log power of the motor rhythms, less its median over the channels.

    Each row depends on its own epoch alone. Taking the median off removes what all channels share,
    such as a drowsy moment.
    """
    filtered = zero_phase(epochs.X, design_filter(_MOTOR_RHYTHMS, epochs.sfreq))
    start = round((_REACTION_TIME - epochs.tmin) * epochs.sfreq)
    start = min(max(start, 0), filtered.shape[2] // 2)
    power = np.log(filtered[..., start:].var(axis=2) + _TINY)
    # The median, since a flat channel's logarithm is hugely negative.
    return power - np.median(power, axis=1, keepdims=True)


def fisher_scores(power: Array, y: Array, person_of: Array) -> Array:
    """For each channel, the variance of its power between the classes over that within them.

    Each person's own mean is taken off first, since people differ far more than classes do.
    """
    centred = power.copy()
    for person in np.unique(person_of):
        own = person_of == person
        centred[own] -= power[own].mean(axis=0)
    by_class = [centred[y == label] for label in np.unique(y)]
    between = np.var([values.mean(axis=0) for values in by_class], axis=0)
    within = np.mean([values.var(axis=0) for values in by_class], axis=0)
    return between / (within + _TINY)


def best_channels(
    epochs: EpochSet, power: Array, train: Array, candidates: Sequence[int], count: int
) -> tuple[str, ...]:
    """The `count` candidates whose power best tells the classes apart in the epochs `train`.

    They are returned in the recording's order. `epochs` need hold no signals.
    """
    scores = fisher_scores(power[train], epochs.y[train], epochs.person_of[train])
    ranked = sorted(candidates, key=lambda channel: -scores[channel])
    return tuple(epochs.channels[channel] for channel in sorted(ranked[:count]))
