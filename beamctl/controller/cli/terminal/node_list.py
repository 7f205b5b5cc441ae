"""A file of nodes: one address a line, or a table with a column of addresses.

Every line is used or refused. One that was passed over would be a node that nobody is watching.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from beamctl.controller.cli.terminal.client import base_url
from beamctl.controller.cli.terminal.output import note
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.table_header import at_line, split
from beamctl.core.textfiles import read_text
from beamctl.core.units import plain
from beamctl.core.workbooks import is_workbook, read_sheets

# Of two headings for one thing, the earlier is taken. So "node" is the address only if nothing else is.
_HEADINGS = {
    "address": ("url", "address", "ipaddress", "ip", "host", "hostname", "node", "nodes"),
    "name": ("name", "nodename", "node", "site", "hostname"),
    "port": ("port",),
}
_SEPARATORS = "\t;,| "
_SUFFIXES = (".txt", ".csv", ".tsv", ".list", ".lst", ".xlsx", ".xlsm", ".json", ".yml", ".yaml", ".toml")
_REMARK = re.compile(r"(^|\s)#.*")
_ADDRESS = re.compile(r"(?i)(?P<scheme>https?://)?(?P<host>\[[\w:.%]+\]|\w[\w.-]*)(:(?P<port>\d+))?(/\S*)?")
_PLAINLY_AN_ADDRESS = re.compile(r"://|\d+\.\d+\.\d+\.\d+|[a-z]:\d{2,5}\b|[a-z]\w*\.[a-z]{2,}\.[a-z]{2,}")
_HIGHEST_PORT = 65_535


@dataclass(frozen=True)
class ListedNode:
    """`name` is what the file calls it, which is all that there is to call a node that does not answer."""

    address: str
    name: str | None = None


def names_a_file(argument: str) -> bool:
    """Whether an argument of `status` is a file, by a form that no node's address has."""
    if "://" in argument:
        return False
    looks_like_one = (
        argument.lower().endswith(_SUFFIXES) or argument.startswith(("/", ".")) or "\\" in argument
    )
    return looks_like_one or ("/" in argument and Path(argument).is_file())


def read_nodes(path: Path) -> list[ListedNode]:
    """In the file's order. A node that is listed twice is asked once, with a note."""
    nodes = []
    lines: dict[str, int] = {}
    for line, cells in _rows(path):
        url = _url(path, line, cells)
        if url in lines:
            note(f"{path}, line {line}: {url} is on line {lines[url]} too, and is asked once.")
        else:
            lines[url] = line
            nodes.append(ListedNode(url, cells.get("name") or None))
    if not nodes:
        raise InputError(f"{path} lists no nodes. Write one address on each line, such as 10.0.0.7.")
    return nodes


def _lines(path: Path) -> list[str]:
    if not is_workbook(path):
        return read_text(path, MAX_CONFIG_BYTES).split("\n")
    sheet, *others = (sheets := read_sheets(path))
    if others:
        note(f"{path}: only the first sheet, '{sheet}', is read.")
    return sheets[sheet]


def _cells(text: str, separator: str) -> list[str]:
    cells: list[str] = next(split([text[: csv.field_size_limit()]], separator, strict=False), [])
    return [" ".join(cell.split()) for cell in cells]


def _header(lines: list[str]) -> tuple[int, str, dict[str, int]] | None:
    """Its line, its separator and each column's place. A title may stand above it, but no node."""
    for line, text in enumerate(lines, 1):
        if _PLAINLY_AN_ADDRESS.search(_REMARK.sub("", text)):
            break
        separator = next((each for each in _SEPARATORS if each in text.strip()), ",")
        headings = [plain(cell) for cell in _cells(text, separator)]
        places: dict[str, int] = {}
        for column, known in _HEADINGS.items():
            found = (headings.index(heading) for heading in known if heading in headings)
            if (place := next((each for each in found if each not in places.values()), None)) is not None:
                places[column] = place
        # Between spaces, a title such as "List of nodes" has a heading too, among other words.
        is_title = separator == " " and len(places) < len(headings)
        # In a plain list, "host" below "mast-7" is one more node.
        is_node = len(headings) == 1 and any(_ADDRESS.fullmatch(each.strip()) for each in lines[: line - 1])
        if "address" in places and not (is_title or is_node or text.lstrip().startswith("#")):
            return line, separator, places
    return None


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    lines = _lines(path)
    header_line, separator, places = _header(lines) or (0, "", {})
    for line, text in enumerate(lines[header_line:], header_line + 1):
        if not re.search(r"\w", text) or text.lstrip('" \t').startswith("#"):
            continue
        if not header_line:
            yield line, {"address": _REMARK.sub("", text).strip().strip(",;\"'")}
        elif text != lines[header_line - 1]:
            cells = _cells(text, separator)
            row = {column: "".join(cells[place : place + 1]) for column, place in places.items()}
            yield line, row | {"address": _REMARK.sub("", row["address"])}


def _url(path: Path, line: int, cells: dict[str, str]) -> str:
    address, port = cells["address"], cells.get("port", "").removesuffix(".0")
    if not address:
        raise at_line(path, line, "This row has no address. Fill it in, or start the row with #.")
    if "@" in address or "?" in address:
        raise at_line(path, line, "An address takes no token or password. Put the token in BEAMCTL_TOKEN.")
    parts = _ADDRESS.fullmatch(address)
    if parts and port and port != parts["port"]:
        if parts["port"] or not port.isdecimal():
            raise at_line(
                path, line, f"The port {port[:20]!r} is no number, or not the address's. Correct it."
            )
        address = f"{address[: parts.end('host')]}:{port}{address[parts.end('host') :]}"
        parts = _ADDRESS.fullmatch(address)
    if parts and _is_sound(address, parts):
        return str(base_url(address)).rstrip("/")
    remedy = "Write one such as 10.0.0.7, mast-7:8470, [fd00::7] or https://mast-7.example.net:8470"
    if re.search(r"[\s,;|]", address):
        remedy = "Write one on each line, or head the columns 'address' and 'name'"
    raise at_line(path, line, f"{address[:60]!r} is not a node's address. {remedy}.")


def _is_sound(address: str, parts: re.Match[str]) -> bool:
    """The system would take 10.0.7 for 10.0.0.7, and 10.0.0.0/24 would be one node, with a path."""
    if re.fullmatch(r"[\d.]+", parts["host"]) and parts["host"].count(".") != 3:
        return False
    if not 0 < int(parts["port"] or 1) <= _HIGHEST_PORT or re.search(r"[^/]/\d+$", address):
        return False
    try:
        base_url(address)
    except InputError:
        return False
    return True
