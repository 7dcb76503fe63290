"""What is in a file or folder, before any spec exists."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bcisearch.data.eeg_channels import complete, eeg_names, names_of
from bcisearch.data.limits import MAX_FILES, check_count
from bcisearch.data.odd_channels import warn_of_odd_channels
from bcisearch.data.patterns import FOLDERS
from bcisearch.data.readers import bids, read_file
from bcisearch.data.readers.companions import companions_among
from bcisearch.data.readers.formats import SUFFIXES, head_of, is_recording, suffix_of
from bcisearch.data.recording import Recording, blame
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
    events: tuple[tuple[int, str], ...] = ()
    """The sample, or the epoch's number, and the label of each event."""
    durations: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rate_is_measured: bool = False
    """Whether `sfreq` comes from time stamps."""
    only_classes: bool = False
    """Whether every event is known to be an epoch's cue."""
    parts: dict[int, tuple[str, str]] = field(default_factory=dict)
    """By event's place, its run and its session; empty text where the file tells of none."""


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


def recordings_among(paths: Iterable[str | Path], events: str | None = None) -> list[Path]:
    """The given files, and those in the given folders that look like recordings.

    `events` is `data.events`: the files that it names are no recordings.
    """
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        inside = _walk(path) if path.is_dir() and suffix_of(path) not in FOLDERS else [path]
        if not inside:
            raise InputError(f"{path}: holds no recordings. Known endings: {' '.join(SUFFIXES)}")
        found += inside
    companions = companions_among(found, events)
    return [path for path in dict.fromkeys(found) if path not in companions]


def _walk(folder: Path) -> list[Path]:
    if bids.is_root(folder):
        return bids.recordings_in(folder)
    found: list[Path] = []
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        names += [name for name in folders if name.lower().endswith(FOLDERS)]
        folders[:] = sorted(n for n in folders if not n.startswith((".", "__")) and n not in names)
        found += [Path(parent, name) for name in names if not name.startswith((".", "~$"))]
        check_count(f"files in {folder}", len(found), MAX_FILES)
    found = list(filter(is_recording, found))
    gdf_stems = {path.stem for path in found if suffix_of(path) == ".gdf"}

    def is_companion(path: Path) -> bool:
        if suffix_of(path) == ".mat":
            return path.name.startswith("true_labels") or path.stem in gdf_stems
        return suffix_of(path) == ".tsv" and bool(bids.entities(path).get("sub"))

    found = sorted(path for path in found if not is_companion(path))
    # Beside other recordings, text files and workbooks are notes, unless an amplifier wrote them.
    notes = [path for path in found if suffix_of(path) in (".txt", ".xlsx")]
    return [path for path in found if path not in notes or _is_openbci(path)] or found


def _is_openbci(path: Path) -> bool:
    return path.is_file() and head_of(path).startswith(b"%OpenBCI")


def summarise(path: Path, data: DataSpec) -> FileSummary:
    """One file's facts."""
    try:
        recording = read_file(path, data, name=path.as_posix())
        with blame(recording.name):
            complete(recording, data)
            warn_of_odd_channels(recording, data)
            names = names_of(recording)
            eeg = set(eeg_names(recording)) - {names[i] for i in recording.bad_channels}
            rank = _rank(recording, [i for i, name in enumerate(names) if name in eeg])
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
        parts={
            at: (
                recording.origin(at, 1)[0].removeprefix(recording.name),
                recording.session_at(at) or "",
            )
            for at, *_ in recording.cues
        },
    )


def _rank(recording: Recording, rows: list[int]) -> int:
    signal = recording.excerpt(_RANK_SAMPLES)[rows]
    signal = np.diff(
        signal[:, np.isfinite(signal).all(axis=0)]
    )  # offsets and drifts would dominate
    if not signal.any():
        return 0
    strengths = np.linalg.svd(signal, compute_uv=False)
    return int((strengths > _RANK_TOLERANCE * np.median(strengths[strengths > 0])).sum())
