"""Delimited text as columns: find the header, the delimiter and the decimal sign."""

import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.errors import InputError

MISSING = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
_DELIMITERS = ("\t", ";", "|", ",", " ")
# A spreadsheet's error values start with # too.
_COMMENT = re.compile(r"\s*(#(?!N/A|NAME\?|[A-Z]+(/0)?!|#+[,;\t])|%|//)")
_MAX_PREAMBLE = 1000
_MAX_LINE = 2**17
_PROBE_CELLS = 20_000
_NUMBER = {
    sign: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+)([{sign}][0-9]*)?"
        rf"|[{sign}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    for sign, group in ((".", ","), (",", "."))
}
_SPARSE = re.compile(r"(?i)$|mark|event|label|trig|annot|elements|sampling rate")
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})


@dataclass
class Table:
    """The columns under a header."""

    names: list[str]
    frame: pd.DataFrame
    """Columns by position: numbers where every cell is a plain one, else text."""
    lines: list[int]
    """Each row's line in the file."""
    decimal: str
    preamble: str

    def texts(self, column: int) -> NDArray[np.object_]:
        """A column's cells, trimmed; "" where one is missing."""
        codes, values = pd.factorize(self.frame[column])
        cells = [str(value).strip() for value in values]
        return np.array([*("" if c in MISSING else c for c in cells), ""], dtype=object)[codes]

    def is_numeric(self, column: int) -> bool:
        """Whether a column is meant to hold numbers, even if a few cells do not."""
        if self.frame[column].dtype.kind in "iuf":
            return True
        cells = [cell for cell in self.texts(column) if cell][:200]
        return 2 * sum(map(_is_number, cells)) > len(cells)

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column as numbers; NaN where a cell is missing, and an error for any other text."""
        if self.frame[column].dtype.kind in "iuf":
            return self.frame[column].to_numpy(dtype=float)
        result = np.full(len(self.frame), np.nan)
        for row, cell in enumerate(self.texts(column)):
            if _NUMBER[self.decimal].fullmatch(cell):
                bare = re.sub(rf"[^-+0-9eE{self.decimal}]", "", cell)
                result[row] = float(bare.replace(",", "."))
            elif cell.lower().lstrip("+-") not in ("", "inf", "infinity", "nan"):
                raise InputError(
                    f"line {self.lines[row]}: {cell[:40]!r} in the column "
                    f"{self.names[column]!r} is not a number"
                )
        return result


def parse(text: str, decimal: str | None) -> Table:
    """Read a table. `decimal` is `data.decimal`."""
    lines = (text if text.isascii() else text.translate(_PLAIN)).split("\n")
    if "\0" in text or max(map(len, lines)) > _MAX_LINE:
        raise InputError(
            f"is not a table: it is binary, or has a line of over {_MAX_LINE:,} characters"
        )
    if all(re.search(r"\d,\d+, ", line) for line in lines[-5:-1] or [""]):
        lines = [line.replace(", ", "\t") for line in lines]  # OpenBCI's, with decimal commas
    delimiter = _delimiter(lines)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    at, start, names = _header(lines, delimiter)
    check_count("columns", len(names), MAX_CHANNELS)
    numbers = [n for n in range(start, len(lines)) if _has_content(lines[n], delimiter)]
    short = sum(lines[n].count(delimiter) == len(names) - 2 for n in numbers[:1000])
    sparse = 2 * short > len(numbers[:1000]) and bool(_SPARSE.match(names[-1]))
    body = [_fitted(lines[n], n + 1, len(names), delimiter, sparse) for n in numbers]
    sign = {"point": ".", "comma": ",", None: None}[decimal]
    sign = sign or _decimal_sign(body, numbers, names, delimiter)
    frame = pd.read_csv(
        io.BytesIO("\n".join(body).encode()),
        sep=delimiter,
        header=None,
        names=range(len(names)),
        usecols=range(len(names)),
        decimal=sign,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=MISSING,
        skip_blank_lines=False,
        low_memory=False,
    )
    return Table(names, frame, [n + 1 for n in numbers], sign, "\n".join(lines[:at]))


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _is_number(cell: str) -> bool:
    return any(number.fullmatch(cell) for number in _NUMBER.values())


def _is_row(cells: list[str]) -> bool:
    return sum(map(_is_number, cells)) >= max(2, sum(c not in MISSING for c in cells) / 3)


def _has_content(line: str, delimiter: str) -> bool:
    rest = line.lstrip(f' \t"{delimiter}')
    return bool(rest) and not _COMMENT.match(line)


def _delimiter(lines: list[str]) -> str:
    """The first that splits most of the last lines into numbers."""
    sample = [line for line in lines[: 2 * _MAX_PREAMBLE] if _has_content(line, ",;")][-50:]
    for delimiter in _DELIMITERS:
        if 2 * sum(_is_row(_cells(line, delimiter)) for line in sample) >= max(1, len(sample)):
            return delimiter
    raise InputError(
        "has no rows of numbers. Expected a row for each sample, with a column for each channel, "
        "separated by commas, semicolons or tabs"
    )


def _header(lines: list[str], delimiter: str) -> tuple[int, int, list[str]]:
    """The header's line, the first line of data, and the names."""
    rows = [_cells(line, delimiter) for line in lines[:_MAX_PREAMBLE]]
    numeric = [
        n for n, row in enumerate(rows) if _has_content(lines[n], delimiter) and _is_row(row)
    ]
    width = Counter(len(rows[n]) for n in numeric).most_common(1)[0][0] if numeric else 0
    start = next((n for n in numeric if len(rows[n]) >= width - 1), 0)
    if _counts_up(rows[start]) and start + 1 < len(rows):
        return start, start + 1, rows[start]
    candidates = []
    for n in range(start):
        names = _cells(lines[n].lstrip("#%/ "), delimiter)
        filled = [name for name in names if name]
        if _is_row(names):
            continue
        # Titles fill few cells, and a row of units repeats itself.
        if len(names) >= width - 1 and len(set(filled)) >= max(3, 0.8 * len(filled), width / 2):
            candidates.append((not _is_units(filled), n, names))
    if not candidates:
        # Emotiv's TestBench lists the headings within a line of settings.
        listing = re.search(r"labels:([^,\n]+)", "\n".join(lines[:start]))
        names = listing[1].split() if listing else []
        return start, start, names if len(names) == width else [str(i) for i in range(width)]
    _, at, names = max(candidates)
    below = [n for n in range(at + 1, start) if not _is_units(rows[n])]
    return at, min(below, default=start), names


