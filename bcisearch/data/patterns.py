"""File patterns, as a spec writes them."""

import glob
import itertools
import os
import re
from pathlib import Path

from bcisearch.data.limits import MAX_FILES, check_count

SUBJECT = "{subject}"


def expand(pattern: str, base: Path) -> list[str]:
    """The files that a glob matches, spelt as in the pattern."""
    hits = glob.iglob(pattern, root_dir=base, recursive=True)  # noqa: PTH207 (skips hidden files)
    names = list(itertools.islice(hits, MAX_FILES + 1))
    check_count(f"matches of {pattern!r}", len(names), MAX_FILES)
    return sorted({name.replace(os.sep, "/") for name in names if not (base / name).is_dir()})


def tidy(pattern: str) -> str:
    """Forward slashes, one at a time, and `~` spelt out."""
    pattern = re.sub(r"(?<=.)/+", "/", pattern.replace("\\", "/"))
    if pattern.startswith("~/"):
        return glob.escape(Path.home().as_posix()) + pattern[1:]
    return pattern
