"""What the columns of a table are: by a device's own headings, or by place where it has none."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bcisearch.data.readers.table.text import Table
from bcisearch.data.readers.triggers import counts_up, is_railed, looks_like_codes


@dataclass(frozen=True)
class Device:
    """A program's table. Each field is a regular expression for a whole heading."""

    sign: str
    """A heading that tells the program."""
    eeg: str = ".*"
    markers: tuple[str, ...] = ()
    """Of these, the first that holds anything has the cues."""
    joint: str = ""
    """What joins the events that fall on one row."""
    dates: str = ""
    """The column with the events' exact times."""
    chatter: str = ""
    """Markers that are the device's own, and no cues."""


_DEVICES = {
    "Emotiv": Device(
        sign=r"EEG\.(Counter|RawCq|Interpolated)",
        eeg=r"EEG\.\w+",
        markers=("Marker ?Value ?Int", r"EEG\.Marker ?Hardware"),
    ),
    "Mind Monitor": Device(
        sign="RAW_(TP9|AF7)", eeg=r"RAW_\w+", markers=("Markers?", "Elements"), chatter="/muse/.*"
    ),
    "OpenBCI GUI": Device(
        sign=r"EXG Channel \d+", eeg=r"EXG Channel \d+", markers=("Marker( Channel)?",)
    ),
    "OpenViBE": Device(sign="Event Id", markers=("Event Id",), joint=":", dates="Event Date"),
}
# BrainFlow's columns before the time and the marker: how many, the first EEG one, and how many EEG.
_BOARDS = {
    22: (1, 8),  # Cyton
    30: (1, 16),  # Cyton with Daisy
    13: (1, 4),  # Ganglion
    17: (0, 8),  # Unicorn
    6: (1, 4),  # Muse 2 and S
    10: (1, 4),  # BrainBit
}
_UNIX_SECONDS = 1e8
_WEAKER = 30  # an accelerometer's values, in g, spread this many times less than EEG in µV


def device_of(names: list[str]) -> Device:
    """The device whose headings these are, or one that says nothing."""
    known = (device for device in _DEVICES.values() if matching(device.sign, names))
    return next(known, Device(sign=""))


def matching(heading: str, names: list[str]) -> list[int]:
    """The columns with such a heading."""
    return [i for i, name in enumerate(names) if heading and re.fullmatch(heading, name, re.I)]


def name_columns(table: Table) -> str:
    """Give a table without headings some. EEG columns keep their numbers. Says what was done."""
    columns = [i for i, name in enumerate(table.names) if name]
    numeric = {i: table.numbers(i) for i in columns if table.is_numeric(i)}
    rising = [i for i, values in numeric.items() if counts_up(values) or _is_unix_time(values)]
    roles = {i: "counter" if _is_counter(numeric[i]) else "time" for i in rising}
    for i in columns:
        if i not in numeric:
            roles[i] = "time" if re.search(r"\d:\d\d:\d\d", table.texts(i)[0]) else "marker"
    is_brainflow = len(columns) > 3 and _is_unix_time(numeric.get(columns[-2], np.zeros(1)))
    eeg = [i for i in columns if i not in roles]
    if is_brainflow and columns[-1] not in roles:
        roles[eeg.pop()] = "marker"
        first, count = _BOARDS.get(len(columns) - 2, (0, 0))
        eeg = columns[first : first + count] or _strong(eeg, numeric)
    elif "openbci" in table.preamble.lower() or "obci" in table.preamble.lower():
        stated = re.search(r"(?i)number of channels\W+(\d+)", table.preamble)
        count = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n <= len(eeg))
        roles[columns[0]] = "counter"
        eeg = columns[1 : 1 + count]
    else:
        coded = [i for i in eeg if _holds_codes(numeric[i])]
        roles |= dict.fromkeys(coded, "marker")
        eeg = _strong([i for i in eeg if i not in coded], numeric)
    for i in columns:
        if i not in eeg:
            table.names[i] = f"{roles.get(i, 'other')} {i}"
    return (
        f"has no names for its columns. Those taken for EEG, counted from 0: {_span(eeg)}. "
        f"To say otherwise, name all {len(table.names)} in data.channel_names"
    )


def _is_unix_time(values: np.ndarray) -> bool:
    return bool(np.median(values) > _UNIX_SECONDS and values[-1] > values[0])


def _is_counter(values: np.ndarray) -> bool:
    return bool(np.nanmedian(np.diff(values)) <= 2 and (values % 1 == 0).all() and values[0] < 1e8)


def _holds_codes(values: np.ndarray) -> bool:
    return looks_like_codes(pd.factorize(values)[0]) and not is_railed(values)


def _strong(columns: list[int], numeric: dict[int, np.ndarray]) -> list[int]:
    """Without the last columns, if they are far weaker than the first."""
    spread = np.array([np.nanstd(numeric[i]) for i in columns])
    if not (spread > 0).any():
        return columns
    strong = np.flatnonzero(spread * _WEAKER > np.min(spread[spread > 0][:2]))
    return columns[: strong[-1] + 1]


def _span(columns: list[int]) -> str:
    if len(columns) > 2 and columns[-1] - columns[0] == len(columns) - 1:
        return f"{columns[0]} to {columns[-1]}"
    return ", ".join(map(str, columns))
