"""`beamctl steer`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import print_fields, print_json


def command(
    azimuth_deg: Annotated[
        float, typer.Option("--azimuth", metavar="DEG", help="Positive to the left, seen from behind.")
    ] = 0.0,
    elevation_deg: Annotated[float, typer.Option("--elevation", metavar="DEG", help="Positive up.")] = 0.0,
    polarization: Annotated[
        str,
        typer.Option(
            metavar="STATE",
            help="V, H, RHCP, LHCP, a slant in degrees from V, or SLANT:PHASE with H leading by PHASE°.",
        ),
    ] = "V",
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Point the beam at an angle, in a polarization, and leave it there."""
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    if node is not None:
        from beamctl.controller.cli.terminal.client import run_on_node

        options.refuse_with_node(calibration=calibration)
        arguments = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "polarization": polarization}
        result = run_on_node(node, config, "steer", arguments)
    else:
        from beamctl.controller.cli.terminal.local import open_local
        from beamctl.controller.link.steer import check_steering

        check_steering(config.array, azimuth_deg, elevation_deg, polarization)
        with open_local(config, calibration, metered=False) as bench:
            result = bench.steer(azimuth_deg, elevation_deg, polarization)
    (print_json if as_json else _print_steering)(result)


def _print_steering(result: Mapping[str, Any]) -> None:
    gain = f"{result['gain_db']:.1f} dB over one port, computed"
    if result["cross_polar_db"] is not None:
        level_db = result["cross_polar_db"]
        gain += f"; cross-polar {'below -60' if level_db < -60 else f'{level_db:.0f}'} dB"
    direction = f"azimuth {result['azimuth_deg']:+.1f}°, elevation {result['elevation_deg']:+.1f}°"
    print_fields([("Direction", direction), ("Polarization", result["polarization"]), ("Gain", gain)])
