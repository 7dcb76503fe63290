"""The epochs and spaces of the `before_cue` check."""

from collections.abc import Callable
from dataclasses import replace

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError
from bcisearch.spec.space import MethodSpace

_LEAST, _USUAL = 0.5, 2.0  # seconds


def early_epochs(epochs: EpochSet, recut: Callable[[tuple[float, float]], EpochSet]) -> EpochSet:
    """What the epochs hold before the cue; if that is too short, the recording cut anew.

    No sample after the cue can reach back into them.
    """
    n_early = min(int(-epochs.tmin * epochs.sfreq + 1e-6), epochs.X.shape[2])
    if n_early >= _LEAST * epochs.sfreq:
        if epochs.preparation.notch:  # it was fitted to each whole epoch, so cut them anew
            return recut((epochs.tmin, epochs.tmin + n_early / epochs.sfreq))
        return replace(epochs, X=epochs.X[..., :n_early].copy())
    try:
        return recut((-_USUAL, 0.0))
    except InputError:
        raise InputError(
            f"the epochs hold under {_LEAST:g} s of it, and the files not {_USUAL:g} s."
        ) from None


def without_window(space: MethodSpace) -> MethodSpace:
    """The space without `t1` and `t2`. They lie after the cue, so all the early epoch is used."""
    return space.without(["t1", "t2"])
