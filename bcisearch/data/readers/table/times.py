"""What a table says of time: its stated rate, its time stamps and its sample counter."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcisearch.data.readers import clocks
from bcisearch.data.readers.devices import matching
from bcisearch.data.readers.table.cells import Table
from bcisearch.data.recording import Recording
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

IN_MS = re.compile(r"(?i)(?<![a-z])(ms|msec|millis\w*)[)\] ]*$")
"""A heading that says that its column is in milliseconds."""
_TIME = re.compile(r"(?i)time|^(t|secs?|seconds|ms|zeit|temps|tiempo)(?![a-z0-9])")
_SPAN = re.compile(r"(?i)delta|diff|reaction|response")
_COUNTER = r"(eeg\.)?counter( \d+)?|cnt|sample[ _]?(index|number|count\w*|id)?|package[ _]?num\w*"
_BEFORE_RATE = (
    r"sampl(?:e|ing)[ _]?(?:rate|freq\w*)\W{1,8}(?:eeg_)?",  # `Sample Rate = 250`, `rate:eeg_128`
    r"^time:(?=[\d.]+hz)",  # OpenViBE's `Time:128Hz`
    r", ?sampling:",  # Emotiv's TestBench
)
_STATED_RATE = re.compile(rf"(?i)(?:{'|'.join(_BEFORE_RATE)})(\d+(?:\.\d+|,0+(?!\d))?)(?!,?\d)")
_DAY = 86_400


def time_columns(table: Table) -> list[int]:
    """The columns whose headings tell of time. Those that hold numbers come first."""
    columns = [i for i, name in enumerate(table.names) if _TIME.search(name)]
    return sorted(columns, key=lambda i: not table.is_numeric(i))


def clock_column(table: Table) -> int | None:
    """The column with each row's time. A span of time, such as `DeltaTime`, is no clock."""
    return next((i for i in time_columns(table) if not _SPAN.search(table.names[i])), None)


def stated_rate(table: Table) -> float | None:
    """The rate in Hz that the preamble, a heading or a column of its own gives."""
    for text in (table.preamble, *table.names):
        stated = _STATED_RATE.search(text)
        rate = float(stated[1].replace(",", ".")) if stated else 0
        if rate:
            return rate
    for column in matching(r"sampl(e|ing)[ _]?rate", table.names):  # as OpenViBE 1 wrote it
        if table.is_numeric(column) and table.numbers(column)[0] > 0:
            return float(table.numbers(column)[0])
    return None


def read_counter(table: Table) -> NDArray[np.float64] | None:
    """Each row's number in the table's own count of samples, if it has one."""
    for column in matching(_COUNTER, table.names):
        if table.is_numeric(column):
            values = table.numbers(column)
            return table.damage.bridged(values)
    return None


def read_stamps(
    table: Table, column: int, rate: float | None, notes: list[str]
) -> NDArray[np.float64] | None:
    """Each row's time, in the column's own unit. None if a known rate must do without them."""
    name = table.names[column]
    if table.is_numeric(column):
        stamps = table.numbers(column)
    else:
        stamps = clock_times(table.texts(column).tolist())
    is_readable = np.isfinite(stamps)
    if rate and len(np.unique(stamps[is_readable])) < 2:
        notes.append(f"the column {name!r} has no usable times, so lost samples pass unnoticed")
        return None
    fault = f"the column {name!r} has no readable time"
    if not is_readable.any():
        raise InputError(
            f"line {table.damage.lines[0]}: {fault}. Give the rate in Hz as data.sfreq"
        )
    for row in np.flatnonzero(~is_readable).tolist():
        table.damage.add(row, fault)
    return table.damage.bridged(stamps)


def set_timing(
    recording: Recording, table: Table, column: int, stamps: NDArray[np.float64], data: DataSpec
) -> None:
    """Set the recording's rate and breaks from the time column, whose unit is found first."""
    per_second: float | None = 1
    if IN_MS.search(table.names[column]):
        per_second = 1e3
    elif table.is_numeric(column):
        per_second = clocks.per_second(stamps, recording.sfreq or data.sfreq)
    if per_second is None:  # the column only counts rows
        clocks.apply_counter(recording, stamps)
    else:
        recording.stamp_unit = per_second
        clocks.apply_stamps(recording, stamps / per_second, data)


def clock_times(cells: Sequence[str]) -> NDArray[np.float64]:
    """Seconds for times of day or spans, or since 1970 for dates with times; NaN for other text."""
    texts = pd.Series(cells, dtype=str).str.replace(",", ".")
    first = next((text for text in texts if text), "")
    if re.fullmatch(r"(-?\d+ days? \+?)?\d+:\d\d:\d\d(\.\d+)?", first):
        spans = pd.to_timedelta(texts, errors="coerce")
        seconds = spans.dt.total_seconds().to_numpy(dtype=float)
        passes_midnight = np.diff(seconds, prepend=0) < -_DAY / 2
        return np.asarray(seconds + _DAY * np.cumsum(passes_midnight))
    with warnings.catch_warnings(action="ignore"):
        moments = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
    since_1970 = moments - pd.Timestamp(0, tz="UTC")
    return np.asarray(since_1970.dt.total_seconds(), dtype=float)
