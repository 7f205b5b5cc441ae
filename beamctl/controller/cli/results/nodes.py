"""What `beamctl status` prints. A node of an older release lacks some keys, so those are read with `get`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from rich.table import Column, Table
from rich.text import Text

from beamctl.controller.cli.terminal.fleet import NodeReport
from beamctl.controller.cli.terminal.output import console, note
from beamctl.controller.daemon.node.conditions import Condition

_COLOURS = {
    "tracking": "green",
    "up": "green",
    "held": "blue",
    "fault": "red",
    "unknown": "red",
    "down": "red",
}
_UNDETECTED, _TOO_OLD = "gave no status", "too old to tell"
# A table of fewer nodes is taken in at a glance.
_FEWEST_COUNTED = 5


def _plain(text: str) -> str:
    """A node's words may not move the cursor or recolour the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _age(seconds: float) -> str:
    spans = ((86_400, "d"), (3600, "h"), (60, "min"))
    size, unit = next(((size, unit) for size, unit in spans if seconds >= 2 * size), (1, "s"))
    return f"{seconds // size:.0f} {unit}"


def _coloured(word: str) -> Text:
    return Text(_plain(word), _COLOURS.get(word, "yellow"))


def _trouble(status: dict[str, Any]) -> str | None:
    condition, since_s = status.get("condition"), status.get("condition_since_s")
    if condition in (None, Condition.UP, Condition.HELD) or since_s is None:
        return None
    lasted = _age(max(status["time_s"] - since_s, 0))
    said = (
        "The node has been measuring"
        if condition == Condition.MEASURING
        else f"The link has been {condition}"
    )
    return f"{said} for {lasted}. {status.get('cause_text') or ''}".rstrip()


def _remarks(status: dict[str, Any]) -> list[str]:
    job, dead = status["job"], ", ".join(map(str, status.get("dead_ports", ())))
    age_s, left_s, trouble = status.get("level_age_s"), status.get("resumes_in_s"), _trouble(status)
    said_already = status["reason"].rstrip(".") in (trouble or "")
    remarks = [
        trouble,
        status["state"] != "tracking" and not said_already and status["reason"],
        status["level_dbm"] is None and age_s and f"The last level was read {_age(age_s)} ago.",
        left_s and f"Tracking resumes in {_age(left_s)}.",
        job and f"Busy with {job['name']}, {job['readings']} readings so far.",
        dead and f"Ports that have died in service: {dead}.",
        status.get("calibration_problem"),
        status["storage_problem"],
        status.get("config_problem"),
    ]
    return [remark for remark in remarks if remark]


def _labels(reports: Sequence[NodeReport], listed_names: Sequence[str | None]) -> list[str]:
    """The file's name for each node, or else its own, or else its address if that name is not its alone."""
    names = [
        listed or (report.status or {}).get("name")
        for report, listed in zip(reports, listed_names, strict=True)
    ]
    counts = Counter(names)
    return [
        _plain(name if name and counts[name] == 1 else report.url.partition("://")[2])
        for report, name in zip(reports, names, strict=True)
    ]


def _cells(status: dict[str, Any]) -> list[Text | str]:
    beam, condition = status["beam"] or {}, status.get("condition")
    return [
        _coloured("off" if status.get("off") and status["state"] == "held" else status["state"]),
        _coloured(condition) if condition else "-",
        _number(status["level_dbm"], ".1f"),
        _number(beam.get("azimuth_deg"), "+.1f"),
        _number(beam.get("elevation_deg"), "+.1f"),
        _number(status["probe_share"], ".1%"),
        _age(status["uptime_s"]),
    ]


def _temperature(status: dict[str, Any]) -> str:
    celsius, code = status.get("temperature_c"), status.get("temperature_code")
    return f"{celsius:z.0f} °C" if celsius is not None else "-" if code is None else f"code {code:.0f}"


def _errors(reports: Sequence[NodeReport]) -> list[str]:
    """Nodes that fail in the same way share a message, as a whole fleet does behind one broken router."""
    urls = defaultdict(list)
    for report in reports:
        if report.error:
            before, named, after = str(report.error).partition(report.url)
            urls[before, after].append(named)
    return [before + ", ".join(filter(None, named)) + after for (before, after), named in urls.items()]


def _tally(reports: Sequence[NodeReport]) -> str:
    counts = Counter(
        (each.status.get("condition") or _TOO_OLD) if each.status else _UNDETECTED for each in reports
    )
    words = (*reversed(Condition), _TOO_OLD, _UNDETECTED)
    return f"{len(reports)} nodes: {', '.join(f'{counts[word]} {word}' for word in words if counts[word])}."


def print_nodes(reports: Sequence[NodeReport], listed_names: Sequence[str | None], why: bool) -> None:
    words = (Column(title, no_wrap=True) for title in ("State", "Link"))
    # The temperature takes a column only where some node's calibration depends on it.
    warm = any(each.status and each.status.get("temperature_outside") is not None for each in reports)
    titles = ("Level dBm", "Az °", "El °", "Probing", "Uptime", *["Chips"] * warm)
    figures = (Column(title, justify="right", no_wrap=True) for title in titles)
    table = Table(Column("Node", overflow="fold"), *words, *figures, box=None, pad_edge=False)
    rows = list(zip(_labels(reports, listed_names), (report.status for report in reports), strict=True))
    for label, status in rows:
        table.add_row(
            Text(label),
            *([*_cells(status), *[_temperature(status)] * warm] if status else [_coloured("unknown")]),
        )
    console().print(table)
    remarks = [f"{label}: {remark}" for label, status in rows if status for remark in _remarks(status)]
    for remark in (*remarks, *_errors(reports)):
        note(_plain(remark))
    if len(reports) >= _FEWEST_COUNTED:
        note(_tally(reports), style="bold")
    for label, status in rows:
        if why and status:
            _print_decisions(label, status)


def _print_decisions(name: str, status: dict[str, Any]) -> None:
    if "decisions" not in status:
        note(f"{name}: beamctl {_plain(status['version'])} gives no reasons. Upgrade the node to see them.")
        return
    if not status["decisions"]:
        note(f"{name}: It is deciding nothing now. {_plain(status['reason'])}")
        return
    figures = (Column(title, justify="right", no_wrap=True) for title in ("Ago", "Times"))
    table = Table(*figures, Column(Text(f"Latest decisions of {name}")), box=None, pad_edge=False)
    for decision in status["decisions"]:
        table.add_row(
            _age(max(status["time_s"] - decision["time_s"], 0)),
            str(decision["count"]),
            Text(_plain(f"{decision['text']}. {decision['outcome']}".rstrip())),
        )
    console().print()
    console().print(table)
