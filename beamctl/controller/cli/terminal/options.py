"""Flags that several commands share, so that they are spelled and explained alike."""

import os
from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal.streams import reserve_stdout
from beamctl.core.errors import InputError

_CONFIG_VARIABLE = "BEAMCTL_CONFIG"


def _json_asked(context: typer.Context, asked: bool) -> bool:
    if asked and not context.resilient_parsing:
        reserve_stdout()
    return asked


def _config_named(context: typer.Context, path: Path | None) -> Path | None:
    """A variable set long ago is easily forgotten, so its fault is put in its own name."""
    named = os.environ.get(_CONFIG_VARIABLE)
    if named and path == Path(named) and not context.resilient_parsing and not os.path.exists(named):  # noqa: PTH110 (it never raises)
        raise InputError(f"{_CONFIG_VARIABLE} names {named}, which does not exist. Correct it, or unset it.")
    return path


ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        envvar=_CONFIG_VARIABLE,
        show_envvar=False,
        callback=_config_named,
        help=f"The configuration; by default ${_CONFIG_VARIABLE}. Without either, the simulator.",
    ),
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
