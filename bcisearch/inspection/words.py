"""What the words in file names usually mean: a subject, a session, a class or a task."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from bcisearch.data.dates import DATE, YEAR
from bcisearch.data.patterns import PLACEHOLDER, SUBJECT
from bcisearch.data.readers.formats import suffix_of
from bcisearch.eeg.chronology import NaturalKey, natural

BORDER = "\0"
"""Stands in a name where a part was taken out. No file's name can hold it."""

_TIME_OF_DAY = r"[-_T. ]{0,3}[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?(?:[.+]\d{2,6})*(?!\d)"
_DATED_SESSION = r"\{session\}(?=[-_T. ]+\d\d\D?\d\d)"
TIMES = re.compile(rf"(?:{DATE.pattern}|{_DATED_SESSION})(?:{_TIME_OF_DAY})?|\d{{10,}}")
"""A date with its time of day, or the seconds since 1970."""

# In each of these rules, the first group is the subject or the session.
_COMPETITION_SUBJECTS = (
    r"data_set_IVa_([a-z]{2})\.",
    r"BCICIV_calib_ds1([a-g])",
    r"(?:^|/)([AB]\d\d)(?:\d\d)?[TE]\.\w+$",
)
_SUBJECTS = (
    r"(?<![a-zA-Z0-9])(sub-[a-zA-Z0-9]+)",
    r"(?i)(?<![a-z0-9])((?:subject|subj|sub|participant|patient|vp)[-_ ]?\d+)",
    r"(?i)(?<![a-z0-9])([sp][-_]?\d+)",
)
_PHASE = (
    r"(?i)(?<![a-z])(calib(?:ration)?|train(?:ing)?|test(?:ing)?|eval(?:uation)?|pre|post)(?![a-z])"
)
_SESSIONS = (
    r"(?<![a-zA-Z0-9])ses-([a-zA-Z0-9]+)",
    r"(?i)(?<![a-z])((?:session|sess|ses|day|visit|week)[-_ ]?\d+)",
    r"\{subject\}((?:\d\d)?[TE])\.\w+$",
    r"\{subject\}/(?:.*[^a-zA-Z0-9])?([sS]\d+)(?![a-zA-Z0-9])",
)
_PHASES_IN_ORDER = ("calib", "train", "t", "pre", "post", "test", "eval", "e", "follow")

_LIMB = r"(?:hands?|fists?|arms?|foot|feet|legs?)"
_CLASS = (
    rf"(?:left|right|both)(?:[-_ ]?{_LIMB})?|{_LIMB}|tongue|rest(?:ing)?|relax(?:ed)?|idle|neutral"
    "|none|up|down|forward|backward|push|pull"
)
_PART = "r|run|ses|sess|session|day|visit|week|block|part|rec|trial|epoch"
_NOT_A_SUBJECT = re.compile(
    rf"(?i)({_PART})[-_ ]?\d+|\d+hz|{YEAR}|.*{BORDER}.*|{_CLASS}"
    "|train(ing)?|test(ing)?|eval(uation)?|calib(ration)?|pre|post"
)
_WORD = re.compile(r"(?i)(?:run|ses|session|day|block|trial|epoch)[-_ ]\d+|[^-_. /]+")
_LETTERS = re.compile(r"[^\W\d_]+")
_MAX_CLASSES = 12


def classes(names: Sequence[str]) -> dict[str, str]:
    """Each file's class: a usual word, or the last word that takes a few values. May be empty."""
    usual_words = [re.findall(rf"(?i)(?<![a-z])(?:{_CLASS})(?![a-z])", name) for name in names]
    candidates = _columns_from_the_end(usual_words)
    all_words = [_LETTERS.findall(TIMES.sub("", _stem(name))) for name in names]
    if len({len(own) for own in all_words}) == 1:
        candidates += filter(_could_be_classes, _columns_from_the_end(all_words))
    for column in candidates:
        if 1 < len(set(column)) <= _MAX_CLASSES:
            return dict(zip(names, column, strict=True))
    return {}


def _columns_from_the_end(rows: list[list[str]]) -> list[tuple[str, ...]]:
    """The last word of every row, then the one before it, for as long as all rows have one."""
    return list(zip(*map(reversed, rows), strict=False))


def _could_be_classes(column: Sequence[str]) -> bool:
    """Whether each word has several files, as a class has and a person may not, and is no phase."""
    is_phase = any(re.fullmatch(_PHASE, word) for word in column)
    return min(Counter(column).values()) >= 4 and not is_phase


def subjects(names: Sequence[str], folder: str, labels: dict[str, str]) -> dict[str, str]:
    """Each file's subject: from a usual kind of name, or the first part of the path that varies.

    `folder` is the name of the folder that holds them all, and `labels` are the classes in the
    names. Neither a class nor a date is ever a subject.
    """
    bare_names = []
    for name in names:
        without_class = replaced(name, labels[name], BORDER) if labels else name
        bare_names.append(TIMES.sub(BORDER, without_class))
    folders = _folders_of_people(bare_names)
    found = _subjects_by_rule(bare_names, folders) or folders
    if found is None and not any(re.fullmatch(rule, folder, re.I) for rule in _SUBJECTS):
        found = _words_of_people(bare_names, numbers_count_epochs=bool(labels))
    if found is None:
        is_own_name = len(names) == 1 and BORDER not in bare_names[0]
        only = _stem(bare_names[0]) if is_own_name else folder or "subject"
        found = [only] * len(names)
    return dict(zip(names, found, strict=True))


