"""Flags that several commands share, so that they are spelled and explained alike."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal.streams import reserve_stdout
from beamctl.core.errors import InputError


def _json_asked(context: typer.Context, asked: bool) -> bool:
    if asked and not context.resilient_parsing:
        reserve_stdout()
    return asked


ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The configuration. Without one, the simulator."),
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="FILE", help="Apply this instead of the configured one."),
]
RecordFile = Annotated[
    Path | None, typer.Option("--record", metavar="FILE", help="Record every beam and reading, for `replay`.")
]
ReportFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write one self-contained page on the run."),
]
Node = Annotated[
    str | None, typer.Option("--node", metavar="URL", help="Work through this daemon, not on local hardware.")
]
Json = Annotated[
    bool, typer.Option("--json", callback=_json_asked, help="Print one JSON object, for scripts.")
]


def refuse_with_node(**flags: object) -> None:
    """A daemon takes no file names, so refuse the flags that were given of those that name one."""
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name} works on local hardware only. Leave out --{name} or --node.")
