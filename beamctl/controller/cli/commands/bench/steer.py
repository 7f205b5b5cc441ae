"""`beamctl steer`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import BeamctlError, InputError

if TYPE_CHECKING:
    from beamctl.controller.config.file import Config


def command(
    azimuth_deg: Annotated[
        float, typer.Option("--azimuth", metavar="DEG", help="Positive to the left, seen from behind.")
    ] = 0.0,
    elevation_deg: Annotated[float, typer.Option("--elevation", metavar="DEG", help="Positive up.")] = 0.0,
    polarization: Annotated[
        str | None,
        typer.Option(
            metavar="STATE",
            help="V, H, RHCP, LHCP, a slant in degrees from V, or SLANT:PHASE with H leading by PHASE°. "
            "By default V, or the array's own if it sends little V.",
        ),
    ] = None,
    taper: options.Taper = None,
    sidelobes_db: options.Sidelobes = None,
    beamwidth: options.Beamwidth = None,
    beam: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="Play the fixed beam or codeword of this number, instead of steering to an angle.",
        ),
    ] = None,
    frequency: options.Frequency = None,
    temperature_c: options.Temperature = None,
    codes: Annotated[bool, typer.Option("--codes", help="List each port's codes.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the predicted beam: .png, .svg or .pdf.")
    ] = None,
    no_read: Annotated[bool, typer.Option("--no-read", help="Do not read the beam's level.")] = False,
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    node: options.Node = None,
    duration_s: Annotated[
        float | None,
        typer.Option(
            "--for",
            metavar="SECONDS",
            min=0.1,
            help="With --node: go back to tracking after this long, such as 30 or 5min.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Point the beam at an angle, in a polarization, and leave it there."""
    from beamctl.controller.cli.results.fixed_beams import print_beam
    from beamctl.controller.cli.results.steering import print_steering
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    where = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "polarization": polarization}
    shape = {
        "taper": taper,
        "sidelobes_db": sidelobes_db,
        "beamwidth_deg": options.angles(beamwidth, "--beamwidth", ","),
    }
    if beam is not None and (any(where.values()) or any(shape.values())):
        raise InputError("A numbered beam is played as it is stored. Leave out the flags that describe one.")
    if node is not None:
        from beamctl.controller.cli.terminal.client import run_on_node

        options.refuse_with_node(calibration=calibration, plot=plot, codes=codes or None)
        options.refuse_with_node(frequency=frequency, temperature=temperature_c)
        # A node of an earlier release refuses keys that it does not know.
        given = {
            key: value
            for key, value in (where | shape | {"beam": beam, "duration_s": duration_s}).items()
            if value is not None
        }
        result = run_on_node(node, config, "steer", given)
    elif duration_s is not None:
        raise InputError("--for needs a daemon to end it. Add --node URL, or leave it out.")
    else:
        config = config.at(frequency, temperature_c)
        result = _steer_here(config, calibration, where, shape, beam, not no_read, codes, plot)
    (output.print_json if as_json else print_beam if "beam" in result else print_steering)(result)
    if plot is not None:
        output.note(f"Saved {plot}.", style="none")


def _steer_here(
    config: "Config",
    calibration: Path | None,
    where: dict[str, Any],
    shape: dict[str, Any],
    beam: int | None,
    read: bool,
    codes: bool,
    plot: Path | None,
) -> dict[str, Any]:
    from beamctl.controller.bench.opening.registry import driver_class
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.cli.terminal.local import open_local
    from beamctl.controller.link.shape.shaped_beam import codes_json
    from beamctl.controller.link.shape.tapers import Shape
    from beamctl.controller.link.steer import check_steering
    from beamctl.controller.report.output import check_figure, save_figure

    # A wrong request is refused before any hardware is opened for it.
    check_steering(config.array, **where)
    Shape(**shape)
    if config.beams and (codes or plot):
        raise InputError(
            "A fixed beam has no codes, and no prediction to draw. Leave out --codes and --plot."
        )
    if plot is not None:
        refuse_overwriting(config, [plot], [calibration])
        check_figure(plot)
    read = read and (config.meter is not None or hasattr(driver_class(config, "board"), "read_dbm"))
    notes = []
    with ExitStack() as stack:
        try:
            bench = stack.enter_context(
                open_local(config.model_copy(update={"receiver": None}), calibration, read)
            )
        except BeamctlError as error:
            if not (read and config.meter):
                raise
            # If the board is at fault, this fails too. If the meter is, the beam is still wanted.
            bench = stack.enter_context(open_local(config, calibration, metered=False))
            notes.append(f"The beam is on the air, but its level was not read. {error}")
        result = bench.steer(**where, **shape) if beam is None else bench.select(beam)
        if codes and bench.words:
            result["codes"] = codes_json(bench.array, bench.words)
            result["digital"] = [[weight.real, weight.imag] for weight in bench.words.digital.tolist()]
        if plot is not None:
            save_figure(plot, bench.plot())
    return result | {"notes": result["notes"] + notes}