def _folders_of_people(names: list[str]) -> list[str] | None:
    """Each file's folder, at the first depth at which the folders could be people."""
    folders = [name.split("/")[:-1] for name in names]
    for level in zip(*folders, strict=False):
        if _are_people(level):
            return list(level)
    return None


def _subjects_by_rule(names: list[str], folders: list[str] | None) -> list[str] | None:
    """Each file's subject by the first rule that finds one in every name."""
    for rule in (*_COMPETITION_SUBJECTS, *_SUBJECTS):
        found = _in_every_name(rule, names)
        if found is None:
            continue
        # In alice/s1.edf and bob/s1.edf, s1 is a session.
        if not folders or len(set(found)) == len(set(zip(found, folders, strict=True))):
            return found
    return None


def _in_every_name(
    rule: str | re.Pattern[str], names: Iterable[str], group: int = 1
) -> list[str] | None:
    """What a rule finds in each name; None if it fails on one."""
    found = []
    for name in names:
        match = re.search(rule, name)
        if match is None:
            return None
        found.append(match[group])
    return found


def _words_of_people(names: list[str], numbers_count_epochs: bool) -> list[str] | None:
    """Each file's word, at the first place in the names at which the words could be people."""
    rows = [_WORD.findall(_stem(name)) for name in names]
    for column in zip(*rows, strict=False):
        found = [word.strip(BORDER) or word for word in column]
        has_numbers = any(re.search(r"\d", word) for word in found)
        if _are_people(found) and not (has_numbers and numbers_count_epochs):
            return found
    return None


def _are_people(words: Sequence[str]) -> bool:
    """Whether the words vary, and none is known to mean something else."""
    return len(set(words)) > 1 and not any(map(_NOT_A_SUBJECT.fullmatch, words))


def sessions(subject_of: dict[str, str]) -> dict[str, str]:
    """Each file's session, if all have one and some subject has several. Else nothing."""
    rests = [without_subject(name, subject) for name, subject in subject_of.items()]
    n_subjects = len(set(subject_of.values()))
    rules: list[str | re.Pattern[str]] = [*_SESSIONS, DATE, _PHASE]
    for rule in rules:
        found = _in_every_name(rule, rests, group=0 if rule is DATE else 1)
        if found and len(set(zip(subject_of.values(), found, strict=True))) > n_subjects:
            return dict(zip(subject_of, found, strict=True))
    return {}


def task_words(name: str) -> frozenset[str]:
    """The words of a file's name that may tell its task: no number, date, run, phase or letter."""
    rest = PLACEHOLDER.sub(" ", TIMES.sub(" ", _stem(name))).casefold()
    found = re.findall(rf"(?:task|cond|condition)[-_ ]?\d+|{_LETTERS.pattern}", rest)
    found = [word for word in found if len(word) > 1 and not re.fullmatch(_PART, word)]
    return frozenset(word for word in found if not re.fullmatch(_PHASE, word))


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sessions as they were most likely recorded: `train` before `test`, and dates by year."""
    return tuple(sorted(names, key=_recording_order))


def _recording_order(session: str) -> tuple[int, str, NaturalKey]:
    """A sort key: the session's phase, its year and month if they come last, and its name."""
    word = session.lower()
    rank = 0
    for i, phase in enumerate(_PHASES_IN_ORDER):
        if word == phase or (len(phase) > 1 and word.startswith(phase)):
            rank = i
            break
    date = re.fullmatch(rf"\d\d\D(?P<month>\d\d)\D(?P<year>{YEAR})", session)
    return rank, date["year"] + date["month"] if date else "", natural(session)


def is_natural(names: Sequence[str]) -> bool:
    """Whether sessions come in this order without being listed."""
    return list(names) == sorted(names, key=natural)


def without_subject(name: str, subject: str) -> str:
    """The name with `{subject}` wherever the subject stands."""
    for rule in _COMPETITION_SUBJECTS:
        known = re.search(rule, name)
        if known:
            return name[: known.start(1)] + SUBJECT + name[known.end(1) :]
    dates = [range(*date.span()) for date in TIMES.finditer(name)]

    def placeholder(match: re.Match[str]) -> str:
        is_in_date = any(match.start() in date for date in dates)  # the subject 01 is no month
        return subject if is_in_date else SUBJECT

    same_kind = r"\d" if subject[-1].isdigit() else "[a-z]"
    return re.sub(rf"(?<![^\W_]){re.escape(subject)}(?!{same_kind})", placeholder, name)


def replaced(name: str, text: str, placeholder: str) -> str:
    """The name with a placeholder wherever the text stands, though not within a longer word."""
    letter = r"[^\W\d_]"
    before = f"(?<!{letter})" if text[0].isalpha() else r"(?<!\d)"
    if text[-1].isalpha():
        after = f"(?!{letter})"
    elif DATE.fullmatch(text):
        after = ""  # the time of day may follow at once
    else:
        after = r"(?!\d)"
    return re.sub(before + re.escape(text) + after, placeholder, name)


def _stem(name: str) -> str:
    """The name without its ending."""
    return name[: len(name) - len(suffix_of(Path(name)))]
