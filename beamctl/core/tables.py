"""The one reader of every table of numbers that a user supplies."""

import csv
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.headings import Meaning, meanings
from beamctl.core.limits import MAX_TABLE_BYTES
from beamctl.core.numerals import decimal_mark, parse_number
from beamctl.core.plausibility import doubts
from beamctl.core.table_header import (
    Column,
    Header,
    Vocabulary,
    at_line,
    check_header,
    find_header,
    fit,
    split,
    with_column_of_units,
    with_remarks,
    with_row_numbers,
    with_row_of_units,
)
from beamctl.core.textfiles import read_text
from beamctl.core.units import Kind, Unit, plain, units_of
from beamctl.core.workbooks import is_workbook, read_sheets

_MOST_NAMED = 12
# Short rows are filled out to the header's width, which a few bytes could otherwise make gigabytes of.
_MOST_FILLED_CELLS = 2**23
# A number, or what stands for one that failed. A first row with neither is a row of units.
_VALUE = re.compile(r"(?i)\d|#\S|nan|inf|n/a")
_REMARK = re.compile(r"[#!](\s|$)|![A-Za-z]|END$")
_WITH_UNIT = re.compile(r"(.*?[\d.])\s*([^\d\s.,]+)")
_IN_ANOTHER_BASE = re.compile(r"(?i)0x[\da-f]{1,12}|0b[01]{1,48}")
_NO_SIGNAL = ("", "nan", "none", "null", "n/a", "#n/a", "-inf", "-")

_log = logging.getLogger(__name__)
_understood: dict[str, str] = {}


@dataclass(frozen=True)
class Table:
    """Finite numbers by column name, and the line of the file that each row came from.

    `unitless` has the heading of each column that could have a unit and was given none, and `units` the
    unit that was stated for each other. `texts` has the columns that hold words instead of numbers.
    """

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    unitless: dict[str, str] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def refuse(self, row: int, problem: str) -> InputError:
        """An error that names the file and the line of `row`."""
        return at_line(self.path, self.lines[row], problem)

    def integers(self, name: str) -> np.ndarray:
        """A column that must hold whole numbers."""
        values = self.columns[name]
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) >= 1e15)).tolist():
            raise self.refuse(row, f"{name} must be a whole number of up to 15 digits, not {values[row]:g}")
        return values.astype(int)


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
    ignored: Sequence[str] = (),
    gaps: Sequence[str] = (),
    recognize: Callable[[str], Meaning | None] = lambda _heading: None,
    kinds: Callable[[str], Kind] = units_of,
    inferred: tuple[str, ...] = (),
    texts: Sequence[str] = (),
) -> Table:
    """Read the named columns of a delimited text file or a workbook, each in the unit that its name ends in.

    `aliases` lists other headings for a name, beyond the usual ones; `recognize` may name more columns from
    their plain headings, and `kinds` gives each name's units. In the columns `gaps`, an empty cell or the
    like is NaN. A column of numbers that goes unused is logged, unless it is one of `ignored`. So are
    implausible numbers with no unit, unless the caller works that out: the name ends in one of `inferred`.
    Those of the names that are in `texts` are kept as they were written.
    """
    known = meanings([*required, *optional], aliases or {}, kinds)
    vocabulary = Vocabulary(lambda text: known.get(text) or recognize(text), kinds)
    sheets = _sheets(path)
    headers = [find_header(path, sheet, text, required, vocabulary) for sheet, text in sheets.items()]
    header = max(headers, key=lambda each: fit(each, required))
    twins = [each.sheet for each in headers if each is not header and each.names == header.names]
    check_header(header, required, optional, vocabulary)
    rows = dict(_rows(sheets[header.sheet], header))
    while rows and not _VALUE.search(
        " ".join(rows[first := next(iter(rows))][c.place] for c in header.columns)
    ):
        header = with_row_of_units(header, first, rows.pop(first))
    if not rows:
        raise InputError(f"{path} has no rows below its header on line {header.line}. Export it again.")
    above = enumerate(sheets[header.sheet][: next(iter(rows)) - 1], 1)
    header = with_remarks(header, ((line, text) for line, text in above if text and line != header.line))
    header = with_row_numbers(with_column_of_units(header, rows), rows.values(), vocabulary)
    cells, lines = list(zip(*rows.values(), strict=True)), np.array(list(rows))
    numeric = [column for column in header.columns if column.name not in texts]
    marks = _marks(header.separator, [cell for column in numeric for cell in cells[column.place]])
    values = {c.name: _values(path, lines, c, cells[c.place], marks, c.name in gaps) for c in numeric}
    words = {c.name: [cell.strip() for cell in cells[c.place]] for c in header.columns if c.name in texts}
    _account_for(header, cells, meanings(ignored, aliases or {}))
    if twins:
        other = f"Sheet '{twins[0]}' has the same columns as '{header.sheet}', and was not used."
        remark(path, f"{other} If it should be, put all rows on one sheet.", warn=True)
    unitless = {
        column.name: header.heading(column)
        for column in header.columns
        if column.units and not (column.unit or _split_unit(column, cells[column.place][0])[1])
    }
    for doubt in doubts(
        values, {name: text for name, text in unitless.items() if not name.endswith(inferred)}
    ):
        remark(path, doubt, warn=True)
    return Table(path, values, lines, unitless, words, {c.name: c.unit.label for c in numeric if c.unit})


