"""Flags that several commands share, so that they are spelled and explained alike."""

from pathlib import Path
from typing import Annotated

import typer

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
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, for scripts.")]
