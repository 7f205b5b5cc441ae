"""`beamctl verify`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output

_OUT_OF_SPECIFICATION = 5


def command(
    spec_file: Annotated[
        Path,
        typer.Argument(
            metavar="SPEC",
            help="The beams to measure, and their limits. `beamctl init --spec` writes an example.",
        ),
    ],
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    unit: options.Unit = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.json", help="Where to save the result; by default a new verdict-SERIAL.json."
        ),
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE.xml", help="Write JUnit XML too.")] = None,
    report: options.ReportFile = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard the readings of an interrupted run, and start again.")
    ] = False,
    trust_position: Annotated[
        bool,
        typer.Option(
            "--trust-position",
            help="Go on after a reset: you have checked that the turntable reports its true position.",
        ),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Measure a unit on the turntable against a specification. Exits 5 unless it meets every limit."""
    from beamctl.controller.bench.production.identity import Identity
    from beamctl.controller.bench.production.verification import Outputs, verify
    from beamctl.controller.cli.results.verdicts import print_verdict
    from beamctl.controller.cli.terminal.local import note_the_simulator
    from beamctl.controller.config.file import load_config

    config = load_config(config_file).of_unit(unit)
    note_the_simulator(config)
    outputs = Outputs(out or _new_name(Identity.of(config, calibration).unit), junit, report)
    result = verify(config, spec_file, calibration, outputs, restart, trust_position, output.progress)
    (output.print_json if as_json else print_verdict)(result)
    output.note(f"Saved {', '.join(str(path) for path in vars(outputs).values() if path)}.", style="none")
    if result["verdict"] != "pass":
        raise typer.Exit(_OUT_OF_SPECIFICATION)


def _new_name(unit: str | None) -> Path:
    """A name of our choosing never replaces a result, since a batch counts a unit's first attempt too."""
    stem = "verdict" + (f"-{re.sub(r'[^0-9A-Za-z]+', '-', unit).strip('-')}" if unit else "")
    number = 1
    while (path := Path(f"{stem}{f'.{number}' * (number > 1)}.json")).exists():
        number += 1
    return path
