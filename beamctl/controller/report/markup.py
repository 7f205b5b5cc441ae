"""A JSON object as HTML tables. Keys give the labels and the units, and all text is escaped."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

_UNITS = {"deg": "°", "db": " dB", "dbm": " dBm", "s": " s", "hz": " GHz", "m": " m", "c": " °C"}
_WORDS = {"std": "standard error", "rms": "RMS", "rf": "RF", "eirp": "EIRP", "gap": "gap to the best beam"}


def _label(key: str) -> str:
    words = key.split("_")
    if words[-1] in _UNITS:
        words.pop()
    text = " ".join(_WORDS.get(word, word) for word in words)
    return escape(text[0].upper() + text[1:])


def _value(key: str, value: Any) -> str:
    unit = key.rpartition("_")[2]
    if isinstance(value, Mapping):
        return fields(value)
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(_value(key, part) for part in value) or "none"
    if isinstance(value, float):
        value = f"{value / 1e9:g}" if unit == "hz" else f"{value:z.2f}"
    return escape(str(value)) + _UNITS.get(unit, "")


def _is_listing(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value)


def fields(values: Mapping[str, Any]) -> str:
    """A labelled row for each value, but for None and for the lists of objects that `listings` shows."""
    rows = (
        f"<tr><th>{_label(key)}</th><td>{_value(key, value)}</td></tr>"
        for key, value in values.items()
        if value is not None and not _is_listing(value)
    )
    return f"<table>{''.join(rows)}</table>"


def listings(values: Mapping[str, Any]) -> str:
    """A heading and a table for each list of like objects. A standard error's column is headed ±."""
    parts = []
    for name, entries in values.items():
        if _is_listing(entries):
            header = "".join(f"<th>{'±' if '_std_' in key else _label(key)}</th>" for key in entries[0])
            rows = ("".join(f"<td>{_value(*item)}</td>" for item in entry.items()) for entry in entries)
            body = "".join(f"<tr>{row}</tr>" for row in (header, *rows))
            parts.append(f'<h2>{_label(name)}</h2><table class="listing">{body}</table>')
    return "\n".join(parts)


class Markup(str):
    """A cell that is HTML already. Any other text is escaped."""


def text_table(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], classes: Sequence[str] = ()
) -> str:
    """A heading and a table. `classes` may mark each row as a pass, a fail or undecided."""
    header = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(
        f'<tr class="{kind}">'
        + "".join(f"<td>{cell if isinstance(cell, Markup) else escape(cell)}</td>" for cell in row)
        + "</tr>"
        for row, kind in zip(rows, classes or [""] * len(rows), strict=True)
    )
    return f'<h2>{escape(title)}</h2><table class="lines"><thead><tr>{header}</tr></thead>{body}</table>'


def banner(text: str, kind: str) -> str:
    return f'<p class="banner {kind}">{escape(text)}</p>'
