"""`beamctl doctor`."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import console, print_json, progress
from beamctl.core.errors import HardwareError

if TYPE_CHECKING:
    from beamctl.controller.link.doctor.verdict import Verdict

_STYLES = {"pass": "green", "warn": "yellow", "fail": "bold red", "unknown": "dim"}


def command(
    config_file: options.ConfigFile = None,
    ports: Annotated[bool, typer.Option(help="Check every port, in 7 to 28 readings each.")] = True,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    as_json: options.Json = False,
) -> None:
    """Check a bench step by step, and say what to try for each failure."""
    from beamctl.controller.bench.diagnosis import diagnose, diagnosis_json
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    with ExitStack() as bar:
        advance = bar.enter_context(progress("Readings", None))

        def show(name: str, verdict: "Verdict") -> None:
            """The bar makes way for each verdict, and starts again below it."""
            nonlocal advance
            bar.close()
            if not as_json:
                _print_verdict(name, verdict)
            advance = bar.enter_context(progress("Readings", None))

        diagnosis = diagnose(
            config, calibration, record, ports, on_verdict=show, on_reading=lambda: advance()
        )
    if as_json:
        print_json(diagnosis_json(diagnosis))
    if diagnosis.failed:
        raise HardwareError(f"The {diagnosis.failed[0]} check failed. Try its remedy, then run this again.")


def _print_verdict(name: str, verdict: "Verdict") -> None:
    from rich.table import Table
    from rich.text import Text

    row = Table.grid()
    row.add_column(width=9, style=_STYLES[verdict.status])
    row.add_column(width=12, style="bold")
    row.add_column(overflow="fold")
    row.add_row(verdict.status, name.title(), Text(f"{verdict.finding}\n{verdict.remedy}".strip()))
    console().print(row)
