"""File patterns, as a spec writes them."""

import functools
import glob
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from bcisearch.data.limits import MAX_FILES, check_count

SUBJECT, SESSION, CLASS = PLACEHOLDERS = "{subject}", "{session}", "{class}"
PLACEHOLDER = re.compile("|".join(map(re.escape, PLACEHOLDERS)))
FOLDERS = (".mff", ".mefd", ".ds")
"""The endings of recordings that are folders."""
# A placeholder, or one of glob's wildcards: `**/`, `*`, `?` or a set in brackets.
_TOKEN = re.compile(rf"({PLACEHOLDER.pattern}|(?<![^/])\*\*/|\*+|\?|\[!?\]?[^\]]*\])")

Texts = dict[str, str]
"""The text that each placeholder stands for in one file's name."""
KnownNames = Mapping[str, Sequence[str]]
"""For some placeholders, the names that they are expected to stand for."""


def expand(pattern: str, base: Path) -> list[str]:
    """The files that a glob matches, spelt as in the pattern."""
    hits = glob.iglob(pattern, root_dir=base, recursive=True)  # noqa: PTH207 (skips hidden files)
    names = list(itertools.islice(hits, MAX_FILES + 1))
    check_count(f"matches of {pattern!r}", len(names), MAX_FILES)
    names = [name for name in names if name.lower().endswith(FOLDERS) or not (base / name).is_dir()]
    return sorted({name.replace(os.sep, "/") for name in names})


def tidy(pattern: str) -> str:
    """The pattern with single forward slashes, and with `~` spelt out."""
    pattern = re.sub(r"(?<=.)/+", "/", pattern.replace("\\", "/"))
    if pattern.startswith("~/"):
        return glob.escape(Path.home().as_posix()) + pattern[1:]
    return pattern


def fields(pattern: str, name: str, known: KnownNames) -> Texts | None:
    """What each placeholder stands for in a file's name; None if the pattern does not match.

    Known names come first, longest first: `{subject}_*` can then mean the subject `s_1`.
    Failing those, a placeholder takes the shortest text that fits.
    """
    options = []
    for key in PLACEHOLDERS:
        names = tuple(known.get(key, ())) if key in pattern else ()
        options.append([names, ()] if names else [()])
    for choice in itertools.product(*options):
        match = _regex(pattern, choice).fullmatch(name)
        if match:
            return {"{" + group + "}": text for group, text in match.groupdict().items()}
    return None


@functools.lru_cache(maxsize=256)
def _regex(pattern: str, names: tuple[tuple[str, ...], ...]) -> re.Pattern[str]:
    """The pattern as a regex. `names` has each placeholder's allowed texts; none allows any."""
    not_yet_seen = dict(zip(PLACEHOLDERS, names, strict=True))
    parts = []
    # Splitting on a group gives plain text and tokens in turn.
    for i, token in enumerate(_TOKEN.split(pattern)):
        group = token.strip("{}")
        if i % 2 == 0:
            parts.append(re.escape(token))
        elif token in not_yet_seen:
            longest_first = sorted(not_yet_seen.pop(token), key=len, reverse=True)
            allowed = "|".join(map(re.escape, longest_first)) or "[^/]+?"
            parts.append(f"(?P<{group}>{allowed})")
        elif token in PLACEHOLDERS:
            parts.append(f"(?P={group})")
        else:
            parts.append(_wildcard_regex(token))
    return re.compile("".join(parts), re.IGNORECASE if os.name == "nt" else 0)


def _wildcard_regex(wildcard: str) -> str:
    """One of glob's wildcards as a regex. Only `**/` crosses folders."""
    if wildcard == "**/":
        return "(?:/?[^/]+/)*"
    if wildcard.startswith("["):
        members = re.sub(r"[\\\[\]^&~|]", r"\\\g<0>", wildcard[1:-1])
        return f"[{re.sub('^!', '^/', members)}]"
    return "[^/]*" if wildcard.startswith("*") else "[^/]"