def _counts_up(cells: list[str]) -> bool:
    """A header such as `time,0,1,2,marker`, or `0,1,2,3`."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    words = [cell for cell in cells if cell and not _is_number(cell)]
    in_order = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    is_bare = len(numbers) == sum(map(bool, cells)) > 2
    has_word = any(re.match("(?i)time|mark|label", word) for word in words)
    return in_order and len(numbers) >= 2 and (is_bare or has_word)


def _is_units(cells: list[str]) -> bool:
    """A row under the header that holds units: volts, a dash, or anything in brackets."""
    return sum(bool(re.fullmatch(r"[uµμmn]?V|microvolts?|-|[(\[]\D+[)\]]", c)) for c in cells) >= 2


def _fitted(line: str, number: int, width: int, delimiter: str, sparse: bool) -> str:
    """The line, if it has `width` cells. In a `sparse` table most rows leave the marker off."""
    if line.count('"') % 2:
        raise InputError(f"line {number}: has a quotation mark that is not closed")
    count = len(_cells(line, delimiter)) if '"' in line else line.count(delimiter) + 1
    if count == width or (count > width and not any(_cells(line, delimiter)[width:])):
        return line
    if sparse and count == width - 1:
        return line + delimiter
    cause = "The file may be truncated" if count < width else "Are decimal commas unquoted?"
    raise InputError(f"line {number}: has {count} cells, but the header has {width}. {cause}")


def _decimal_sign(body: list[str], numbers: list[int], names: list[str], delimiter: str) -> str:
    proofs: dict[str, tuple[int, str]] = {}
    doubt = None
    telling = [not name or not _SPARSE.match(name) for name in names]  # events stay as typed
    for row in range(0, len(body), max(1, len(body) * len(names) // _PROBE_CELLS)):
        for cell in itertools.compress(_cells(body[row], delimiter), telling):
            signs = [sign for sign, number in _NUMBER.items() if number.fullmatch(cell)]
            if len(signs) == 1:
                proofs.setdefault(signs[0], (numbers[row] + 1, cell))
            elif signs and ("," in cell or ("." in cell and delimiter == ";")):
                doubt = doubt or (numbers[row] + 1, cell)
    if len(proofs) == 2:
        (first, a), (second, b) = sorted(proofs.values())
        raise InputError(
            f"line {second}: {b!r} has another decimal sign than {a!r} on line {first}. "
            "Save the file with one of them"
        )
    if doubt and not proofs:
        raise InputError(
            f"line {doubt[0]}: {doubt[1]!r} could have a decimal sign or a thousands separator. "
            "Set data.decimal to point or comma"
        )
    return next(iter(proofs), ".")
