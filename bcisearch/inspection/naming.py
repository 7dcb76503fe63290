"""Guess from file names the subject, session and class of each file, and the patterns for them."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.discovery import find_subjects, named
from bcisearch.data.patterns import CLASS, PLACEHOLDER, SESSION, SUBJECT
from bcisearch.data.readers.formats import suffix_of
from bcisearch.data.recording import listed
from bcisearch.errors import InputError
from bcisearch.inspection import words
from bcisearch.spec import DataSpec

Parts = dict[str, dict[str, str]]
"""For each file's name, what the placeholders stand for."""

_PHYSIONET = re.compile(r"S\d{3}R(\d\d)\.edf")
_PHYSIONET_TASKS = (("04", "08", "12"), ("06", "10", "14"), ("03", "07", "11"), ("05", "09", "13"))
_MAX_PATTERNS = 20


def infer_patterns(paths: Sequence[Path], messages: list[str], by_class: bool = False) -> DataSpec:
    """`files` and, where needed, `subjects`, `sessions` and `classes` that select the given files.

    `by_class` is for files that hold no labels, so that their names may.
    """
    paths = sorted({Path(os.path.abspath(path)) for path in paths})  # noqa: PTH100 (keeps links)
    root = Path(os.path.commonpath([path.parent for path in paths]))
    names = _one_task([path.relative_to(root).as_posix() for path in paths], messages)
    classes = words.classes(names) if by_class else {}
    owners = words.subjects(names, root.name, classes)
    sessions = words.sessions(owners)
    if len(set(owners.values())) == 1 and sessions and any(map(words.DATE.search, names)):
        messages.append("the names tell of no subjects, so all files are taken for one person's")
    for told in ({SESSION: sessions, CLASS: classes}, {CLASS: classes}):
        told = {key: own for key, own in told.items() if own}
        parts = {n: {SUBJECT: owners[n]} | {k: own[n] for k, own in told.items()} for n in names}
        said: list[str] = []
        if data := _patterns(root, parts, said):
            messages += said
            return data
    raise InputError(
        f"cannot tell the subjects apart by the file names in {root}. "
        "Put each subject's files in a folder of its own"
    )


def _patterns(root: Path, parts: Parts, messages: list[str]) -> DataSpec | None:
    """The plainest spec that reads the names just so, if there is one."""
    prefix = glob.escape(root.as_posix()).rstrip("/") + "/"
    owners = {name: own[SUBJECT] for name, own in parts.items()}
    is_one = len(set(owners.values())) == 1
    first = next(iter(parts.values()))
    if is_one and len(first) == 1:
        files = tuple(prefix + glob.escape(name) for name in parts)
        return DataSpec(files=files, subjects=(first[SUBJECT],))
    templates = {name: _template(name, own, is_one) for name, own in parts.items()}
    usual = _usual_templates(templates, owners, messages) if CLASS not in first else None
    kept = {name: own for name, own in parts.items() if usual is None or templates[name] in usual}
    exact = sorted({templates[name] for name in kept})
    options = [exact, *(sorted({_widened(t, keep) for t in exact}) for keep in (True, False))]
    if len(exact) > min(_MAX_PATTERNS, len(kept) / 2):
        options = [*options[1:], exact]
    subjects = tuple(sorted({own[SUBJECT] for own in kept.values()}))
    sessions = words.in_order({own[SESSION] for own in kept.values()}) if SESSION in first else None
    classes = sorted({own[CLASS] for own in kept.values()}) if CLASS in first else None
    for patterns in options:
        for listing in (subjects,) if is_one else (None, subjects):
            for order in (None, sessions) if words.is_natural(sessions or ()) else (sessions,):
                keys = {"subjects": listing, "sessions": order, "classes": classes}
                data = DataSpec.model_validate(keys | {"files": [prefix + p for p in patterns]})
                if _reads(data, {root / name: own for name, own in kept.items()}):
                    return data
    return None


def _reads(data: DataSpec, wanted: dict[Path, dict[str, str]]) -> bool:
    try:
        found = find_subjects(data, Path())
    except InputError:
        return False
    files = [(subject, path) for subject, paths in found.items() for path in paths]
    return len(files) == len(wanted) and all(
        path in wanted
        and wanted[path].items()
        <= (named(path, subject, data, Path()) | {SUBJECT: subject}).items()
        for subject, path in files
    )


def _template(name: str, own: dict[str, str], is_one: bool) -> str:
    """The name with its placeholders, and `?` for the digits of a date."""
    for key, text in own.items():
        if key != SUBJECT:
            name = words.replaced(name, text, key)
        elif not is_one:
            name = words.without_subject(name, text)
        elif SESSION in own:  # the session may touch the subject, as in B0101T
            name = words.without_subject(name, text).replace(SUBJECT, text + "\0")
    name = glob.escape(name.replace("\0", ""))
    return words.TIMES.sub(lambda hit: re.sub(r"\d", "?", hit[0]), name)


def _widened(template: str, keep_words: bool) -> str:
    """`{subject}/trial_01.edf` as `{subject}/trial_*.edf`, or else as `{subject}/*.edf`."""
    suffix = template[len(template) - len(suffix_of(Path(template))) :]
    stem = template.removesuffix(suffix)
    if keep_words:
        return re.sub(r"(?<![}\d])\d+(?![{\d])", "*", stem).replace("**", "*") + suffix
    seen: set[str] = set()
    parts = []
    for part in stem.split("/"):
        keys = set(PLACEHOLDER.findall(part)) - seen
        seen |= keys
        # What is not next to a placeholder may be anything.
        wide = re.sub(r"^[^{]+(?=[^{]\{)|(?<=\}[^{])[^{}]+$", "*", part)
        parts.append(wide if keys else "*")
    return "/".join(parts) + suffix


def _usual_templates(
    templates: dict[str, str], owners: dict[str, str], messages: list[str]
) -> set[str]:
    """The kinds of file that most subjects have; all kinds, if that would lose a subject."""
    subjects = set(owners.values())
    counts = Counter(templates.values())
    usual = {template for template, count in counts.items() if count > len(subjects) / 2}
    if {owners[name] for name in owners if templates[name] in usual} != subjects:
        if len(set(Counter(owners.values()).values())) > 1:
            messages.append("subjects have different numbers of files; all are pooled")
        return set(counts)
    if extra := [name for name in templates if templates[name] not in usual]:
        messages.append(
            "subjects' file sets differ. Files that most subjects lack are left out, since "
            f"their labels may mean something else: {listed(extra)}"
        )
    for template in sorted(usual):
        if lacking := subjects - {owners[name] for name in owners if templates[name] == template}:
            messages.append(
                f"subjects' file sets differ: no {template} for {listed(sorted(lacking))}"
            )
    return usual


def _one_task(names: list[str], messages: list[str]) -> list[str]:
    """PhysioNet's runs use T1 and T2 for four different tasks, which must not be pooled."""
    runs = {name: hit[1] for name in names if (hit := _PHYSIONET.fullmatch(Path(name).name))}
    task = next((task for task in _PHYSIONET_TASKS if set(task) & set(runs.values())), None)
    if task is None or len(runs) < len(names) or set(runs.values()) <= set(task):
        return names
    messages.append(
        "in PhysioNet's motor imagery data, T1 and T2 mean other things in other runs. "
        f"Only the runs {listed(task)} are used"
    )
    return [name for name in names if runs[name] in task]
