"""BIDS: find a data set's recordings, and take events and channel types from the sidecars."""

import csv
import re
import statistics
from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.limits import MAX_TEXT_BYTES, check_bytes
from bcisearch.data.messages import blame, name_list
from bcisearch.data.readers.source import SourceFile
from bcisearch.data.recording import Cue, Recording
from bcisearch.errors import InputError, unknown
from bcisearch.spec import BidsSpec
from bcisearch.spec.encoding import decode
from bcisearch.spec.labels import label_text

_EXTENSIONS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf")
_NAME = re.compile(r"sub-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*_eeg")
_MISSING = ("", "n/a")


def is_root(folder: Path) -> bool:
    """Whether a folder is the top of a BIDS data set."""
    return (folder / "dataset_description.json").is_file()


def is_recording(path: Path) -> bool:
    """Whether a file is named as BIDS names EEG."""
    return bool(_NAME.fullmatch(path.stem))


def entities(path: Path) -> dict[str, str]:
    """`{"sub": "01", "task": "mi"}` for `sub-01_task-mi_eeg.edf`."""
    return dict(re.findall(r"([a-z]+)-([^_.]+)", path.name))


def recordings_in(root: Path) -> list[Path]:
    """The raw EEG files: none from derivatives or sourcedata."""
    paths = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    return sorted(path for path in paths if path.suffix.lower() in _EXTENSIONS)


def find_recordings(spec: BidsSpec, base: Path) -> list[Path]:
    """The files that pass the task, session and run filters."""
    root = base / Path(spec.root.replace("\\", "/")).expanduser()
    paths = recordings_in(root)
    if not paths:
        raise InputError(f"data.bids: {root} holds no sub-*/eeg/*_eeg recordings")
    for key, entity in (("task", "task"), ("session", "ses"), ("run", "run")):
        paths = _filtered(paths, key, entity, getattr(spec, key) or ())
    return paths


def _filtered(paths: list[Path], key: str, entity: str, wanted: Sequence[str]) -> list[Path]:
    """The paths whose `entity` is among those that the spec's `key` lists, or else all."""
    value_of = {path: entities(path).get(entity, "") for path in paths}
    present = sorted(set(value_of.values()) - {""})
    if not wanted:
        if key == "task" and len(present) > 1:
            raise InputError(f"data.bids.task: choose among the tasks {name_list(present)}")
        return paths
    # `run-01`, `01` and `1` are one run.
    as_written = {label_text(value.removeprefix(f"{entity}-")): value for value in wanted}
    absent = as_written.keys() - set(map(label_text, present))
    if absent:
        raise InputError(f"data.bids.{key}: {unknown(key, as_written[min(absent)], present)}")
    return [path for path in paths if label_text(value_of[path]) in as_written]


def sidecar(path: Path, kind: str) -> Path | None:
    """A recording's `events` or `channels` table: beside it, or inherited from a folder above."""
    if not is_recording(path):
        return None
    own = entities(path).items()
    folders = list(path.absolute().parents)[:4]  # eeg, the session, the subject and the root
    top = next((i for i, folder in enumerate(folders) if is_root(folder)), 0)
    for folder in folders[: top + 1]:
        tables = [table for table in folder.glob(f"[!.]*_{kind}.tsv") if entities(table)]
        applicable = [table for table in tables if entities(table).items() <= own]
        if applicable:
            return max(applicable, key=lambda table: len(entities(table)))
    return None


def apply_sidecars(recording: Recording, source: SourceFile, events: Path) -> None:
    """Replace the file's own events by those of `events`, and apply channels.tsv."""
    if recording.epochs is not None:
        raise InputError(f"holds epochs, which {events.name} cannot be matched to")
    with blame(events.name):
        _set_events(recording, _rows(events), source.data.markers)
    channels = sidecar(source.path, "channels")
    if channels is not None:
        with blame(channels.name):
            _mark_channels(recording, _rows(channels))


def _rows(path: Path) -> list[dict[str, str]]:
    """A table's rows, as cells by heading."""
    check_bytes("the table", path.stat().st_size, MAX_TEXT_BYTES)
    text, _ = decode(path.read_bytes())
    lines = [line for line in text.split("\n") if line.strip()]
    header, *rows = (list(map(str.strip, row)) for row in csv.reader(lines, delimiter="\t"))
    padding = [""] * len(header)
    return [dict(zip(header, row + padding, strict=False)) for row in rows]


def _mark_channels(recording: Recording, rows: list[dict[str, str]]) -> None:
    """Mark the channels that channels.tsv types as no EEG, or calls bad."""
    index_of = {name: i for i, name in enumerate(recording.channels or ())}
    for row in rows:
        if row["name"] not in index_of:
            continue
        if row["type"].upper() != "EEG":
            recording.not_eeg.add(index_of[row["name"]])
        if row.get("status") == "bad":
            recording.bad_channels.add(index_of[row["name"]])


def _set_events(recording: Recording, rows: list[dict[str, str]], column: str | None) -> None:
    """Replace the cues by the rows of events.tsv. `column` is `data.markers`."""
    recording.cues = []
    if not rows:
        return
    usual = [name for name in ("trial_type", "value") if name in rows[0]]
    label_columns = [column] if column else usual or ["trial_type"]
    for name in ("onset", label_columns[0]):
        if name not in rows[0]:
            raise InputError(f"{unknown('column', name, rows[0])}. data.markers names the labels")
    sfreq = recording.sfreq or 0
    lengths: dict[str, list[float]] = {}
    for row in rows:
        cells = [row[name] for name in label_columns if row[name] not in _MISSING]
        if not cells or row["onset"] in _MISSING:
            continue
        label = label_text(cells[0])  # `value` is no alias: converters often generate it
        at = round(_seconds(row["onset"]) * sfreq)
        seconds = _seconds(row.get("duration", ""))
        if label.lower().startswith("bad"):
            recording.bad_spans.append((at, at + max(1, round(seconds * sfreq))))
        else:
            recording.cues.append(Cue(at, label))
            lengths.setdefault(label, []).append(seconds)
    recording.durations = {label: statistics.median(own) for label, own in lengths.items()}


def _seconds(cell: str) -> float:
    """A cell's number of seconds; 0 if it is missing."""
    try:
        return 0.0 if cell in _MISSING else float(cell)
    except ValueError:
        raise InputError(f"{cell!r} is not a number of seconds with a decimal point") from None
