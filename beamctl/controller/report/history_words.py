"""A node's history in words and tables, for the terminal, the report and a spreadsheet.

Each takes the JSON object of `/v1/history`. Dates are in this machine's time zone.
"""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

History = Mapping[str, Any]
Spell = Mapping[str, Any]

_KINDS = {"outages": "outage", "degradations": "degraded", "gaps": "unknown"}
# Every start and every order leaves a moment in which the node checks its beam. Only the totals show those.
_BRIEF_S = 1.0
_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def local(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC).astimezone()


def date_text(time_s: float) -> str:
    return f"{local(time_s):%a %Y-%m-%d %H:%M:%S}"


def length_text(length_s: float) -> str:
    """In its two largest units."""
    if length_s < 59.95:
        return f"{length_s:.1f} s" if length_s >= 0.1 else f"{max(length_s * 1000, 1):.0f} ms"
    whole_s = round(length_s)
    index = next(index for index, (_, size_s) in enumerate(_UNITS) if whole_s >= size_s)
    (large, large_s), (small, small_s) = _UNITS[index : index + 2]
    rest = whole_s % large_s // small_s
    return f"{whole_s // large_s} {large}" + f" {rest} {small}" * bool(rest)


def share_text(share: float) -> str:
    """Rounded down, so that a link which has failed never shows 100%."""
    return f"{math.floor(share * 1e5 + 1e-9) / 1e3:g}%"


def summary(history: History) -> list[tuple[str, str]]:
    from_s, to_s, seconds = history["from_s"], history["to_s"], history["seconds"]
    available = share_text(history["availability"])
    if history["measured_availability"] is None:
        available = "Not known: none of this time was measured"
    elif seconds["unknown"]:
        available += f" of the time, and {share_text(history['measured_availability'])} of the measured time"
    outages = f"{history['outage_count'] or 'None recorded'}"
    if history["outages"]:
        longest = max(history["outages"], key=lambda outage: outage["duration_s"])
        outages += f"; the longest {length_text(longest['duration_s'])}, from {date_text(longest['start_s'])}"
    spent = [f"{name} {length_text(time_s)}" for name, time_s in reversed(seconds.items()) if time_s]
    return [
        ("Node", history["name"]),
        ("From", f"{date_text(from_s)} {local(from_s):%Z}"),
        ("To", f"{date_text(to_s)} {local(to_s):%Z}, {length_text(to_s - from_s)} later"),
        ("Available", available),
        ("Time", ", ".join(spent)),
        ("Outages", outages),
    ]


def spells(history: History) -> list[Spell]:
    """Outages, degradations and gaps together, the oldest first, each with its `kind`."""
    every = [{"kind": kind, **spell} for key, kind in _KINDS.items() for spell in history[key]]
    return sorted(every, key=lambda spell: spell["start_s"])


def chief_spells(history: History, most: int) -> tuple[list[Spell], str]:
    """At most so many, and a sentence on any that are left out. A gap counts as much as an outage."""
    every = [each for each in spells(history) if each["kind"] != "unknown" or each["duration_s"] >= _BRIEF_S]
    ranked = sorted(every, key=lambda spell: (spell["kind"] == "degraded", -spell["duration_s"]))
    whole = len(every) <= most and history["outage_count"] == len(history["outages"])
    left_out = "" if whole else f"These are the {most} that matter most. `beamctl history --csv` lists all."
    return sorted(ranked[:most], key=lambda spell: spell["start_s"]), left_out


def depth_text(spell: Spell) -> str:
    return "" if spell["depth_db"] is None else f"{spell['depth_db']:.0f} dB"


def spells_csv(history: History) -> str:
    columns = ("kind", "start_s", "duration_s", "unknown_s", "depth_db", "lowest_dbm", "cause", "ended_by")
    return _csv(spells(history), columns)


def levels_csv(history: History) -> str:
    columns = (
        "start_s",
        "condition",
        "available_s",
        "level_dbm",
        "lowest_dbm",
        "azimuth_deg",
        "elevation_deg",
    )
    return _csv(history["buckets"], columns)


def _csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["start", *columns])
    for row in rows:
        cells = (f"{row[key]:z.3f}" if isinstance(row[key], float) else row[key] for key in columns)
        writer.writerow([local(row["start_s"]).isoformat(timespec="seconds"), *cells])
    return text.getvalue()
