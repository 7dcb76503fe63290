"""The text of a table, from a text file or a workbook."""

import csv
import io
import zipfile
from pathlib import Path

from bcisearch.data.limits import MAX_CHANNELS, MAX_TEXT_BYTES, check_bytes, check_count
from bcisearch.errors import InputError
from bcisearch.spec.encoding import decode

_MAX_ROWS = 2**20  # Excel's own


def text_of(path: Path, notes: list[str]) -> tuple[str, str]:
    """The text, and the encoding that it was read in."""
    if path.suffix.lower() == ".xlsx":
        return _sheet(path, notes), "utf-8"
    check_bytes("its text", path.stat().st_size, MAX_TEXT_BYTES)
    content = path.read_bytes()
    if content.startswith(b"PK\3\4"):
        raise InputError("is a workbook or an archive. If it is a workbook, end its name in .xlsx")
    return decode(content)


def _sheet(path: Path, notes: list[str]) -> str:
    """The first sheet that has anything in it, with tabs between the cells."""
    import openpyxl

    if not zipfile.is_zipfile(path):
        raise InputError("is truncated, or is not an .xlsx workbook")
    with zipfile.ZipFile(path) as archive:
        check_bytes("its sheets", sum(m.file_size for m in archive.infolist()), MAX_TEXT_BYTES)
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # those that a file claims may be false
            text, width = io.StringIO(), 0
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                width = max(width, len(row))
                check_count("columns", width, MAX_CHANNELS)
                check_count("rows", number, _MAX_ROWS)
                check_bytes("its text", text.tell(), MAX_TEXT_BYTES)
                cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
                writer.writerow(cells + [""] * (width - len(cells)))
            if text.getvalue().strip():
                if len(book.worksheets) > 1:
                    notes.append(f"of its sheets, only {sheet.title} is read")
                return text.getvalue()
    raise InputError("has no sheet with anything in it")
