"""What the words in file names usually mean: a subject, a session, a class or a date."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from bcisearch.data.dates import DATE, YEAR
from bcisearch.data.patterns import SUBJECT
from bcisearch.data.readers.formats import suffix_of
from bcisearch.eeg.chronology import natural

_CLOCK = r"[-_T. ]{0,3}[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?(?:[.+]\d{2,6})*(?!\d)"
TIMES = re.compile(
    rf"(?:{DATE.pattern}|\{{session\}}(?=[-_T. ]+\d\d\D?\d\d))(?:{_CLOCK})?|\d{{10,}}"
)
"""A date with its time of day, or the seconds since 1970."""

_COMPETITIONS = (
    r"data_set_IVa_([a-z]{2})\.",
    r"BCICIV_calib_ds1([a-g])",
    r"(?:^|/)([AB]\d\d)(?:\d\d)?[TE]\.\w+$",
)
_SUBJECTS = (
    r"(?<![a-zA-Z0-9])(sub-[a-zA-Z0-9]+)",
    r"(?i)(?<![a-z0-9])((?:subject|subj|sub|participant|patient|vp)[-_ ]?\d+)",
    r"(?i)(?<![a-z0-9])([sp][-_]?\d+)",
)
_PHASES = ("calib", "train", "t", "pre", "post", "test", "eval", "e", "follow")
_SESSIONS = (
    r"(?<![a-zA-Z0-9])ses-([a-zA-Z0-9]+)",
    r"(?i)(?<![a-z])((?:session|sess|ses|day|visit|week)[-_ ]?\d+)",
    r"\{subject\}((?:\d\d)?[TE])\.\w+$",
    r"\{subject\}/(?:.*[^a-zA-Z0-9])?([sS]\d+)(?![a-zA-Z0-9])",
    r"(?i)(?<![a-z])(calib(?:ration)?|train(?:ing)?|test(?:ing)?|eval(?:uation)?|pre|post)(?![a-z])",
)
_LIMB = r"(?:hands?|fists?|arms?|foot|feet|legs?)"
_CLASS = (
    rf"(?:left|right|both)(?:[-_ ]?{_LIMB})?|{_LIMB}|tongue|rest(?:ing)?|relax(?:ed)?|idle|neutral"
    "|none|up|down|forward|backward|push|pull"
)
_NOT_A_SUBJECT = re.compile(
    r"(?i)(r|run|ses|sess|session|day|visit|week|block|part|rec|trial|epoch)[-_ ]?\d+|\d+hz"
    rf"|train(ing)?|test(ing)?|eval(uation)?|calib(ration)?|pre|post|{YEAR}|.*\0.*|{_CLASS}"
)
_WORD = re.compile(r"(?i)(?:run|ses|session|day|block|trial|epoch)[-_ ]\d+|[^-_. /]+")
_MAX_CLASSES = 12


def classes(names: Sequence[str]) -> dict[str, str]:
    """Each file's class: a usual word, or the last word that takes a few values. May be empty."""
    hits = [re.findall(rf"(?i)(?<![a-z])(?:{_CLASS})(?![a-z])", name) for name in names]
    words = [re.findall(r"[^\W\d_]+", TIMES.sub("", _stem(name))) for name in names]
    columns = [*zip(*map(reversed, hits), strict=False)]
    if len(set(map(len, words))) == 1:  # only several files a word tell a class from a person
        columns += [c for c in zip(*map(reversed, words), strict=True) if _is_frequent(c)]
    column = next((c for c in columns if 1 < len(set(c)) <= _MAX_CLASSES), ())
    return dict(zip(names, column, strict=False))


def _is_frequent(column: Sequence[str]) -> bool:
    is_phase = any(re.fullmatch(_SESSIONS[-1], word) for word in column)
    return min(Counter(column).values()) >= 4 and not is_phase


def subjects(names: Sequence[str], folder: str, labels: dict[str, str]) -> dict[str, str]:
    """Each file's subject: from a usual kind of name, or the first part of the path that varies.

    `labels` are the classes in the names. Neither a class nor a date is ever a subject.
    """
    plain = [replaced(name, labels[name], "\0") if labels else name for name in names]
    plain = [TIMES.sub("\0", name) for name in plain]
    return dict(zip(names, _subjects(plain, folder, has_epochs=bool(labels)), strict=True))


