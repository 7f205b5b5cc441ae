"""What a report may say of a run on the simulator, which alone knows the best possible beam."""

from typing import Any

from beamctl.controller.bench.opening.adapters import Rewired
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.beam_tables.player import TablePlayer
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.truth import Truth, shortfall_db


def simulator_json(rig: Rig, words: Words) -> dict[str, Any] | None:
    """The beam's gap to the best possible one, and where the peer really is; None on other hardware."""
    if not isinstance(rig.board, SimBoard):
        return None
    truth = rig.board.truth()
    azimuth_deg, elevation_deg = truth.rays.angles_deg[0].tolist()
    power = truth.power(as_played(rig, rig.board, words))
    gap_db = shortfall_db(power, best_power(rig, rig.board, truth)) + 0.0
    return {"gap_db": gap_db, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}


def as_played(rig: Rig, board: SimBoard, words: Words) -> Words:
    """The words that the simulated array gets for a beam of this rig."""
    if isinstance(rig.output, TablePlayer):
        return as_played(rig.output.steered, board, rig.output.real(words))
    if isinstance(rig.device, BeamSwitch):
        return board.fixed_beams[rig.device.index(words)]
    return rig.output.to_board(words) if isinstance(rig.output, Rewired) else words


def best_power(rig: Rig, board: SimBoard, truth: Truth) -> float:
    """Of the best beam that physics and `[limits]` allow, or with fixed beams of the best of them."""
    if isinstance(rig.device, BeamSwitch):
        return max(truth.power(as_played(rig, board, words)) for words in rig.device.words)
    return truth.best_power * rig.device.back_off**2
