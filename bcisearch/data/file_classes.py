"""Recordings whose class is in the file's name: one epoch a file, or one class a file."""

from bcisearch.data.eeg_channels import rate_of
from bcisearch.data.messages import tally
from bcisearch.data.recording import UNLABELLED, Cue, Recording
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec


def give_class(recording: Recording, label: str, data: DataSpec) -> None:
    """Make every epoch of a recording one of this class."""
    recording.only_classes = True
    if recording.epochs is not None:
        rejected = {cue.at for cue in recording.cues if cue.rejected}
        count = len(recording.epochs)
        recording.cues = [Cue(at, label, rejected=at in rejected) for at in range(count)]
    elif data.stride:
        recording.cues = [Cue(at, label) for at in _strides(recording, data)]
    elif starts := _starts(recording, label, data):
        recording.cues = [Cue(cue.at, label, rejected=cue.rejected) for cue in starts]
    else:
        recording.cues, recording.is_epoch = [Cue(0, label)], True


def _strides(recording: Recording, data: DataSpec) -> range:
    recording.sfreq = recording.sfreq or data.sfreq
    sfreq, (start, end) = rate_of(recording), data.window or (0, 0)
    first = max(0, -round(start * sfreq))
    last = recording.n_times - round(start * sfreq) - round((end - start) * sfreq)
    return range(first, last + 1, max(1, round((data.stride or 0) * sfreq)))


def _starts(recording: Recording, label: str, data: DataSpec) -> list[Cue]:
    """The file's own events that start an epoch. Without a window, the whole file is one."""
    if data.window is None and not data.cues:
        return []
    wanted = set(data.cues or [label])
    own = [cue for cue in recording.cues if wanted & {cue.label, *cue.aliases}]
    kinds = {cue.label for cue in recording.cues} - {UNLABELLED}
    if not own and (data.cues or len(kinds) > 1):
        found = tally(cue.label for cue in recording.cues)
        raise InputError(f"say in data.cues which of its events start an epoch. It has: {found}")
    return own or recording.cues
