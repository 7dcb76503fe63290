"""BIDS: find a data set's recordings, and take events and channel types from the sidecars."""

import csv
import re
import statistics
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
        values = {path: entities(path).get(entity, "") for path in paths}
        present = sorted(set(values.values()) - {""})
        wanted = {label_text(v.removeprefix(f"{entity}-")): v for v in getattr(spec, key) or ()}
        for value in sorted(wanted.keys() - set(map(label_text, present))):
            raise InputError(f"data.bids.{key}: {unknown(key, wanted[value], present)}")
        if wanted:
            paths = [path for path in paths if label_text(values[path]) in wanted]
        elif key == "task" and len(present) > 1:
            raise InputError(f"data.bids.task: choose among the tasks {name_list(present)}")
    return paths


def sidecar(path: Path, kind: str) -> Path | None:
    """A recording's `events` or `channels` table: beside it, or inherited from a folder above."""
    if not is_recording(path):
        return None
    own = entities(path).items()
    folders = list(path.absolute().parents)[:4]
    top = next((i for i, folder in enumerate(folders) if is_root(folder)), 0)
    for folder in folders[: top + 1]:
        tables = [t for t in folder.glob(f"[!.]*_{kind}.tsv") if entities(t).items() <= own]
        if tables := [table for table in tables if entities(table)]:
            return max(tables, key=lambda table: len(entities(table)))
    return None


def apply_sidecars(recording: Recording, source: SourceFile, events: Path) -> None:
    """Replace the file's own events by those of `events`, and apply channels.tsv."""
    if recording.epochs is not None:
        raise InputError(f"holds epochs, which {events.name} cannot be matched to")
    with blame(events.name):
        _set_events(recording, _rows(events), source.data.markers)
    if channels := sidecar(source.path, "channels"):
        index = {name: i for i, name in enumerate(recording.channels or ())}
        with blame(channels.name):
            for row in _rows(channels):
                if row["name"] in index and row["type"].upper() != "EEG":
                    recording.not_eeg.add(index[row["name"]])
                if row["name"] in index and row.get("status") == "bad":
                    recording.bad_channels.add(index[row["name"]])


def _rows(path: Path) -> list[dict[str, str]]:
    check_bytes("the table", path.stat().st_size, MAX_TEXT_BYTES)
    lines = [line for line in decode(path.read_bytes())[0].split("\n") if line.strip()]
    header, *rows = ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter="\t"))
    return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows]


def _set_events(recording: Recording, rows: list[dict[str, str]], column: str | None) -> None:
    recording.cues = []
    if not rows:
        return
    usual = [name for name in ("trial_type", "value") if name in rows[0]]
    for name in ("onset", column or next(iter(usual), "trial_type")):
        if name not in rows[0]:
            raise InputError(f"{unknown('column', name, rows[0])}. data.markers names the labels")
    sfreq = recording.sfreq or 0
    lengths: dict[str, list[float]] = {}
    for row in rows:
        cells = [row[name] for name in ([column] if column else usual)]
        labels = [label_text(cell) for cell in cells if cell not in _MISSING]
        if not labels or row["onset"] in _MISSING:
            continue
        at, seconds = round(_seconds(row["onset"]) * sfreq), _seconds(row.get("duration", ""))
        if labels[0].lower().startswith("bad"):
            recording.bad_spans.append((at, at + max(1, round(seconds * sfreq))))
        else:  # `value` is no alias of `trial_type`: converters often generate it
            recording.cues.append(Cue(at, labels[0]))
            lengths.setdefault(labels[0], []).append(seconds)
    recording.durations = {label: statistics.median(of) for label, of in lengths.items()}


def _seconds(cell: str) -> float:
    try:
        return 0.0 if cell in _MISSING else float(cell)
    except ValueError:
        raise InputError(f"{cell!r} is not a number of seconds with a decimal point") from None
