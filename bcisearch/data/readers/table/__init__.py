"""CSV, TSV and workbooks: a row for each sample, and usually a time and a marker column."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.messages import name_list
from bcisearch.data.readers import clocks
from bcisearch.data.readers.channel_content import Content, content_of
from bcisearch.data.readers.companions import events_beside
from bcisearch.data.readers.devices import Device, device_of
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.readers.table import cues, times
from bcisearch.data.readers.table.cells import Table
from bcisearch.data.readers.table.epochs import StackedEpochs, apply_epochs, find_epochs
from bcisearch.data.readers.table.files import text_of
from bcisearch.data.readers.table.text import parse
from bcisearch.data.readers.table.unnamed import name_columns
from bcisearch.data.recording import Recording, slices_of
from bcisearch.eeg.channels import place
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.encoding import LEGACY

_BOOKKEEPING = re.compile(r"(?i)^$|^(unnamed|trial|epoch|run|session|subject|block|duration|id\b)")
_NUMBERED = re.compile(r"(?i)(eeg|exg|ch|chan|channel|electrode|e|[ _.-])*[a-h]?\d+")
_UNIT = re.compile(r"\s*[(\[]\s*([uµμm]?V|microvolts?)\s*[)\]]$|[ _][uµμm]V$")
_VOLTS = {"v": 1.0, "mv": 1e-3}  # any other unit is microvolts
_FEW_VALUES = 8
_FEWEST_SAMPLES = 32
_SIGNAL_NUMBERS = 1000  # a workbook's sheet with fewer numbers holds notes


@dataclass(frozen=True)
class _Columns:
    """What a table's columns are for."""

    device: Device
    signals: list[int]
    time: int | None
    marker: int | None


def read(source: SourceFile) -> Recording:
    """A table of samples."""
    data = source.data
    notes: list[str] = []
    text, encoding = text_of(source.path, notes, data.stream, _SIGNAL_NUMBERS)
    table = parse(text, data, notes)
    del text  # it may take gigabytes
    columns = _find_columns(table, data, notes)
    headings = [table.names[i] for i in columns.signals]
    names = [_UNIT.sub("", heading) for heading in headings]
    eeg_rows = columns.device.eeg_rows(names)
    signal = np.array([table.numbers(i) for i in columns.signals])
    _check_orientation(signal, data)

    rate = times.stated_rate(table)
    stamps = None
    if columns.time is not None:
        stamps = times.read_stamps(table, columns.time, rate or data.sfreq, notes)
    counter = times.read_counter(table)
    kept = _sample_rows(
        signal[eeg_rows], table, columns, stamps if counter is None else counter, notes
    )
    stack = _stacked_epochs(source, table, columns, stamps) if kept.all() else None
    if not kept.all():
        signal = signal[:, kept]

    recording = Recording(len(signal), signal.shape[1], [], slices_of(signal), sfreq=rate)
    recording.notes = notes
    _set_channels(recording, signal, names, eeg_rows)
    _to_one_unit(signal, headings)
    if columns.time is not None and stamps is not None:
        stamps = stack.joined(stamps) if stack else stamps[kept]
        times.set_timing(recording, table, columns.time, stamps, data)
    if counter is not None:
        clocks.apply_counter(recording, counter[kept])
    if stack is not None:
        apply_epochs(recording, stack, signal, data)
    elif columns.marker is not None:
        cues.set_cues(recording, table, columns.marker, columns.device, data)
        _rows_to_samples(recording, kept, data)
    _mark_damage(recording, table, kept)
    labels = [cue.label for cue in recording.cues]
    if encoding == LEGACY and not "".join(names + labels).isascii():
        notes.append("is not UTF-8; names and labels are read as Windows-1252")
    return recording


def _find_columns(table: Table, data: DataSpec, notes: list[str]) -> _Columns:
    """Tell the time, the markers and the signals apart."""
    roles_are_guessed = name_columns(table, data, notes)
    names = table.names
    device = device_of(names)
    time_columns = times.time_columns(table)
    rest = [i for i in range(len(names)) if i not in time_columns]
    if data.markers:
        marker: int | None = cues.named_column(table, data.markers)
    else:
        by_heading = [i for i in rest if not _is_site(names[i])]
        by_content = [i for i in by_heading if not _BOOKKEEPING.search(names[i])]
        marker = cues.marker_column(table, device, by_heading, by_content)
    signals = [i for i in rest if i != marker and _may_be_signal(table, i)]
    if roles_are_guessed:
        signals = [i for i in signals if names[i].isdecimal()]
    if not signals:
        raise InputError(f"none of its columns holds a signal: {name_list(names)}")
    return _Columns(device, signals, times.clock_column(table), marker)


def _is_site(heading: str) -> bool:
    """Whether a heading is a 10-05 name, perhaps with a unit."""
    return place(_UNIT.sub("", heading)) is not None


def _may_be_signal(table: Table, column: int) -> bool:
    """Whether a column is an electrode's, or holds numbers under a heading that tells nothing."""
    name = table.names[column]
    if _is_site(name):
        return True
    if _BOOKKEEPING.search(name) or cues.is_marker_heading(name):
        return False
    return table.is_numeric(column) and not table.is_empty(column)


