"""Give names to the columns of a table that has none: by a known layout, or by what they hold."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers.channel_content import counts_up, filled, is_unix_time
from bcisearch.data.readers.devices import DeviceLayout, layout_of
from bcisearch.data.readers.table.cells import Table
from bcisearch.data.readers.table.cues import holds_codes, holds_few_values
from bcisearch.spec import DataSpec

_WEAKER = 30  # an accelerometer's values, in g, spread this many times less than EEG in µV

Numbers = dict[int, NDArray[np.float64]]
"""The values of each column that holds numbers."""


@dataclass
class _Guess:
    """What the unnamed columns are taken for."""

    eeg: list[int]
    roles: dict[int, str]
    """`counter`, `time`, `marker` or `aux`. Any other column is `other`, and is never used."""


def name_columns(table: Table, data: DataSpec, notes: list[str]) -> bool:
    """Name the columns that have only numbers for names. True if their roles were guessed.

    The EEG columns then keep their numbers, and the others become `time 22` and the like.
    """
    columns = [i for i, name in enumerate(table.names) if name.isdecimal()]
    headings = [name for name in table.names if name and not name.isdecimal()]
    repeats_headings = len(set(headings)) < len(headings)
    if (not headings or repeats_headings) and len(data.channel_names or ()) == len(table.names):
        table.names = list(data.channel_names or ())
        return False
    if not columns:
        return False
    numbers = {i: table.numbers(i) for i in columns if table.is_numeric(i)}
    layout = layout_of([numbers.get(i) for i in columns])
    if layout is not None:
        guess = _by_layout(table, columns, numbers, layout)
    elif not headings:
        guess = _by_content(table, columns, numbers)
    else:
        return False
    for i in columns:
        if i not in guess.eeg:
            table.names[i] = f"{guess.roles.get(i, 'other')} {i}"
    notes.append(
        "has no names for its columns. Those taken for EEG, counted from 0: "
        f"{_span(guess.eeg)}. To say otherwise, name all {len(table.names)} in data.channel_names"
    )
    return True


def _by_layout(table: Table, columns: list[int], numbers: Numbers, layout: DeviceLayout) -> _Guess:
    """The roles in a known layout. A column that the user added may hold labels."""
    free = [columns[i] for i in layout.free_channels(len(columns))]
    roles = _clocks_and_texts(table, free, numbers)
    for i in free:
        if i not in roles and holds_codes(table, i):
            roles[i] = "marker"
    roles[columns[layout.counter]] = "counter"
    if layout.has_time:
        # A clock that the user added must not take the place of the board's.
        roles = {i: role for i, role in roles.items() if role != "time"}
        roles[columns[layout.last]] = "time"
    if layout.marker is not None and layout.marker < len(columns):
        roles[columns[layout.marker]] = "marker"
    return _Guess([columns[i] for i in layout.eeg], roles)


def _by_content(table: Table, columns: list[int], numbers: Numbers) -> _Guess:
    """The roles in any other table."""
    roles = _clocks_and_texts(table, columns, numbers)
    rest = [i for i in columns if i not in roles]
    ends_in_time_and_marker = (
        len(columns) > 3
        and columns[-2] in numbers
        and is_unix_time(numbers[columns[-2]])
        and columns[-1] in rest
    )
    if ends_in_time_and_marker:  # as all of BrainFlow's boards do
        roles[rest.pop()] = "marker"
        return _Guess(_strong(rest, numbers), roles)
    if re.search("(?i)openbci|obci", table.preamble):
        count = _openbci_channels(table.preamble, len(rest))
        roles[columns[0]] = "counter"
        # In the GUI's other modes, the accelerometer's columns hold its inputs or markers.
        return _Guess(columns[1 : 1 + count], dict.fromkeys(rest, "aux") | roles)
    steady = [i for i in rest if holds_few_values(table, i)]
    roles |= {i: "marker" for i in steady if holds_codes(table, i)}
    return _Guess(_strong([i for i in rest if i not in steady], numbers), roles)


def _clocks_and_texts(table: Table, columns: list[int], numbers: Numbers) -> dict[int, str]:
    """The roles of those columns that count upwards or hold text."""
    roles = {}
    for i in columns:
        if i not in numbers:
            roles[i] = "time" if re.search(r"\d:\d\d:\d\d", table.texts(i)[0]) else "marker"
        elif counts_up(numbers[i]) or is_unix_time(numbers[i]):
            roles[i] = "counter" if _is_counter(numbers[i]) else "time"
    return roles


def _is_counter(values: NDArray[np.float64]) -> bool:
    """Whether a rising column counts samples. A clock in whole milliseconds has larger steps."""
    is_whole = (filled(values) % 1 == 0).all()
    return bool(is_whole and np.nanmedian(np.diff(values)) <= 2 and not is_unix_time(values))


def _openbci_channels(preamble: str, n_columns: int) -> int:
    """The number of EEG channels that the file states, or else the largest board's that fits."""
    stated = re.search(r"(?i)number of channels\W+(\d+)", preamble)
    if stated:
        return int(stated[1])
    return max(count for count in (0, 4, 8, 16) if count <= n_columns)


def _strong(columns: list[int], numbers: Numbers) -> list[int]:
    """The columns without the last ones, if those are empty or far weaker than the first."""
    spreads = np.zeros(len(columns))
    for place, column in enumerate(columns):
        values = filled(numbers[column])
        spreads[place] = values.std() if len(values) else 0
    if not spreads.any():
        return columns
    reference = spreads[spreads > 0][:2].min()
    strong = np.flatnonzero(spreads > reference / _WEAKER)
    return columns[: strong[-1] + 1]


def _span(columns: list[int]) -> str:
    """`1 to 8`, or `1, 3, 4`."""
    if len(columns) > 2 and columns[-1] - columns[0] == len(columns) - 1:
        return f"{columns[0]} to {columns[-1]}"
    return ", ".join(map(str, columns))
