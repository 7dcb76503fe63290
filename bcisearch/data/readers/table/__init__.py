"""CSV, TSV and workbooks: a row for each sample, and usually a time and a marker column."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcisearch.data.readers import clocks
from bcisearch.data.readers.devices import device_of, matching, name_columns
from bcisearch.data.readers.source import Source
from bcisearch.data.readers.table.cues import LABEL, marker_column, set_cues
from bcisearch.data.readers.table.files import text_of
from bcisearch.data.readers.table.text import Table, parse
from bcisearch.data.readers.triggers import is_railed, not_signals
from bcisearch.data.recording import Recording, listed, slices_of
from bcisearch.eeg.channels import is_eeg, is_trigger, place
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.encoding import LEGACY

IN_MS = re.compile(r"(?i)(?<![a-z])(ms|msec|millis\w*)[)\] ]*$")
_TIME = re.compile(r"(?i)time|^(t|secs?|seconds|ms|zeit|temps|tiempo)(?![a-z0-9])")
_COUNTER = r"(eeg\.)?counter( \d+)?|sample[ _]?(index|number|count\w*|id)?|package[ _]?num\w*"
_BOOKKEEPING = re.compile(r"(?i)^$|^(unnamed|trial|epoch|run|session|subject|block|duration|id\b)")
_NUMBERED = re.compile(r"(?i)(eeg|exg|ch|chan|channel|electrode|e|[ _.-])*[a-h]?\d+")
_UNIT = re.compile(r"\s*[(\[]\s*([uµμm]?V|microvolts?)\s*[)\]]$|[ _][uµμm]V$")
_VOLTS = {"v": 1.0, "mv": 1e-3}
_STATED_RATE = re.compile(
    r"(?i)(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)\W{1,8}(?:eeg_)?|^time:(?=[\d.]+hz)|, ?sampling:)"
    r"(\d+(?:\.\d+|,0+(?!\d))?)(?!,?\d)"
)
_FEW_VALUES = 8
_DAY = 86_400


def read(source: Source) -> Recording:
    """A table of samples."""
    data = source.data
    notes: list[str] = []
    text, encoding = text_of(source.path, notes)
    table = parse(text, data.decimal)
    del text
    renamed = _name(table, data, notes)
    device = device_of(table.names)
    times = [i for i, name in enumerate(table.names) if _TIME.search(name)]
    rest = [i for i, name in enumerate(table.names) if i not in times and not _is_site(name)]
    guess = [i for i in rest if not _BOOKKEEPING.search(table.names[i])]
    marker = marker_column(table, device, data.markers, rest, guess)
    columns = [i for i in range(len(table.names)) if i not in (marker, *times)]
    columns = [i for i in columns if _is_site(table.names[i]) or _may_be_signal(table, i)]
    if renamed:
        columns = [i for i in columns if table.names[i].isdecimal()]
    if not columns:
        raise InputError(f"none of its columns holds a signal: {listed(table.names)}")
    signal = np.array([table.numbers(i) for i in columns])
    names = [_UNIT.sub("", table.names[i]) for i in columns]
    own = [i for i in matching(device.eeg, names) if is_eeg(names[i])] or list(range(len(names)))
    counters = [table.numbers(i) for i in matching(_COUNTER, table.names) if table.is_numeric(i)]
    column = min(times, key=lambda i: not table.is_numeric(i), default=None)
    rate = _stated_rate(table)
    stamps = None if column is None else _stamps(table, column, rate or data.sfreq, notes)
    kept = _samples(signal[own], table, marker, counters[0] if counters else stamps, notes)
    signal = signal if kept.all() else signal[:, kept]
    recording = Recording(len(columns), signal.shape[1], [], slices_of(signal), sfreq=rate)
    recording.notes = notes
    _set_channels(recording, signal, names, own)
    _to_one_unit(signal, [table.names[i] for i in columns])
    if column is not None and stamps is not None:
        _set_timing(recording, table, column, stamps[kept], data)
    if counters:
        clocks.apply_counter(recording, counters[0][kept])
    if marker is not None:
        set_cues(recording, table, marker, device, data)
        _rows_to_samples(recording, kept, data)
    if encoding == LEGACY and not "".join(names + [c.label for c in recording.cues]).isascii():
        recording.notes.append("is not UTF-8; names and labels are read as Windows-1252")
    return recording


def _name(table: Table, data: DataSpec, notes: list[str]) -> bool:
    """Name the columns of a table that does not. True if their roles had to be guessed."""
    if not all(name.isdecimal() or not name for name in table.names):
        return False
    if len(data.channel_names or ()) == len(table.names):
        table.names = list(data.channel_names or ())
        return False
    notes.append(name_columns(table))
    return True


def _is_site(name: str) -> bool:
    return place(_UNIT.sub("", name)) is not None


def _may_be_signal(table: Table, column: int) -> bool:
    name = table.names[column]
    if _BOOKKEEPING.search(name) or LABEL.search(name) or is_trigger(name):
        return False
    return table.is_numeric(column) and bool(table.frame[column].notna().any())


def _set_channels(
    recording: Recording, signal: NDArray[np.float64], names: list[str], own: list[int]
) -> None:
    """Columns without an electrode's name must look like EEG: others can give the label away."""
    recording.channels = None if all(name.isdecimal() for name in names) else names
    recording.not_eeg = set(range(len(names))) - set(own)
    unplaced = [i for i in own if not place(names[i])]
    coded = {unplaced[i] for i in not_signals(signal[unplaced])}
    for i in unplaced:
        is_numbered = _NUMBERED.fullmatch(names[i])
        if i in coded and is_railed(signal[i]):
            recording.mark_railed(i)
        elif i in coded or (not is_numbered and len(unplaced) < len(own) and _is_coarse(signal[i])):
            recording.not_eeg.add(i)


