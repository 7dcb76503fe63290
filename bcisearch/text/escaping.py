"""Keep users' names as text in paths and spreadsheets."""

import hashlib
import re

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|summary\.csv)(\..*)?", re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def path_name(name: str) -> str:
    """One file name that is safe on every system. A plain name stays as it is.

    Any other gets a hash of the original, so that two names never share a path.
    """
    safe = re.sub(r"[^\w.-]", "_", name).strip(".-")[:60]
    if safe == name and name and not _RESERVED.fullmatch(name):
        return name
    return f"{safe.replace('.', '_')}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def cell(value: object) -> object:
    """A CSV cell that a spreadsheet will not run: text like a formula gets a leading `'`."""
    is_text = isinstance(value, str) and not re.fullmatch(r"-\d+(\.\d+)?", value)
    return f"'{value}" if is_text and str(value).startswith(_FORMULA_STARTS) else value
