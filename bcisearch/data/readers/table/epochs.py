"""Tables that hold epochs one below the other, as MNE's `to_data_frame` and OpenViBE write them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers.channel_content import changes
from bcisearch.data.readers.devices import matching
from bcisearch.data.readers.table.cells import Table
from bcisearch.data.recording import UNLABELLED, Cue, Recording, tags_of
from bcisearch.spec import DataSpec

_EPOCH_NUMBER = r"(epoch|trial)s?[ _.]?(id|idx|index|number|num|no|nr)?"
_FARTHEST_CUE = 10  # epochs' lengths; a time 0 that is further off is no cue
_FEW_EMPTY = 0.01  # the share of a column's cells that may have gone missing

Stamps = NDArray[np.float64]


@dataclass(frozen=True)
class StackedEpochs:
    """Where a table's epochs are, in rows."""

    starts: NDArray[np.intp]
    cue_offsets: NDArray[np.intp]
    """The rows from each epoch's start to its time 0."""
    labels: list[str]
    are_apart: bool
    """Whether time breaks between the epochs."""

    @property
    def is_labelled(self) -> bool:
        """Whether any epoch has a label."""
        return set(self.labels) != {UNLABELLED}

    def joined(self, stamps: Stamps) -> Stamps:
        """The stamps as if each epoch followed the last at once, so that they give one rate."""
        if not self.are_apart:
            return stamps
        steps = np.diff(stamps)
        steps[self.starts[1:] - 1] = _steps_within(stamps, self.starts).mean()
        return np.concatenate([[0], np.cumsum(steps)])


def find_epochs(
    table: Table, stamps: Stamps | None, labels: NDArray[np.object_] | None
) -> StackedEpochs | None:
    """The table's epochs; None if it is a continuous recording.

    `labels` are the rows' own, which must not change within an epoch.
    """
    n_rows = len(table.frame)
    if labels is None or set(labels) <= {"", "0"}:
        labels = np.full(n_rows, "", dtype=object)
    is_labelled = bool((labels != "").any())
    numbered = _starts_by_number(table)
    restarts = None if stamps is None else _starts_by_time(stamps)

    if stamps is not None and restarts is not None:
        starts, are_apart = restarts, True
        offsets = _cue_offsets(stamps, starts)
        # Runs that were joined start their clocks again too, but have neither of these.
        is_stack = is_labelled or numbered is not None or bool(offsets.any())
    elif numbered is not None:
        starts, offsets = numbered, np.zeros_like(numbered)
        are_apart = stamps is not None and _time_jumps_at(stamps, starts)
        # OpenViBE numbers the blocks of a continuous signal too. No state is as short as those.
        is_stack = are_apart or (is_labelled and _some_state_is_one_epoch(labels, starts))
    else:
        return None
    epoch_labels = _epoch_labels(table, labels, starts) if is_stack else None
    if epoch_labels is None:
        return None
    return StackedEpochs(starts, offsets, epoch_labels, are_apart)


def _epoch_labels(
    table: Table, labels: NDArray[np.object_], starts: NDArray[np.intp]
) -> list[str] | None:
    """Each epoch's label; None if it changes within one. Slight damage does not count."""
    is_empty = labels == ""
    is_sound = ~is_empty if is_empty.mean() < _FEW_EMPTY else np.ones(len(labels), dtype=bool)
    is_sound[table.damage.rows] = False
    epoch_labels = []
    for rows in np.split(np.arange(len(labels)), starts[1:]):
        found = set(labels[rows[is_sound[rows]]])
        if len(found) > 1:
            return None
        epoch_labels.append(next(iter(found), "") or UNLABELLED)
    return epoch_labels


def _starts_by_number(table: Table) -> NDArray[np.intp] | None:
    """The rows on which a column such as `epoch` takes a new value. None without such a column."""
    columns = matching(_EPOCH_NUMBER, table.names)
    if not columns:
        return None
    starts = np.unique(np.concatenate([changes(table.texts(column)) for column in columns]))
    return starts if 1 < len(starts) < len(table.frame) / 8 else None


