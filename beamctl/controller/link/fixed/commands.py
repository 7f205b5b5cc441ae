"""`align`, `sweep` and `steer` on a fixed-beam board, and their JSON objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet, separations_deg
from beamctl.calibration.presence import stands_out
from beamctl.controller.link.beam_switch import switch_of
from beamctl.controller.link.fixed.choice import Choice, backups
from beamctl.controller.link.meter.guard import on_any_meter
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.core.errors import InputError


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _beam_json(beams: BeamSet, beam: int) -> dict[str, Any]:
    azimuth_deg, elevation_deg = map(_number, beams.aims_deg[beam])
    return {"beam": int(beams.indices[beam]), "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}


def choice_json(beams: BeamSet, choice: Choice) -> dict[str, Any]:
    """The angles are the peer's where they could be estimated, and otherwise the beam's."""
    result = _beam_json(beams, choice.beam)
    if choice.direction_deg:
        result["azimuth_deg"], result["elevation_deg"] = choice.direction_deg
    azimuth_std_deg, elevation_std_deg = choice.error_deg or (None, None)
    return result | {
        "azimuth_std_deg": azimuth_std_deg,
        "elevation_std_deg": elevation_std_deg,
        "method": choice.method,
        "level_dbm": choice.level_dbm,
        "readings": choice.readings,
        "backups": [
            _beam_json(beams, beam) | {"level_dbm": float(choice.levels_dbm[beam])}
            for beam in backups(beams, choice.beam, choice.levels_dbm)
        ],
        "notes": list(choice.notes),
    }


def sweep_beams(rig: Rig) -> dict[str, Any]:
    switch = switch_of(rig.device)
    return beam_sweep_json(switch.beams, on_any_meter(rig, lambda _calls: rig.sweep(switch.words)))


def beam_sweep_json(beams: BeamSet, readings: Sequence[Reading]) -> dict[str, Any]:
    levels = levels_dbm(readings)
    rows = [_beam_json(beams, beam) | {"level_dbm": _number(level)} for beam, level in enumerate(levels)]
    return {
        "fixed_beams": rows,
        "best": rows[int(np.nanargmax(levels))] if stands_out(levels) else None,
        "readings": sum(reading.calls for reading in readings),
    }


def steer_to_nearest(rig: Rig, azimuth_deg: float, elevation_deg: float) -> dict[str, Any]:
    """Keep the beam that is strongest that way by the patterns, or without them the nearest."""
    switch, wanted = switch_of(rig.device), np.array([[azimuth_deg, elevation_deg]])
    beams = switch.beams
    if not len(beams.aimed):
        raise InputError(
            "No beam's direction is known. Give az_deg and el_deg in beams.table, or measure beams.patterns "
            "with `beamctl pattern`."
        )
    apart = separations_deg(wanted, beams.aims_deg)[0]
    beam = int(np.nanargmin(apart))
    if beams.cells_deg is not None and beams.gains_db is not None:
        to_cells = separations_deg(wanted, beams.cells_deg)[0]
        if to_cells.min() < beams.pitch_deg / 2:
            beam = int(beams.gains_db[:, to_cells.argmin()].argmax())
    rig.keep(switch.words[beam])
    far = apart[beam] > max(beams.pitch_deg, 1.0)
    notes = [f"No beam points there. This one is {apart[beam]:.0f}° away."] * bool(far)
    return _beam_json(beams, beam) | {"off_deg": float(apart[beam]), "notes": notes}
