"""The one reader of every table of numbers that a user supplies."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_TABLE_BYTES
from beamctl.core.numerals import HERTZ_EXPONENTS, decimal_mark, parse_number, split_hertz
from beamctl.core.textfiles import read_text

# Of two that fit a header equally well, the earlier is taken.
_SEPARATORS = ";\t,| "
_MOST_TITLE_LINES = 200
_UNITS = {"deg", "rad", "db", "dbm", *HERTZ_EXPONENTS}
# A number, or what stands for one that failed. A first row with neither is a row of units.
_VALUE = re.compile(r"(?i)\d|#\S|nan|inf|n/a")
_REMARK = re.compile(r"[#!](\s|$)|![A-Za-z]|END$")


@dataclass(frozen=True)
class Table:
    """Finite numbers by column name, and the line of the file that each row came from."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def refuse(self, row: int, problem: str) -> InputError:
        """An error that names the file and the line of `row`."""
        return _error(self.path, self.lines[row], problem)

    def integers(self, name: str) -> np.ndarray:
        """A column that must hold whole numbers."""
        values = self.columns[name]
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) >= 1e15)).tolist():
            raise self.refuse(row, f"{name} must be a whole number of up to 15 digits, not {values[row]:g}")
        return values.astype(int)


@dataclass(frozen=True)
class _Column:
    """A wanted column at `place` in each row. Its numbers are in units of 10**exponent."""

    name: str
    place: int
    exponent: int


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    cells: list[str]
    columns: list[_Column]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """Read the named columns of a delimited text file. Other columns are ignored.

    `aliases` lists other headings for a name. Headings match whatever their case, spaces and
    punctuation. One that ends in `_hz` also matches in kHz, MHz or GHz, and is read as hertz.
    """
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    header = _find_header(lines, required, _headings([*required, *optional], aliases or {}))
    _check_header(path, header, required, optional)
    rows = dict(_data_rows(path, lines, header))
    if not rows:
        raise InputError(f"{path} has no rows below its header on line {header.line}. Export it again.")
    marks = _marks(header, list(rows.values()))
    values = np.empty((len(header.columns), len(rows)))
    for row, (line, cells) in enumerate(rows.items()):
        for index, (column, cell) in enumerate(zip(header.columns, cells, strict=True)):
            try:
                values[index, row] = _value(column, cell, *marks)
            except ValueError as error:
                raise _error(path, line, f"{column.name}: {error}.") from None
    return Table(path, dict(zip(header.names, values, strict=True)), np.array(list(rows)))


def _error(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def _plain(heading: str) -> str:
    """The same for "az_deg", "Az (°)" and "AZ [degrees]"."""
    text = re.sub("°|º|degrees?", "deg", heading.casefold())
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def _headings(names: Sequence[str], aliases: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, int]]:
    """Each accepted heading in plain form, with its column's name and its unit's power of ten."""
    known = {}
    for name in names:
        for heading in (name, *aliases.get(name, ())):
            known[_plain(heading)] = name, 0
            if heading.endswith("_hz"):
                known |= {
                    _plain(heading[:-2] + unit): (name, power) for unit, power in HERTZ_EXPONENTS.items()
                }
    return known


def _split(lines: Sequence[str], separator: str, strict: bool) -> Any:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_header(lines: list[str], required: Sequence[str], known: dict[str, tuple[str, int]]) -> _Header:
    """The line and the separator that name the most columns."""
    candidates = []
    for separator in _SEPARATORS:
        for line, text in enumerate(lines[:_MOST_TITLE_LINES], 1):
            cells = next(_split([text[: csv.field_size_limit()].lstrip("#!")], separator, strict=False))
            found = [(known.get(_plain(cell)), place) for place, cell in enumerate(cells)]
            columns = [_Column(match[0], place, match[1]) for match, place in found if match]
            candidates.append(_Header(line, separator, cells, columns))

    def fit(header: _Header) -> tuple[int, int, int]:
        # Split at spaces, a title such as "Port to channel map" names the columns too, among other words.
        others = len(header.cells) - len(header.columns) if header.separator == " " else 0
        return len({*header.names} & {*required}), len({*header.names}), -others

    return max(candidates, key=fit)


def _check_header(path: Path, header: _Header, required: Sequence[str], optional: Sequence[str]) -> None:
    wanted = ", ".join(required or optional)
    if not header.columns:
        raise InputError(
            f"{path} has no header. Start the table with a row that names its columns: {wanted}."
        )
    if missing := [name for name in required if name not in header.names]:
        seen = ", ".join(cell.strip() for cell in header.cells)[:200]
        problem = f"no column is named {' or '.join(missing)}. The header has: {seen}. It needs: {wanted}."
        raise _error(path, header.line, problem)
    for name in header.names:
        if header.names.count(name) > 1:
            raise _error(path, header.line, f"two columns are both {name}. Remove or rename one.")


def _data_rows(path: Path, lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and its wanted cells, without empty rows, remarks or a row of units."""
    reader = _split(lines[header.line :], header.separator, strict=True)
    width, line, first = len(header.cells), header.line + 1, True
    try:
        for cells in reader:
            if "".join(cells).strip() and not _REMARK.match(cells[0].strip()):
                if "".join(cells[width:]).strip():
                    remedy = "If numbers have decimal commas, put semicolons between the columns."
                    raise _error(path, line, f"{len(cells)} values under {width} headings. {remedy}")
                cells += [""] * (width - len(cells))
                wanted = [cells[column.place] for column in header.columns]
                if first and not _VALUE.search(" ".join(wanted)):
                    _check_units(path, line, header, wanted)
                else:
                    yield line, wanted
                first = False
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise _error(path, line, f"{error}. Check this row's quotation marks.") from None


def _check_units(path: Path, line: int, header: _Header, cells: list[str]) -> None:
    for column, cell in zip(header.columns, cells, strict=True):
        heading, unit = header.cells[column.place].strip(), _plain(cell).replace("radians", "rad")
        named = max((known for known in _UNITS if _plain(heading).endswith(known)), key=len, default=None)
        if unit in _UNITS and (named or column.name.rpartition("_")[2]) in _UNITS - {unit}:
            raise _error(path, line, f"the unit {cell.strip()} does not fit {heading}. Convert that column.")


def _marks(header: _Header, rows: list[list[str]]) -> tuple[str, str]:
    """The decimal and thousands marks for a number such as 1,234, judged by the table's other numbers."""
    if not any("," in cell for cells in rows for cell in cells):
        return ".", ""
    shown = {decimal_mark(cell) for cells in rows for cell in cells} - {None}
    if shown == {","} or (not shown and header.separator == ";"):
        return ",", ""
    return ("" if "," in shown else "."), ("," if shown == {"."} and header.separator == "," else "")


def _value(column: _Column, cell: str, decimal: str, thousands: str) -> float:
    if not cell.strip():
        raise ValueError("the value is missing. Fill it in, or remove the row")
    exponent = None
    if column.name.endswith("_hz"):
        cell, exponent = split_hertz(cell)
    elif column.name.endswith("_deg"):
        cell = cell.strip().removesuffix("°")
    return parse_number(cell, decimal, thousands, column.exponent if exponent is None else exponent)
