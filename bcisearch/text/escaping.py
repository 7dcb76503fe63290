"""Keep users' names as text in paths and spreadsheets."""

import hashlib
import re

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|summary\.csv)(\..*)?", re.IGNORECASE)
"""Windows's devices, and the file that lies beside the subjects' folders in an export."""
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def path_name(name: str) -> str:
    """One file name that is safe on every system. A plain name stays as it is.

    Any other gets a hash of the original, so that two names never share a path.
    """
    safe = re.sub(r"[^\w.-]", "_", name).strip(".-")[:60]
    if safe == name and name and not _RESERVED.fullmatch(name):
        return name
    short_hash = hashlib.sha256(name.encode()).hexdigest()[:8]
    return f"{safe.replace('.', '_')}_{short_hash}"


def cell(value: object) -> object:
    """A CSV cell that a spreadsheet will not run: text like a formula gets a leading `'`."""
    if not isinstance(value, str) or not value.startswith(_FORMULA_STARTS):
        return value
    return value if _NEGATIVE_NUMBER.fullmatch(value) else f"'{value}"
