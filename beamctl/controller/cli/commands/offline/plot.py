"""`beamctl plot`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import InputError

_Subject = Literal["beam", "coverage", "sweep", "polarization", "calibration"]


def command(
    subject: Annotated[
        _Subject, typer.Argument(metavar="WHAT", help="beam, coverage, sweep, polarization or calibration.")
    ],
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A codebook, table of words, calibration or recording."),
    ] = None,
    config_file: options.ConfigFile = None,
    beam: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="The beam's number; by default the middle codeword, or a recording's last beam.",
        ),
    ] = None,
    calibration: options.CalibrationFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf; by default WHAT.png.")
    ] = None,
) -> None:
    """Draw a beam, a codebook's coverage, a sweep, a polarization or a calibration."""
    from beamctl.controller.config.file import load_config
    from beamctl.controller.report.output import check_figure, save_figure

    if beam is not None and subject != "beam":
        raise InputError("--beam goes with `plot beam` only. Leave it out.")
    config, out = load_config(config_file), out or Path(f"{subject}.png")
    check_figure(out)

    from beamctl.controller.bench import subjects

    source = subjects.Source(config, file, calibration)
    drawers = {
        "beam": lambda source: subjects.beam(source, beam),
        "coverage": subjects.coverage,
        "sweep": subjects.swept,
        "polarization": subjects.polarization,
        "calibration": subjects.calibration,
    }
    save_figure(out, drawers[subject](source))
    output.note(f"Saved {out}.", style="none")
