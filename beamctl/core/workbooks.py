"""A spreadsheet's sheets as the lines that saving each as tab-separated text would give."""

import io
import warnings
import zipfile
from itertools import islice
from pathlib import Path

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_TABLE_BYTES, unfolded_limit
from beamctl.core.textfiles import read_bytes

# A sheet's XML is several times the size of the same cells as text.
_MOST_UNPACKED_BYTES = 8 * MAX_TABLE_BYTES
_TOO_MUCH = "it unfolds to far more than its size, as with cells far outside the table"


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_sheets(path: Path, most_rows: int | None = None) -> dict[str, list[str]]:
    """The lines of each visible sheet, by its name. A formula gives the value that was saved with it."""
    import openpyxl

    data = read_bytes(path, MAX_TABLE_BYTES)
    allowed = unfolded_limit(len(data))
    sheets: dict[str, list[str]] = {}
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > min(allowed, _MOST_UNPACKED_BYTES):
            raise ValueError(_TOO_MUCH)
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions, which hold no values.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in (sheet for sheet in book if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # Some writers state a size that leaves rows out.
                lines = sheets[sheet.title] = []
                for row in islice(sheet.iter_rows(values_only=True), most_rows):
                    # Empty rows, empty cells and repeats of a string take no room in the file.
                    allowed -= 1 + len(row) + sum(len(cell) for cell in row if isinstance(cell, str))
                    if allowed < 0:
                        raise ValueError(_TOO_MUCH)
                    lines.append("\t".join(map(_text, row)))
    except Exception as error:
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from None
    return {name: lines for name, lines in sheets.items() if lines} or {"": [""]}


def _text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for a number with a thousands mark.
        return f"{value:.17e}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
