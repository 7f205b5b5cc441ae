"""`sweep`, `align` and `steer` on a board that only selects beams."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, cast

from beamctl.controller.bench.runs.context import Context, File
from beamctl.controller.bench.simulation import simulator_json
from beamctl.controller.link.beam_switch import needs_weights, switch_of
from beamctl.controller.link.beam_tables.player import TablePlayer, table_rig
from beamctl.controller.link.beam_tables.word_table import WordTable
from beamctl.controller.link.fixed.commands import choice_json, steer_to_nearest, sweep_beams
from beamctl.controller.link.fixed.procedure import choose
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import check_angles
from beamctl.core.errors import InputError


def refuse(context: Context) -> None:
    """For what needs weights."""
    if context.config.beams:
        raise needs_weights()


@contextmanager
def on_table(context: Context, table: WordTable) -> Iterator[Context]:
    """The same bench, for a block in which its only beams are those of a table."""
    rig = table_rig(context.rig, table)
    player = cast(TablePlayer, rig.output)
    rig.revise(context.rig.meter_response)
    rig.on_keep.append(lambda words: context.rig.keep(player.real(words)))
    with context.rig.restoring():
        yield Context(rig, context.config, context.calibration, context.progress, context.view)
    context.rig.revise(rig.meter_response)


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
