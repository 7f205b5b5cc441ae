"""`sweep`, `align` and `steer` on a board that only selects beams."""

import time
from typing import Any, Literal

from beamctl.controller.bench.runs.context import Context, File
from beamctl.controller.bench.simulation import simulator_json
from beamctl.controller.link.beam_switch import needs_weights, switch_of
from beamctl.controller.link.fixed.commands import choice_json, steer_to_nearest, sweep_beams
from beamctl.controller.link.fixed.procedure import choose
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import check_angles
from beamctl.core.errors import InputError


def refuse(context: Context) -> None:
    """For what needs weights."""
    if context.config.beams:
        raise needs_weights()


def sweep(context: Context, record: File | None) -> dict[str, Any]:
    with context.running("sweep-beams", "Sweeping", context.rig.array.ports, record):
        return sweep_beams(context.rig)


def align(
    context: Context,
    method: Literal["model", "sweep"],
    readings: int | None,
    record: File | None,
    report: File | None,
) -> dict[str, Any]:
    if report is not None:
        raise InputError("There is no report for fixed beams. Leave out --report, and draw them with `scan`.")
    rig, started = context.rig, time.monotonic()
    switch = switch_of(rig.device)
    with context.running(
        "align-beams" if method == "model" else "align-beams-sweep", "Aligning", readings, record
    ):
        choice = choose(rig, context.config.sector, readings, method)
    return choice_json(switch.beams, choice) | {
        "elapsed_s": time.monotonic() - started,
        "simulator": simulator_json(rig, switch.words[choice.beam]),
    }


def steer(
    context: Context, azimuth_deg: float, elevation_deg: float, polarization: str | float, shape: Shape
) -> dict[str, Any]:
    if shape != Shape() or str(polarization).upper() != "V":
        raise InputError("This board's beams are fixed. Leave out the polarization, taper and beamwidth.")
    check_angles(azimuth=azimuth_deg, elevation=elevation_deg)
    return steer_to_nearest(context.rig, azimuth_deg, elevation_deg)
