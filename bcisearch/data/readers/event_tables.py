"""Cues in a second table, by sample or by time."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.messages import blame, name_list
from bcisearch.data.readers.channel_content import UNIX_SECONDS
from bcisearch.data.readers.companions import events_beside, find_companion
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.readers.table.cells import MISSING
from bcisearch.data.readers.table.files import text_of
from bcisearch.data.readers.table.times import IN_MS, clock_times
from bcisearch.data.recording import Cue, Recording
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.encoding import LEGACY
from bcisearch.spec.labels import label_text

Columns = dict[str, list[str]]
"""Each heading's cells. A table without a header has the headings `0`, `1` and so on."""

# Headings, in the order of preference. Each may end in a unit, such as `(s)` or `_ms`.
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
_UNIT = r"( ?[(\[].*| m?s| sec\w*)?"
_NO_HEADING = "0"
_COMMENT = ("#", "%", "//")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class _Onsets(NamedTuple):
    """A column that says when the events are."""

    heading: str
    values: NDArray[np.float64]
    are_samples: bool


def apply_events(recording: Recording, source: SourceFile) -> None:
    """Take the cues from `data.events`, or else from a table beside the file."""
    pattern = source.data.events
    path = find_companion(source, "events") if pattern else events_beside(source.path)
    if path is None:
        raise InputError(f"has no table of events beside it like data.events: {pattern!r}")
    if recording.epochs is not None:
        raise InputError("holds epochs, which have no place for events. Use data.label_files")
    with blame(f"its events table {path.name}"):
        columns = _read_columns(path, recording.notes)
        if columns:
            _set_cues(recording, columns, source.data)
        elif pattern:
            raise InputError("has no rows with a time or a sample, and a label")
    if not pattern:
        # EmotivPRO writes its table even where no marker was set.
        found = "its cues are taken from" if columns else "no events were found in"
        recording.notes.append(f"{found} {path.name}")


def _read_columns(path: Path, notes: list[str]) -> Columns:
    """The table's columns; none if no row has a time."""
    text, encoding = text_of(path, notes)
    if encoding == LEGACY:
        notes.append(f"{path.name} is not UTF-8; its labels are read as Windows-1252")
    lines = [line.strip(" ") for line in text.split("\n")]
    lines = [line for line in lines if line.strip("\t,; ") and not line.startswith(_COMMENT)]
    delimiter = _delimiter(lines[-20:])
    rows = []
    for line in lines:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        rows.append([cell.strip() for cell in cells])
    start = next((i for i, row in enumerate(rows) if _is_event(row)), None)
    if start is None:
        return {}
    width = len(rows[start])
    above = [row for row in rows[:start] if len(row) >= width and not _holds_units(row)]
    header = above[-1] if above else [str(i) for i in range(width)]
    padded = [row + [""] * len(header) for row in rows[start:]]
    columns = {}
    for i, heading in enumerate(header):
        if heading:
            columns[heading] = [row[i] for row in padded]
    return columns


def _delimiter(lines: list[str]) -> str:
    """The first delimiter that most of the lines hold, or else a space."""
    for delimiter in "\t;|,":
        if sum(delimiter in line for line in lines) > len(lines) / 2:
            return delimiter
    return " "


def _holds_units(row: list[str]) -> bool:
    """Whether a row holds nothing but units, such as `s` or `(ms)`."""
    return all(re.fullmatch(r"|-|m?s|sec|[(\[].*[)\]]", cell) for cell in row)


def _is_event(row: list[str]) -> bool:
    """Whether a row has a number or a time, and is not a setting such as `date = 2020-05-29`."""
    if len(row) < 2 or row[0].endswith(":") or "=" in row[0]:
        return False
    return any(re.fullmatch(r"[-+]?\d[-+\d.,:eTZ ]*", cell) for cell in row)


def _headings(among: list[str], patterns: tuple[str, ...]) -> list[str]:
    """The headings that the patterns match, in the patterns' order."""
    found = []
    for pattern in patterns:
        for heading in among:
            if re.fullmatch(f"({pattern}){_UNIT}", heading.replace("_", " "), re.IGNORECASE):
                found.append(heading)
    return found


