"""Cues in a second table, by sample or by time."""

import csv
import re
import statistics
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.readers.companions import events_beside, find_companion
from bcisearch.data.readers.source import Source
from bcisearch.data.readers.table import IN_MS, clock_times
from bcisearch.data.readers.table.files import text_of
from bcisearch.data.readers.table.text import MISSING
from bcisearch.data.recording import Cue, Recording, blame, listed
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.encoding import LEGACY
from bcisearch.spec.labels import label_text

Columns = dict[str, list[str]]

# In the order of preference. A heading may end in a unit, such as `(s)` or `_ms`.
_TIMES = (
    "onset",
    r"time ?stamps?",
    r"(start|event|cue|marker)? ?(times?|date)|t|sec(ond)?s?|start",
)
_SAMPLES = (r"(onset |start )?samples?( index| number)?", "latency", "pos(ition)?", "index|row")
_LABELS = (
    "trial type",
    "labels?|class(es)?|condition",
    "marker value",
    r"(event|marker|trig(ger)?|stim(ulus)?)s?( ?(id|code|name|type|value|label))?",
    "type|description|identifier|code|value|cue|annotation|name",
)
_UNIX_SECONDS = 1e8
_COMMENT = ("#", "%", "//")


def apply_events(recording: Recording, source: Source) -> None:
    """Take the cues from `data.events`; or, where there are none, from a table beside the file."""
    if source.data.events:
        path = find_companion(source, "events")
        if path is None:
            raise InputError(
                f"has no table of events beside it like data.events: {source.data.events!r}"
            )
    elif recording.cues or not (path := events_beside(source.path)):
        return
    else:
        recording.notes.append(f"its cues are taken from {path.name}")
    if recording.epochs is not None:
        raise InputError("holds epochs, which have no place for events. Use data.label_files")
    with blame(f"its events table {path.name}"):
        _set_cues(recording, _columns(path, recording.notes), source.data)


def _columns(path: Path, notes: list[str]) -> Columns:
    text, encoding = text_of(path, notes)
    if encoding == LEGACY:
        notes.append(f"{path.name} is not UTF-8; its labels are read as Windows-1252")
    lines = [line.strip(" ") for line in text.split("\n")]
    lines = [line for line in lines if line.strip("\t,; ") and not line.startswith(_COMMENT)]
    last = lines[-20:]
    delimiter = next((d for d in "\t;|," if 2 * sum(d in line for line in last) > len(last)), " ")
    rows = [
        [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
        for line in lines
    ]
    start = next((i for i, row in enumerate(rows) if len(row) > 1 and _has_time(row)), None)
    if start is None:
        raise InputError("has no rows with a time or a sample, and a label")
    width = len(rows[start])
    above = [row for row in rows[:start] if len(row) >= width and not _is_units(row)]
    header = above[-1] if above else [str(i) for i in range(width)]
    body = [row + [""] * len(header) for row in rows[start:]]
    return {name: [row[i] for row in body] for i, name in enumerate(header) if name}


def _is_units(row: list[str]) -> bool:
    return all(re.fullmatch(r"|-|m?s|sec|[(\[].*[)\]]", cell) for cell in row)


def _has_time(row: list[str]) -> bool:
    is_setting = row[0].endswith((":", "=")) or "=" in row[0]
    return not is_setting and any(re.fullmatch(r"[-+]?\d[-+\d.,:eTZ ]*", cell) for cell in row)


def _heading(columns: Columns, patterns: tuple[str, ...]) -> str | None:
    for pattern in patterns:
        for name in columns:
            if re.fullmatch(rf"({pattern})( ?[(\[].*| m?s| sec\w*)?", name.replace("_", " "), re.I):
                return name
    return None


def _set_cues(recording: Recording, columns: Columns, data: DataSpec) -> None:
    order = (
        (_SAMPLES, _TIMES) if (data.event_times or "").startswith("sample") else (_TIMES, _SAMPLES)
    )
    when = _heading(columns, order[0] + order[1]) or ("0" if "0" in columns else None)
    if when is None:
        raise InputError(f"has no column such as onset, time or sample, among {listed(columns)}")
    rest = {name: cells for name, cells in columns.items() if name != when}
    what = data.markers or _heading(rest, _LABELS)
    length = _heading(rest, ("duration",))
    others = [name for name in rest if name != length]
    if not others:
        raise InputError(f"has no column of labels, among {listed(columns)}")
    if what is None and (len(others) == 1 or when == "0"):
        what = others[-1]
    if what is None:
        raise InputError(f"which of {listed(rest)} holds the labels? Set data.markers")
    if what not in columns:
        raise InputError(f"data.markers: {unknown('column', what, columns)}")
    rows = [
        i for i, cell in enumerate(columns[what]) if {cell, columns[when][i]}.isdisjoint(MISSING)
    ]
    labels = [label_text(columns[what][i]) for i in rows]
    if untimed := sum(cell not in MISSING for cell in columns[what]) - len(rows):
        recording.notes.append(f"{untimed} of its events have no time, and are left out")
    is_sample = _heading({when: []}, _SAMPLES) is not None
    values = _numbers(_ungrouped([columns[when][i] for i in rows], is_sample, data), when)
    samples = _samples(recording, values, when, is_sample, data) if rows else []
    if rows and not any(0 <= at < recording.n_times for at in samples):
        raise InputError(
            f"its {when!r} runs from {values.min():g} to {values.max():g}, all outside the "
            "recording. Give its unit as data.event_times"
        )
    recording.cues = [Cue(at, label) for at, label in zip(samples, labels, strict=True)]
    recording.durations = {}
    if length and not is_sample and not IN_MS.search(length):
        cells = ["0" if rest[length][i] in MISSING else rest[length][i] for i in rows]
        seconds = _numbers(cells, length)
        for label in set(labels):
            recording.durations[label] = statistics.median(seconds[np.array(labels) == label])


def _ungrouped(cells: list[str], is_sample: bool, data: DataSpec) -> list[str]:
    """Without thousands separators. In a count of samples, `1,153` is not plainly a fraction."""
    if data.decimal:
        return [cell.replace("," if data.decimal == "point" else ".", "") for cell in cells]
    doubts = [cell for cell in cells if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)]
    if is_sample and doubts and all(cell in doubts or cell.isdecimal() for cell in cells):
        raise InputError(
            f"{doubts[0]!r} could have a decimal sign or a thousands separator. "
            "Set data.decimal to point or comma"
        )
    return cells


