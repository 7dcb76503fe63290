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
from bcisearch.data.recording import Recording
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
    """From the files under `base`; without one, from the epochs in `data`.

    With `each_session`, every session of every person is a subject, named like `S1_day2`.
    """
    if base is None:
        if not isinstance(data, Mapping) or ("X" in data and "y" in data):
            data = {data.subject if isinstance(data, EpochSet) else "subject": data}
        given = narrowed("subject", {str(k): v for k, v in data.items()}, spec.subjects)
        sources = {name: given[name] for name in sorted(given)}
    else:
        sources = find_subjects(spec, base)
    loaders: dict[str, Loader] = {}
    for person, source in sources.items():
        try:
            parts = _sessions(person, source, spec, base) if spec.each_session else {person: source}
        except InputError as error:  # is reported, or skipped, with the other unreadable subjects
            loaders[person] = partial(_fail, error)
            continue
        if twice := parts.keys() & loaders.keys():
            raise InputError(f"data.each_session: two people's sessions are called {min(twice)}")
        loaders |= {name: partial(_load, name, part, spec, base) for name, part in parts.items()}
    return loaders


def _load(name: str, source: Any, spec: DataSpec, base: Path | None) -> EpochSet:
    if base is None:
        epochs = from_memory(name, source, spec)
    else:
        epochs = load_subject(name, source, spec, base)
    if spec.sessions and not epochs.sessions:
        raise InputError(f"subject {name}: data.sessions is set, but {_NO_SESSIONS}")
    return epochs


def _fail(error: InputError) -> EpochSet:
    raise error


def _sessions(person: str, source: Any, spec: DataSpec, base: Path | None) -> dict[str, Any]:
    """What to load for each of a person's sessions. Files are read only if their names are mute."""
    whole = spec.model_copy(update={"each_session": False})
    recordings: list[Recording]
    if base is None:
        recordings = [read_memory(source, spec, person)]
    else:
        found = {path: named(path, person, whole, base).get(SESSION, "") for path in source}
        if found and all(found.values()):
            spelt = as_listed(found.values(), spec.sessions)
            return {
                subject_name(person, name): [p for p in source if spelt.get(found[p]) == name]
                for name in spelt.values()
            }
        recordings = open_subject(person, source, whole, base)[0]
    with blame(f"subject {person}"):
        if not (spelt := sessions_of(recordings, spec)):
            raise InputError(f"data.each_session is set, but {_NO_SESSIONS}")
    return {subject_name(person, name): source for name in spelt.values()}
