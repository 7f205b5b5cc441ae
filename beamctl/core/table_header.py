"""A table's header: where it is, which column is which, and the unit that the file states for each.

A unit may stand in a heading, in a row below the headings, in a column of its own, or in a remark such as
"# units: mm". Wherever it stands it is converted or refused, since passing it over scales every value.
"""

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from beamctl.core.errors import InputError
from beamctl.core.headings import Meaning
from beamctl.core.units import Kind, Unit, is_unit, plain

MOST_TITLE_LINES = 200

# Of two that fit a header equally well, the earlier is taken.
_SEPARATORS = ";\t,| "
_BRACKETED = re.compile(r"(.*\S)\s*[(\[{]([^()\[\]{}]+)[)\]}]\W*")
_SUFFIXED = re.compile(r"(.*?[^\W_])(?:\s+in\s+|[\s_/,]+)([^\s_]+)")
_UNIT_REMARK = re.compile(
    r"(?i)\W*(?:all\s+)?(?:(?:unit|dimension|length|position|coordinate|angle|level|value)s?\W+)?"
    r"(?:are\s+)?(?:in\s+)?([^\s,;:|]+)[\s,;|]*"
)
_NO_UNIT = ("", "none", "unit", "units", "unitless", "na")


@dataclass(frozen=True)
class Column:
    """A wanted column at `place` in each row. `unit` is the one stated, out of `units`."""

    name: str
    place: int
    unit: Unit | None
    units: Kind


@dataclass(frozen=True)
class Vocabulary:
    """`meaning` takes a heading in plain form, and `units` a column's name."""

    meaning: Callable[[str], Meaning | None]
    units: Callable[[str], Kind]


@dataclass(frozen=True)
class Header:
    path: Path
    sheet: str
    line: int
    separator: str
    cells: list[str]
    columns: list[Column]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def heading(self, column: Column) -> str:
        return self.cells[column.place].strip()


