"""`beamctl export`."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import console, print_json, progress
from beamctl.core.errors import InputError


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv, .json, or .h for a C header.")],
    codebook_file: Annotated[
        Path | None,
        typer.Argument(metavar="CODEBOOK", help="A saved codebook, instead of the configured one."),
    ] = None,
    polarization: Annotated[
        str | None, typer.Option(metavar="STATE", help="As for `steer`. Without it, every port alike.")
    ] = None,
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    as_json: options.Json = False,
) -> None:
    """Write a codebook's words as CSV, JSON or a C header."""
    from beamctl.calibration.aperture.geometry import direction_deg
    from beamctl.controller.bench.opening.connect import offline_device
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.config.file import Config, load_config
    from beamctl.controller.design.codebook import device_key
    from beamctl.controller.link.steer import parse_polarization
    from beamctl.controller.storage.codebook_cache import codebook_for
    from beamctl.controller.storage.codebook_file import load_codebook
    from beamctl.controller.storage.export import BeamList, check_export, export_beams

    check_export(out)
    config = load_config(config_file)
    refuse_overwriting(config, [out], [codebook_file, calibration])
    codebook = codebook_file and load_codebook(codebook_file, config.array if config_file else None)
    if codebook and not config_file:
        config = Config(array=codebook.array, protect=codebook.protect)
    array, device = config.array, offline_device(config, calibration)
    jones = parse_polarization(polarization or ("V", "45")[array.polarizations - 1], array.polarizations)
    if codebook and not (config_file or calibration) and codebook.made_for != device_key(device):
        raise InputError(
            f"{codebook_file} was made for a calibrated or fixed-drive board. Give that board's --config."
        )
    if not codebook:
        with progress("Designing", None) as advance:
            codebook = codebook_for(config, device, advance)
    directions_deg = direction_deg(array, codebook.regions.centres)
    beams = codebook.radiating(device, jones) if polarization else codebook.beams(device, jones)
    export_beams(out, BeamList(array, beams, directions_deg))
    if as_json:
        print_json({"file": str(out), "beams": len(codebook)})
    elif out.is_file():
        console().print(f"Wrote {len(codebook)} beams of {array.ports} ports to {out}.", soft_wrap=True)