def _numbers(cells: list[str], name: str) -> NDArray[np.float64]:
    if cells and ":" in cells[0]:
        values = clock_times(cells)
    else:
        plain = (cell.replace(",", ".") for cell in cells)
        number = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
        values = np.array([float(cell) if number.fullmatch(cell) else np.nan for cell in plain])
    if not np.isfinite(values).all():
        odd = cells[int(np.argmin(np.isfinite(values)))]
        raise InputError(f"{odd[:40]!r} in the column {name!r} is not a number or a time")
    return values


def _samples(
    recording: Recording, values: NDArray[np.float64], name: str, is_sample: bool, data: DataSpec
) -> list[int]:
    sfreq, unit = recording.sfreq or data.sfreq, data.event_times
    whole = bool((values % 1 == 0).all())
    if name == "0":  # no heading: whole numbers that would pass the end as seconds are samples
        is_sample = whole and (not sfreq or values.max() * sfreq > recording.n_times)
    elif is_sample and not whole and sfreq and values.max() * sfreq <= recording.n_times:
        is_sample = False  # Emotiv's `latency`
    if unit.startswith("sample") if unit else is_sample:
        if unit is None and recording.counter is not None:
            at = np.searchsorted(recording.counter, values)
            return [int(n) for n in np.where(values < recording.counter[0], -1, at)]
        first = unit == "samples_from_1" if unit else name.lower().startswith(("latency", "pos"))
        return [round(value) - first for value in values.tolist()]
    if not sfreq:
        raise InputError("gives times, but the rate is not known: give it in Hz as data.sfreq")
    in_ms = unit == "ms" if unit else bool(IN_MS.search(name))
    seconds = values / 1000 if in_ms else values
    if clock := recording.clock:
        start, end = clock.stamps.min(), clock.stamps.max()
        too_late = seconds.max() > end - start
        # Times may be on the recording's own clock, and in its unit. An onset rarely is.
        units = (1, 1e3, 1e6, 1e9) if start > _UNIX_SECONDS else (1, recording.stamp_unit)
        scales = units if too_late and not (unit or in_ms) else (1,)
        for scale in scales if too_late or not name.lower().startswith("onset") else ():
            if np.mean((start <= seconds / scale) & (seconds / scale <= end)) > 0.5:
                return clock.samples_at(seconds / scale)
        if clock.jumps:
            return clock.samples_at(seconds + clock.stamps[0])
    return [round(value * sfreq) for value in seconds.tolist()]
