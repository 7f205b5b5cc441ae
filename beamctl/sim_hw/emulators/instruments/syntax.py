"""SCPI program messages as an instrument parses them (IEEE 488.2 chapter 7, SCPI-99 volume 1)."""

import re
from collections.abc import Iterator
from functools import cache

_ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*(|HZ|KHZ|MHZ|GHZ)", re.ASCII)
_MULTIPLIERS = {"KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}


class ScpiError(Exception):
    """An entry for the error queue. Codes from -100 to -199 also abandon the rest of the message."""

    def __init__(self, code: int) -> None:
        super().__init__(f'{code},"{_ERRORS[code]}"')
        self.is_command_error = code > -200


def _split(text: str, separator: str) -> list[str]:
    """Split outside quotes."""
    parts = [""]
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        if token in "'\"":
            raise ScpiError(-102)
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def units(message: str) -> Iterator[tuple[str, list[str]]]:
    """Each header, from the root, with its parameters. After a semicolon a header continues the last path."""
    path = ":"
    for unit in filter(None, _split(message, ";")):
        header, *rest = unit.split(maxsplit=1)
        if not header.startswith("*"):
            header = header if header.startswith(":") else path + header
            path = header[: header.rindex(":") + 1]
        yield header.upper(), _split(rest[0], ",") if rest else []


@cache
def pattern(notation: str) -> re.Pattern[str]:
    """What a manual's notation accepts: short or long forms, [optional] nodes, and # for a suffix of 1."""

    def translate(match: re.Match[str]) -> str:
        if match[1]:
            return f"{match[1]}(?:{match[2].upper()})?"
        return {"[": "(?:", "]": ")?", "#": "1?"}.get(match[0]) or re.escape(match[0])

    return re.compile(re.sub(r"([A-Z]+)([a-z]*)|.", translate, notation))


def number(text: str, least: float, most: float) -> float:
    match = _QUANTITY.fullmatch(text.upper().strip())
    if not match:
        raise ScpiError(-104)
    value = float(match[1]) * _MULTIPLIERS.get(match[2], 1.0)
    if not least <= value <= most:
        raise ScpiError(-222)
    return value


def choice(text: str, *notations: str) -> str:
    """The notation that `text` is a form of."""
    for notation in notations:
        if pattern(notation).fullmatch(text.upper()):
            return notation
    raise ScpiError(-224)


def boolean(text: str) -> bool:
    return choice(text, "ON", "1", "OFF", "0") in ("ON", "1")


def string(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[0] != text[-1]:
        raise ScpiError(-104)
    return text[1:-1]
