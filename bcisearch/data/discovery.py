"""Which files belong to which subject, and what their names say of session and class."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.class_labels import ClassMatcher
from bcisearch.data.messages import name_list, tally
from bcisearch.data.patterns import (
    CLASS,
    PLACEHOLDER,
    PLACEHOLDERS,
    SESSION,
    SUBJECT,
    Known,
    expand,
    fields,
    tidy,
)
from bcisearch.data.readers import bids
from bcisearch.data.readers.companions import companions_among
from bcisearch.data.recording import Cue
from bcisearch.data.sessions import as_listed, people
from bcisearch.eeg.chronology import natural
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec
from bcisearch.spec.labels import label_text


def find_subjects(data: DataSpec, base: Path) -> dict[str, list[Path]]:
    """Each subject's files, both sorted by name. `base` is the folder that patterns start from.

    A file that two patterns match is listed twice: `load_subject` uses it once and says so.
    A MOABB subject has no files.
    """
    if data.moabb:
        from bcisearch.data.readers.moabb import subjects_of

        found: dict[str, list[Path]] = {subject: [] for subject in subjects_of(data.moabb)}
    elif data.bids:
        paths = bids.find_recordings(data.bids, base)
        found = _by_subject([(path, _entities(path)) for path in paths], data)
    elif data.files:
        found = _by_subject(_match_all(data.files, data, base), data)
    else:
        raise InputError("data: say where the recordings are, with files, bids or moabb")
    chosen = list(found)
    if data.subjects:
        chosen = [name.removeprefix("sub-") if data.bids else name for name in data.subjects]
    for subject in chosen:
        if subject not in found:
            raise InputError(f"data.subjects: {unknown('subject', subject, sorted(found))}")
    return {subject: sorted(found[subject], key=Path.as_posix) for subject in sorted(chosen)}


def named(path: Path, subject: str, data: DataSpec, base: Path) -> dict[str, str]:
    """What a file's name says of each placeholder, even after the file has moved."""
    patterns = [p for p in map(_plain, data.files or ()) if PLACEHOLDER.search(p)]
    known = _known(data, people(subject, data) if subject else data.subjects or ())
    attempts = itertools.chain(
        itertools.product(patterns, _spellings(path, base)),
        itertools.product(map(_tail, patterns), [path.absolute().as_posix()]),
    )
    found = next(filter(None, (fields(*attempt, known) for attempt in attempts)), {})
    return (_entities(path) if data.bids or bids.is_recording(path) else {}) | found


def files_in_order(
    subject: str, files: Sequence[Path], data: DataSpec, base: Path
) -> list[tuple[Path, dict[str, str]]]:
    """The files to read, with what each one's name says."""
    found = [
        (path, {SUBJECT: subject} | named(path, subject, data, base))
        for path in sorted(_whole_files(files), key=Path.as_posix)
    ]
    if not any(CLASS in told for _, told in found):
        return found
    labels = [label_text(told.get(CLASS, "")) for _, told in found]
    if data.classes:
        matcher = ClassMatcher(data.classes, labels)
        missing = matcher.missing_class(Cue(0, label) for label in labels)
        if missing is not None:
            raise InputError(
                f"subject {subject}: no file's name has {matcher.describe(missing)}. "
                f"Labels found: {tally(labels)}"
            )
        pairs = zip(found, labels, strict=True)
        found = [file for file, label in pairs if matcher.classes_of_label(label)]
    # Files that are numbered or dated across the classes show the order of recording.
    rest = {path: path.as_posix().replace(told.get(CLASS, ""), "") for path, told in found}
    shows_order = len(set(rest.values())) == len(rest)
    return sorted(found, key=lambda f: natural(rest[f[0]] if shows_order else f[0].as_posix()))


def _whole_files(files: Sequence[Path]) -> list[Path]:
    """`EpochSet.files` lists each run of one array file, as `a.npz#1`: that file, once."""
    paths: list[Path] = []
    for path in map(Path, files):
        cuts = [Path(str(path)[: sign.start()]) for sign in re.finditer("#", str(path))]
        whole = next(filter(Path.is_file, [path, *cuts]), path)
        if whole is path or whole not in paths:
            paths.append(whole)
    return paths


def unmatched(subject: str, files: Sequence[Path], data: DataSpec, base: Path) -> list[str]:
    """The patterns that give this subject none of its files."""
    names = [name for path in files for name in _spellings(Path(path), base)]
    known = _known(data, [subject])

    def gives(pattern: str) -> bool:
        hits = (fields(_plain(pattern), name, known) for name in names)
        return any(hit and hit[SUBJECT] == subject for hit in hits)

    lacking = [pattern for pattern in data.files or () if SUBJECT in pattern and not gives(pattern)]
    return lacking if len(lacking) < len(data.files or ()) else []


