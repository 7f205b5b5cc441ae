"""`beamctl align`."""

from typing import Annotated, Literal

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.limits import MAX_READINGS

_Method = Literal["model", "sweep"]


def command(
    config_file: options.ConfigFile = None,
    method: Annotated[
        _Method,
        typer.Option(help="Choose each beam from the readings so far (the default), or sweep the codebook."),
    ] = "model",
    readings: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MAX_READINGS,
            help="Take at most this many readings. By default, stop when more would gain little.",
        ),
    ] = None,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    report: options.ReportFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Find the radio at the far end of the link, and leave the best beam for it on the air."""
    from beamctl.controller.cli.results.alignment import print_alignment
    from beamctl.controller.cli.results.fixed_beams import print_beam
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    if node is not None:
        from beamctl.controller.cli.terminal.client import run_on_node

        options.refuse_with_node(calibration=calibration, record=record, report=report)
        result = run_on_node(node, config, "align", {"method": method, "readings": readings})
    else:
        from beamctl.controller.cli.terminal.local import open_local

        with open_local(config, calibration) as bench:
            result = bench.align(method=method, readings=readings, record=record, report=report)
    (output.print_json if as_json else print_beam if "beam" in result else print_alignment)(result)
