"""What is in a file or folder, before any spec exists."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bcisearch.data.eeg_channels import complete, eeg_names, names_of
from bcisearch.data.limits import MAX_FILES, check_count
from bcisearch.data.messages import blame, tally
from bcisearch.data.odd_channels import warn_of_odd_channels
from bcisearch.data.patterns import FOLDERS
from bcisearch.data.readers import bids, read_file
from bcisearch.data.readers.companions import companions_among
from bcisearch.data.readers.formats import SUFFIXES, head_of, is_recording, suffix_of
from bcisearch.data.recording import Recording
from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_RANK_SAMPLES = 5000
_RANK_TOLERANCE = 1e-4


@dataclass(frozen=True)
class FileSummary:
    """The facts of one file, or the reason why it cannot be read."""

    path: Path
    error: str | None = None
    sfreq: float | None = None
    channels: tuple[str, ...] = ()
    """The EEG channels."""
    left_out: tuple[str, ...] = ()
    """Channels that are not EEG, or are marked as bad."""
    rank: int = 0
    """Independent EEG signals; below the number of channels after an average reference."""
    n_times: int = 0
    """Samples in the recording, or in each epoch."""
    n_epochs: int | None = None
    """None for a continuous recording."""
    tmin: float | None = None
    labels: dict[str, int] = field(default_factory=dict)
    """The number of events with each label."""
    events: tuple[tuple[int, str], ...] = ()
    """The sample, or the epoch's number, and the label of each event."""
    durations: dict[str, float] = field(default_factory=dict)
    """For each label whose events have a length, their median length in seconds."""
    notes: tuple[str, ...] = ()
    rate_is_measured: bool = False
    """Whether `sfreq` comes from time stamps."""
    only_classes: bool = False
    """Whether every event is known to be an epoch's cue."""
    parts: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By event's place, its run and its session; empty text where the file tells of none."""
    breaks: tuple[int, ...] = ()
    """The samples that do not follow the one before them in time."""


def inspect(paths: Iterable[str | Path], data: DataSpec | None = None) -> list[FileSummary]:
    """Summarise recordings: their rate, channels, rank and events.

    Parameters
    ----------
    paths : iterable of str or Path
        Recordings, or folders that hold them.
    data : DataSpec, optional
        Settings that settle ambiguous files, such as `markers`.

    Returns
    -------
    list of FileSummary
        One a file. A file that cannot be read has only `path` and `error`.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from bcisearch import inspect
    >>> X = np.random.default_rng(0).normal(size=(4, 3, 200))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/S1.npz", X=X, y=[1, 2, 2, 1], sfreq=100)
    ...     (file,) = inspect([folder])
    >>> file.sfreq, file.channels, file.labels
    (100.0, ('ch1', 'ch2', 'ch3'), {'1': 2, '2': 2})
    """
    data = data or DataSpec()
    return [summarise(path, data) for path in recordings_among(paths, data.events)]


def describe(file: FileSummary) -> list[str]:
    """The lines that `bcisearch inspect` prints for a file that could be read."""
    length = f"{file.n_times / file.sfreq:g} s" if file.sfreq else f"{file.n_times} samples"
    if file.n_epochs is not None:
        length = f"{file.n_epochs} epochs of {length}"
        if file.tmin is not None:
            length += f" from {file.tmin:g} s"
    runs = {run for run, _ in file.parts.values() if run}
    if len(runs) > 1:
        length += f", in {len(runs)} runs"
    sessions = {session for _, session in file.parts.values() if session}
    facts = {
        "rate": f"{file.sfreq:g} Hz" if file.sfreq else "not stored (data.sfreq)",
        "length": length,
        "sessions": ", ".join(sorted(sessions, key=natural)),
        "channels": f"{len(file.channels)}: {' '.join(file.channels)}",
        "left out": ", ".join(file.left_out),
        "rank": str(file.rank),
        "events": tally(label for _, label in file.events),
    }
    lines = [f"  {name:9} {text}" for name, text in facts.items() if text]
    return [file.path.as_posix(), *lines]


def recordings_among(paths: Iterable[str | Path], events: str | None = None) -> list[Path]:
    """The given files, and those in the given folders that look like recordings.

    `events` is `data.events`: the files that it names are no recordings.
    """
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        is_folder = path.is_dir() and suffix_of(path) not in FOLDERS
        inside = _recordings_in(path) if is_folder else [path]
        if not inside:
            raise InputError(f"{path}: holds no recordings. Known endings: {' '.join(SUFFIXES)}")
        found += inside
    companions = companions_among(found, events)
    return [path for path in dict.fromkeys(found) if path not in companions]


