"""A subject's classes, files and sessions in time, as a spec would give them, without any epoch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcisearch.data.class_labels import ClassMatcher, Labels
from bcisearch.data.discovery import files_in_order
from bcisearch.data.patterns import CLASS, SESSION
from bcisearch.data.sessions import as_listed
from bcisearch.inspection.contents import FileSummary
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


@dataclass(frozen=True)
class Design:
    """The fields of an `EpochSet` that the `order` check needs."""

    y: NDArray[np.int64]
    files: list[str]
    file_index: NDArray[np.int64]
    onsets: NDArray[np.float64]
    sessions: list[str]
    session_index: NDArray[np.int64] | None
    timed: bool


class _Epoch(NamedTuple):
    """An epoch that a spec would cut."""

    y: int
    file: str
    at: int
    session: str


def design_of(
    subject: str,
    paths: Sequence[Path],
    data: DataSpec,
    classes: Labels,
    summary_of: Callable[[Path], FileSummary],
) -> Design:
    """The design of the subject whose files these are."""
    epochs = []
    timed = True
    for path, named in files_in_order(subject, paths, data, Path()):
        file = summary_of(path)
        events = list(file.events)
        if CLASS in named:
            events = [(at, label_text(named[CLASS])) for at in _starts(file, data.stride)]
        matcher = ClassMatcher(classes, [label for _, label in events])
        for at, label in events:
            run, session = file.parts.get(at, ("", ""))
            for y in matcher.classes_of_label(label):
                epochs.append(_Epoch(y, f"{path}{run}", at, named.get(SESSION, session)))
        if file.n_epochs is not None or not (file.events or data.stride):
            timed = False

    files = list(dict.fromkeys(epoch.file for epoch in epochs))
    index_of_file = {name: i for i, name in enumerate(files)}
    own_sessions = [epoch.session for epoch in epochs]
    sessions = list(as_listed(own_sessions, data.sessions)) if all(own_sessions) else []
    session_index = None
    if sessions and set(own_sessions) <= set(sessions):
        session_index = np.array([sessions.index(name) for name in own_sessions])
    return Design(
        y=np.array([epoch.y for epoch in epochs], dtype=int),
        files=files,
        file_index=np.array([index_of_file[epoch.file] for epoch in epochs], dtype=int),
        onsets=np.array([epoch.at for epoch in epochs], dtype=float),
        sessions=sessions,
        session_index=session_index,
        timed=timed,
    )


def _starts(file: FileSummary, stride: float | None) -> Sequence[int]:
    """The samples at which the epochs of a file of one class start."""
    if stride:
        return range(0, file.n_times, round(stride * (file.sfreq or 1)))
    return [at for at, _ in file.events] or [0]
