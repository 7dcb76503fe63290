"""A table's marker column, and the cues in it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcisearch.data.messages import name_list
from bcisearch.data.readers.channel_content import (
    changes,
    is_railed,
    is_staircase,
    looks_like_codes,
)
from bcisearch.data.readers.devices import Device, matching
from bcisearch.data.readers.table.cells import Table
from bcisearch.data.readers.triggers import LOWEST_IDLE, pulses
from bcisearch.data.recording import Cue, Recording
from bcisearch.eeg.channels import is_trigger, may_hold_cues
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_LABEL = re.compile(r"(?i)(?<![a-z])(labels?|class|state|condition|target|cue|annotations?)|^y$")
_GIVEN_NAME = re.compile(r"(?:other|marker|aux) (\d+)")  # as `unnamed.name_columns` gives them
_MAX_STATES = 1000
_SHORTEST_STATE = 20  # rows; anything shorter is a pulse


def is_marker_heading(name: str) -> bool:
    """Whether a heading is one that marker columns have, such as `Trigger` or `label`."""
    return is_trigger(name) or bool(_LABEL.search(name))


def named_column(table: Table, wanted: str) -> int:
    """The column that `data.markers` names, by its heading or by its number from 0."""
    found = matching(re.escape(wanted), table.names)
    if found:
        return found[0]
    given = _GIVEN_NAME.fullmatch(wanted)
    number = given[1] if given else wanted
    if number.isdecimal() and int(number) < len(table.names):
        return int(number)
    raise InputError(f"data.markers: {unknown('column', wanted, table.names)}")


def marker_column(
    table: Table, device: Device, by_heading: Sequence[int], by_content: Sequence[int]
) -> int | None:
    """The column with the cues, or None if there is none.

    It is the device's own, or else one of `by_heading` with a marker's heading, or else one of
    `by_content` that holds codes.
    """
    names = table.names
    own = device.marker_rows(names)
    for column in own:
        if table.varies(column):
            return column
    found = [i for i in by_heading if is_marker_heading(names[i])]
    if len(found) > 1:
        found = [i for i in found if table.varies(i)] or found[:1]
    # A device writes its marker column even if the user keeps the labels in another.
    is_devices = bool(own) or any(_GIVEN_NAME.fullmatch(names[i]) for i in found)
    if not found or (is_devices and not table.varies(found[0])):
        free = [i for i in by_content if _may_hold_cues(names[i], device)]
        found = [i for i in free if holds_codes(table, i)] or found
    if len(found) > 1:
        among = name_list(names[i] for i in found)
        raise InputError(f"cannot tell which column holds the cues: {among}. Set data.markers")
    return found[0] if found else None


def _may_hold_cues(name: str, device: Device) -> bool:
    """False for a heading that tells of something else, such as motion or a packet's raw bytes."""
    is_unused = re.fullmatch(r"other \d+", name) or matching(device.never_cues, [name])
    return may_hold_cues(name) and not is_unused


def holds_few_values(table: Table, column: int) -> bool:
    """Whether a column changes now and then among a few values, and is no railed channel."""
    cells = table.frame[column]
    if table.has_only_numbers(column) and is_railed(cells.to_numpy()):
        return False
    return looks_like_codes(pd.factorize(cells)[0])


def holds_codes(table: Table, column: int) -> bool:
    """Whether a column's values could be cues, and are not a slow sensor's or a slow clock's."""
    if not holds_few_values(table, column):
        return False
    if not table.has_only_numbers(column):
        return True
    values = np.nan_to_num(table.numbers(column))
    is_sensor = (values % 1 != 0).any() and np.mean(values == 0) < 0.5
    return not is_sensor and not is_staircase(values)


def row_labels(table: Table, column: int, device: Device) -> NDArray[np.object_]:
    """The label on each row of the marker column; "" where there is none."""
    codes, cells = pd.factorize(table.texts(column))
    spelt = ["" if re.fullmatch(device.chatter, cell) else label_text(cell) for cell in cells]
    labels = np.array(spelt, dtype=object)[codes]
    _close_holes(labels)
    return labels


def _close_holes(labels: NDArray[np.object_]) -> None:
    """Fill cells that went missing within a state: the row after them would pass for a cue."""
    starts = changes(labels)
    states = labels[starts]
    holes = np.flatnonzero(states[1:-1] == "") + 1
    if (labels == "").mean() < 0.01 and (states[holes - 1] == states[holes + 1]).all():
        for hole in holes:
            labels[starts[hole] : starts[hole + 1]] = states[hole - 1]


def set_cues(
    recording: Recording, table: Table, column: int, device: Device, data: DataSpec
) -> None:
    """Set a cue wherever the column changes to a label: at a pulse, or at the start of a state.

    Each cue's `at` is then a row, and `recording.durations` are in rows.
    """
    cells = table.frame[column]
    if table.has_only_numbers(column):
        idles_high = cells.min(skipna=False) >= LOWEST_IDLE
        if idles_high or data.trigger_mask:
            recording.cues = pulses(cells.to_numpy(), data)
            return
    labels = row_labels(table, column, device)
    idle = {""}
    if (labels == "0").sum() > (labels == "").sum():
        if "0" in data.labels:
            recording.notes.append("0 is a class, so every return of the markers to 0 is a cue")
        else:
            idle.add("0")
    starts = changes(labels)
    recording.cues = [Cue(int(at), labels[at]) for at in starts if labels[at] not in idle]
    _measure_states(recording, labels[starts], np.diff(starts, append=len(labels)), data)
    if device.joint:
        recording.cues = _parted(recording, table, device)


def _measure_states(
    recording: Recording, states: NDArray[np.object_], lengths: NDArray[np.intp], data: DataSpec
) -> None:
    """Set each label's usual length. Warn of a state that may be several epochs in a row."""
    labels = sorted({cue.label for cue in recording.cues})
    if len(labels) >= _MAX_STATES:
        return
    for label in labels:
        own = lengths[states == label]
        recording.durations[label] = float(np.median(own))
        may_be_class = not data.labels or label in data.labels
        if may_be_class and own.min() > _SHORTEST_STATE and own.max() > 1.9 * own.min():
            recording.notes.append(
                f"the state {label} lasts {own.min()} to {own.max()} rows. Only the first row of "
                "each stretch is a cue, so cues with no other state between them count as one"
            )


def _parted(recording: Recording, table: Table, device: Device) -> list[Cue]:
    """A cue for each of the events that are joined on one row, at its own time if that is given."""
    date_columns = matching(device.dates, table.names)
    dates = table.texts(date_columns[0]) if date_columns else None
    cues = []
    for cue in recording.cues:
        labels = cue.label.split(device.joint)
        times = [] if dates is None else dates[cue.at].replace(",", ".").split(device.joint)
        if len(times) != len(labels):
            times = [""] * len(labels)
        for label, time in zip(labels, times, strict=True):
            cues.append(Cue(cue.at + _delay(recording, cue.at, time), label_text(label)))
    return cues


def _delay(recording: Recording, row: int, time: str) -> int:
    """The samples from a row to the time of an event on it; 0 if that is unknown or far off."""
    clock = recording.clock
    if clock is None or not time:
        return 0
    seconds = float(time) - clock.stamps[min(row, len(clock.stamps) - 1)]
    # The margin keeps a time that was rounded down on its own sample.
    return int(np.floor(seconds / clock.step + 0.05)) if abs(seconds) < 2 else 0
