"""Guess from file names the subject, session and class of each file, and the patterns for them."""

import glob
import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.dates import DATE
from bcisearch.data.discovery import find_subjects, named
from bcisearch.data.messages import name_list
from bcisearch.data.patterns import CLASS, PLACEHOLDER, SESSION, SUBJECT
from bcisearch.data.readers.formats import suffix_of
from bcisearch.errors import InputError
from bcisearch.inspection import words
from bcisearch.spec import DataSpec

Meanings = dict[str, dict[str, str]]
"""For each file's name, what each placeholder stands for."""

_PHYSIONET = re.compile(r"S\d{3}R(\d\d)\.edf")
# The runs of each task, with imagery before movement.
_PHYSIONET_TASKS = (("04", "08", "12"), ("06", "10", "14"), ("03", "07", "11"), ("05", "09", "13"))
_MAX_PATTERNS = 20


def infer_patterns(paths: Sequence[Path], messages: list[str], by_class: bool = False) -> DataSpec:
    """`files` and, where needed, `subjects`, `sessions` and `classes` that select the given files.

    `by_class` is for files that hold no labels, so that their names may.
    """
    paths = sorted({Path(os.path.abspath(path)) for path in paths})  # noqa: PTH100 (keeps links)
    root = Path(os.path.commonpath([path.parent for path in paths]))
    names = _one_physionet_task([path.relative_to(root).as_posix() for path in paths], messages)
    classes = words.classes(names) if by_class else {}
    subjects = words.subjects(names, root.name, classes)
    sessions = words.sessions(subjects)
    if len(set(subjects.values())) == 1 and sessions and any(map(DATE.search, names)):
        messages.append("the names tell of no subjects, so all files are taken for one person's")
    # If no pattern can tell the sessions apart, one without them still serves.
    for session_of in (sessions, {}):
        meanings: Meanings = {name: {SUBJECT: subjects[name]} for name in names}
        for name, session in session_of.items():
            meanings[name][SESSION] = session
        for name, label in classes.items():
            meanings[name][CLASS] = label
        new_messages: list[str] = []
        data = _plainest_spec(root, meanings, new_messages)
        if data is not None:
            messages += new_messages
            return data
    raise InputError(
        f"cannot tell the subjects apart by the file names in {root}. "
        "Put each subject's files in a folder of its own"
    )


def _plainest_spec(root: Path, meanings: Meanings, messages: list[str]) -> DataSpec | None:
    """The plainest spec that reads the names with these meanings, if there is one."""
    prefix = glob.escape(root.as_posix()).rstrip("/") + "/"
    subjects = _values(meanings, SUBJECT)
    placeholders = set(next(iter(meanings.values())))
    one_subject = len(subjects) == 1
    templates = {name: _template(name, own, one_subject) for name, own in meanings.items()}
    if CLASS not in placeholders:
        if not one_subject or SESSION in placeholders:
            usual = _usual_templates(templates, meanings, messages)
            meanings = {name: own for name, own in meanings.items() if templates[name] in usual}
        _warn_of_several_tasks(meanings, messages)
    if one_subject and placeholders == {SUBJECT}:
        files = tuple(prefix + glob.escape(name) for name in meanings)
        return DataSpec(files=files, subjects=tuple(subjects))

    # Subjects and sessions are listed only if the patterns do not work without.
    sessions = words.in_order(_values(meanings, SESSION)) or None
    subject_options = [subjects] if one_subject else [None, subjects]
    session_options = [None, sessions] if words.is_natural(sessions or ()) else [sessions]
    pattern_options = _pattern_options([templates[name] for name in meanings])
    wanted = {root / name: own for name, own in meanings.items()}
    options = itertools.product(pattern_options, subject_options, session_options)
    for patterns, listed_subjects, listed_sessions in options:
        keys = {
            "files": [prefix + pattern for pattern in patterns],
            "subjects": listed_subjects,
            "sessions": listed_sessions,
            "classes": _values(meanings, CLASS) or None,
        }
        data = DataSpec.model_validate(keys)
        if _reads_as_wanted(data, wanted):
            return data
    return None


def _values(meanings: Meanings, placeholder: str) -> list[str]:
    """The distinct texts that a placeholder stands for, sorted."""
    return sorted({own[placeholder] for own in meanings.values() if placeholder in own})


def _pattern_options(templates: list[str]) -> list[list[str]]:
    """Lists of patterns for files with these templates, the best first."""
    exact = sorted(set(templates))
    any_number = sorted({_with_any_number(template) for template in exact})
    any_text = sorted({_with_any_text(template) for template in exact})
    if len(exact) > min(_MAX_PATTERNS, len(templates) / 2):
        return [any_number, any_text, exact]
    return [exact, any_number, any_text]


