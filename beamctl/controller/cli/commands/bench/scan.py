"""`beamctl scan`."""

from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output, probe_options


def command(
    config_file: options.ConfigFile = None,
    azimuth: options.AzimuthSpan = None,
    elevation: options.ElevationSpan = None,
    step_deg: options.Step = None,
    as_map: options.AsMap = False,
    polarization: options.Polarization = None,
    taper: options.Taper = None,
    sidelobes_db: options.Sidelobes = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Repeat until Ctrl-C, and save the last pass.")
    ] = False,
    distance_m: probe_options.Distance = None,
    probe_gain_dbi: probe_options.ProbeGain = None,
    cable_loss_db: probe_options.CableLoss = None,
    calibration: options.CalibrationFile = None,
    out: options.TableFile = None,
    plot: options.PlotFile = None,
    as_json: options.Json = False,
) -> None:
    """Draw the level against steering angle, beside the predicted curve."""
    from beamctl.controller.bench.runs.calibrating import with_probe
    from beamctl.controller.cli.results.survey import note_saved, print_scan
    from beamctl.controller.cli.terminal.local import open_local
    from beamctl.controller.config.file import load_config

    azimuth_deg, elevation_deg = (
        options.angles(azimuth, "--azimuth", ":"),
        options.angles(elevation, "--elevation", ":"),
    )
    out, plot = options.result_files("scan", out, plot)
    probe = {"distance_m": distance_m, "probe_gain_dbi": probe_gain_dbi, "cable_loss_db": cable_loss_db}
    with open_local(with_probe(load_config(config_file), probe), calibration) as bench:
        result = bench.scan(
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            step_deg=step_deg,
            as_map=as_map,
            polarization=polarization,
            taper=taper,
            sidelobes_db=sidelobes_db,
            watch=watch,
            out=out,
            plot=plot,
        )
    (output.print_json if as_json else print_scan)(result)
    note_saved(out, plot)