def named_columns(
    path: Path, names: Sequence[str], recognize: Callable[[str], Meaning | None] = lambda _heading: None
) -> list[str]:
    """Which of these columns a table has, to tell what kind it is. No row is read."""
    known = meanings(names, {})
    vocabulary = Vocabulary(lambda text: known.get(text) or recognize(text), units_of)
    headers = (find_header(path, sheet, text, (), vocabulary) for sheet, text in _sheets(path).items())
    return max(headers, key=lambda header: fit(header, ())).names


def read_grid(path: Path) -> np.ndarray | None:
    """The numbers (rows, columns) of a file that has no headings, or None if it is not such a file."""
    lines = next((lines for lines in _sheets(path).values() if "".join(lines).strip()), [])
    lines = [line for line in lines if re.search(r"\w", line) and not _REMARK.match(line.strip())]
    while lines and re.search("(?i)[g-wyz]", lines[0]) and not re.search(r"[;\t,|].*\w", lines[0].strip()):
        lines.pop(0)  # A title.
    rows = [[cell for cell in re.split(r"""[;,|"\s]+""", line) if cell] for line in lines]
    try:
        grid = np.array([[_number(cell, (".", ""), 0) for cell in row] for row in rows])
    except ValueError:
        return None
    return grid if grid.size else None


def remark(path: Path, text: str, anew: bool = False, warn: bool = False) -> None:
    """Add a sentence to the account of how a file was understood, and log it if the user should check it."""
    key = os.path.realpath(path)
    _understood[key] = text if anew or key not in _understood else f"{_understood[key]} {text}"
    if warn:
        _log.warning("%s: %s", path, text)


def understood(paths: Iterable[Path]) -> dict[str, str]:
    """How each of these files was last read, for those that were read as tables."""
    return {str(path): text for path in paths if (text := _understood.get(os.path.realpath(path)))}


