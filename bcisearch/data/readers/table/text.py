"""Delimited text as a `Table`: find its delimiter, its damaged lines and its decimal sign."""

import io
import itertools
import re
from typing import NamedTuple

import pandas as pd

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.readers.table.cells import (
    FEW_LINES,
    MISSING,
    NUMBER,
    Damage,
    Table,
    has_content,
    is_data_row,
    split_cells,
)
from bcisearch.data.readers.table.header import MAX_PREAMBLE, find_header
from bcisearch.data.readers.table.orientation import has_row_per_channel, transposed
from bcisearch.errors import InputError
from bcisearch.spec import DataSpec

_DELIMITERS = ("\t", ";", "|", ",", " ")
_DECIMAL_SIGNS = {"point": ".", "comma": ","}
_MAX_LINE = 2**17
_MAX_CHANNEL_LINE = 2**24  # in a table with a row for each channel
_PROBE_CELLS = 20_000
_PROBE_CHARACTERS = 4000
# Headings of columns that are blank on most rows, or no heading at all.
_SPARSE = re.compile(r"(?i)$|mark|event|label|trig|annot|elements|sampling rate")
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})
_NOT_A_TABLE = f"is not a table: it is binary, or has a line of over {_MAX_LINE:,} characters"


def parse(text: str, data: DataSpec, notes: list[str]) -> Table:
    """The table in a text, with a row for each sample."""
    lines = _lines(text)
    delimiter = _delimiter(lines)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    place = "line"
    if has_row_per_channel(lines, delimiter, data):
        lines, place = transposed(lines, delimiter), "column"
        if not data.axes:
            notes.append(
                "has more columns than rows, so each row is read as a channel. If a row is a "
                "sample, set data.axes: [times, channels]"
            )
    if max(map(len, lines)) > _MAX_LINE:
        raise InputError(_NOT_A_TABLE)
    header = find_header(lines, delimiter)
    check_count("columns", len(header.names), MAX_CHANNELS)

    below_header = range(header.first_data_line, len(lines))
    filled = [number for number in below_header if has_content(lines[number], delimiter)]
    damage = Damage([number + 1 for number in filled], place)
    body = _sound_rows([lines[number] for number in filled], header.names, delimiter, damage)
    if data.decimal:
        sign = _DECIMAL_SIGNS[data.decimal]
    else:
        sign = _decimal_sign(body, damage.lines, header.names, delimiter)
    frame = pd.read_csv(
        io.BytesIO("\n".join(body).encode()),
        sep=delimiter,
        header=None,
        names=range(len(header.names)),
        usecols=range(len(header.names)),
        decimal=sign,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=MISSING,
        skip_blank_lines=False,
        low_memory=False,
    )
    return Table(header.names, frame, damage, sign, preamble="\n".join(lines[: header.line]))