def relative_name(path: Path, base: Path) -> str:
    """A file's name in results and messages."""
    try:
        return Path(os.path.relpath(path, base)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _plain(pattern: str) -> str:
    return Path(tidy(pattern)).as_posix()


def _tail(pattern: str) -> str:
    """The pattern from its first placeholder's folder on, at any depth."""
    parts = itertools.dropwhile(lambda part: not PLACEHOLDER.search(part), pattern.split("/"))
    return "/".join(["**", *parts])


def _spellings(path: Path, base: Path) -> list[str]:
    """The ways in which a pattern may have named a file."""
    whole = path.as_posix()
    own = whole.removeprefix(base.as_posix().rstrip("/") + "/")
    return list(dict.fromkeys([own, whole, Path(os.path.normpath(path)).as_posix()]))


def _entities(path: Path) -> dict[str, str]:
    found = bids.entities(path)
    return {key: found[word] for key, word in ((SUBJECT, "sub"), (SESSION, "ses")) if word in found}


def _known(data: DataSpec, subjects: Sequence[str]) -> Known:
    return {SUBJECT: subjects, SESSION: data.sessions or (), CLASS: sorted(data.labels)}


def _by_subject(found: list[tuple[Path, dict[str, str]]], data: DataSpec) -> dict[str, list[Path]]:
    """Without the files of sessions that `data.sessions` leaves out."""
    sessions = sorted({own[SESSION] for _, own in found if SESSION in own})
    spelt = as_listed(sessions, data.sessions)
    for session in data.sessions or ():
        if sessions and session not in spelt.values():
            raise InputError(f"data.sessions: {unknown('session', session, sessions)}")
    subjects: dict[str, list[Path]] = {}
    for path, own in found:
        if SESSION not in own or own[SESSION] in spelt:
            only = data.subjects[0] if data.subjects else "subject"
            subjects.setdefault(own.get(SUBJECT, only), []).append(path)
    return subjects


def _match_all(
    patterns: Sequence[str], data: DataSpec, base: Path
) -> list[tuple[Path, dict[str, str]]]:
    for key in PLACEHOLDERS:
        if len({key in pattern for pattern in patterns}) > 1:
            raise InputError(f"data.files: put {key} in every pattern or in none")
    if SUBJECT not in patterns[0] and len(data.subjects or ()) > 1:
        raise InputError(f"data.files: the patterns need {SUBJECT} to tell subjects apart")
    found = []
    for pattern in map(tidy, patterns):
        matches = _match(pattern, base, _known(data, data.subjects or ()))
        if not matches:
            raise InputError(_nothing_matches(pattern, base))
        found += matches
    parts = companions_among([path for path, _ in found], data.events)
    return [(path, own) for path, own in found if path not in parts]


def _match(pattern: str, base: Path, known: Known) -> list[tuple[Path, dict[str, str]]]:
    if not PLACEHOLDER.search(pattern):
        names = [pattern] if (base / pattern).is_file() else expand(pattern, base)
        return [(base / name, {}) for name in names]
    _check_borders(pattern, known)
    names = expand(PLACEHOLDER.sub("?*", pattern), base)
    return [(base / name, own) for name in names if (own := fields(pattern, name, known))]


def _check_borders(pattern: str, known: Known) -> None:
    """Refuse a pattern that does not show where a placeholder's text ends."""
    for key in (SUBJECT, SESSION) if known[CLASS] else PLACEHOLDERS:
        if key in pattern and not re.search(rf"(?<!\*){re.escape(key)}(?!\*)", pattern):
            raise InputError(
                f"data.files: in {pattern!r} a * touches {key}, so S1 cannot be told from S10. "
                f"Put the text that separates them in between, as in {key}_*"
            )
    lists = {SUBJECT: "data.subjects", SESSION: "data.sessions", CLASS: "data.classes"}
    for pair in itertools.permutations(PLACEHOLDERS, 2):
        if "".join(pair) in pattern and not any(known[k] or pattern.count(k) > 1 for k in pair):
            raise InputError(
                f"data.files: in {pattern!r} nothing shows where {pair[0]} ends and {pair[1]} "
                f"starts. List the names in {' or '.join(lists[key] for key in pair)}"
            )


def _nothing_matches(pattern: str, base: Path) -> str:
    folder = base
    for part in Path(pattern).parts:
        if not (folder / part).is_dir():
            break
        folder /= part
    text = f"data.files: no file matches {pattern!r} from {base}"
    if other := set(re.findall(r"\{[^}]*\}", pattern)) - {*PLACEHOLDERS}:
        return f"{text}. The placeholders are {name_list(PLACEHOLDERS)}, not {min(other)}"
    if not folder.is_dir():
        return f"{text}, which is not a folder"
    return f"{text}. {folder} holds: {name_list(sorted(p.name for p in folder.glob('*')))}"