def _starts_by_time(stamps: Stamps) -> NDArray[np.intp] | None:
    """The rows on which time starts again from its first value, or None if it never does.

    Times that start below 0 and never start again are one epoch.
    """
    falls = np.diff(stamps) < 0
    # A damaged row's time lies between its neighbours', so a fall may take two steps.
    ends_a_fall = falls & ~np.append(falls[1:], False)
    starts = np.concatenate([[0], np.flatnonzero(ends_a_fall) + 1])
    if len(starts) > len(stamps) / 8:
        return None
    step = _steps_within(stamps, starts).mean()
    if not step > 0:
        return None
    if len(starts) == 1:
        return starts if stamps[0] < -2 * step and stamps[-1] > 0 else None
    # Some epochs may have lost their first rows, or begin earlier before their cue than others.
    firsts = stamps[starts]
    start_alike = np.mean(np.abs(firsts - np.median(firsts)) < 1.5 * step) > 0.75
    lasts = np.maximum.reduceat(stamps, starts)
    span_time_0 = (firsts < -2 * step).all() and (lasts > 0).all()
    return starts if start_alike or span_time_0 else None


def _steps_within(stamps: Stamps, starts: NDArray[np.intp]) -> Stamps:
    """The steps of time from row to row, without those from one epoch to the next."""
    steps = np.delete(np.diff(stamps), starts[1:] - 1)
    return steps[steps >= 0] if (steps >= 0).any() else steps


def _cue_offsets(stamps: Stamps, starts: NDArray[np.intp]) -> NDArray[np.intp]:
    """The rows from each epoch's start to its time 0."""
    step = _steps_within(stamps, starts).mean()
    offsets = np.zeros_like(starts)
    for epoch, times in enumerate(np.split(stamps, starts[1:])):
        # Counted from the row nearest to time 0, since rows before that may have been lost.
        row = min(int(np.searchsorted(times, -step / 2)), len(times) - 1)
        offsets[epoch] = row - round(times[row] / step)
    usual_offset = np.median(offsets)
    counts_from_1 = usual_offset == -1
    is_far = abs(usual_offset) > _FARTHEST_CUE * len(stamps) / len(starts)
    return np.zeros_like(offsets) if counts_from_1 or is_far else offsets


def _time_jumps_at(stamps: Stamps, starts: NDArray[np.intp]) -> bool:
    """Whether time goes back, or jumps as it never does within an epoch, at most of the starts."""
    between = stamps[starts[1:]] - stamps[starts[1:] - 1]
    within = _steps_within(stamps, starts)
    jumps = (between < 0) | (between > 3 * np.quantile(within, 0.999))
    return bool(within.mean() > 0 and jumps.mean() > 0.5)


def _some_state_is_one_epoch(labels: NDArray[np.object_], starts: NDArray[np.intp]) -> bool:
    """Whether some label, not counting the first and the last, lasts for just one epoch."""
    epochs_per_state = np.diff(changes(labels[starts]))
    return bool((epochs_per_state[1:] == 1).any())


def apply_epochs(
    recording: Recording, stack: StackedEpochs, signal: NDArray[np.float64], data: DataSpec
) -> None:
    """Give the recording a cue for each epoch, and cut the epochs out if they are all alike."""
    sfreq = recording.sfreq or data.sfreq
    first_offset = int(stack.cue_offsets[0])
    tmin = -first_offset / sfreq if first_offset and sfreq else None
    lengths = np.diff(stack.starts, append=recording.n_times)
    recording.cues = []
    if len(stack.starts) == 1:
        recording.tmin = tmin
        if stack.is_labelled:
            recording.cues = [Cue(first_offset, stack.labels[0], tags_of(stack.labels[0]))]
        return

    are_alike = len(set(lengths)) == 1 and len(set(stack.cue_offsets)) == 1
    is_unbroken = set(recording.breaks) <= set(stack.starts.tolist())
    # Labelled epochs that start at their cues can stay a recording, which keeps their onsets.
    must_cut = data.window is None or first_offset != 0 or not stack.is_labelled
    if are_alike and is_unbroken and must_cut:
        by_epoch = signal.reshape(len(signal), len(lengths), -1)
        recording.epochs = by_epoch.transpose(1, 0, 2)
        recording.read, recording.breaks = None, []
        recording.n_times, recording.tmin = int(lengths[0]), tmin
        recording.cues = [Cue(i, label, tags_of(label)) for i, label in enumerate(stack.labels)]
        return

    zero_is_idle = "0" not in data.labels and len(set(stack.labels) - {"0"}) > 1
    for at, label in zip((stack.starts + stack.cue_offsets).tolist(), stack.labels, strict=True):
        if label != "0" or not zero_is_idle:
            recording.cues.append(Cue(at, label, tags_of(label)))
    if sfreq:
        shortest = float((lengths - stack.cue_offsets).min() / sfreq)
        recording.durations = dict.fromkeys(stack.labels, shortest)
    if stack.are_apart:
        recording.breaks += stack.starts[1:].tolist()
        if first_offset < 0:  # each cue then lies before its epoch, with no time lost between
            recording.lost |= dict.fromkeys(stack.starts[1:].tolist(), 0)
