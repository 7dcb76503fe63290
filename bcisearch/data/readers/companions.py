"""Files that belong to a recording: its table of events, or its labels."""

import glob
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from bcisearch.data.messages import name_list
from bcisearch.data.patterns import PLACEHOLDER, expand, tidy
from bcisearch.data.readers.source import SourceFile
from bcisearch.errors import InputError

_EVENT_WORDS = ("events", "markers", "stimulations", "intervalMarker")
_EVENT_ENDINGS = [".csve"] + [
    joint + word + suffix
    for word, joint, suffix in itertools.product(_EVENT_WORDS, "_-.", (".csv", ".tsv", ".txt"))
]
# EmotivPRO adds the exported streams to a recording's name, but not to its markers' table.
_EMOTIV_STREAMS = re.compile(r"(\.(md|mc|pm|fe|bp))+$")
_SIGNAL_WORD = re.compile(r"(?i)(?<![a-z])(x|data|epochs|eeg|signals?|trials)(?![a-z])")
_LABEL_WORDS = ("y", "Y", "labels", "label", "targets")
_STEM = "{stem}"


class _Place(NamedTuple):
    """A glob, and the folder that it starts from."""

    pattern: str
    folder: Path


def _event_names(path: Path, endings: Sequence[str] = _EVENT_ENDINGS) -> list[str]:
    """The paths that a recording's table of events may have."""
    stem = str(path.with_suffix(""))
    stems = dict.fromkeys([stem, _EMOTIV_STREAMS.sub("", stem)])
    return [start + ending for start, ending in itertools.product(stems, endings)]


def events_beside(path: Path) -> Path | None:
    """`s1.csve` or `s1_events.csv` for `s1.csv`, if there is such a file."""
    tables = map(Path, _event_names(path))
    return next(filter(Path.is_file, tables), None)


def labels_beside(path: Path) -> Path | None:
    """`y_train.npy` for `X_train.npy`, or `s1_labels.npy` for `s1.npy`, if there is such a file."""
    stems = [_SIGNAL_WORD.sub(word, path.stem) for word in _LABEL_WORDS]
    stems += [f"{path.stem}_{word}" for word in _LABEL_WORDS]
    others = [path.with_stem(stem) for stem in stems if stem != path.stem]
    return next(filter(Path.is_file, others), None)


def companions_among(paths: Sequence[Path], events: str | None = None) -> set[Path]:
    """The events and labels of the other files, which a wide pattern or a folder also holds.

    `events` is `data.events`.
    """
    events_name = (events or "").rpartition("/")[2]
    endings = _EVENT_ENDINGS + events_name.split(_STEM)[1:]
    names = set(map(str, paths))
    found: set[Path] = set()
    for path in paths:
        tables = names.intersection(_event_names(path, endings)) - {str(path)}
        found.update(map(Path, tables))
        labels = labels_beside(path) if path.suffix == ".npy" else None
        if labels is not None:
            found.add(labels)
    return found


def find_companion(source: SourceFile, key: Literal["events", "label_files"]) -> Path | None:
    """The file that a key's pattern names for a recording. Only a file to predict may lack it."""
    pattern = tidy(getattr(source.data, key))
    filled = _filled_in(pattern, source)
    if source.training:
        places = [_Place(filled, source.base)]
    else:
        places = _places_around(source.path, pattern, filled)
    for place in places:
        paths = [place.folder / name for name in expand(place.pattern, place.folder)]
        paths = [path for path in paths if not path.samefile(source.path)]
        if not source.training:
            paths = [path for path in paths if not _is_anothers(path, source.path)]
        if len(paths) > 1 and len({path.read_bytes() for path in paths}) > 1:
            names = name_list(path.name for path in paths)
            raise InputError(f"data.{key} matches several files: {names}")
        if paths:
            return paths[0]
    if source.training:
        raise InputError(f"no file matches data.{key}: {filled!r}")
    return None


def _filled_in(pattern: str, source: SourceFile) -> str:
    """The pattern with this recording's texts in place of `{stem}` and the other placeholders."""
    texts = {**source.named, _STEM: source.path.stem}
    placeholder = f"{PLACEHOLDER.pattern}|{re.escape(_STEM)}"
    return re.sub(placeholder, lambda hit: glob.escape(texts.get(hit[0], hit[0])), pattern)


def _places_around(path: Path, pattern: str, filled: str) -> list[_Place]:
    """Where to seek the companion of a file to predict, which is not in the sweep's folder.

    Ever longer ends of the pattern are tried, from the file's folder and from those above it.
    """
    parts = filled.split("/")
    fixed_parts = list(itertools.takewhile(lambda part: "{" not in part, pattern.split("/")))
    longest = min(len(parts), len(parts) - len(fixed_parts) + 1)
    folders = path.absolute().parents
    places = []
    for length in range(1, longest + 1):
        end = parts[-length:]
        if end[0] in ("", "**"):
            continue
        for up in range(length):
            places.append(_Place("/".join(end), folders[min(up, len(folders) - 1)]))
    return places


def _is_anothers(companion: Path, recording: Path) -> bool:
    """Whether a companion lies beside another recording of the same name, and so is that one's."""
    namesake = companion.with_name(recording.name)
    return namesake.exists() and not namesake.samefile(recording)
