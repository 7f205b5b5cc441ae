"""The `beamctl` program: its commands and exit status."""

import errno
import importlib
import logging
import os
import sys
from typing import Annotated

import typer

import beamctl
from beamctl.controller.cli.terminal import conventions
from beamctl.controller.cli.terminal.output import note
from beamctl.controller.cli.terminal.signals import unwind_on_signals
from beamctl.controller.cli.terminal.streams import spell_out_missing_letters
from beamctl.core.errors import BeamctlError, InputError

_COMMANDS = {
    ("bench", "At the bench"): ("align", "calibrate", "steer", "scan", "pattern", "sweep", "estimate", "off"),
    ("setup", "Setting up"): ("init", "doctor", "drivers", "sim"),
    ("offline", "Without hardware"): ("design", "evaluate", "compare", "plot", "replay"),
    ("production", "In production"): ("export", "verify", "batch"),
    ("mast", "On a mast"): ("rehearse", "serve", "status", "history", "hold", "resume"),
}

app = typer.Typer(
    cls=conventions.Program,
    context_settings=conventions.CONTEXT,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"beamctl {beamctl.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design, align, calibrate and hold the beams of a phased array."""


for (_package, _panel), _names in _COMMANDS.items():
    for _name in _names:
        _module = importlib.import_module(f"beamctl.controller.cli.commands.{_package}.{_name}")
        app.command(_name, cls=conventions.Command, rich_help_panel=_panel)(
            conventions.with_parsers(_module.command)
        )


def main() -> None:
    # The matrices here are small, and BLAS threads cost more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    unwind_on_signals()
    spell_out_missing_letters()
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="beamctl")
    except BeamctlError as error:
        note(f"Error: {error}", style="red")
        sys.exit(error.exit_status)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        note(f"Error: Cannot write the output: {error.strerror}. Free some space.", style="red")
        sys.stdout = sys.stderr  # Else Python tries the write again as it exits.
        sys.exit(InputError.exit_status)
