"""Which sessions are used, under which names and in what order."""

import re
from collections.abc import Iterable, Sequence

from bcisearch.data.dates import DATE
from bcisearch.data.messages import name_list
from bcisearch.data.recording import Recording
from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text

_JOINT = "_"


def subject_name(person: str, session: str) -> str:
    """What `data.each_session` calls one session of one person."""
    return f"{person}{_JOINT}{session}"


def people(subject: str, data: DataSpec) -> list[str]:
    """The people whom a subject's name may stand for."""
    ends = [joint.start() for joint in re.finditer(_JOINT, subject)] if data.each_session else []
    return [subject[:end] for end in ends if end] or [subject]


def as_listed(found: Iterable[str], wanted: Sequence[str] | None) -> dict[str, str]:
    """The wanted sessions in order, each with its spelling in `data.sessions`: `01` is `1`."""
    found = sorted(set(found), key=natural)
    if wanted is None:
        return {name: name for name in found}

    def bare(name: str) -> str:
        return label_text(name.removeprefix("ses-"))

    spelt: dict[str, str] = {}
    for name in wanted:
        same = [own for own in found if bare(own) == bare(name) and own not in wanted]
        spelt |= dict.fromkeys([name] if name in found else same, name)
    return spelt


def sessions_of(recordings: Sequence[Recording], data: DataSpec) -> dict[str, str]:
    """`as_listed` for one subject. It has no sessions unless each of its files tells its own."""
    found = [name for recording in recordings for name in recording.session_names]
    if silent := [recording.name for recording in recordings if not recording.sessions]:
        if found and (data.sessions or data.each_session):
            raise InputError(f"{name_list(silent)}: names no session, though other files do")
        return {}
    spelt = as_listed(found, data.sessions or recordings[0].session_order)
    if not spelt:
        raise InputError(
            f"has none of the sessions in data.sessions ({name_list(data.sessions or ())}), "
            f"but {name_list(as_listed(found, None))}"
        )
    return spelt


def select(
    subject: str, recordings: list[Recording], data: DataSpec, notes: list[str]
) -> tuple[list[Recording], dict[str, str], str | None]:
    """The recordings and the sessions that the spec asks for, and `EpochSet.person`."""
    spelt, person = sessions_of(recordings, data), None
    if not spelt:
        return recordings, spelt, person
    if data.each_session:
        own = [name for name in spelt.values() if subject.endswith(subject_name("", name))]
        if own:
            session = max(own, key=len)
            spelt = {found: name for found, name in spelt.items() if name == session}
            person = subject.removesuffix(subject_name("", session))
    else:
        lacking = [name for name in data.sessions or () if name not in spelt.values()]
        # Each person is recorded on dates of their own, so a missing date is no news.
        lacking = [name for name in lacking if not DATE.search(name)]
        if lacking:
            notes.append(f"data.sessions names sessions that are not there: {name_list(lacking)}")
    for recording in recordings:
        recording.cues = [cue for cue in recording.cues if recording.session_at(cue.at) in spelt]
    return [r for r in recordings if spelt.keys() & r.session_names], spelt, person


def pooled_note(sessions: Sequence[str]) -> str:
    """Says which sessions one subject's epochs come from."""
    note = f"{len(sessions)} sessions are pooled, in this order: {name_list(sessions)}"
    if all(any(re.search(word, s, re.I) for s in sessions) for word in ("execut", "imag")):
        note += ". They mix executed with imagined movement: choose with data.sessions"
    return note