def _check_orientation(signal: NDArray[np.float64], data: DataSpec) -> None:
    """Refuse a table whose few rows are unlikely to be samples, and one with a single row."""
    n_channels, n_times = signal.shape
    if n_times < _FEWEST_SAMPLES <= n_channels and not data.axes:
        raise InputError(
            f"has only {n_times} rows, of {n_channels} columns. If each row is a channel, "
            "set data.axes: [channels, times]"
        )
    if n_times < 2:
        raise InputError("has only one row of numbers")


def _sample_rows(
    eeg: NDArray[np.float64],
    table: Table,
    columns: _Columns,
    count: NDArray[np.float64] | None,
    notes: list[str],
) -> NDArray[np.bool_]:
    """Which rows are samples: not those that only hold an event, or repeat the row before.

    `count` is each row's number or time.
    """
    kept = np.ones(eeg.shape[1], dtype=bool)
    is_blank = np.isnan(eeg).all(axis=0)
    if is_blank.all():
        raise InputError("has no samples")
    if is_blank.any():
        for column, name in enumerate(table.names):
            if column == columns.marker or name == "Elements":  # Mind Monitor's events
                has_event = table.texts(column) != ""
                if has_event[~is_blank].mean() < 0.001:
                    kept &= ~(is_blank & has_event)
    if count is not None:
        moves = np.diff(eeg).any(axis=0)
        repeats = np.concatenate([[False], (np.diff(count) == 0) & ~moves])
        if repeats.mean() > 0.2 and moves.any():
            kept &= ~repeats
            notes.append(f"{repeats.sum()} rows only repeat the row before, and are left out")
    return kept


def _stacked_epochs(
    source: SourceFile, table: Table, columns: _Columns, stamps: NDArray[np.float64] | None
) -> StackedEpochs | None:
    """The epochs that the table holds one below the other, unless the user cuts it otherwise."""
    if source.data.events or source.data.stride or source.data.trigger_mask:
        return None
    labels = None
    if columns.marker is not None:
        labels = cues.row_labels(table, columns.marker, columns.device)
    stack = find_epochs(table, stamps, labels)
    if stack and not stack.is_labelled and events_beside(source.path):
        return None
    return stack


def _set_channels(
    recording: Recording, signal: NDArray[np.float64], names: list[str], eeg_rows: list[int]
) -> None:
    """Name the channels, and mark those that are no EEG: they can give the label away."""
    if not all(name.isdecimal() for name in names):
        recording.channels = names
    recording.not_eeg = set(range(len(names))) - set(eeg_rows)
    unplaced = [row for row in eeg_rows if not place(names[row])]
    has_sites = len(unplaced) < len(eeg_rows)
    for row in unplaced:
        content = content_of(signal[row])
        is_stranger = has_sites and not _NUMBERED.fullmatch(names[row])
        if content is Content.RAILED:
            recording.mark_railed(row)
        elif content is not Content.SIGNAL or (is_stranger and _is_coarse(signal[row])):
            recording.not_eeg.add(row)


def _is_coarse(values: NDArray[np.float64]) -> bool:
    """Whether a column is a flag, or a slower signal whose rows are blank or held in between."""
    values = values[:20_000]
    moves = np.abs(np.diff(values)) > 0
    return bool(moves.mean() < 0.3 or len(np.unique(values)) <= _FEW_VALUES)


def _to_one_unit(signal: NDArray[np.float64], headings: list[str]) -> None:
    """Convert the signal to volts, in place, if every heading gives a unit."""
    units = [_UNIT.search(heading) for heading in headings]
    if all(units):
        for values, unit in zip(signal, filter(None, units), strict=True):
            values *= _VOLTS.get(unit[0].strip(" _([])").lower(), 1e-6)


def _sample_of_row(kept: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Each row's sample. A row that is no sample gets the sample before it."""
    return np.maximum(np.cumsum(kept) - 1, 0)


def _rows_to_samples(recording: Recording, kept: NDArray[np.bool_], data: DataSpec) -> None:
    """Convert the cues from rows to samples, and their durations from rows to seconds."""
    if not kept.all():
        samples = _sample_of_row(kept)
        last_row = len(kept) - 1
        recording.cues = [
            cue._replace(at=int(samples[min(cue.at, last_row)])) for cue in recording.cues
        ]
    rows_per_second = (recording.sfreq or data.sfreq or np.inf) / kept.mean()
    for label, n_rows in recording.durations.items():
        recording.durations[label] = n_rows / rows_per_second


def _mark_damage(recording: Recording, table: Table, kept: NDArray[np.bool_]) -> None:
    """Keep every epoch off the damaged rows, and name them."""
    if not table.damage.rows:
        return
    recording.notes.append(table.damage.note())
    for sample in _sample_of_row(kept)[table.damage.rows].tolist():
        if recording.epochs is not None:
            epoch, time = divmod(sample, recording.n_times)
            recording.epochs[epoch, :, time] = np.nan
            continue
        for edge in (sample, sample + 1):
            if edge not in recording.breaks:
                recording.breaks.append(edge)
                recording.lost[edge] = 0
