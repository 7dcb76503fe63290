"""Which sessions are used, under which names and in what order."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bcisearch.data.dates import DATE
from bcisearch.data.messages import name_list
from bcisearch.data.recording import Recording
from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_JOINT = "_"

Spellings = dict[str, str]
"""Sessions in order, from their names in the data to their spelling in `data.sessions`."""


class Selection(NamedTuple):
    """The part of a subject's data that the spec asks for."""

    recordings: list[Recording]
    sessions: Spellings
    person: str | None
    """Whose data it is, where the subject is one session of a person."""


def subject_name(person: str, session: str) -> str:
    """What `data.each_session` calls one session of one person."""
    return f"{person}{_JOINT}{session}"


def people(subject: str, data: DataSpec) -> list[str]:
    """The people whom a subject's name may stand for: under `each_session`, each start of it."""
    if not data.each_session:
        return [subject]
    ends = [joint.start() for joint in re.finditer(_JOINT, subject)]
    return [subject[:end] for end in ends if end] or [subject]


def as_listed(found: Iterable[str], wanted: Sequence[str] | None) -> Spellings:
    """The found sessions that are wanted, in the wanted order. `01` and `ses-1` match `1`."""
    names = sorted(set(found), key=natural)
    if wanted is None:
        return {name: name for name in names}
    spellings = {}
    for spelling in wanted:
        if spelling in names:
            spellings[spelling] = spelling
            continue
        for name in names:
            if _bare(name) == _bare(spelling) and name not in wanted:
                spellings[name] = spelling
    return spellings


def _bare(session: str) -> str:
    """A session's name without BIDS's prefix and leading zeros."""
    return label_text(session.removeprefix("ses-"))


def sessions_of(recordings: Sequence[Recording], data: DataSpec) -> Spellings:
    """A subject's wanted sessions. It has none unless each of its files tells its own."""
    found = set().union(*(recording.session_names for recording in recordings))
    without_session = [recording.name for recording in recordings if not recording.sessions]
    if without_session:
        if found and (data.sessions or data.each_session):
            names = name_list(without_session)
            raise InputError(f"{names}: names no session, though other files do")
        return {}
    spellings = as_listed(found, data.sessions or recordings[0].session_order)
    if not spellings:
        raise InputError(
            f"has none of the sessions in data.sessions ({name_list(data.sessions or ())}), "
            f"but {name_list(as_listed(found, None))}"
        )
    return spellings


def select(
    subject: str, recordings: list[Recording], data: DataSpec, notes: list[str]
) -> Selection:
    """The recordings of the wanted sessions. The other sessions' cues are removed from them."""
    spellings = sessions_of(recordings, data)
    if not spellings:
        return Selection(recordings, spellings, None)
    person = None
    if data.each_session:
        endings = [name for name in spellings.values() if subject.endswith(_JOINT + name)]
        if endings:
            session = max(endings, key=len)
            spellings = {found: name for found, name in spellings.items() if name == session}
            person = subject.removesuffix(_JOINT + session)
    else:
        lacking = [name for name in data.sessions or () if name not in spellings.values()]
        # Each person is recorded on dates of their own, so a missing date is no news.
        lacking = [name for name in lacking if not DATE.search(name)]
        if lacking:
            notes.append(f"data.sessions names sessions that are not there: {name_list(lacking)}")
    for recording in recordings:
        recording.cues = [
            cue for cue in recording.cues if recording.session_at(cue.at) in spellings
        ]
    used = [recording for recording in recordings if spellings.keys() & recording.session_names]
    return Selection(used, spellings, person)


def pooled_note(sessions: Sequence[str]) -> str:
    """A warning that says which sessions one subject's epochs come from."""
    note = f"{len(sessions)} sessions are pooled, in this order: {name_list(sessions)}"
    names = " ".join(sessions).lower()
    if "execut" in names and "imag" in names:
        note += ". They mix executed with imagined movement: choose with data.sessions"
    return note
