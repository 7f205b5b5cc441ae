"""`beamctl estimate`."""

from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.limits import MAX_READINGS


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
            metavar="N",
            min=1,
            max=MAX_READINGS,
            help="Take at most this many readings. More give a closer estimate.",
        ),
    ] = None,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    as_json: options.Json = False,
) -> None:
    """Measure the peer's polarization. If link.chi and link.phi_deg are set, give the path gains' ratio ζ."""
    from beamctl.controller.cli.results.sweep import print_estimate
    from beamctl.controller.cli.terminal.local import open_local
    from beamctl.controller.config.file import load_config

    with open_local(load_config(config_file), calibration) as bench:
        result = bench.estimate(
            azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, readings=readings, record=record
        )
    (output.print_json if as_json else print_estimate)(result)
