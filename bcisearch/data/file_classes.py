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
    else:
        starts = _starting_events(recording, label, data)
        recording.is_epoch = not starts
        recording.cues = [Cue(cue.at, label, rejected=cue.rejected) for cue in starts]
        if recording.is_epoch:
            recording.cues = [Cue(0, label)]


def _strides(recording: Recording, data: DataSpec) -> range:
    """A cue every `data.stride` seconds, wherever its window fits into the recording."""
    recording.sfreq = recording.sfreq or data.sfreq
    sfreq = rate_of(recording)
    start, end = data.window or (0, 0)
    offset, length = round(start * sfreq), round((end - start) * sfreq)
    step = max(1, round((data.stride or 0) * sfreq))
    return range(max(0, -offset), recording.n_times - offset - length + 1, step)


def _starting_events(recording: Recording, label: str, data: DataSpec) -> list[Cue]:
    """The file's own events that start an epoch; none if the whole file is one."""
    if data.window is None and not data.cues:
        return []
    wanted = set(data.cues or [label])
    matching = [cue for cue in recording.cues if wanted.intersection(cue.names)]
    kinds = {cue.label for cue in recording.cues} - {UNLABELLED}
    if not matching and (data.cues or len(kinds) > 1):
        found = tally(cue.label for cue in recording.cues)
        raise InputError(f"say in data.cues which of its events start an epoch. It has: {found}")
    return matching or recording.cues
