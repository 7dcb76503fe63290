"""Open recordings, and add what their names say of session and class."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bcisearch.data.discovery import files_in_order, relative_name, unmatched
from bcisearch.data.file_classes import give_class
from bcisearch.data.messages import blame, name_list
from bcisearch.data.patterns import CLASS, SESSION, Texts
from bcisearch.data.readers import read_file
from bcisearch.data.recording import UNLABELLED, Recording
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


class OpenedSubject(NamedTuple):
    """A subject's recordings, before any epoch is cut."""

    recordings: list[Recording]
    data: DataSpec
    """The spec, with any default that the data set brings."""
    notes: list[str]


def open_subject(subject: str, files: Sequence[Path], data: DataSpec, base: Path) -> OpenedSubject:
    """Open each of a subject's files once. `base` is the folder that patterns start from."""
    if data.moabb:
        from bcisearch.data.readers.moabb import read_subject  # loads MNE

        recordings, data = read_subject(subject, data.moabb, data)
        return OpenedSubject(recordings, data, [])
    recordings, notes = [], []
    seen = set()
    for path, texts in files_in_order(subject, files, data, base):
        name = relative_name(path, base)
        if path.resolve() in seen:
            notes.append(f"{name}: is matched twice. It is used once, since a copy would leak")
        else:
            seen.add(path.resolve())
            recordings.append(open_file(path, texts, data, name, base))
    lacking = unmatched(subject, files, data, base)
    if lacking:
        notes.append(f"subject {subject} has no file for {name_list(lacking)}")
    return OpenedSubject(recordings, data, notes)


def open_file(path: Path, texts: Texts, data: DataSpec, name: str, base: Path | None) -> Recording:
    """A recording, with the session and class in `texts`. A file to predict has no `base`."""
    training = base is not None
    recording = read_file(
        path, data, name=name, base=base or Path(), named=texts, training=training
    )
    if SESSION in texts and (training or not recording.sessions):
        recording.sessions = texts[SESSION]
    if any(CLASS in pattern for pattern in data.files or ()):
        with blame(name):
            give_class(recording, label_text(texts.get(CLASS, UNLABELLED)), data)
    return recording
