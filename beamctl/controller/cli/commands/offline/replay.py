"""`beamctl replay`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import InputError


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING", help="A file made with --record, or a table of weights and levels."
        ),
    ],
    config_file: Annotated[
        Path | None,
        typer.Option(
            "--config",
            metavar="FILE",
            help="Gives the array for another script's log, and link.chi and link.phi_deg for ζ.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="If the recording is of `calibrate`, save its calibration here."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compute a run's estimates again from its recording, or another script's log, with no hardware."""
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.bench.replay import replay
    from beamctl.controller.cli.results.alignment import print_alignment
    from beamctl.controller.cli.results.calibration import print_calibration
    from beamctl.controller.cli.results.fixed_beams import print_beam, print_beam_sweep
    from beamctl.controller.cli.results.sweep import print_estimate, print_sweep
    from beamctl.controller.config.file import load_config
    from beamctl.controller.storage.recording import command_of, load_recording
    from beamctl.controller.storage.tables.beam_log import is_table

    if is_table(file):
        from beamctl.controller.bench.logs import replay_log

        if out is not None:
            raise InputError(f"To calibrate from a table, run `beamctl calibrate --log {file} --out {out}`.")
        (output.print_json if as_json else print_alignment)(replay_log(load_config(config_file), file))
        return
    recording = load_recording(file)
    if out is not None and recording.purpose != "calibrate":
        raise InputError(
            f"--out saves a calibration, and {file} records {command_of(recording.purpose)}. Leave it out."
        )
    config = load_config(config_file)
    refuse_overwriting(config, [out], [file], remade=config.calibration.file)
    if config_file is not None:
        recording = replace(recording, config=recording.config.model_copy(update={"link": config.link}))
    result, calibration = replay(recording)
    if not recording.complete:
        output.note(f"{file} is of a run that did not finish. This uses its {len(recording.beams)} readings.")
    if out is not None and calibration is not None:
        calibration.save(out)
    printers = {"sweep": print_sweep, "estimate": print_estimate, "calibrate": print_calibration}
    if "fixed_beams" in result or "beam" in result:
        printers = {recording.purpose: print_beam if "beam" in result else print_beam_sweep}
    (output.print_json if as_json else printers.get(recording.purpose, print_alignment))(result)
    if out is not None and not as_json:
        output.note(f"Saved {out}.", style="none")
