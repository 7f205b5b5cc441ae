"""A run's estimates, computed again from its recording with no hardware."""

from typing import Any

from beamctl.controller.link.align.offline import alignment_of
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.calibrate.procedure import calibration_of
from beamctl.controller.link.estimate import estimate_json, estimate_of
from beamctl.controller.link.fixed.choice import choice_of
from beamctl.controller.link.fixed.commands import beam_sweep_json, choice_json
from beamctl.controller.link.sweep import sweep_json, sweep_of
from beamctl.controller.link.sweep_align import sweep_alignment_of
from beamctl.controller.storage.calibration_file import StoredCalibration, one_point
from beamctl.controller.storage.recording import Recording, command_of
from beamctl.core.errors import InputError


def replay(recording: Recording) -> tuple[dict[str, Any], StoredCalibration | None]:
    """The recorded command's JSON object and, if it was `calibrate`, the calibration."""
    config, device, codebook = recording.config, recording.device, recording.codebook
    beams, readings, purpose = recording.beams, recording.readings, recording.purpose
    if purpose == "align":
        return alignment_json(
            alignment_of(phased_array_of(device), config.sector, beams, readings), device.array, config.link
        ), None
    command = command_of(purpose)
    if not recording.complete:
        raise InputError(
            f"This recording of {command} is cut short after {len(beams)} readings. Record it again."
        )
    if isinstance(device, BeamSwitch) and purpose == "sweep-beams":
        return beam_sweep_json(device.beams, readings), None
    if isinstance(device, BeamSwitch) and purpose.startswith("align-beams"):
        method = "sweep" if purpose.endswith("sweep") else "model"
        return choice_json(device.beams, choice_of(device, config.sector, beams, readings, method)), None
    device = phased_array_of(device)
    if purpose == "calibrate":
        calibration = calibration_of(device, config.calibration, beams, readings)
        stored = one_point(calibration, point=recording.point)
        return stored.entries[-1].summary, stored
    if purpose == "estimate":
        return estimate_json(estimate_of(device, codebook, beams, readings), config.link), None
    if codebook is None:
        raise InputError(
            f"A recording of {command} holds no estimate. Record align, sweep, estimate or calibrate."
        )
    if purpose == "sweep":
        return sweep_json(sweep_of(codebook, readings)), None
    return alignment_json(
        sweep_alignment_of(device, codebook, beams, readings), device.array, config.link
    ), None
