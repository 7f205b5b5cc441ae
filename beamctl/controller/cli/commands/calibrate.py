"""`beamctl calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from beamctl.controller.cli import options, output
from beamctl.drivers.errors import InputError
from beamctl.drivers.limits import MAX_READINGS

if TYPE_CHECKING:
    from beamctl.controller.config import Config

_Method = Literal["patterns", "rev"]


def command(
    config_file: options.ConfigFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to save it; by default, calibration.file.")
    ] = None,
    readings: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=MAX_READINGS, help="How many; by default, at most 6 a port."),
    ] = None,
    method: Annotated[
        _Method,
        typer.Option(help="Drive all ports with patterns, or turn one at a time (rev, the baseline)."),
    ] = "patterns",
    azimuth_deg: Annotated[
        float | None, typer.Option("--azimuth", metavar="DEG", help="The probe's azimuth, if not 0.")
    ] = None,
    elevation_deg: Annotated[
        float | None, typer.Option("--elevation", metavar="DEG", help="The probe's elevation, if not 0.")
    ] = None,
    slant_deg: Annotated[
        float | None,
        typer.Option("--slant", metavar="DEG", help="The probe's polarization from V toward H, if not 45."),
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Do not resume an interrupted run.")] = False,
    record: options.RecordFile = None,
    report: options.ReportFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Measure each port's gain and phase against a probe. If interrupted, run it again to resume."""
    from beamctl.controller.cli.calibration_output import print_calibration
    from beamctl.controller.config import load_config

    config = load_config(config_file)
    angles = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "slant_deg": slant_deg}
    probe = {name: angle for name, angle in angles.items() if angle is not None}
    if not all(-90 <= angle <= 90 for angle in probe.values()):
        raise InputError("--azimuth, --elevation and --slant must be from -90 to 90 degrees.")
    if node is not None:
        from beamctl.controller.daemon.client import run_on_node

        options.refuse_with_node(out=out, record=record, report=report)
        arguments = {"readings": readings, "method": method, "restart": restart, **probe}
        result = run_on_node(node, config, "calibrate", arguments)
    else:
        if (out := out or config.calibration.file) is None:
            raise InputError("Say where to save the calibration: --out FILE, or file under [calibration].")
        # The configured file is the one to be replaced, and need not exist.
        settings = config.calibration.model_copy(update=probe | {"file": None})
        local = config.model_copy(update={"calibration": settings})
        result = _calibrate_here(local, out, readings, method, restart, record, report)
    (output.print_json if as_json else print_calibration)(result)
    if out is not None and not as_json:
        hint = (
            "" if out == config.calibration.file else " Apply it with --calibration, or as calibration.file."
        )
        output.note(f"Saved {out}.{hint}", style="none")


def _calibrate_here(
    config: "Config",
    out: Path,
    readings: int | None,
    method: _Method,
    restart: bool,
    record: Path | None,
    report: Path | None,
) -> dict[str, Any]:
    from beamctl.controller.bench.connect import open_rig
    from beamctl.controller.link.calibrate.plan import Plan
    from beamctl.controller.link.calibrate.procedure import calibrate
    from beamctl.controller.link.calibrate.result import calibration_json
    from beamctl.controller.storage.calibration_file import save_calibration
    from beamctl.controller.storage.calibration_journal import CalibrationJournal
    from beamctl.drivers.textfiles import check_writable

    check_writable(out)
    if report is not None:
        from beamctl.controller.report import pages

        pages.check_report(report)
    journal = CalibrationJournal.beside(out, config.array)
    with open_rig(config, record=record, purpose="calibrate") as rig:
        total = Plan(rig.device, method, rig.coherent, readings).total
        if restart:
            journal.discard()
        try:
            with output.reading_progress(rig, "Calibrating", total):
                calibration = calibrate(rig, config.calibration, readings, method, journal)
            save_calibration(out, calibration)
            journal.discard()
        finally:
            if journal.path.exists():
                output.note(f"The readings so far are in {journal.path}. The same command resumes from them.")
    summary = calibration_json(calibration)
    if report is not None:
        pages.write_calibration_report(report, config, calibration.response, summary)
    return summary
