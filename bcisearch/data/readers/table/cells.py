"""The cells of a table: how a line splits into them, and the columns that they make."""

import csv
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcisearch.data.messages import name_list
from bcisearch.errors import InputError

MISSING = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
# A spreadsheet's error values start with # too.
_COMMENT = re.compile(r"\s*(#(?!N/A|NAME\?|[A-Z]+(/0)?!|#+[,;\t])|%|//)")
_NOT_FINITE = ("", "inf", "infinity", "nan")
FEW_LINES = 3
"""So many damaged lines are slight damage, in all but the shortest tables."""


def _number_regex(decimal_sign: str, thousands_sign: str) -> re.Pattern[str]:
    """A regex for a number with this decimal sign, and perhaps with thousands separators."""
    grouped = rf"[1-9][0-9]{{0,2}}([{thousands_sign} '’][0-9]{{3}})+"
    with_whole_part = rf"([0-9]+|{grouped})([{decimal_sign}][0-9]*)?"
    only_fraction = rf"[{decimal_sign}][0-9]+"
    return re.compile(rf"[-+]?({with_whole_part}|{only_fraction})([eE][-+]?[0-9]+)?")


NUMBER = {".": _number_regex(".", ","), ",": _number_regex(",", ".")}
"""For each decimal sign, what a number looks like."""


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed and without their quotation marks."""
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal sign."""
    return any(number.fullmatch(cell) for number in NUMBER.values())


def is_data_row(cells: list[str]) -> bool:
    """Whether two or more cells are numbers, and at least a third of those that are filled."""
    n_numbers = sum(is_number(cell) for cell in cells)
    n_filled = sum(cell not in MISSING for cell in cells)
    return n_numbers >= max(2, n_filled / 3)


def has_content(line: str, delimiter: str) -> bool:
    """Whether a line is neither a comment nor a row of empty cells."""
    return bool(line.lstrip(f' \t"{delimiter}')) and not _COMMENT.match(line)


@dataclass
class Damage:
    """The rows of a table that cannot be trusted. A few are passed over; more are an error."""

    lines: list[int]
    """Each row's line in the file, from 1."""
    place: str = "line"
    """What `lines` count in the file: its columns, if it has a row for each channel."""
    causes: dict[int, str] = field(default_factory=dict)
    """What is wrong with each damaged row."""

    @property
    def rows(self) -> list[int]:
        """The damaged rows, in order."""
        return sorted(self.causes)

    def add(self, row: int, cause: str) -> None:
        """Record a damaged row. Raises InputError once the damage is no longer slight."""
        self.causes.setdefault(row, cause)
        n_rows = len(self.lines)
        most = max(n_rows // 100, min(FEW_LINES, n_rows // 10))
        if len(self.causes) > most:
            raise InputError(self.describe(min(self.causes)))

    def describe(self, row: int) -> str:
        """A damaged row's place in the file, and its fault."""
        return f"{self.place} {self.lines[row]}: {self.causes[row]}"

    def note(self) -> str:
        """A warning that names the damaged lines."""
        numbers = name_list(self.lines[row] for row in self.rows)
        which = f"{self.place} {numbers} is"
        if len(self.causes) > 1:
            which = f"{self.place}s {numbers} are"
        return f"{which} damaged, and no epoch is cut there ({self.describe(self.rows[0])})"

    def bridged(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """A clock or a counter, with each damaged row's value put between its neighbours'."""
        if not self.causes:
            return values
        sound = np.setdiff1d(np.arange(len(values)), self.rows)
        result = values.copy()
        result[self.rows] = np.interp(self.rows, sound, values[sound])
        return result


@dataclass
class Table:
    """The columns under a header.

    A damaged row keeps its place, so that later samples keep their numbers. It repeats a sound
    neighbour, so that it starts no state and no pulse.
    """

    names: list[str]
    frame: pd.DataFrame
    """Columns by position: numbers where every cell is a plain one, else text."""
    damage: Damage
    decimal: str
    """The decimal sign."""
    preamble: str
    """The lines above the header."""

    def texts(self, column: int) -> NDArray[np.object_]:
        """A column's cells, trimmed; "" where one is missing."""
        codes, values = pd.factorize(self.frame[column])
        cells = [str(value).strip() for value in values]
        cells = ["" if cell in MISSING else cell for cell in cells]
        # pandas codes a missing cell as -1, which picks the last entry.
        return np.array([*cells, ""], dtype=object)[codes]

    def has_only_numbers(self, column: int) -> bool:
        """Whether each of a column's cells is a plain number, or is missing."""
        return self.frame[column].dtype.kind in "iuf"

    def is_numeric(self, column: int) -> bool:
        """Whether a column is meant to hold numbers, even if a few cells do not."""
        if self.has_only_numbers(column):
            return True
        filled = [cell for cell in self.texts(column) if cell][:200]
        return sum(is_number(cell) for cell in filled) > len(filled) / 2

    def is_empty(self, column: int) -> bool:
        """Whether all of a column's cells are missing."""
        return not self.frame[column].notna().any()

    def varies(self, column: int) -> bool:
        """Whether a column's cells are not all the same."""
        return bool(self.frame[column].nunique(dropna=False) > 1)

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column as numbers, with NaN where a cell is missing. Other text is damage."""
        if self.has_only_numbers(column):
            return self.frame[column].to_numpy(dtype=float)
        result = np.full(len(self.frame), np.nan)
        for row, cell in enumerate(self.texts(column)):
            if NUMBER[self.decimal].fullmatch(cell):
                ungrouped = re.sub(rf"[^-+0-9eE{self.decimal}]", "", cell)
                result[row] = float(ungrouped.replace(",", "."))
            elif cell.lower().lstrip("+-") not in _NOT_FINITE:
                name = self.names[column]
                self.damage.add(row, f"{cell[:40]!r} in the column {name!r} is not a number")
                result[row] = result[row - 1]
        return result
