"""The text of a table, from a text file or a workbook."""

import csv
import io
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from bcisearch.data.limits import MAX_CHANNELS, MAX_TEXT_BYTES, check_bytes, check_count
from bcisearch.data.messages import name_list
from bcisearch.data.readers.table.cells import is_number
from bcisearch.errors import InputError
from bcisearch.spec.encoding import decode

_MAX_ROWS = 2**20  # Excel's own


class _Sheet(NamedTuple):
    """One sheet of a workbook."""

    title: str
    text: str
    """With tabs between the cells."""
    n_numbers: int


def text_of(
    path: Path, notes: list[str], sheet: str | None = None, least_numbers: int = 0
) -> tuple[str, str]:
    """The text, and the encoding that it was read in.

    Of a workbook, it is the sheet called `sheet`, or else the first with `least_numbers` numbers,
    or else the one with the most.
    """
    if path.suffix.lower() == ".xlsx":
        return _workbook_text(path, notes, sheet, least_numbers), "utf-8"
    check_bytes("its text", path.stat().st_size, MAX_TEXT_BYTES)
    content = path.read_bytes()
    if content.startswith(b"PK\3\4"):
        raise InputError("is a workbook or an archive. If it is a workbook, end its name in .xlsx")
    return decode(content)


def _workbook_text(path: Path, notes: list[str], wanted: str | None, least_numbers: int) -> str:
    """The text of the sheet that `text_of` describes."""
    import openpyxl  # slow to import, and only workbooks need it

    if not zipfile.is_zipfile(path):
        raise InputError("is truncated, or is not an .xlsx workbook")
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_bytes("its sheets", unpacked, MAX_TEXT_BYTES)
    sheets = []
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        named = [worksheet for worksheet in book.worksheets if worksheet.title == wanted]
        for worksheet in named or book.worksheets:
            sheet = _read_sheet(worksheet)
            if sheet.text.strip():
                sheets.append(sheet)
                if sheet.n_numbers >= least_numbers:
                    break
    if not sheets:
        raise InputError("has no sheet with anything in it")
    chosen = max(sheets, key=lambda sheet: sheet.n_numbers)
    if len(book.worksheets) > 1 and not named:
        note = f"of its sheets ({name_list(book.sheetnames)}), only {chosen.title} is read"
        notes.append(f"{note}. data.stream names another" if least_numbers else note)
    return chosen.text


def _read_sheet(worksheet: Any) -> _Sheet:
    """One of openpyxl's sheets as text."""
    worksheet.reset_dimensions()  # those that a file claims may be false
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    width = n_numbers = 0
    for number, row in enumerate(worksheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        check_count("columns", width, MAX_CHANNELS)
        check_count("rows", number, _MAX_ROWS)
        check_bytes("its text", text.tell(), MAX_TEXT_BYTES)
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        n_numbers += sum(is_number(cell) for cell in cells)
        writer.writerow(cells + [""] * (width - len(cells)))
    return _Sheet(worksheet.title, text.getvalue(), n_numbers)