def _is_coarse(values: NDArray[np.float64]) -> bool:
    """Whether a column is a flag, or a slower signal whose rows are blank or held in between."""
    values = values[:20_000]
    held = np.mean(~(np.abs(np.diff(values)) > 0))
    return bool(held > 0.7 or len(np.unique(values)) <= _FEW_VALUES)


def _to_one_unit(signal: NDArray[np.float64], headings: list[str]) -> None:
    """Convert to volts if every heading gives a unit."""
    units = [_UNIT.search(heading) for heading in headings]
    if all(units):
        for values, unit in zip(signal, filter(None, units), strict=True):
            values *= _VOLTS.get(unit[0].strip(" _([])").lower(), 1e-6)


def _samples(
    signal: NDArray[np.float64],
    table: Table,
    marker: int | None,
    count: NDArray[np.float64] | None,
    notes: list[str],
) -> NDArray[np.bool_]:
    """The rows that are samples: not those that only hold an event, or repeat the row before."""
    kept = np.ones(signal.shape[1], dtype=bool)
    blank = np.isnan(signal).all(axis=0)
    if blank.any():
        texts = [i for i in range(len(table.names)) if i == marker or table.names[i] == "Elements"]
        for i in texts:
            cells = table.texts(i)
            if np.mean(cells[~blank] == "") > 0.999:
                kept &= ~(blank & (cells != ""))
    if count is not None:
        repeats = np.r_[False, (np.diff(count) == 0) & ~np.diff(signal).any(axis=0)]
        if repeats.mean() > 0.2 and np.diff(signal).any():
            kept &= ~repeats
            notes.append(f"{repeats.sum()} rows only repeat the row before, and are left out")
    if not kept.any():
        raise InputError("has no samples")
    return kept


def _stated_rate(table: Table) -> float | None:
    for text in (table.preamble, *table.names):
        if (stated := _STATED_RATE.search(text)) and float(stated[1].replace(",", ".")):
            return float(stated[1].replace(",", "."))
    for column in matching(r"sampl(e|ing)[ _]?rate", table.names):  # as OpenViBE 1 wrote it
        if table.is_numeric(column) and (first := table.numbers(column)[0]) > 0:
            return float(first)
    return None


def _stamps(
    table: Table, column: int, rate: float | None, notes: list[str]
) -> NDArray[np.float64] | None:
    """The column's times. Where they are unreadable, a known rate does without them."""
    numeric, name = table.is_numeric(column), table.names[column]
    stamps = table.numbers(column) if numeric else clock_times(table.texts(column))
    if np.isfinite(stamps).all() and (np.ptp(stamps) or not rate):
        return stamps
    if rate and not np.ptp(stamps[np.isfinite(stamps)] if np.isfinite(stamps).any() else 0):
        notes.append(f"the column {name!r} has no usable times, so lost samples pass unnoticed")
        return None
    line = table.lines[int(np.argmin(np.isfinite(stamps)))]
    hint = "" if np.isfinite(stamps).any() else ". Give the rate in Hz as data.sfreq"
    raise InputError(f"line {line}: the column {name!r} has no readable time{hint}")


def _set_timing(
    recording: Recording, table: Table, column: int, stamps: NDArray[np.float64], data: DataSpec
) -> None:
    name, known = table.names[column], recording.sfreq or data.sfreq
    unit: float | None = 1e3 if IN_MS.search(name) else 1
    if table.is_numeric(column) and unit == 1:
        unit = clocks.per_second(stamps, known)
    if unit:
        recording.stamp_unit = unit
        clocks.apply_stamps(recording, stamps / unit, data)
    else:
        clocks.apply_counter(recording, stamps)


def _rows_to_samples(recording: Recording, kept: NDArray[np.bool_], data: DataSpec) -> None:
    """A cue on a row that is no sample goes to the sample before it."""
    if not kept.all():
        samples = np.maximum(np.cumsum(kept) - 1, 0)
        last = len(kept) - 1
        recording.cues = [c._replace(at=int(samples[min(c.at, last)])) for c in recording.cues]
    rate = (recording.sfreq or data.sfreq or np.inf) / kept.mean()
    recording.durations = {label: rows / rate for label, rows in recording.durations.items()}


def clock_times(cells: Any) -> NDArray[np.float64]:
    """Seconds for times of day, or since 1970 for dates with times; NaN for other text."""
    cells = pd.Series(cells, dtype=str).str.replace(",", ".")
    if re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", cells[0]):
        seconds = pd.to_timedelta(cells, errors="coerce").dt.total_seconds().to_numpy(dtype=float)
        return np.asarray(seconds + _DAY * np.cumsum(np.diff(seconds, prepend=0) < -_DAY / 2))
    with warnings.catch_warnings(action="ignore"):
        moments = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
    return np.asarray((moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), dtype=float)
