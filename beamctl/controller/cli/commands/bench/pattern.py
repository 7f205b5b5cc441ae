"""`beamctl pattern`."""

from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output, probe_options
from beamctl.core.limits import MAX_READINGS


def command(
    config_file: options.ConfigFile = None,
    steer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AZ[,EL]", help="Measure a beam steered there, not the last good one. May be repeated."
        ),
    ] = None,
    beam: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=0, help="Measure this codeword or fixed beam. May be repeated."),
    ] = None,
    ports: Annotated[
        bool,
        typer.Option(
            "--ports",
            "--beams",
            help="Measure every port for array.patterns, or every fixed beam for beams.patterns.",
        ),
    ] = False,
    azimuth: options.AzimuthSpan = None,
    elevation: options.ElevationSpan = None,
    step_deg: options.Step = None,
    as_map: options.AsMap = False,
    polarization: options.Polarization = None,
    taper: options.Taper = None,
    sidelobes_db: options.Sidelobes = None,
    beamwidth: options.Beamwidth = None,
    slant_deg: Annotated[
        float | None,
        typer.Option(
            "--slant",
            metavar="DEG",
            help="The probe antenna's polarization, from V toward H; by default, as for `calibrate`.",
        ),
    ] = None,
    cross_polar: Annotated[
        bool, typer.Option("--cross-polar", help="Measure again with the probe antenna rolled by 90°.")
    ] = False,
    readings: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MAX_READINGS,
            help="With --ports, the readings in each direction; by default, 4 a port.",
        ),
    ] = None,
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
    distance_m: probe_options.Distance = None,
    probe_gain_dbi: probe_options.ProbeGain = None,
    cable_loss_db: probe_options.CableLoss = None,
    calibration: options.CalibrationFile = None,
    out: options.TableFile = None,
    plot: options.PlotFile = None,
    as_json: options.Json = False,
) -> None:
    """Measure beams, or every port, on a turntable. If interrupted, run it again to resume."""
    from beamctl.controller.bench.runs.calibrating import with_probe
    from beamctl.controller.cli.results.survey import note_saved, print_pattern
    from beamctl.controller.cli.terminal.local import open_local
    from beamctl.controller.config.file import load_config

    toward = [options.angles(text, "--steer", ",") or 0.0 for text in steer or ()]
    azimuth_deg, elevation_deg = (
        options.angles(azimuth, "--azimuth", ":"),
        options.angles(elevation, "--elevation", ":"),
    )
    beamwidth_deg = options.angles(beamwidth, "--beamwidth", ",")
    out, plot = options.result_files("patterns" if ports else "pattern", out, plot)
    probe = {"distance_m": distance_m, "probe_gain_dbi": probe_gain_dbi, "cable_loss_db": cable_loss_db}
    with open_local(with_probe(load_config(config_file), probe), calibration) as bench:
        result = bench.pattern(
            beams=[*(each if isinstance(each, tuple) else (each, 0.0) for each in toward), *(beam or ())],
            ports=ports,
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            step_deg=step_deg,
            as_map=as_map,
            polarization=polarization,
            taper=taper,
            sidelobes_db=sidelobes_db,
            beamwidth_deg=beamwidth_deg,
            slant_deg=slant_deg,
            cross_polar=cross_polar,
            readings=readings,
            restart=restart,
            trust_position=trust_position,
            out=out,
            plot=plot,
        )
    (output.print_json if as_json else print_pattern)(result)
    note_saved(out, plot)
    if ports:
        place = "[array], in place of columns and rows" if result["kind"] == "ports" else "[beams]"
        output.note(f'To use it, put patterns = "{out.as_posix()}" under {place}.', style="none")
