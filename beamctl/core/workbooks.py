"""A spreadsheet's sheets as the lines that saving each as tab-separated text would give."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_TABLE_BYTES
from beamctl.core.textfiles import read_bytes

# A sheet's XML is several times the size of the same cells as text.
_MOST_UNPACKED_BYTES = 8 * MAX_TABLE_BYTES


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_sheets(path: Path) -> dict[str, list[str]]:
    """The lines of each visible sheet, by its name. A formula gives the value that was saved with it."""
    import openpyxl

    data = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES))
    try:
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > _MOST_UNPACKED_BYTES:
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions, which hold no values.
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            sheets = {sheet.title: _lines(sheet) for sheet in book if sheet.sheet_state == "visible"}
    except Exception as error:
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again, or as CSV.") from None
    return sheets or {"": [""]}


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # Some writers state a size that leaves rows out.
    return ["\t".join(map(_text, row)) for row in sheet.iter_rows(values_only=True)] or [""]


def _text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for a number with a thousands mark.
        return f"{value:.17e}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
