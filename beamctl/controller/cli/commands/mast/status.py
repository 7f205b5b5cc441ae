"""`beamctl status`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from beamctl.controller.cli.terminal.options import ConfigFile, Json
from beamctl.controller.cli.terminal.output import note, print_json
from beamctl.core.errors import HardwareError, NoLinkError


def command(
    urls: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[URL]...",
            help="The nodes' addresses, or a file of them. By default, the node that is configured here.",
        ),
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option("--node", metavar="URL", help="A node's address, as the other commands take it."),
    ] = None,
    file: Annotated[
        list[Path] | None,
        typer.Option(
            "--file",
            metavar="FILE",
            help="A file with one node's address on each line, or a table with an address column.",
        ),
    ] = None,
    timeout_s: Annotated[
        float,
        typer.Option("--timeout", metavar="SECONDS", min=0.1, max=600, help="How long to wait for them all."),
    ] = 5.0,
    why: Annotated[
        bool, typer.Option("--why", help="Also show each node's latest decisions, and their reasons.")
    ] = False,
    config_file: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Show running nodes. Exits 2 if one refuses, 3 if one is faulty or unreachable, 4 if it has no link."""
    from beamctl.controller.cli.results.nodes import print_nodes
    from beamctl.controller.cli.terminal.client import own_address
    from beamctl.controller.cli.terminal.fleet import node_statuses
    from beamctl.controller.cli.terminal.node_list import ListedNode, names_a_file, read_nodes
    from beamctl.controller.config.file import load_config

    config, listed = load_config(config_file), []
    for argument in urls or []:
        listed += read_nodes(Path(argument)) if names_a_file(argument) else [ListedNode(argument)]
    listed += [*map(ListedNode, nodes or []), *(node for path in file or [] for node in read_nodes(path))]
    listed = listed or [ListedNode(own_address(config))]
    reports = node_statuses([node.address for node in listed], config, timeout_s)
    if as_json:
        rows = [
            {
                "url": each.url,
                "name": node.name,
                "status": each.status,
                "error": each.error and str(each.error),
            }
            for node, each in zip(listed, reports, strict=True)
        ]
        print_json({"nodes": rows})
    else:
        print_nodes(reports, [node.name for node in listed], why)
    for node, report in zip(listed, reports, strict=True):
        if report.error and os.path.isfile(node.address):  # noqa: PTH113 (it never raises)
            note(f"{node.address} was taken for a node's name. If you meant the file, give it with --file.")
    raise typer.Exit(
        max(report.error.exit_status if report.error else _exit_status(report.status) for report in reports)
    )


def _exit_status(status: Any) -> int:
    """It is 0 only while the node's timeline has the link as available. An older node has just its state."""
    from beamctl.controller.daemon.node.conditions import AVAILABLE, Cause

    problem, condition = status.get("meter_problem"), status.get("condition")
    unmeasured = status.get("cause") in (Cause.NO_READINGS, Cause.PEER_UNREACHABLE, Cause.FROZEN_METER)
    if status["state"] == "fault" or problem == "starved" or unmeasured:
        return HardwareError.exit_status
    linked = condition in AVAILABLE if condition else status["state"] not in ("acquiring", "recovering")
    return 0 if linked and not problem else NoLinkError.exit_status
