"""What a report may say of a run on the simulator, which alone knows the best possible beam."""

from typing import Any

from beamctl.controller.bench.opening.adapters import Rewired
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.board import SimBoard


def simulator_json(rig: Rig, words: Words) -> dict[str, Any] | None:
    """The beam's gap to the best possible one, and where the peer really is; None on other hardware."""
    if not isinstance(rig.board, SimBoard):
        return None
    truth = rig.board.truth()
    azimuth_deg, elevation_deg = truth.rays.angles_deg[0].tolist()
    if isinstance(rig.device, BeamSwitch):
        gap_db = rig.board.fixed_beam_gap_db(rig.device.index(words), rig.device.beams.indices)
    else:
        gap_db = truth.loss_db(rig.output.to_board(words) if isinstance(rig.output, Rewired) else words)
    return {"gap_db": gap_db, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
