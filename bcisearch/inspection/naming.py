"""Guess from file names which subject each file belongs to, and the patterns that say so."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.discovery import SUBJECT, find_subjects
from bcisearch.data.readers import suffix_of
from bcisearch.data.recording import listed
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_SUBJECT_NAMES = (
    r"data_set_IVa_([a-z]{2})\.",
    r"BCICIV_calib_ds1([a-g])",
    r"(?:^|/)([AB]\d\d)(?:\d\d)?[TE]\.gdf$",
    r"(?<![a-zA-Z0-9])(sub-[a-zA-Z0-9]+)",
    r"(?i)(?<![a-z0-9])((?:subject|subj|sub|participant|patient|vp)[-_ ]?\d+)",
    r"(?i)(?<![a-z0-9])([sp][-_]?\d+)",
)
_NOT_A_SUBJECT = re.compile(
    r"(?i)(r|run|ses|sess|session|day|block|part|rec|trial)[-_ ]?\d+|\d+hz"
    r"|train(ing)?|test(ing)?|eval(uation)?|calib(ration)?|left|right|feet|foot"
)
_PHYSIONET = re.compile(r"S\d{3}R(\d\d)\.edf")
_PHYSIONET_TASKS = (("04", "08", "12"), ("06", "10", "14"), ("03", "07", "11"), ("05", "09", "13"))
_MAX_PATTERNS = 20


def infer_layout(paths: Sequence[Path], messages: list[str]) -> DataSpec:
    """`files` and, where needed, `subjects` that select the given files by subject."""
    paths = sorted({Path(os.path.abspath(path)) for path in paths})  # noqa: PTH100 (keeps links)
    root = Path(os.path.commonpath([path.parent for path in paths]))
    names = _one_task([path.relative_to(root).as_posix() for path in paths], messages)
    owners = dict(zip(names, _subjects(names, root.name), strict=True))
    subjects = sorted(set(owners.values()))
    prefix = glob.escape(root.as_posix()).rstrip("/") + "/"
    if len(subjects) == 1:
        files = [prefix + glob.escape(name) for name in names]
        return DataSpec(files=tuple(files), subjects=tuple(subjects))
    templates = {name: _template(name, subject) for name, subject in owners.items()}
    usual = _usual_templates(templates, owners, messages)
    kept = [name for name in names if templates[name] in usual]
    wanted = {s: [root / name for name in kept if owners[name] == s] for s in subjects}
    wanted = {subject: files for subject, files in wanted.items() if files}
    exact = sorted({templates[name] for name in kept})
    options = [exact, sorted({_widened(template) for template in exact})]
    for patterns in options[::-1] if len(exact) > min(_MAX_PATTERNS, len(kept) / 2) else options:
        for listing in (None, tuple(wanted)):
            data = DataSpec(files=tuple(prefix + p for p in patterns), subjects=listing)
            if _finds(data, wanted):
                return data
    raise InputError(
        f"cannot tell the subjects apart by the file names in {root}. "
        "Put each subject's files in a folder of its own"
    )


def _finds(data: DataSpec, wanted: dict[str, list[Path]]) -> bool:
    try:
        found = find_subjects(data, Path())
    except InputError:
        return False
    return {subject: sorted(files) for subject, files in found.items()} == wanted


def _subjects(names: list[str], folder: str) -> list[str]:
    """Each file's subject: from a usual kind of name, or the first part of the path that varies."""
    first_folders = [name.split("/")[0] for name in names]
    by_folder = all("/" in name for name in names) and not any(
        _NOT_A_SUBJECT.fullmatch(name) for name in first_folders
    )
    for rule in _SUBJECT_NAMES:
        hits = [re.search(rule, name) for name in names]
        found = [hit[1] for hit in hits if hit]
        if len(found) < len(names):
            continue
        # In alice/s1.edf and bob/s1.edf, s1 is a session.
        if not by_folder or len(set(found)) == len(set(zip(found, first_folders, strict=True))):
            return found
    if by_folder:
        return first_folders
    stems = [Path(name).name[: -len(suffix_of(Path(name)))] for name in names]
    words = [re.findall(r"(?i)(?:run|ses|session|day|block)[-_ ]\d+|[^-_. ]+", s) for s in stems]
    if not re.fullmatch(
        "|".join(rule.removeprefix("(?i)") for rule in _SUBJECT_NAMES[3:]), folder, re.I
    ):
        for column in zip(*words, strict=False):
            if len(set(column)) > 1 and not any(map(_NOT_A_SUBJECT.fullmatch, column)):
                return list(column)
    return [stems[0] if len(names) == 1 else folder or "subject"] * len(names)


def _template(name: str, subject: str) -> str:
    if known := next(filter(None, (re.search(rule, name) for rule in _SUBJECT_NAMES[:3])), None):
        parts = [name[: known.start(1)], name[known.end(1) :]]
    else:
        after = r"\d" if subject[-1].isdigit() else "[a-z]"
        parts = re.split(rf"(?<![^\W_]){re.escape(subject)}(?!{after})", name)
    return SUBJECT.join(map(glob.escape, parts))


def _widened(template: str) -> str:
    """`{subject}/2024-05-01.edf` as `{subject}/*.edf`."""
    *folders, name = template.split("/")
    suffix = suffix_of(Path(name))
    folders = [folder if SUBJECT in folder else "*" for folder in folders]
    before, found, after = name[: -len(suffix)].partition(SUBJECT)
    stem = f"{before}{SUBJECT}{after[:1]}{'*' if after else ''}"
    if not found or any(SUBJECT in folder for folder in folders):
        stem = "*"
    return "/".join([*folders, stem + name[-len(suffix) :]])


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
