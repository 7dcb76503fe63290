"""A subject's epochs with nothing of what came later than some time after the cue."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import SweepError
from bcisearch.spec import DataSpec

Reader = Callable[[DataSpec], EpochSet]
"""Reads one subject's epochs as a spec's `data` says."""


def samples_up_to(epochs: EpochSet, seconds: float) -> int:
    """The number of samples from an epoch's start to `seconds` after the cue."""
    return round((seconds - epochs.tmin) * epochs.sfreq)


def shortened(whole: EpochSet, seconds: float, spec: DataSpec, read: Reader) -> EpochSet:
    """The epochs `whole`, which were read under `spec`, up to `seconds` after the cue."""
    n_times = samples_up_to(whole, seconds)
    if n_times == whole.X.shape[2]:
        return whole
    if not (spec.resample or spec.notch):
        return replace(whole, X=whole.X[..., :n_times].copy())
    # Resampling and the notch look ahead, so they must run again on the shorter epochs.
    changes = {"window": (whole.tmin, seconds), "max_amplitude": None}
    short = read(spec.model_copy(update=changes))
    return replace(whole, X=_same_cues(short, whole).X[..., :n_times])


def _cues(epochs: EpochSet) -> Iterable[tuple[str, float]]:
    """Each epoch's file and onset."""
    files = [epochs.files[number] for number in epochs.file_index]
    return zip(files, epochs.onsets.tolist(), strict=True)


def _same_cues(epochs: EpochSet, wanted: EpochSet) -> EpochSet:
    """The signals of just those cues that `wanted` has. A shorter window may have gained some."""
    rows = {cue: row for row, cue in enumerate(_cues(epochs))}
    try:
        return replace(wanted, X=epochs.X[[rows[cue] for cue in _cues(wanted)]])
    except KeyError:
        raise SweepError(
            f"subject {wanted.subject} gives other cues under a shorter window, so the points of "
            "curves.seconds cannot be compared. Leave that curve out"
        ) from None
