"""Which files belong to which subject, and what their names say of session and class."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bcisearch.data.class_labels import ClassMatcher, Labels
from bcisearch.data.messages import name_list, tally
from bcisearch.data.patterns import (
    CLASS,
    PLACEHOLDER,
    PLACEHOLDERS,
    SESSION,
    SUBJECT,
    KnownNames,
    Texts,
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

_LISTS = {SUBJECT: "data.subjects", SESSION: "data.sessions", CLASS: "data.classes"}


class NamedFile(NamedTuple):
    """A file, and what each placeholder stands for in its name."""

    path: Path
    texts: Texts


def find_subjects(data: DataSpec, base: Path) -> dict[str, list[Path]]:
    """Each subject's files, both sorted by name. `base` is the folder that patterns start from.

    A file that two patterns match is listed twice: `load_subject` uses it once and says so.
    A MOABB subject has no files.
    """
    found: dict[str, list[Path]]
    if data.moabb:
        from bcisearch.data.readers.moabb import subjects_of  # loads MNE

        found = {subject: [] for subject in subjects_of(data.moabb)}
    elif data.bids:
        paths = bids.find_recordings(data.bids, base)
        found = _by_subject([NamedFile(path, _bids_texts(path)) for path in paths], data)
    elif data.files:
        found = _by_subject(_match_all(data.files, data, base), data)
    else:
        raise InputError("data: say where the recordings are, with files, bids or moabb")
    chosen = list(data.subjects or found)
    if data.bids:
        chosen = [name.removeprefix("sub-") for name in chosen]
    for subject in chosen:
        if subject not in found:
            raise InputError(f"data.subjects: {unknown('subject', subject, sorted(found))}")
    return {subject: sorted(found[subject], key=Path.as_posix) for subject in sorted(chosen)}


def named(path: Path, subject: str, data: DataSpec, base: Path) -> Texts:
    """What a file's name says of each placeholder, even after the file has moved."""
    texts = _bids_texts(path) if data.bids or bids.is_recording(path) else {}
    patterns = [_plain(pattern) for pattern in data.files or () if PLACEHOLDER.search(pattern)]
    known = _known_names(data, people(subject, data) if subject else data.subjects or ())
    in_place = itertools.product(patterns, _spellings(path, base))
    moved = itertools.product(map(_at_any_depth, patterns), [path.absolute().as_posix()])
    for pattern, name in itertools.chain(in_place, moved):
        found = fields(pattern, name, known)
        if found:
            return texts | found
    return texts


def files_in_order(
    subject: str, files: Sequence[Path], data: DataSpec, base: Path
) -> list[NamedFile]:
    """A subject's files to read, in the order that its epochs will have."""
    found = []
    for path in sorted(_whole_files(files), key=Path.as_posix):
        found.append(NamedFile(path, {SUBJECT: subject} | named(path, subject, data, base)))
    if not any(CLASS in file.texts for file in found):
        return found
    if data.classes:
        found = _of_the_classes(subject, found, data.classes)
    # Files that are numbered or dated across the classes show the order of recording.
    names = {path: path.as_posix().replace(texts.get(CLASS, ""), "") for path, texts in found}
    if len(set(names.values())) < len(names):
        names = {path: path.as_posix() for path in names}
    return sorted(found, key=lambda file: natural(names[file.path]))


def _of_the_classes(subject: str, files: list[NamedFile], classes: Labels) -> list[NamedFile]:
    """The files whose names tell of one of the classes. Raises InputError if a class has none."""
    labels = [label_text(file.texts.get(CLASS, "")) for file in files]
    matcher = ClassMatcher(classes, labels)
    missing = matcher.missing_class(Cue(0, label) for label in labels)
    if missing is not None:
        raise InputError(
            f"subject {subject}: no file's name has {matcher.describe(missing)}. "
            f"Labels found: {tally(labels)}"
        )
    return list(itertools.compress(files, map(matcher.classes_of_label, labels)))


def _whole_files(files: Sequence[Path]) -> list[Path]:
    """The files, with one entry for the runs that `EpochSet.files` lists as `a.npz#1` and so on."""
    paths: list[Path] = []
    for path in map(Path, files):
        before_signs = [Path(str(path)[: sign.start()]) for sign in re.finditer("#", str(path))]
        whole = next(filter(Path.is_file, [path, *before_signs]), path)
        if whole is path or whole not in paths:
            paths.append(whole)
    return paths


def unmatched(subject: str, files: Sequence[Path], data: DataSpec, base: Path) -> list[str]:
    """The patterns that give this subject none of its files, unless that is all of them."""
    names = []
    for path in files:
        names += _spellings(Path(path), base)
    known = _known_names(data, [subject])
    patterns = data.files or ()
    lacking = []
    for pattern in patterns:
        matches = (fields(_plain(pattern), name, known) for name in names)
        if SUBJECT in pattern and not any(own and own[SUBJECT] == subject for own in matches):
            lacking.append(pattern)
    return lacking if len(lacking) < len(patterns) else []


