"""A JSON object as HTML tables. Keys give the labels and the units, and all text is escaped."""

from collections.abc import Mapping
from html import escape
from typing import Any

_UNITS = {"deg": "°", "db": " dB", "dbm": " dBm", "s": " s"}
_WORDS = {
    "std": "standard error",
    "rms": "RMS",
    "rf": "RF",
    "zeta": "ζhv / ζvv",
    "jones": "Jones vector (V, H)",
}


def _label(key: str) -> str:
    words = key.split("_")
    if len(words) > 1 and words[-1] in (*_UNITS, "hz"):
        words.pop()
    text = " ".join(_WORDS.get(word, word) for word in words)
    return escape(text[0].upper() + text[1:] if text[0].isascii() else text)


def _value(key: str, value: Any) -> str:
    unit = key.rpartition("_")[2]
    if isinstance(value, Mapping):
        return fields(value)
    if value is None or value == []:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key == "jones":
        return ", ".join(f"{complex(*pair):.3f}" for pair in value)
    if isinstance(value, list | tuple):
        return (
            _rows(value) if isinstance(value[0], Mapping) else ", ".join(_value(key, part) for part in value)
        )
    if isinstance(value, int | float) and unit == "hz":
        return f"{value / 1e9:g} GHz"
    return escape(f"{value:z.2f}" if isinstance(value, float) else str(value)) + _UNITS.get(unit, "")


def _rows(entries: list[Any] | tuple[Any, ...]) -> str:
    """Like objects as the rows of one table or, if they hold objects themselves, one after another."""
    if any(isinstance(value, Mapping) for value in entries[0].values()):
        return "<hr>".join(map(fields, entries))
    header = "".join(f"<th>{_label(key)}</th>" for key in entries[0])
    cells = ("".join(f"<td>{_value(key, value)}</td>" for key, value in entry.items()) for entry in entries)
    return f"<table><tr>{header}</tr>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def fields(values: Mapping[str, Any]) -> str:
    """A labelled row for each value. None is left out."""
    rows = (
        f"<tr><th>{_label(key)}</th><td>{_value(key, value)}</td></tr>"
        for key, value in values.items()
        if value is not None
    )
    return f"<table>{''.join(rows)}</table>"
