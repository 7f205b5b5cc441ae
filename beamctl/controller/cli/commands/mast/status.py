"""`beamctl status`."""

from typing import Annotated, Any

import typer

from beamctl.controller.cli.terminal.options import ConfigFile, Json
from beamctl.controller.cli.terminal.output import console, note, print_json
from beamctl.core.errors import HardwareError, NoLinkError

_COLOURS = {"tracking": "green", "held": "blue", "fault": "red", "unknown": "red"}


def command(
    urls: Annotated[
        list[str] | None,
        typer.Argument(metavar="[URL]...", help="The nodes. Without any, the one that is configured here."),
    ] = None,
    nodes: Annotated[
        list[str] | None, typer.Option("--node", metavar="URL", help="A node, as the other commands take it.")
    ] = None,
    why: Annotated[
        bool, typer.Option("--why", help="Also show each node's latest decisions, and their reasons.")
    ] = False,
    config_file: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Show running nodes. Exits 2 if one refuses, 3 if one is faulty or unreachable, 4 if it has no link."""
    from beamctl.controller.cli.terminal.client import node_statuses
    from beamctl.controller.config.file import load_config

    reports = node_statuses([*(urls or []), *(nodes or [])], load_config(config_file))
    rows = [
        {"url": report.url, "status": report.status, "error": report.error and str(report.error)}
        for report in reports
    ]
    if as_json:
        print_json({"nodes": rows})
    else:
        _print_table(rows)
        for report in reports:
            if why and report.status:
                _print_decisions(report.status)
    raise typer.Exit(
        max(report.error.exit_status if report.error else _exit_status(report.status) for report in reports)
    )


def _exit_status(status: Any) -> int:
    problem = status.get("meter_problem")
    if status["state"] == "fault" or problem == "starved":
        return HardwareError.exit_status
    return NoLinkError.exit_status if problem or status["state"] in ("acquiring", "recovering") else 0


def _plain(text: str) -> str:
    """A node's words may not move the cursor or recolour the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _uptime(seconds: float) -> str:
    spans = ((86_400, "d"), (3600, "h"), (60, "min"))
    size, unit = next(((size, unit) for size, unit in spans if seconds >= 2 * size), (1, "s"))
    return f"{seconds // size:.0f} {unit}"


def _remarks(status: dict[str, Any]) -> list[Any]:
    """Sentences, or false values. An older node lacks some of these keys."""
    job, dead = status["job"], ", ".join(map(str, status.get("dead_ports", ())))
    age_s, left_s = status.get("level_age_s"), status.get("resumes_in_s")
    return [
        status["state"] != "tracking" and status["reason"],
        status["level_dbm"] is None and age_s and f"The last level was read {_uptime(age_s)} ago.",
        left_s and f"Tracking resumes in {_uptime(left_s)}.",
        job and f"Busy with {job['name']}, {job['readings']} readings so far.",
        dead and f"Ports that have died in service: {dead}.",
        status["storage_problem"],
        status.get("config_problem"),
    ]


def _print_table(rows: list[dict[str, Any]]) -> None:
    from rich.table import Column, Table
    from rich.text import Text

    figures = ("Level dBm", "Azimuth °", "Elevation °", "Probing", "Up")
    columns = (Column(title, justify="right", no_wrap=True) for title in figures)
    table = Table(
        Column("Node", overflow="fold"), Column("State", no_wrap=True), *columns, box=None, pad_edge=False
    )
    names = [row["status"]["name"] for row in rows if row["status"]]
    remarks = []
    for row in rows:
        if (status := row["status"]) is None:
            table.add_row(row["url"].partition("://")[2], Text("unknown", _COLOURS["unknown"]))
            remarks.append(row["error"])
            continue
        name = status["name"] if names.count(status["name"]) == 1 else row["url"].partition("://")[2]
        beam = status["beam"] or {}
        table.add_row(
            Text(_plain(name)),
            Text(
                "off" if status.get("off") and status["state"] == "held" else _plain(status["state"]),
                _COLOURS.get(status["state"], "yellow"),
            ),
            _number(status["level_dbm"], ".1f"),
            _number(beam.get("azimuth_deg"), "+.1f"),
            _number(beam.get("elevation_deg"), "+.1f"),
            _number(status["probe_share"], ".1%"),
            _uptime(status["uptime_s"]),
        )
        remarks += [f"{name}: {text}" for text in _remarks(status) if text]
    console().print(table)
    for remark in remarks:
        note(_plain(remark))


def _print_decisions(status: dict[str, Any]) -> None:
    from rich.table import Column, Table
    from rich.text import Text

    name = _plain(status["name"])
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
            _uptime(max(status["time_s"] - decision["time_s"], 0)),
            str(decision["count"]),
            Text(_plain(f"{decision['text']}. {decision['outcome']}".rstrip())),
        )
    console().print()
    console().print(table)
