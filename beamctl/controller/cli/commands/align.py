"""`beamctl align`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from beamctl.controller.cli import options, output
from beamctl.drivers.limits import MAX_READINGS

if TYPE_CHECKING:
    from beamctl.controller.config import Config

_Method = Literal["model", "sweep"]


def command(
    config_file: options.ConfigFile = None,
    method: Annotated[
        _Method, typer.Option(help="Fit a model of the channel to adaptive probes, or sweep the codebook.")
    ] = "model",
    readings: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=MAX_READINGS, help="At most this many; by default, until sure."),
    ] = None,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    report: options.ReportFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Find the peer, and leave the best beam on the array."""
    from beamctl.controller.cli.alignment_output import print_alignment
    from beamctl.controller.config import load_config

    config = load_config(config_file)
    if node is not None:
        from beamctl.controller.daemon.client import run_on_node

        options.refuse_with_node(calibration=calibration, record=record, report=report)
        result = run_on_node(node, config, "align", {"method": method, "readings": readings})
    else:
        result = _align_here(config, method, readings, calibration, record, report)
    (output.print_json if as_json else print_alignment)(result)


def _align_here(
    config: "Config",
    method: _Method,
    readings: int | None,
    calibration: Path | None,
    record: Path | None,
    report: Path | None,
) -> dict[str, Any]:
    from beamctl.controller.bench.connect import open_rig
    from beamctl.controller.bench.simulation import simulator_json
    from beamctl.controller.link.align.procedure import align
    from beamctl.controller.link.alignment_summary import alignment_json
    from beamctl.controller.link.rig import levels_dbm
    from beamctl.controller.link.sweep_align import align_by_sweep, transcript

    if report is not None:
        from beamctl.controller.report import pages

        pages.check_report(report)
    with open_rig(config, calibration, record, "align" if method == "model" else "align-sweep") as rig:
        if method == "sweep":
            from beamctl.controller.storage.codebook_cache import codebook_for

            with output.progress("Designing", None) as advance:
                codebook = codebook_for(config, rig.device, advance)
        started = time.monotonic()
        with output.reading_progress(rig, "Aligning", readings), transcript(rig) as (_, heard):
            if method == "sweep":
                alignment = align_by_sweep(rig, codebook, readings)
            else:
                alignment = align(rig, config.sector, readings)
        result = alignment_json(alignment, config.array, config.link) | {
            "elapsed_s": time.monotonic() - started,
            "simulator": simulator_json(rig, alignment.words),
        }
    if report is not None:
        pages.write_alignment_report(
            report, config, rig.device, alignment, result, levels_dbm(heard).tolist()
        )
    return result