def at_line(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def split(lines: Sequence[str], separator: str, strict: bool) -> Any:
    """A csv reader."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_header(
    path: Path, sheet: str, lines: Sequence[str], required: Sequence[str], vocabulary: Vocabulary
) -> Header:
    """The line and the separator that name the most columns."""
    candidates = []
    for separator in _SEPARATORS:
        for line, text in enumerate(lines[:MOST_TITLE_LINES], 1):
            if line > 1 and not re.search(r"[^\W\d_eE]", text):
                continue
            cells = _headings(text, separator)
            found = [
                (place, it) for place, cell in enumerate(cells) if (it := vocabulary.meaning(plain(cell)))
            ]
            # A heading in a looser form yields to one that is nearer the column's name.
            nearest = {it.name: it.rank for _, it in sorted(found, key=lambda pair: -pair[1].rank)}
            columns = [
                Column(it.name, place, it.unit, vocabulary.units(it.name))
                for place, it in found
                if it.rank == nearest[it.name]
            ]
            candidates.append(Header(path, sheet, line, separator, cells, columns))
    return max(candidates, key=lambda header: fit(header, required))


def fit(header: Header, required: Sequence[str]) -> tuple[int, int, int]:
    """Greater for a likelier header."""
    # Split at spaces, a title such as "Port to channel map" names the columns too, among other words.
    others = len(header.cells) - len(header.columns) if header.separator == " " else 0
    return len({*header.names} & {*required}), len({*header.names}), -others


def _headings(text: str, separator: str) -> list[str]:
    cells = next(split([text[: csv.field_size_limit()].lstrip("#!")], separator, strict=False))
    if separator != " ":
        return cells
    # Between spaces, "az (rad)" is still one heading.
    joined = cells[:1]
    for cell in cells[1:]:
        if cell.startswith(("(", "[")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def check_header(
    header: Header, required: Sequence[str], optional: Sequence[str], vocabulary: Vocabulary
) -> None:
    wanted = ", ".join(required or optional)
    misfit = next(filter(None, (_misfit(header, cell, vocabulary) for cell in header.cells)), "")
    if not (header.columns or misfit):
        raise InputError(
            f"{header.path} has no header. Start the table with a row that names its columns: {wanted}."
        )
    if missing := [name for name in required if name not in header.names]:
        seen = ", ".join(cell.strip() for cell in header.cells)[:200]
        problem = f"no column is named {' or '.join(missing)}. The header has: {seen}. It needs: {wanted}."
        raise at_line(header.path, header.line, problem + f" Also, {misfit}" * bool(misfit))
    if misfit:
        raise at_line(header.path, header.line, misfit)
    for name in header.names:
        if header.names.count(name) > 1:
            raise at_line(header.path, header.line, f"two columns are both {name}. Remove or rename one.")


def _misfit(header: Header, cell: str, vocabulary: Vocabulary) -> str | None:
    """The problem with a heading that names a wanted quantity, but in a unit that cannot be converted."""
    bracketed = _BRACKETED.fullmatch(cell := cell.strip()[:200])
    match = bracketed or _SUFFIXED.fullmatch(cell)
    if not match or vocabulary.meaning(plain(cell)) or not (bracketed or is_unit(match[2])):
        return None
    meant = vocabulary.meaning(plain(match[1]))
    if meant is None or meant.name in header.names or not (units := vocabulary.units(meant.name)):
        return None
    return _does_not_fit(match[2], match[1], units)


def _does_not_fit(unit: str, heading: str, units: Kind) -> str:
    labels = ", ".join(unit.label for unit in units.values())
    remedy = f"Give it in one of: {labels}" if units else "Give plain numbers, with no unit"
    return f"the unit {unit} does not fit {heading}. {remedy}."


def with_row_of_units(header: Header, line: int, cells: Sequence[str]) -> Header:
    columns = []
    for column in header.columns:
        cell = cells[column.place].strip()
        unit = column.units.get(plain(f"({cell})"))
        # Under a column of plain numbers, a word such as "index" says nothing of scale.
        stated = plain(f"({cell})") not in _NO_UNIT if column.units else is_unit(cell)
        if stated and unit is None:
            raise at_line(header.path, line, _does_not_fit(cell, header.heading(column), column.units))
        if unit and column.unit not in (None, unit):
            problem = f"the unit {cell} does not fit {header.heading(column)}. Correct one of them."
            raise at_line(header.path, line, problem)
        columns.append(replace(column, unit=unit or column.unit))
    return replace(header, columns=columns)


def with_remarks(header: Header, lines: Iterable[tuple[int, str]]) -> Header:
    """With the units that the numbered `lines` around the header state, if they say nothing else."""
    for line, text in lines:
        cells = _headings(text.strip(), header.separator)
        words = [cell for cell in cells if plain(cell)]
        if line > header.line and len(cells) == len(header.cells) and words and all(map(is_unit, words)):
            header = with_row_of_units(header, line, cells)
        elif (match := _UNIT_REMARK.fullmatch(text[:200])) and is_unit(match[1]):
            # A title of one word, such as "Linear", need not be meant as a unit.
            fits = any(plain(match[1]) in column.units for column in header.columns)
            header = _with_one_unit(header, line, match[1]) if fits or "unit" in text.lower() else header
    return header


def with_column_of_units(header: Header, rows: Mapping[int, Sequence[str]]) -> Header:
    for place, heading in enumerate(header.cells):
        if plain(heading) in ("unit", "units"):
            stated = {cells[place].strip(): line for line, cells in rows.items() if is_unit(cells[place])}
            if len(stated) > 1:
                problem = "the rows are in different units. Write each after its number, as in 5 mm."
                raise at_line(header.path, max(stated.values()), problem)
            for unit, line in stated.items():
                header = _with_one_unit(header, line, unit)
    return header


def _with_one_unit(header: Header, line: int, text: str) -> Header:
    """For each column of its kind that has no unit of its own."""
    bare = [column for column in header.columns if column.units and not column.unit]
    if bare and not any(plain(text) in column.units for column in header.columns):
        raise at_line(header.path, line, _does_not_fit(text, header.heading(bare[0]), bare[0].units))
    columns = [
        replace(column, unit=column.unit or column.units.get(plain(text))) for column in header.columns
    ]
    return replace(header, columns=columns)


def with_row_numbers(header: Header, rows: Iterable[Sequence[str]], vocabulary: Vocabulary) -> Header:
    """Whole numbers under "#", or under no heading, are taken as if they were headed "number"."""
    if (meant := vocabulary.meaning("number")) and meant.name not in header.names:
        for place, heading in enumerate(header.cells):
            if not plain(heading) and all(cells[place].strip().isdecimal() for cells in rows):
                return replace(header, columns=[Column(meant.name, place, None, {}), *header.columns])
    return header
