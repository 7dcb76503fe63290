"""Tell the EEG from the other rows of a (channels, times) array, and find its trigger rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers.channel_content import Content, content_of
from bcisearch.data.readers.devices import UNKNOWN_DEVICE, device_of, layout_of, matching
from bcisearch.data.recording import Recording
from bcisearch.eeg.channels import is_trigger, may_hold_cues, numbered_names, place


@dataclass(frozen=True)
class TriggerRows:
    """The rows that may hold cues."""

    named: list[int]
    """Those that their name or their device's layout tells."""
    guessed: list[int]
    """Those that only hold what looks like codes."""


def mark_channels(
    recording: Recording, signal: NDArray[Any], names: Sequence[str] | None, judge_sites: bool
) -> TriggerRows:
    """Mark the rows that are railed or are no EEG, and give those that may hold cues.

    With `judge_sites`, even a row with a 10-05 name is judged by what it holds.
    """
    if names is None:
        triggers = mark_by_layout(recording, signal)
        if triggers is not None:
            return triggers
        names = numbered_names(len(signal))
    device = device_of(names)
    mark_by_device(recording, names)
    named = [row for row, name in enumerate(names) if is_trigger(name)]
    if device.marker_rows(names):
        used = [row for row in device.marker_rows(names) if np.nan_to_num(signal[row]).any()]
        named = used[:1] or named
    guessed = []
    for row, name in enumerate(names):
        if row in named or (place(name) and not judge_sites):
            continue
        content = content_of(signal[row])
        if content is Content.RAILED:
            recording.mark_railed(row)
        elif content is not Content.SIGNAL:
            recording.not_eeg.add(row)
        is_free = may_hold_cues(name) and not matching(device.never_cues, [name])
        if content is Content.CODES and is_free and not is_trigger(name):
            guessed.append(row)
    recording.not_eeg.update(named)
    return TriggerRows(named, guessed)


def mark_by_device(recording: Recording, names: Sequence[str]) -> None:
    """If the names are a known device's, mark all channels but its electrodes as no EEG."""
    device = device_of(names)
    if device is not UNKNOWN_DEVICE:
        recording.not_eeg |= set(range(len(names))) - set(device.eeg_rows(names))


def mark_by_layout(recording: Recording, signal: NDArray[Any]) -> TriggerRows | None:
    """As `mark_channels`, for unnamed rows in a known layout. None if they are in none."""
    layout = layout_of(list(signal))
    if layout is None:
        return None
    recording.not_eeg |= set(range(len(signal))) - set(layout.eeg)
    for row in layout.eeg:
        if content_of(signal[row]) is Content.RAILED:
            recording.mark_railed(row)
    recording.notes.append(
        f"its channels have no names, and are laid out as those of {layout.name}: the EEG is "
        f"ch{layout.eeg.start + 1} to ch{layout.eeg.stop}. To say otherwise, set data.channels"
    )
    free = layout.free_channels(len(signal))
    named = [row for row in free if row == layout.marker and signal[row].any()]
    coded = [row for row in free if content_of(signal[row]) is Content.CODES]
    return TriggerRows(named, [row for row in coded if row not in named])
