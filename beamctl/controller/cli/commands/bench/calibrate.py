"""`beamctl calibrate`."""

import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from beamctl.controller.cli.terminal import options, output, probe_options
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS

if TYPE_CHECKING:
    from beamctl.controller.config.file import Config

_Method = Literal["patterns", "rev"]


def command(
    config_file: options.ConfigFile = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to save the calibration; by default, calibration.file."),
    ] = None,
    readings: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MAX_READINGS,
            help="By default 6 a port, or 3 with a coherent meter. Small arrays take a few dozen more.",
        ),
    ] = None,
    method: Annotated[
        _Method,
        typer.Option(help="Switch all ports at once in Hadamard patterns, or turn one at a time (rev)."),
    ] = "patterns",
    azimuth_deg: Annotated[
        float | None,
        typer.Option(
            "--azimuth", metavar="DEG", help="The probe antenna's azimuth; by default as configured, or 0."
        ),
    ] = None,
    elevation_deg: Annotated[
        float | None,
        typer.Option(
            "--elevation",
            metavar="DEG",
            help="The probe antenna's elevation; by default as configured, or 0.",
        ),
    ] = None,
    slant_deg: Annotated[
        float | None,
        typer.Option(
            "--slant",
            metavar="DEG",
            help="The probe antenna's polarization, from V toward H; by default as configured, or 45.",
        ),
    ] = None,
    distance_m: probe_options.Distance = None,
    probe_gain_dbi: probe_options.ProbeGain = None,
    cable_loss_db: probe_options.CableLoss = None,
    frequencies_text: Annotated[
        str | None,
        typer.Option(
            "--frequencies",
            metavar="LIST",
            help="Calibrate at each of these, such as 27GHz,28GHz,29GHz. --readings is then for each.",
        ),
    ] = None,
    temperature_c: options.Temperature = None,
    mode: options.Mode = None,
    unit: options.Unit = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard the readings of an interrupted run, and start again.")
    ] = False,
    add: Annotated[
        bool,
        typer.Option(
            "--add",
            help="Add to the saved calibration, as another direction, frequency, temperature or mode.",
        ),
    ] = False,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Calibrate from this log of weights and levels, with no hardware."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="With --node, use the result even if it is doubtful.")
    ] = False,
    record: options.RecordFile = None,
    report: options.ReportFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Measure each port's gain and phase with a probe antenna. If interrupted, run it again to resume."""
    from beamctl.controller.cli.results.calibration import print_calibration
    from beamctl.controller.cli.results.operating_points import print_points
    from beamctl.controller.config.file import load_config

    config = load_config(config_file).of_unit(unit)
    configured = config.calibration.file
    arguments: dict[str, Any] = {"readings": readings, "method": method, "restart": restart}
    probe = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "slant_deg": slant_deg}
    frequencies = options.frequencies(frequencies_text, "--frequencies")
    if node is not None:
        from beamctl.controller.cli.terminal.client import run_on_node

        options.refuse_with_node(unit=unit, out=out, add=add or None, log=log, record=record, report=report)
        options.refuse_with_node(
            frequencies=frequencies_text, temperature=temperature_c, mode=mode, distance=distance_m
        )
        options.refuse_with_node(**{"probe-gain": probe_gain_dbi, "cable-loss": cable_loss_db})
        result = run_on_node(node, config, "calibrate", arguments | probe | {"force": force or None})
    else:
        from beamctl.controller.bench.outputs import refuse_overwriting

        if (out := out or config.calibration.file) is None:
            raise InputError("Say where to save the calibration: --out FILE, or file under [calibration].")
        refuse_overwriting(config, [out, record, report], [log], remade=config.calibration.file)
        # The configured file is the one to be replaced, and need not exist.
        config = config.uncalibrated()
        if temperature_c is not None or mode is not None:
            config = config.at(temperature_c=temperature_c, mode=mode)
        probe |= {"distance_m": distance_m, "probe_gain_dbi": probe_gain_dbi, "cable_loss_db": cable_loss_db}
        if log is None:
            arguments |= {"record": record, "report": report, "add": add, "frequencies": frequencies}
            result = _measure(config, out, **arguments, **probe)
        else:
            from beamctl.controller.bench.logs import calibrate_from_log

            if readings or record or method != "patterns":
                raise InputError("--log takes no readings. Leave out --readings, --method and --record.")
            if len(frequencies) > 1:
                raise InputError(
                    "A log is of one frequency. Give each log its own --frequencies, with --add."
                )
            config = config.at(frequencies[0]) if frequencies else config
            result = calibrate_from_log(config, log, out, probe, add, report)
    (output.print_json if as_json else print_calibration)(result)
    if not as_json:
        print_points(result)
    if out is not None and not as_json:
        hint = "" if out == configured else " Apply it with --calibration, or as calibration.file."
        output.note(f"Saved {out}.{hint}", style="none")


def _measure(config: "Config", out: Path, **arguments: Any) -> dict[str, Any]:
    from beamctl.controller.cli.terminal.local import open_local
    from beamctl.controller.storage.calibration_journal import CalibrationJournal
    from beamctl.controller.storage.calibration_run import CalibrationRun

    with open_local(config) as bench:
        try:
            return bench.calibrate(out=out, **arguments)
        except BaseException as error:
            journal = CalibrationJournal.beside(out, config.array).path if out.name else None
            if out.name and len(arguments["frequencies"]) > 1:
                kept = [
                    CalibrationRun.path_beside(out),
                    *out.parent.glob(f"{glob.escape(out.name)}.*MHz.resume"),
                ]
                journal = next(filter(Path.exists, kept), None)
            # A message that offers --restart has said what to do with the readings.
            if journal and journal.exists() and "--restart" not in str(error):
                output.note(f"The readings so far are in {journal}. The same command resumes from them.")
            raise