def relative_name(path: Path, base: Path) -> str:
    """A file's name in results and messages."""
    try:
        return Path(os.path.relpath(path, base)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _plain(pattern: str) -> str:
    """The pattern as `Path` would spell the files that it matches."""
    return Path(tidy(pattern)).as_posix()


def _at_any_depth(pattern: str) -> str:
    """The pattern from its first placeholder's folder on, below any folders."""
    parts = itertools.dropwhile(lambda part: not PLACEHOLDER.search(part), pattern.split("/"))
    return "/".join(["**", *parts])


def _spellings(path: Path, base: Path) -> list[str]:
    """The ways in which a pattern may have named a file."""
    whole = path.as_posix()
    from_base = whole.removeprefix(base.as_posix().rstrip("/") + "/")
    normalised = Path(os.path.normpath(path)).as_posix()
    return list(dict.fromkeys([from_base, whole, normalised]))


def _bids_texts(path: Path) -> Texts:
    """The subject and the session in a BIDS file's name."""
    entities = bids.entities(path)
    words = {SUBJECT: "sub", SESSION: "ses"}
    return {key: entities[word] for key, word in words.items() if word in entities}


def _known_names(data: DataSpec, subjects: Sequence[str]) -> KnownNames:
    """The names that the placeholders are expected to stand for."""
    return {SUBJECT: subjects, SESSION: data.sessions or (), CLASS: sorted(data.labels)}


def _by_subject(files: list[NamedFile], data: DataSpec) -> dict[str, list[Path]]:
    """Each subject's files, without those of the sessions that `data.sessions` leaves out."""
    sessions = sorted({file.texts[SESSION] for file in files if SESSION in file.texts})
    wanted = as_listed(sessions, data.sessions)
    for session in data.sessions or ():
        if sessions and session not in wanted.values():
            raise InputError(f"data.sessions: {unknown('session', session, sessions)}")
    only_subject = data.subjects[0] if data.subjects else "subject"
    subjects: dict[str, list[Path]] = {}
    for path, texts in files:
        if SESSION not in texts or texts[SESSION] in wanted:
            subjects.setdefault(texts.get(SUBJECT, only_subject), []).append(path)
    return subjects


def _match_all(patterns: Sequence[str], data: DataSpec, base: Path) -> list[NamedFile]:
    """The recordings that the patterns match. A pattern that matches nothing is an error."""
    for key in PLACEHOLDERS:
        if len({key in pattern for pattern in patterns}) > 1:
            raise InputError(f"data.files: put {key} in every pattern or in none")
    if SUBJECT not in patterns[0] and len(data.subjects or ()) > 1:
        raise InputError(f"data.files: the patterns need {SUBJECT} to tell subjects apart")
    found = []
    for pattern in map(tidy, patterns):
        matches = _match(pattern, base, _known_names(data, data.subjects or ()))
        if not matches:
            raise InputError(_nothing_matches(pattern, base))
        found += matches
    companions = companions_among([file.path for file in found], data.events)
    return [file for file in found if file.path not in companions]


def _match(pattern: str, base: Path, known: KnownNames) -> list[NamedFile]:
    """The files that one pattern matches."""
    if not PLACEHOLDER.search(pattern):
        # A file's own name may hold brackets, which a glob would misread.
        names = [pattern] if (base / pattern).is_file() else expand(pattern, base)
        return [NamedFile(base / name, {}) for name in names]
    _check_borders(pattern, known)
    matches = []
    for name in expand(PLACEHOLDER.sub("?*", pattern), base):
        texts = fields(pattern, name, known)
        if texts:
            matches.append(NamedFile(base / name, texts))
    return matches


def _check_borders(pattern: str, known: KnownNames) -> None:
    """Refuse a pattern that does not show where a placeholder's text ends."""
    need_borders = (SUBJECT, SESSION) if known[CLASS] else PLACEHOLDERS
    for key in need_borders:
        stands_free = re.search(rf"(?<!\*){re.escape(key)}(?!\*)", pattern)
        if key in pattern and not stands_free:
            raise InputError(
                f"data.files: in {pattern!r} a * touches {key}, so S1 cannot be told from S10. "
                f"Put the text that separates them in between, as in {key}_*"
            )
    for first, second in itertools.permutations(PLACEHOLDERS, 2):
        # A list of names, or a second mention, settles where one of the two ends.
        is_settled = any(known[key] or pattern.count(key) > 1 for key in (first, second))
        if first + second in pattern and not is_settled:
            raise InputError(
                f"data.files: in {pattern!r} nothing shows where {first} ends and {second} "
                f"starts. List the names in {_LISTS[first]} or {_LISTS[second]}"
            )


def _nothing_matches(pattern: str, base: Path) -> str:
    """The error for a pattern without matches, with what the nearest folder does hold."""
    text = f"data.files: no file matches {pattern!r} from {base}"
    unknown_keys = set(re.findall(r"\{[^}]*\}", pattern)) - set(PLACEHOLDERS)
    if unknown_keys:
        return f"{text}. The placeholders are {name_list(PLACEHOLDERS)}, not {min(unknown_keys)}"
    folder = base
    for part in Path(pattern).parts:
        if not (folder / part).is_dir():
            break
        folder /= part
    if not folder.is_dir():
        return f"{text}, which is not a folder"
    contents = sorted(path.name for path in folder.glob("*"))
    return f"{text}. {folder} holds: {name_list(contents)}"
