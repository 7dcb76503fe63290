"""The cues in a table's marker column."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcisearch.data.readers.devices import Device, matching
from bcisearch.data.readers.table.text import Table
from bcisearch.data.readers.triggers import changes, is_railed, looks_like_codes, pulses
from bcisearch.data.recording import Cue, Recording, listed
from bcisearch.eeg.channels import is_status, is_trigger
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

LABEL = re.compile(r"(?i)(?<![a-z])(labels?|class|state|condition|target|cue|annotations?)|^y$")


def marker_column(
    table: Table, device: Device, wanted: str | None, others: Sequence[int], guess: Sequence[int]
) -> int | None:
    """Among `others` by its heading, else among `guess` by what it holds. None if there is none."""
    names = table.names
    if wanted:
        found = matching(re.escape(wanted), names)
        if not found and wanted.isdecimal() and int(wanted) < len(names):
            return int(wanted)
        if not found:
            raise InputError(f"data.markers: {unknown('column', wanted, names)}")
        return found[0]
    own = [i for heading in device.markers for i in matching(heading, names)]
    if used := [i for i in own if _varies(table, i)]:
        return used[0]
    found = [i for i in others if is_trigger(names[i]) or LABEL.search(names[i])]
    if len(found) > 1:
        found = [i for i in found if _varies(table, i)] or found[:1]
    if not found or (own and not _varies(table, found[0])):
        found = [i for i in guess if not is_status(names[i]) and _holds_codes(table, i)] or found
    if len(found) > 1:
        among = listed(names[i] for i in found)
        raise InputError(f"cannot tell which column holds the cues: {among}. Set data.markers")
    return found[0] if found else None


def _varies(table: Table, column: int) -> bool:
    return bool(table.frame[column].nunique(dropna=False) > 1)


def _holds_codes(table: Table, column: int) -> bool:
    cells = table.frame[column]
    railed = cells.dtype.kind in "iuf" and is_railed(cells.to_numpy())
    return looks_like_codes(pd.factorize(cells)[0]) and not railed


def set_cues(
    recording: Recording, table: Table, column: int, device: Device, data: DataSpec
) -> None:
    """A cue wherever the column changes to a label: at a pulse, or at the start of a state.

    `at` is the row, and `durations` are in rows.
    """
    cells = table.frame[column]
    is_numeric = cells.dtype.kind in "iuf"
    never_zero = is_numeric and cells.min(skipna=False) >= 128  # a port that idles high
    if never_zero or (is_numeric and data.trigger_mask):
        recording.cues = pulses(cells.to_numpy(), data)
        return
    codes, values = pd.factorize(table.texts(column))
    values = ["" if re.fullmatch(device.chatter, value) else value for value in values]
    labels = np.array([label_text(value) for value in values], dtype=object)[codes]
    _close_holes(labels)
    starts = changes(labels)
    lengths = np.diff([*starts, len(labels)])
    named = data.labels
    zero_is_idle = (labels == "0").sum() > (labels == "").sum()
    if zero_is_idle and "0" in named:
        recording.notes.append("0 is a class, so every return of the markers to 0 is a cue")
    idle = ("", "0") if zero_is_idle and "0" not in named else ("",)
    recording.cues = [Cue(int(at), labels[at]) for at in starts if labels[at] not in idle]
    for label in {cue.label for cue in recording.cues} if len(values) < 1000 else ():
        own = lengths[labels[starts] == label]
        recording.durations[label] = float(np.median(own))
        if (not named or label in named) and own.min() > 20 and own.max() > 1.9 * own.min():
            recording.notes.append(
                f"the state {label} lasts {own.min()} to {own.max()} rows. Only the first row of "
                "each stretch is a cue, so cues with no other state between them count as one"
            )
    if device.joint:
        recording.cues = _parted(recording, table, device)


def _parted(recording: Recording, table: Table, device: Device) -> list[Cue]:
    """Each of the events on one row, at its own time where that is given."""
    columns = matching(device.dates, table.names)
    dates = table.texts(columns[0]) if columns and recording.clock else None
    cues = []
    for cue in recording.cues:
        labels = cue.label.split(device.joint)
        times = [] if dates is None else dates[cue.at].replace(",", ".").split(device.joint)
        for i, label in enumerate(labels):
            at = cue.at
            if recording.clock and len(times) == len(labels) and times[i]:
                stamps, step = recording.clock.stamps, recording.clock.step
                late = float(times[i]) - stamps[min(at, len(stamps) - 1)]
                at += int(np.floor(late / step + 0.05)) if abs(late) < 2 else 0
            cues.append(Cue(at, label_text(label)))
    return cues


def _close_holes(labels: NDArray[np.object_]) -> None:
    """Fill cells that went missing within a state: the row after them would pass for a cue."""
    starts = changes(labels)
    runs = labels[starts]
    holes = np.flatnonzero(runs[1:-1] == "") + 1
    if (labels == "").mean() < 0.01 and (runs[holes - 1] == runs[holes + 1]).all():
        for hole in holes:
            labels[starts[hole] : starts[hole + 1]] = runs[hole - 1]