def _recordings_in(folder: Path) -> list[Path]:
    """The recordings in a folder and below it, without labels, sidecars and notes."""
    if bids.is_root(folder):
        return bids.recordings_in(folder)
    found = [path for path in _walk(folder) if is_recording(path)]
    gdf_stems = {path.stem for path in found if suffix_of(path) == ".gdf"}
    found = sorted(path for path in found if not _is_sidecar(path, gdf_stems))
    return [path for path in found if not _may_be_notes(path)] or found


def _walk(folder: Path) -> list[Path]:
    """The files below a folder, but for hidden ones. A recording that is a folder is one file."""
    found: list[Path] = []
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:  # a link may lead in a circle
            folders.clear()
            continue
        visited.add(real)
        names += [name for name in folders if name.lower().endswith(FOLDERS)]
        visible = [name for name in folders if not name.startswith((".", "__"))]
        folders[:] = sorted(name for name in visible if name not in names)
        # Excel keeps a lock file that starts with ~$ beside an open workbook.
        found += [Path(parent, name) for name in names if not name.startswith((".", "~$"))]
        check_count(f"files in {folder}", len(found), MAX_FILES)
    return found


def _is_sidecar(path: Path, gdf_stems: set[str]) -> bool:
    """Whether a file holds a competition's labels, or is one of BIDS's tables."""
    if suffix_of(path) == ".mat":
        return path.name.startswith("true_labels") or path.stem in gdf_stems
    return suffix_of(path) == ".tsv" and "sub" in bids.entities(path)


def _may_be_notes(path: Path) -> bool:
    """Whether a file is text or a workbook, and no amplifier is known to have written it."""
    if suffix_of(path) not in (".txt", ".xlsx"):
        return False
    return not (path.is_file() and head_of(path).startswith(b"%OpenBCI"))


def summarise(path: Path, data: DataSpec) -> FileSummary:
    """One file's facts."""
    try:
        recording = read_file(path, data, name=path.as_posix())
        with blame(recording.name):
            complete(recording, data)
            warn_of_odd_channels(recording, data)
            names = names_of(recording)
            eeg = set(eeg_names(recording)) - {names[row] for row in recording.bad_channels}
            rank = _rank(recording, [row for row, name in enumerate(names) if name in eeg])
    except InputError as error:
        return FileSummary(path, error=str(error))
    counts = Counter(cue.label for cue in recording.cues)
    return FileSummary(
        path=path,
        sfreq=recording.sfreq,
        channels=tuple(name for name in names if name in eeg),
        left_out=tuple(name for name in names if name not in eeg),
        rank=rank,
        n_times=recording.n_times,
        n_epochs=None if recording.epochs is None else len(recording.epochs),
        tmin=recording.tmin,
        labels={label: counts[label] for label in sorted(counts, key=natural)},
        events=tuple(sorted((cue.at, cue.label) for cue in recording.cues)),
        durations=recording.durations,
        notes=tuple(recording.notes),
        rate_is_measured=recording.rate_is_measured,
        only_classes=recording.only_classes or recording.epochs is not None,
        parts={cue.at: _run_and_session(recording, cue.at) for cue in recording.cues},
        breaks=tuple(sorted(set(recording.breaks))),
    )


def _run_and_session(recording: Recording, at: int) -> tuple[str, str]:
    """The entry of `FileSummary.parts` for the event at `at`."""
    name_with_run, _ = recording.origin(at, sfreq=1)
    return name_with_run.removeprefix(recording.name), recording.session_at(at) or ""


def _rank(recording: Recording, rows: list[int]) -> int:
    """The number of independent signals among these channels."""
    signal = recording.excerpt(_RANK_SAMPLES)[rows]
    signal = signal[:, np.isfinite(signal).all(axis=0)]
    steps = np.diff(signal)  # offsets and drifts would dominate
    if not steps.any():
        return 0
    strengths = np.linalg.svd(steps, compute_uv=False)
    usual_strength = np.median(strengths[strengths > 0])
    return int((strengths > _RANK_TOLERANCE * usual_strength).sum())