def _subjects(names: list[str], folder: str, has_epochs: bool) -> list[str]:
    levels = zip(*(name.split("/")[:-1] for name in names), strict=False)
    folders = next((list(level) for level in levels if _are_people(level)), None)
    for rule in (*_COMPETITIONS, *_SUBJECTS):
        found = [hit[1] for name in names if (hit := re.search(rule, name))]
        if len(found) < len(names):
            continue
        # In alice/s1.edf and bob/s1.edf, s1 is a session.
        if not folders or len(set(found)) == len(set(zip(found, folders, strict=True))):
            return found
    if folders:
        return folders
    if not any(re.fullmatch(rule, folder, re.I) for rule in _SUBJECTS):
        for column in zip(*(_WORD.findall(_stem(name)) for name in names), strict=False):
            column = tuple(word.strip("\0") or word for word in column)
            is_number = has_epochs and any(re.search(r"\d", word) for word in column)
            if _are_people(column) and not is_number:
                return list(column)
    is_named = len(names) == 1 and "\0" not in names[0]
    return [_stem(names[0]) if is_named else folder or "subject"] * len(names)


def _are_people(words: Sequence[str]) -> bool:
    return len(set(words)) > 1 and not any(map(_NOT_A_SUBJECT.fullmatch, words))


def sessions(owners: dict[str, str]) -> dict[str, str]:
    """Each file's session, if all have one and some subject has several. Else nothing."""
    names = {name: without_subject(name, subject) for name, subject in owners.items()}
    for rule in (*_SESSIONS[:-1], DATE, _SESSIONS[-1]):
        hits = {name: hit for name, rest in names.items() if (hit := re.search(rule, rest))}
        found = {name: hit[0 if rule is DATE else 1] for name, hit in hits.items()}
        pairs = {(owners[name], session) for name, session in found.items()}
        if len(found) == len(names) and len(pairs) > len(set(owners.values())):
            return found
    return {}


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sessions as they were most likely recorded: `train` before `test`, and dates by year."""

    def key(name: str) -> tuple[int, str, object]:
        word = name.lower()
        phases = (i for i, p in enumerate(_PHASES) if word == p or (p[1:] and word.startswith(p)))
        late_year = re.fullmatch(rf"\d\d\D(\d\d)\D({YEAR})", name)
        return next(phases, 0), late_year[2] + late_year[1] if late_year else "", natural(name)

    return tuple(sorted(names, key=key))


def is_natural(names: Sequence[str]) -> bool:
    """Whether sessions come in this order without being listed."""
    return list(names) == sorted(names, key=natural)


def without_subject(name: str, subject: str) -> str:
    """The name with `{subject}` wherever the subject stands."""
    for rule in _COMPETITIONS:
        if known := re.search(rule, name):
            return name[: known.start(1)] + SUBJECT + name[known.end(1) :]
    after = r"\d" if subject[-1].isdigit() else "[a-z]"
    parts = re.split(rf"(?<![^\W_]){re.escape(subject)}(?!{after})", name)
    # The subject 01 is not the month.
    starts = [len(subject.join(parts[: i + 1])) for i in range(len(parts) - 1)]
    dates = [hit.span() for hit in TIMES.finditer(name)]
    joints = [subject if any(a <= at < b for a, b in dates) else SUBJECT for at in starts]
    return "".join(part + joint for part, joint in zip(parts, [*joints, ""], strict=True))


def replaced(name: str, text: str, placeholder: str) -> str:
    """The name with a placeholder wherever the text stands, though not within a longer word."""
    before = r"(?<![^\W\d_])" if text[0].isalpha() else r"(?:(?<!\d)|(?<=\0))"
    after = r"(?![^\W\d_])" if text[-1].isalpha() else "" if DATE.fullmatch(text) else r"(?!\d)"
    return re.sub(before + re.escape(text) + after, placeholder, name)


def _stem(name: str) -> str:
    return name[: len(name) - len(suffix_of(Path(name)))]
