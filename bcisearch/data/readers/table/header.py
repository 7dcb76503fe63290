"""Find a table's header among the titles, comments and units above its numbers."""

import re
from collections import Counter
from typing import NamedTuple

from bcisearch.data.readers.table.cells import has_content, is_data_row, is_number, split_cells

MAX_PREAMBLE = 1000
_UNIT = re.compile(r"[uµμmn]?V|microvolts?|-|[(\[]\D+[)\]]")


class Header(NamedTuple):
    """Where a table's header and data are, as lines from 0, and the columns' names."""

    line: int
    first_data_line: int
    names: list[str]
    """The columns' numbers from 0, if the table has no header."""


class _Candidate(NamedTuple):
    """A line that could be the header. The greatest is the likeliest."""

    holds_no_units: bool
    is_mostly_distinct: bool
    line: int
    names: list[str]


def find_header(lines: list[str], delimiter: str) -> Header:
    """The header of a table whose lines these are."""
    rows = [split_cells(line, delimiter) for line in lines[:MAX_PREAMBLE]]
    start, width = _first_data_row(lines, rows, delimiter)
    if is_numbered_header(rows[start]) and start + 1 < len(rows):
        return Header(start, start + 1, rows[start])
    candidates = []
    for number in range(start):
        names = split_cells(lines[number].lstrip("#%/ "), delimiter)
        candidate = _candidate(number, names, width)
        if candidate is not None:
            candidates.append(candidate)
    if not candidates:
        return Header(start, start, _names_in_settings(lines[:start], width))
    best = max(candidates)
    # What lies between the header and the first sound row is data too, and may be damaged.
    below = [number for number in range(best.line + 1, start) if not _holds_units(rows[number])]
    return Header(best.line, min(below, default=start), best.names)


def _first_data_row(lines: list[str], rows: list[list[str]], delimiter: str) -> tuple[int, int]:
    """The first line of numbers that has the usual width, and that width."""
    numeric = []
    for number, row in enumerate(rows):
        if has_content(lines[number], delimiter) and is_data_row(row):
            numeric.append(number)
    if not numeric:
        return 0, 0
    ((width, _),) = Counter(len(rows[number]) for number in numeric).most_common(1)
    start = next(number for number in numeric if len(rows[number]) >= width - 1)
    return start, width


def _candidate(line: int, names: list[str], width: int) -> _Candidate | None:
    """The line as a header for `width` columns. None for a title, which fills few cells."""
    if is_data_row(names) or len(names) < width - 1:
        return None
    filled = [name for name in names if name]
    n_distinct = len(set(filled))
    holds_units = _holds_units(filled)
    is_mostly_distinct = n_distinct >= max(0.8 * len(filled), width / 2)
    # Headings may repeat, as OpenBCI's `Other` does. A row of units repeats itself too.
    is_full = len(filled) >= 0.8 * width and not holds_units
    if n_distinct < 3 or not (is_mostly_distinct or is_full):
        return None
    return _Candidate(not holds_units, is_mostly_distinct, line, names)


def _names_in_settings(preamble: list[str], width: int) -> list[str]:
    """The headings that Emotiv's TestBench lists in a line of settings, or else numbers."""
    listing = re.search(r"labels:([^,\n]+)", "\n".join(preamble))
    if listing and len(listing[1].split()) == width:
        return listing[1].split()
    return [str(column) for column in range(width)]


def is_numbered_header(cells: list[str]) -> bool:
    """Whether a row is a header such as `time,0,1,2,marker` or `0,1,2,3`."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    if len(numbers) < 2 or numbers[0] > 1:
        return False
    if numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if not is_number(cell)]
    is_bare = len(numbers) == len(filled) > 2
    has_known_word = any(re.match("(?i)time|mark|label", word) for word in words)
    # So long a count is no row of samples, whatever the user called the column beside it.
    return is_bare or has_known_word or (len(numbers) >= 8 and bool(words))


def _holds_units(cells: list[str]) -> bool:
    """Whether a row holds units: volts, a dash, or anything in brackets."""
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= 2
