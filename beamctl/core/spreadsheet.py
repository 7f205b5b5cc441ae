"""Writing CSV that a spreadsheet shows as it was meant."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# A spreadsheet runs what starts like a formula, and turns 007, 1E5, MAR-1 or TRUE into something else.
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
_NOT_TAKEN_AS_TEXT = re.compile(
    rf"(?is)[-=+@'#\s].*|true|false|(?=.*\d)(?:{_MONTH}|[\d\W]|(?<=\d)e|(?<=[\d ])[ap]m?)++"
)


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Text that would not stay text gets a leading apostrophe. None is an empty cell."""
    written = io.StringIO()
    csv.writer(written, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return written.getvalue()


def name_in(cell: str) -> str:
    """The text that `csv_text` was given for this cell."""
    return cell.removeprefix("'")


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _NOT_TAKEN_AS_TEXT.fullmatch(value) else value
