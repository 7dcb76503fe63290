"""Open recordings, and add what their names say of session and class."""

from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.discovery import files_in_order, relative_name, unmatched
from bcisearch.data.file_classes import give_class
from bcisearch.data.messages import blame, name_list
from bcisearch.data.patterns import CLASS, SESSION
from bcisearch.data.readers import read_file
from bcisearch.data.recording import UNLABELLED, Recording
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


def open_subject(
    subject: str, files: Sequence[Path], data: DataSpec, base: Path
) -> tuple[list[Recording], DataSpec, list[str]]:
    """A subject's recordings, the spec with the defaults that they bring, and notes."""
    if data.moabb:
        from bcisearch.data.readers.moabb import read_subject

        return *read_subject(subject, data.moabb, data), []
    recordings, notes, seen = [], [], set()
    for path, told in files_in_order(subject, files, data, base):
        name = relative_name(path, base)
        if path.resolve() in seen:
            notes.append(f"{name}: is matched twice. It is used once, since a copy would leak")
        else:
            seen.add(path.resolve())
            recordings.append(open_file(path, told, data, name, base))
    if lacking := unmatched(subject, files, data, base):
        notes.append(f"subject {subject} has no file for {name_list(lacking)}")
    return recordings, data, notes


def open_file(
    path: Path, told: dict[str, str], data: DataSpec, name: str, base: Path | None
) -> Recording:
    """`told` is what its name says. `base` is None for a file to predict."""
    training = base is not None
    recording = read_file(path, data, name=name, base=base or Path(), named=told, training=training)
    if SESSION in told and (training or not recording.sessions):
        recording.sessions = told[SESSION]
    if any(CLASS in pattern for pattern in data.files or ()):
        with blame(name):
            give_class(recording, label_text(told.get(CLASS, UNLABELLED)), data)
    return recording