def _set_cues(recording: Recording, columns: Columns, data: DataSpec) -> None:
    """Replace the recording's cues by the table's."""
    time_headings = _time_headings(columns, data)
    label_heading = _label_heading(columns, time_headings[0], data)
    labelled = [row for row, cell in enumerate(columns[label_heading]) if cell not in MISSING]
    rows = [row for row in labelled if columns[time_headings[0]][row] not in MISSING]
    if len(rows) < len(labelled):
        n_untimed = len(labelled) - len(rows)
        recording.notes.append(f"{n_untimed} of its events have no time, and are left out")
    recording.cues, recording.durations = [], {}
    if not rows:
        return
    events = {heading: [cells[row] for row in rows] for heading, cells in columns.items()}
    onsets, samples = _place_events(recording, events, time_headings, data)
    labels = [label_text(cell) for cell in events[label_heading]]
    # Emotiv gives each marker a name, `type`, beside its number.
    names = events.get("type") if label_heading == "marker_value" and not data.markers else None
    for i, (at, label) in enumerate(zip(samples, labels, strict=True)):
        aliases = (label_text(names[i]),) if names and names[i] else ()
        recording.cues.append(Cue(at, label, aliases))
    if not onsets.are_samples:
        recording.durations = _durations(events, labels)


def _time_headings(columns: Columns, data: DataSpec) -> list[str]:
    """The columns that may say when the events are, the likeliest first."""
    wants_samples = (data.event_times or "").startswith("sample")
    found = _headings(list(columns), _SAMPLES + _TIMES if wants_samples else _TIMES + _SAMPLES)
    if found:
        return found
    if _NO_HEADING in columns:
        return [_NO_HEADING]
    raise InputError(f"has no column such as onset, time or sample, among {name_list(columns)}")


def _label_heading(columns: Columns, time_heading: str, data: DataSpec) -> str:
    """The column with the labels: `data.markers`, one with a usual heading, or the only other."""
    rest = [heading for heading in columns if heading != time_heading]
    durations = _headings(rest, ("duration",))[:1]
    candidates = [heading for heading in rest if heading not in durations]
    if not candidates:
        raise InputError(f"has no column of labels, among {name_list(columns)}")
    if data.markers:
        if data.markers not in columns:
            raise InputError(f"data.markers: {unknown('column', data.markers, columns)}")
        return data.markers
    usual = _headings(rest, _LABELS)
    if usual:
        return usual[0]
    if len(candidates) == 1 or time_heading == _NO_HEADING:
        return candidates[-1]
    raise InputError(f"which of {name_list(rest)} holds the labels? Set data.markers")


def _place_events(
    recording: Recording, events: Columns, headings: list[str], data: DataSpec
) -> tuple[_Onsets, list[int]]:
    """The first column of onsets that falls within the recording, and each event's sample."""
    tried: list[_Onsets] = []
    for heading in headings:
        # A column that numbers the events would pass for samples.
        if tried and (heading.lower() in ("index", "row") or set(events[heading]) & set(MISSING)):
            continue
        onsets = _read_onsets(recording, events[heading], heading, tried, data)
        if onsets.are_samples:
            samples = _from_samples(recording, onsets, data)
        else:
            samples = _from_times(recording, onsets, data)
        if any(0 <= at < recording.n_times for at in samples):
            return onsets, samples
        tried.append(onsets)
    first = tried[0]
    advice = "Give its unit as data.event_times"
    if first.values.min() > UNIX_SECONDS:
        advice = (
            "Those are times since 1970, on another clock than the recording's. Add a column "
            "`onset`, in seconds from the recording's start"
        )
    raise InputError(
        f"its {first.heading!r} runs from {first.values.min():g} to {first.values.max():g}, "
        f"all outside the recording. {advice}"
    )


def _read_onsets(
    recording: Recording, cells: list[str], heading: str, tried: list[_Onsets], data: DataSpec
) -> _Onsets:
    """A column's numbers, and whether they are samples. `tried` are columns on another clock."""
    has_sample_heading = bool(_headings([heading], _SAMPLES))
    values = _numbers(_ungrouped(cells, has_sample_heading, data), heading)
    if data.event_times:
        return _Onsets(heading, values, are_samples=data.event_times.startswith("sample"))
    sfreq = recording.sfreq or data.sfreq
    are_whole = bool((values % 1 == 0).all())
    fit_as_seconds = bool(sfreq and values.max() * sfreq <= recording.n_times)
    if heading == _NO_HEADING:
        return _Onsets(heading, values, are_samples=are_whole and not fit_as_seconds)
    # Emotiv's `latency` is in seconds. Whole seconds show by keeping pace with its time stamps.
    keeps_pace = any(abs(np.ptp(other.values) - np.ptp(values)) < 1 for other in tried)
    are_seconds = fit_as_seconds and (keeps_pace or not are_whole)
    return _Onsets(heading, values, are_samples=has_sample_heading and not are_seconds)


