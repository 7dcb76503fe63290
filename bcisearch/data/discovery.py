"""Which files belong to which subject."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from bcisearch.data.patterns import SUBJECT, expand, tidy
from bcisearch.data.recording import listed
from bcisearch.errors import InputError, unknown
from bcisearch.spec import DataSpec

_TOKEN = re.compile(r"(\{subject\}|(?<![^/])\*\*/|\*+|\?|\[!?\]?[^\]]*\])")


def find_subjects(data: DataSpec, base: Path) -> dict[str, list[Path]]:
    """Each subject's files, both sorted by name. `base` is the folder that patterns start from.

    A file that two patterns match is listed twice: `load_subject` uses it once and says so.
    A MOABB subject has no files.
    """
    if data.moabb:
        from bcisearch.data.readers.moabb import subjects_of

        found: dict[str, list[Path]] = {subject: [] for subject in subjects_of(data.moabb)}
    elif data.bids:
        from bcisearch.data.readers.bids import find_recordings

        found = find_recordings(data.bids, base)
    elif data.files:
        found = _match_all(data.files, data.subjects, base)
    else:
        raise InputError("data: say where the recordings are, with files, bids or moabb")
    chosen = list(found)
    if data.subjects:
        chosen = [name.removeprefix("sub-") if data.bids else name for name in data.subjects]
    for subject in chosen:
        if subject not in found:
            raise InputError(f"data.subjects: {unknown('subject', subject, sorted(found))}")
    return {subject: sorted(found[subject], key=Path.as_posix) for subject in sorted(chosen)}


def unmatched(
    patterns: Sequence[str], subject: str, files: Sequence[Path], base: Path
) -> list[str]:
    """The patterns that give this subject none of its files."""
    names = [Path(path).as_posix() for path in files]
    prefix = "" if base == Path() else base.as_posix().rstrip("/") + "/"
    names += [name.removeprefix(prefix) for name in names]
    lacking = []
    for pattern in patterns:
        rule = _regex(Path(tidy(pattern)).as_posix(), re.escape(subject))
        if SUBJECT in pattern and not any(map(rule.fullmatch, names)):
            lacking.append(pattern)
    return lacking if len(lacking) < len(patterns) else []


def relative_name(path: Path, base: Path) -> str:
    """A file's name in results and messages."""
    try:
        return Path(os.path.relpath(path, base)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _match_all(
    patterns: Sequence[str], subjects: Sequence[str] | None, base: Path
) -> dict[str, list[Path]]:
    if len({SUBJECT in pattern for pattern in patterns}) > 1:
        raise InputError(f"data.files: put {SUBJECT} in every pattern or in none")
    if SUBJECT not in patterns[0] and subjects and len(subjects) > 1:
        raise InputError(f"data.files: the patterns need {SUBJECT} to tell subjects apart")
    found: dict[str, list[Path]] = {}
    for pattern in map(tidy, patterns):
        matches = match(pattern, base, subjects)
        if not matches:
            raise InputError(_nothing_matches(pattern, base))
        for subject, path in matches:
            found.setdefault(subject, []).append(path)
    return found


def match(pattern: str, base: Path, subjects: Sequence[str] | None) -> list[tuple[str, Path]]:
    """(subject, file) for each match of one pattern."""
    if SUBJECT not in pattern:
        names = [pattern] if (base / pattern).is_file() else expand(pattern, base)
        return [(subjects[0] if subjects else "subject", base / name) for name in names]
    if not re.search(r"(?<!\*)\{subject\}(?!\*)", pattern):
        raise InputError(
            f"data.files: in {pattern!r} a * touches {SUBJECT}, so S1 cannot be told from S10. "
            f"Put the text that separates them in between, as in {SUBJECT}_*"
        )
    # Listed names come first, longest first: `{subject}_*` can then mean the subject `s_1`.
    named = "|".join(re.escape(name) for name in sorted(subjects or (), key=len, reverse=True))
    rules = [_regex(pattern, name) for name in (named, "[^/]+?") if name]
    result = []
    for name in expand(pattern.replace(SUBJECT, "?*"), base):
        if hit := next(filter(None, (rule.fullmatch(name) for rule in rules)), None):
            result.append((hit["subject"], base / name))
    return result


def _regex(pattern: str, subject: str) -> re.Pattern[str]:
    parts, seen = [], False
    for i, token in enumerate(_TOKEN.split(pattern)):
        if i % 2 == 0:
            parts.append(re.escape(token))
        elif token == SUBJECT:
            parts.append("(?P=subject)" if seen else f"(?P<subject>{subject})")
            seen = True
        elif token == "**/":
            parts.append("(?:[^/]+/)*")
        elif token.startswith("["):
            members = re.sub(r"[\\\[\]^&~|]", r"\\\g<0>", token[1:-1])
            parts.append(f"[{re.sub('^!', '^/', members)}]")
        else:
            parts.append("[^/]*" if token.startswith("*") else "[^/]")
    return re.compile("".join(parts), re.IGNORECASE if os.name == "nt" else 0)


def _nothing_matches(pattern: str, base: Path) -> str:
    folder = base
    for part in Path(pattern).parts:
        if not (folder / part).is_dir():
            break
        folder /= part
    text = f"data.files: no file matches {pattern!r} from {base}"
    if other := set(re.findall(r"\{[^}]*\}", pattern)) - {SUBJECT}:
        return f"{text}. The only placeholder is {SUBJECT}, not {min(other)}"
    if not folder.is_dir():
        return f"{text}, which is not a folder"
    return f"{text}. {folder} holds: {listed(sorted(p.name for p in folder.glob('*')))}"