def _lines(text: str) -> list[str]:
    """The text's lines, in plain characters. Raises InputError for a binary file."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    # After a power cut, the file system may pad a file with zeros.
    lines = text.rstrip("\0").split("\n")
    longest = _MAX_CHANNEL_LINE if 2 < len(lines) <= MAX_CHANNELS else _MAX_LINE
    n_binary = sum("\0" in line for line in lines) if "\0" in text else 0
    if n_binary > len(lines) / 10 or max(map(len, lines)) > longest:
        raise InputError(_NOT_A_TABLE)
    # With decimal commas, OpenBCI's GUI still separates its cells by a comma and a space.
    last_lines = lines[-5:-1]
    if last_lines and all(re.search(r"\d,\d+, ", line) for line in last_lines):
        return [line.replace(", ", "\t") for line in lines]
    return lines


def _delimiter(lines: list[str]) -> str:
    """The first delimiter that splits most lines below the preamble into numbers."""
    filled = [line for line in lines[: 2 * MAX_PREAMBLE] if has_content(line, ",;")]
    sample = [line[:_PROBE_CHARACTERS] for line in filled[-50:]]
    for delimiter in _DELIMITERS:
        n_rows = sum(is_data_row(split_cells(line, delimiter)) for line in sample)
        if n_rows and n_rows >= len(sample) / 2:
            return delimiter
    raise InputError(
        "has no rows of numbers. Expected a row for each sample, with a column for each channel, "
        "separated by commas, semicolons or tabs"
    )


def _sound_rows(lines: list[str], names: list[str], delimiter: str, damage: Damage) -> list[str]:
    """The lines, each with a cell for every name. A damaged one repeats a sound neighbour."""
    width = len(names)
    if not width:
        raise InputError(f"has no rows of numbers in its first {MAX_PREAMBLE:,} lines")
    # Some loggers leave the last cell off, but for the rows on which it holds a marker.
    n_short = sum(line.count(delimiter) == width - 2 for line in lines[:1000])
    marker_is_optional = n_short > len(lines[:1000]) / 2 and bool(_SPARSE.match(names[-1]))
    # A logger that appends to its file may write the header again. One word finds it quickly.
    word = next((name for name in names if name and not name.isdecimal()), None)
    rows = list(lines)
    overlong: list[int] = []
    for row, line in enumerate(lines):
        if "\0" in line:
            damage.add(row, "holds control bytes")
            continue
        if line.count('"') % 2:
            damage.add(row, "has a quotation mark that is not closed")
            continue
        count = len(split_cells(line, delimiter)) if '"' in line else line.count(delimiter) + 1
        counts = f"has {count} cells, but the header has {width}" if count != width else ""
        if count == width - 1 and marker_is_optional:
            rows[row] = line + delimiter
        elif count < width:
            damage.add(row, f"{counts}. The file may be truncated")
        elif count > width and any(split_cells(line, delimiter)[width:]):
            damage.add(row, f"{counts}. Are decimal commas unquoted?")
            overlong.append(row)
            # More of them are likely the rows of the cues, which must not be passed over.
            if len(overlong) > FEW_LINES:
                raise InputError(damage.describe(overlong[0]))
        elif word and word in line and split_cells(line, delimiter) == names:
            damage.add(row, "repeats the header")
    first_sound = next((row for row in range(len(rows)) if row not in damage.causes), 0)
    for row in damage.rows:
        rows[row] = rows[max(row - 1, first_sound)]
    return rows


class _Example(NamedTuple):
    """A cell to quote in a message."""

    line: int
    cell: str


def _decimal_sign(body: list[str], lines: list[int], names: list[str], delimiter: str) -> str:
    """The decimal sign that a sample of the cells shows. `lines` are the rows' line numbers."""
    proofs: dict[str, _Example] = {}
    doubt = None
    # A marker stays as it was typed, whatever the sign of the numbers around it.
    is_telling = [not name or not _SPARSE.match(name) for name in names]
    stride = max(1, len(body) * len(names) // _PROBE_CELLS)
    for row in range(0, len(body), stride):
        for cell in itertools.compress(split_cells(body[row], delimiter), is_telling):
            signs = [sign for sign, number in NUMBER.items() if number.fullmatch(cell)]
            is_doubtful = "," in cell or ("." in cell and delimiter == ";")
            if len(signs) == 1:
                proofs.setdefault(signs[0], _Example(lines[row], cell))
            elif signs and is_doubtful and doubt is None:
                doubt = _Example(lines[row], cell)
    if len(proofs) == 2:
        first, second = sorted(proofs.values())
        raise InputError(
            f"line {second.line}: {second.cell!r} has another decimal sign than {first.cell!r} "
            f"on line {first.line}. Save the file with one of them"
        )
    if doubt and not proofs:
        raise InputError(
            f"line {doubt.line}: {doubt.cell!r} could have a decimal sign or a thousands "
            "separator. Set data.decimal to point or comma"
        )
    return next(iter(proofs), ".")
