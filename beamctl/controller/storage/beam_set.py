"""A fixed-beam board's beams in a recording's header, so that it replays without the user's tables."""

from typing import Any

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.drivers.contract.array import ArraySpec


def fixed_beams_header(device: Device | BeamSwitch) -> dict[str, Any]:
    """Nothing for an array that takes weights."""
    if not isinstance(device, BeamSwitch):
        return {}
    beams = device.beams
    aims_deg = [[None if np.isnan(angle) else angle for angle in aim] for aim in beams.aims_deg.tolist()]
    stored = {"indices": beams.indices.tolist(), "aims_deg": aims_deg}
    if beams.cells_deg is not None and beams.gains_db is not None:
        stored |= {"cells_deg": beams.cells_deg.tolist(), "gains_db": beams.gains_db.tolist()}
    return {"fixed_beams": stored}


def fixed_beams_device(array: ArraySpec, header: dict[str, Any]) -> BeamSwitch | None:
    """Raises ValueError on damage."""
    if (stored := header.get("fixed_beams")) is None:
        return None
    parts = [
        np.array(stored["indices"], int).reshape(array.ports),
        np.array(stored["aims_deg"], float).reshape(array.ports, 2),
    ]
    if "gains_db" in stored:
        cells_deg = np.array(stored["cells_deg"], float).reshape(-1, 2)
        parts += [cells_deg, np.array(stored["gains_db"], float).reshape(array.ports, len(cells_deg))]
    return BeamSwitch(array, BeamSet(*parts))
