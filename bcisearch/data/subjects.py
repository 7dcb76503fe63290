"""A sweep's subjects, each with a function that loads it."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bcisearch.data.discovery import find_subjects, named
from bcisearch.data.loading import from_memory, load_subject
from bcisearch.data.messages import blame
from bcisearch.data.opening import open_subject
from bcisearch.data.patterns import SESSION
from bcisearch.data.readers import read_memory
from bcisearch.data.sessions import as_listed, sessions_of, subject_name
from bcisearch.eeg.epochs import EpochSet
from bcisearch.errors import InputError, narrowed
from bcisearch.spec import DataSpec

Loader = Callable[[], EpochSet]
_NO_SESSIONS = (
    f"nothing tells of its sessions. Put {SESSION} in data.files, or give the arrays a "
    "`sessions` entry"
)


def subject_loaders(spec: DataSpec, base: Path | None, data: Any) -> dict[str, Loader]:
    """Each subject's loader: of the files under `base` or, without one, of the epochs in `data`.

    With `each_session`, every session of every person is a subject, named like `S1_day2`.
    """
    sources = _in_memory(data, spec) if base is None else find_subjects(spec, base)
    loaders: dict[str, Loader] = {}
    for person, source in sources.items():
        try:
            parts = _sessions(person, source, spec, base) if spec.each_session else {person: source}
        except InputError as error:  # is reported, or skipped, with the other unreadable subjects
            loaders[person] = partial(_fail, error)
            continue
        taken = parts.keys() & loaders.keys()
        if taken:
            raise InputError(f"data.each_session: two people's sessions are called {min(taken)}")
        for name, part in parts.items():
            loaders[name] = partial(_load, name, part, spec, base)
    return loaders


def _in_memory(data: Any, spec: DataSpec) -> dict[str, Any]:
    """Each wanted subject's data, sorted by name. `data` is one subject's, or a mapping of them."""
    is_one_subject = not isinstance(data, Mapping) or ("X" in data and "y" in data)
    if is_one_subject:
        data = {data.subject if isinstance(data, EpochSet) else "subject": data}
    by_name = {str(name): source for name, source in data.items()}
    wanted = narrowed("subject", by_name, spec.subjects)
    return {name: wanted[name] for name in sorted(wanted)}


def _load(name: str, source: Any, spec: DataSpec, base: Path | None) -> EpochSet:
    """One subject's epochs. `source` is its files or, without a `base`, its data in memory."""
    if base is None:
        epochs = from_memory(name, source, spec)
    else:
        epochs = load_subject(name, source, spec, base)
    if spec.sessions and not epochs.sessions:
        raise InputError(f"subject {name}: data.sessions is set, but {_NO_SESSIONS}")
    return epochs


def _fail(error: InputError) -> EpochSet:
    """The loader of a subject that is known to be unreadable."""
    raise error


def _sessions(person: str, source: Any, spec: DataSpec, base: Path | None) -> dict[str, Any]:
    """What to load for each of a person's sessions, by its name as a subject."""
    if base is None:
        recordings = [read_memory(source, spec, person)]
    else:
        pooled = spec.model_copy(update={"each_session": False})
        session_of = {path: named(path, person, pooled, base).get(SESSION, "") for path in source}
        if session_of and all(session_of.values()):  # the names tell, so no file needs reading
            spellings = as_listed(session_of.values(), spec.sessions)
            files = {}
            for name in spellings.values():
                own = [path for path in source if spellings.get(session_of[path]) == name]
                files[subject_name(person, name)] = own
            return files
        recordings = open_subject(person, source, pooled, base).recordings
    with blame(f"subject {person}"):
        spellings = sessions_of(recordings, spec)
        if not spellings:
            raise InputError(f"data.each_session is set, but {_NO_SESSIONS}")
    return {subject_name(person, name): source for name in spellings.values()}
