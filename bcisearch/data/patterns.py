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
_TOKEN = re.compile(rf"({PLACEHOLDER.pattern}|(?<![^/])\*\*/|\*+|\?|\[!?\]?[^\]]*\])")

Known = Mapping[str, Sequence[str]]
"""For some placeholders, the names that they are expected to stand for."""


def expand(pattern: str, base: Path) -> list[str]:
    """The files that a glob matches, spelt as in the pattern."""
    hits = glob.iglob(pattern, root_dir=base, recursive=True)  # noqa: PTH207 (skips hidden files)
    names = list(itertools.islice(hits, MAX_FILES + 1))
    check_count(f"matches of {pattern!r}", len(names), MAX_FILES)
    names = [name for name in names if name.lower().endswith(FOLDERS) or not (base / name).is_dir()]
    return sorted({name.replace(os.sep, "/") for name in names})


def tidy(pattern: str) -> str:
    """Forward slashes, one at a time, and `~` spelt out."""
    pattern = re.sub(r"(?<=.)/+", "/", pattern.replace("\\", "/"))
    if pattern.startswith("~/"):
        return glob.escape(Path.home().as_posix()) + pattern[1:]
    return pattern


def fields(pattern: str, name: str, known: Known) -> dict[str, str] | None:
    """What each placeholder stands for in a file's name; None if the pattern does not match.

    Known names come first, longest first: `{subject}_*` can then mean the subject `s_1`.
    Failing those, a placeholder takes the shortest text that fits.
    """
    choices = [
        [tuple(known[key]), ()] if known.get(key) and key in pattern else [()]
        for key in PLACEHOLDERS
    ]
    for names in itertools.product(*choices):
        if hit := _regex(pattern, names).fullmatch(name):
            return {f"{{{key}}}": text for key, text in hit.groupdict().items()}
    return None


@functools.lru_cache(maxsize=256)
def _regex(pattern: str, names: tuple[tuple[str, ...], ...]) -> re.Pattern[str]:
    unseen = dict(zip(PLACEHOLDERS, names, strict=True))
    parts = []
    for i, token in enumerate(_TOKEN.split(pattern)):
        if i % 2 == 0:
            parts.append(re.escape(token))
        elif token in unseen:
            either = "|".join(map(re.escape, sorted(unseen.pop(token), key=len, reverse=True)))
            parts.append(f"(?P<{token[1:-1]}>{either or '[^/]+?'})")
        elif token in PLACEHOLDERS:
            parts.append(f"(?P={token[1:-1]})")
        elif token == "**/":
            parts.append("(?:/?[^/]+/)*")
        elif token.startswith("["):
            members = re.sub(r"[\\\[\]^&~|]", r"\\\g<0>", token[1:-1])
            parts.append(f"[{re.sub('^!', '^/', members)}]")
        else:
            parts.append("[^/]*" if token.startswith("*") else "[^/]")
    return re.compile("".join(parts), re.IGNORECASE if os.name == "nt" else 0)