def listed(names: Sequence[str]) -> str:
    """For a message: the first few, and how many more there are."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _sheets(path: Path) -> dict[str, list[str]]:
    return read_sheets(path) if is_workbook(path) else {"": read_text(path, MAX_TABLE_BYTES).split("\n")}


def _rows(lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and its cells, without empty rows or remarks."""
    reader = split(lines[header.line :], header.separator, strict=True)
    width, line, filled = len(header.cells), header.line + 1, 0
    try:
        for cells in reader:
            if "".join(cells).strip() and not _REMARK.match(cells[0].strip()):
                if len(cells) != width:
                    filled += max(width - len(cells), 0)
                    if "".join(cells[width:]).strip() or filled > _MOST_FILLED_CELLS:
                        remedy = (
                            "If numbers have decimal commas, put semicolons between the columns."
                            if len(cells) > width
                            else "Remove the columns that are not used."
                        )
                        raise at_line(
                            header.path, line, f"{len(cells)} values under {width} headings. {remedy}"
                        )
                    cells = (cells + [""] * width)[:width]
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise at_line(header.path, line, f"{error}. Check this row's quotation marks.") from None


def _marks(separator: str, cells: list[str]) -> tuple[str, str]:
    """The decimal and thousands marks for a number such as 1,234, judged by the table's other numbers."""
    if "," not in "".join(cells):
        return ".", ""
    shown = {decimal_mark(cell) for cell in cells} - {None}
    if shown == {","} or (not shown and separator == ";"):
        return ",", ""
    return ("" if "," in shown else "."), ("," if shown == {"."} and separator == "," else "")


def _values(
    path: Path, lines: np.ndarray, column: Column, cells: Sequence[str], marks: tuple[str, str], gaps: bool
) -> np.ndarray:
    unit = column.unit or Unit("")
    if marks[0] == "." and not (unit.exponent or unit.linear_power) and "_" not in "".join(cells):
        try:  # Most columns are plain numbers, and a table of patterns has millions.
            if np.isfinite(values := np.array(cells, float)).all():
                return unit.converted(values)
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            if not (gaps and cell.strip().lower() in _NO_SIGNAL):
                values[row] = _value(column, cell, marks)
        except ValueError as error:
            raise at_line(path, lines[row], f"{column.name}: {error}.") from None
    return values


def _split_unit(column: Column, cell: str) -> tuple[str, Unit | None]:
    match = _WITH_UNIT.fullmatch(cell.strip())
    unit = column.units.get(plain(match[2])) if match else None
    return (match[1], unit) if match and unit else (cell, None)


def _value(column: Column, cell: str, marks: tuple[str, str]) -> float:
    if not cell.strip():
        raise ValueError("the value is missing. Fill it in, or remove the row")
    cell, own = _split_unit(column, cell)
    unit = own or column.unit or Unit("")
    number = _number(cell, marks, unit.exponent)
    if unit.linear_power and number <= 0:
        raise ValueError(f"{number:g} {unit.label} is no power. Leave the cell empty if nothing was heard")
    return float(unit.converted(np.array(number)))


def _number(cell: str, marks: tuple[str, str], exponent: int) -> float:
    if _IN_ANOTHER_BASE.fullmatch(cell.strip()):
        return float(int(cell, 0))
    return parse_number(cell, *marks, exponent)


def _account_for(header: Header, cells: Sequence[Sequence[str]], ignored: Mapping[str, Meaning]) -> None:
    path, used = header.path, {}
    for column in header.columns:
        heading = header.heading(column) or "#"
        unit = f" from {column.unit.label}" if column.unit and column.unit != Unit(column.unit.label) else ""
        used[column.place] = f"'{heading}' as {column.name}{unit}" if heading != column.name else heading
    sheet = f" of sheet '{header.sheet}'" if header.sheet else ""
    remark(path, f"{len(cells[0])} rows{sheet}, with {listed(list(used.values()))}.", anew=True)
    unused = [
        f"'{heading.strip()}'"
        for place, heading in enumerate(header.cells)
        if place not in used and plain(heading) and plain(heading) not in ignored
        if all(re.fullmatch(r"[-+−\d\s.,eE]*", cell) for cell in cells[place][:50])
        and re.search(r"\d", "".join(cells[place][:50]))
    ]
    if unused:
        remark(
            path,
            f"The numbers under {listed(unused)} were not used. If they should be, correct the heading.",
            warn=True,
        )
