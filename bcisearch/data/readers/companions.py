"""Files that belong to a recording: its table of events, or its labels."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from bcisearch.data.patterns import PLACEHOLDER, expand, tidy
from bcisearch.data.readers.source import Source
from bcisearch.data.recording import listed
from bcisearch.errors import InputError

_EVENT_ENDINGS = (
    ".csve",
    *(
        f"{joint}{word}{ending}"
        for word in ("events", "markers", "stimulations", "intervalMarker")
        for joint in "_-."
        for ending in (".csv", ".tsv", ".txt")
    ),
)
_SIGNAL_WORD = re.compile(r"(?i)(?<![a-z])(x|data|epochs|eeg|signals?|trials)(?![a-z])")
_LABEL_WORDS = ("y", "Y", "labels", "label", "targets")


def events_beside(path: Path) -> Path | None:
    """`s1.csve` or `s1_events.csv` for `s1.csv`."""
    tables = (path.with_name(path.stem + ending) for ending in _EVENT_ENDINGS)
    return next(filter(Path.is_file, tables), None)


def labels_beside(path: Path) -> Path | None:
    """`y_train.npy` for `X_train.npy`, or `s1_labels.npy` for `s1.npy`."""
    stems = [_SIGNAL_WORD.sub(word, path.stem) for word in _LABEL_WORDS]
    stems += [f"{path.stem}_{word}" for word in _LABEL_WORDS]
    return next((p for p in map(path.with_stem, stems) if p != path and p.is_file()), None)


def companions_among(paths: Sequence[Path], events: str | None = None) -> set[Path]:
    """The events and labels of the other files, which a wide pattern or a folder also holds."""
    endings = [*_EVENT_ENDINGS, *(events or "").rpartition("/")[2].split("{stem}")[1:]]
    names = set(map(str, paths))
    found: set[Path | None] = set()
    for path in paths:
        stem = str(path.with_suffix(""))
        found |= {Path(stem + end) for end in endings if stem + end in names} - {path}
        if path.suffix == ".npy":
            found.add(labels_beside(path))
    return set(filter(None, found))


def find_companion(source: Source, key: Literal["events", "label_files"]) -> Path | None:
    """The file that a key's pattern names for this recording.

    A file to predict is not in the sweep's folder, so the pattern's end is sought around it.
    """
    pattern = tidy(getattr(source.data, key))
    texts = {**source.named, "{stem}": source.path.stem}
    parts = re.sub(
        rf"{PLACEHOLDER.pattern}|\{{stem\}}",
        lambda hit: glob.escape(texts.get(hit[0], hit[0])),
        pattern,
    ).split("/")
    places = [("/".join(parts), source.base)]
    if not source.training:
        folders = source.path.absolute().parents
        first = next((i for i, part in enumerate(pattern.split("/")) if "{" in part), len(parts))
        places = [
            ("/".join(parts[-count:]), folders[min(up, len(folders) - 1)])
            for count in range(1, min(len(parts), len(parts) - first + 1) + 1)
            for up in range(count)
            if parts[-count] not in ("", "**")
        ]
    for own, folder in places:
        paths = [folder / name for name in expand(own, folder)]
        paths = [path for path in paths if not path.samefile(source.path)]
        if not source.training:  # a table beside another recording of this name is that one's
            twins = {path: path.with_name(source.path.name) for path in paths}
            paths = [
                p for p, twin in twins.items() if not twin.exists() or twin.samefile(source.path)
            ]
        if len(paths) > 1 and len({path.read_bytes() for path in paths}) > 1:
            raise InputError(f"data.{key} matches several files: {listed(p.name for p in paths)}")
        if paths:
            return paths[0]
    if source.training:
        raise InputError(f"no file matches data.{key}: {places[0][0]!r}")
    return None
