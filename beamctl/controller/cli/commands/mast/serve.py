"""`beamctl serve`."""

from typing import Annotated

import typer

from beamctl.controller.cli.terminal.options import CalibrationFile, ConfigFile


def command(
    config_file: ConfigFile = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Listen here instead of at daemon.listen. Any address but loopback needs a token.",
        ),
    ] = None,
    calibration: CalibrationFile = None,
) -> None:
    """Run the daemon: find and track the peer until stopped, and serve a web page and an API."""
    from beamctl.controller.config.file import Config, load_config
    from beamctl.controller.daemon.process import serve

    swaying_mast = {"board": {"driver": "sim", "sway_deg": 2.0, "azimuth_deg": 20.0, "elevation_deg": 5.0}}
    serve(
        load_config(config_file) if config_file else Config.model_validate(swaying_mast), listen, calibration
    )
