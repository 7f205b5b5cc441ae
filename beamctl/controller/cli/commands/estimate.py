"""`beamctl estimate`."""

from typing import Annotated

import typer

from beamctl.controller.cli import options, output
from beamctl.drivers.errors import InputError
from beamctl.drivers.limits import MAX_READINGS


def command(
    config_file: options.ConfigFile = None,
    azimuth_deg: Annotated[
        float | None,
        typer.Option(
            "--azimuth", metavar="DEG", help="The peer's azimuth. With no direction, a sweep finds it."
        ),
    ] = None,
    elevation_deg: Annotated[
        float | None, typer.Option("--elevation", metavar="DEG", help="The peer's elevation.")
    ] = None,
    readings: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=MAX_READINGS, help="The most readings; more give a closer estimate."
        ),
    ] = None,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    as_json: options.Json = False,
) -> None:
    """Measure the peer's polarization from pilots, and ζ where χ and φ are configured."""
    from beamctl.controller.bench.connect import open_rig
    from beamctl.controller.cli.sweep_output import print_estimate
    from beamctl.controller.config import load_config
    from beamctl.controller.link.estimate import estimate, estimate_json, require_two_polarizations
    from beamctl.controller.storage.codebook_cache import codebook_for

    config = load_config(config_file)
    require_two_polarizations(config.array)
    direction = (azimuth_deg or 0.0, elevation_deg or 0.0)
    if not all(-90 <= angle <= 90 for angle in direction):
        raise InputError("--azimuth and --elevation must be from -90 to 90 degrees.")
    search = azimuth_deg is None and elevation_deg is None
    with open_rig(config, calibration, record, "estimate") as rig:
        with output.progress("Designing", None) as advance:
            where = codebook_for(config, rig.device, advance) if search else direction
        with output.reading_progress(rig, "Estimating", readings):
            result = estimate_json(estimate(rig, where, readings), config.link)
    (output.print_json if as_json else print_estimate)(result)
