"""Tables with a row for each channel, turned so that they have a row for each sample."""

import csv
import io
import itertools

import numpy as np

from bcisearch.data.limits import MAX_CHANNELS, check_count
from bcisearch.data.readers.table.cells import has_content, is_data_row, is_number, split_cells
from bcisearch.data.readers.table.header import MAX_PREAMBLE
from bcisearch.spec import DataSpec

_FEWEST_SAMPLES = 32
_FEW_ROWS = 64  # fewer rows are too short for an epoch, so they are not samples


def has_row_per_channel(lines: list[str], delimiter: str, data: DataSpec) -> bool:
    """Whether `data.axes` says so, or else the table is wider than long and has no headings."""
    if data.axes and "epochs" not in data.axes:
        return data.axes[0] == "channels"
    if len(lines) > MAX_CHANNELS + MAX_PREAMBLE:
        return False
    rows = [split_cells(line, delimiter) for line in lines if has_content(line, delimiter)]
    width = len(rows[-1])
    if width < _FEWEST_SAMPLES or width <= len(rows) or width == len(data.channel_names or ()):
        return False
    if any(len(row) >= width - 1 and not is_data_row(row) for row in rows):
        return False
    return len(rows) < _FEW_ROWS or not _is_smooth_downwards(rows[-_FEW_ROWS:])


def _is_smooth_downwards(rows: list[list[str]]) -> bool:
    """Whether cells are much more like those below them than like those beside them."""
    width = min(_FEW_ROWS, *map(len, rows))
    values = np.zeros((len(rows), width))
    for i, j in np.ndindex(values.shape):
        cell = rows[i][j].replace(",", ".")
        if is_number(cell) and cell.count(".") <= 1 and cell.isascii():
            values[i, j] = float(cell.replace(" ", "").replace("'", ""))
    down = np.median(np.abs(np.diff(values, axis=0)))
    across = np.median(np.abs(np.diff(values, axis=1)))
    return bool(down < across / 2)


def transposed(lines: list[str], delimiter: str) -> list[str]:
    """The table's columns as lines. A first column of names becomes the header."""
    rows = [split_cells(line, delimiter) for line in lines if has_content(line, delimiter)]
    width = max(map(len, rows))
    # Titles, and headings for the samples, are no channels.
    rows = list(itertools.dropwhile(lambda row: len(row) < width / 2 or not is_data_row(row), rows))
    check_count("channels", len(rows), MAX_CHANNELS)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(itertools.zip_longest(*rows, fillvalue=""))
    return text.getvalue().split("\n")