def _reads_as_wanted(data: DataSpec, wanted: dict[Path, dict[str, str]]) -> bool:
    """Whether the spec finds just the wanted files, and reads each name as wanted."""
    try:
        found = find_subjects(data, Path())
    except InputError:
        return False
    if sum(len(paths) for paths in found.values()) != len(wanted):
        return False
    for subject, paths in found.items():
        for path in paths:
            read = named(path, subject, data, Path()) | {SUBJECT: subject}
            if path not in wanted or not wanted[path].items() <= read.items():
                return False
    return True


def _template(name: str, meaning: dict[str, str], one_subject: bool) -> str:
    """The name with its placeholders, and `?` for the digits of a date."""
    subject = meaning[SUBJECT]
    if not one_subject:
        name = words.without_subject(name, subject)
    elif SESSION in meaning:  # the session may touch the subject, as in B0101T
        name = words.without_subject(name, subject).replace(SUBJECT, subject + words.BORDER)
    for placeholder in (SESSION, CLASS):
        if placeholder in meaning:
            name = words.replaced(name, meaning[placeholder], placeholder)
    name = glob.escape(name.replace(words.BORDER, ""))
    return words.TIMES.sub(lambda time: re.sub(r"\d", "?", time[0]), name)


def _split_suffix(template: str) -> tuple[str, str]:
    """A template's stem, and its ending as it is spelt."""
    end = len(template) - len(suffix_of(Path(template)))
    return template[:end], template[end:]


def _with_any_number(template: str) -> str:
    """`{subject}/trial_01.edf` as `{subject}/trial_*.edf`."""
    stem, suffix = _split_suffix(template)
    # A star must not touch a placeholder, whose end it would hide.
    stem = re.sub(r"(?<![}\d])\d+(?![{\d])", "*", stem)
    return stem.replace("**", "*") + suffix


def _with_any_text(template: str) -> str:
    """`{subject}/trial_01.edf` as `{subject}/*.edf`."""
    stem, suffix = _split_suffix(template)
    seen: set[str] = set()
    parts = []
    for part in stem.split("/"):
        new_placeholders = set(PLACEHOLDER.findall(part)) - seen
        seen |= new_placeholders
        # Only the character on either side of the placeholders stays.
        wide = re.sub(r"^[^{]+(?=[^{]\{)|(?<=\}[^{])[^{}]+$", "*", part)
        parts.append(wide if new_placeholders else "*")
    return "/".join(parts) + suffix


def _usual_templates(
    templates: dict[str, str], meanings: Meanings, messages: list[str]
) -> set[str]:
    """The kinds of file that most subjects have; all kinds, if that would lose a subject."""
    n_files = Counter(own[SUBJECT] for own in meanings.values())
    subjects = set(n_files)
    owners: dict[str, set[str]] = {}
    for name, template in templates.items():
        owners.setdefault(template, set()).add(meanings[name][SUBJECT])
    counts = Counter(templates.values())
    usual = {template for template, count in counts.items() if count > len(subjects) / 2}
    if set().union(*(owners[template] for template in usual)) != subjects:
        if len(set(n_files.values())) > 1:
            messages.append("subjects have different numbers of files; all are pooled")
        return set(counts)
    unusual_files = [name for name, template in templates.items() if template not in usual]
    if unusual_files:
        messages.append(
            "subjects' file sets differ. Files that most subjects lack are left out, since "
            f"their labels may mean something else: {name_list(unusual_files)}"
        )
    for template in sorted(usual):
        lacking = sorted(subjects - owners[template])
        if lacking:
            messages.append(f"subjects' file sets differ: no {template} for {name_list(lacking)}")
    return usual


def _warn_of_several_tasks(meanings: Meanings, messages: list[str]) -> None:
    """Warn where a subject's files differ in a word, which may name tasks with the same codes."""
    kinds_of_subject: dict[str, set[frozenset[str]]] = {}
    for name, own in meanings.items():
        rest = words.without_subject(name, own[SUBJECT])
        if SESSION in own:
            rest = words.replaced(rest, own[SESSION], SESSION)
        kinds_of_subject.setdefault(own[SUBJECT], set()).add(words.task_words(rest))
    differing: set[str] = set()
    for kinds in kinds_of_subject.values():
        differing |= frozenset.union(*kinds) - frozenset.intersection(*kinds)
    if differing:
        messages.append(
            f"a subject's files are pooled, but their names differ in a word: "
            f"{name_list(sorted(differing))}. If those are different tasks, the same codes may "
            "mean different things. Then keep only one task's files in data.files"
        )


def _one_physionet_task(names: list[str], messages: list[str]) -> list[str]:
    """The names, less other tasks' if they are PhysioNet's: it uses T1 and T2 for four tasks."""
    run_of = {}
    for name in names:
        match = _PHYSIONET.fullmatch(Path(name).name)
        if match is None:
            return names
        run_of[name] = match[1]
    runs = set(run_of.values())
    task = next((task for task in _PHYSIONET_TASKS if runs & set(task)), None)
    if task is None or runs <= set(task):
        return names
    messages.append(
        "in PhysioNet's motor imagery data, T1 and T2 mean other things in other runs. "
        f"Only the runs {name_list(task)} are used"
    )
    return [name for name in names if run_of[name] in task]