def _ungrouped(cells: list[str], are_samples: bool, data: DataSpec) -> list[str]:
    """The cells without thousands separators. As a sample, `1,153` is not plainly a fraction."""
    if data.decimal:
        separator = "," if data.decimal == "point" else "."
        return [cell.replace(separator, "") for cell in cells]
    doubtful = [cell for cell in cells if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)]
    in_seconds = data.event_times in ("seconds", "ms")
    is_unclear = doubtful and all(cell in doubtful or cell.isdecimal() for cell in cells)
    if are_samples and is_unclear and not in_seconds:
        raise InputError(
            f"{doubtful[0]!r} could have a decimal sign or a thousands separator. "
            "Set data.decimal to point or comma"
        )
    return cells


def _numbers(cells: list[str], heading: str) -> NDArray[np.float64]:
    """The cells as numbers, or as seconds if they are times of day."""
    if ":" in cells[0]:
        values = clock_times(cells)
    else:
        plain = [cell.replace(",", ".") for cell in cells]
        values = np.array([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in plain])
    if not np.isfinite(values).all():
        odd = cells[int(np.argmin(np.isfinite(values)))]
        raise InputError(f"{odd[:40]!r} in the column {heading!r} is not a number or a time")
    return values


def _from_samples(recording: Recording, onsets: _Onsets, data: DataSpec) -> list[int]:
    """Each event's sample, from the recording's own counter or from a count from 0 or 1."""
    counter = recording.counter
    if data.event_times is None and counter is not None:
        found = np.searchsorted(counter, onsets.values)
        return [int(at) for at in np.where(onsets.values < counter[0], -1, found)]
    if data.event_times:
        counts_from_1 = data.event_times == "samples_from_1"
    else:
        counts_from_1 = onsets.heading.lower().startswith(("latency", "pos"))
    first = 1 if counts_from_1 else 0
    return [round(value) - first for value in onsets.values.tolist()]


def _from_times(recording: Recording, onsets: _Onsets, data: DataSpec) -> list[int]:
    """Each event's sample, from times on the recording's own clock or since its start."""
    sfreq = recording.sfreq or data.sfreq
    if not sfreq:
        raise InputError("gives times, but the rate is not known: give it in Hz as data.sfreq")
    in_ms = data.event_times == "ms" if data.event_times else bool(IN_MS.search(onsets.heading))
    seconds = onsets.values / 1000 if in_ms else onsets.values
    clock = recording.clock
    if clock is not None:
        start, end = clock.stamps.min(), clock.stamps.max()
        exceed_length = seconds.max() > end - start
        # Times may be on the recording's own clock, and in its unit. An onset rarely is.
        scales: tuple[float, ...] = (1,)
        if exceed_length and not (data.event_times or in_ms):
            scales = (1, 1e3, 1e6, 1e9) if start > UNIX_SECONDS else (1, recording.stamp_unit)
        elif not exceed_length and onsets.heading.lower().startswith("onset"):
            scales = ()
        for scale in scales:
            own = seconds / scale
            if np.mean((start <= own) & (own <= end)) > 0.5:
                return clock.samples_at(own)
        if clock.jumps:
            return clock.samples_at(seconds + clock.stamps[0])
    return [round(value * sfreq) for value in seconds.tolist()]


def _durations(events: Columns, labels: list[str]) -> dict[str, float]:
    """Each label's median length, if the table has lengths in seconds."""
    headings = _headings(list(events), ("duration",))
    if not headings or IN_MS.search(headings[0]):
        return {}
    cells = ["0" if cell in MISSING else cell for cell in events[headings[0]]]
    seconds = _numbers(cells, headings[0])
    return {label: float(np.median(seconds[np.array(labels) == label])) for label in set(labels)}
