"""What a report may say of a run on the simulator, which alone knows the best possible beam."""

import numbers
from typing import Any

import numpy as np

from beamctl.controller.bench.opening.adapters import Rewired
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of, switch_of
from beamctl.controller.link.beam_tables.player import TablePlayer
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words, check_words
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.truth import Truth, shortfall_db


class SimulatedTruth:
    """The simulator's channel as it is at the moment of asking. It is for judging a beam, not finding one."""

    def __init__(self, rig: Rig) -> None:
        if not isinstance(rig.board, SimBoard):
            raise InputError('Only the simulator knows the true channel. Set board.driver = "sim".')
        self._rig, self._board = rig, rig.board

    @property
    def channel(self) -> np.ndarray:
        """h at the carrier, shape (ports,): the receiver gets hᴴc for the c of `Bench.weights`.

        It therefore includes whatever part of the ports' errors the calibration has not taken out.
        """
        device, gains = phased_array_of(self._rig.device), self._board.truth().gains
        if isinstance(self._rig.output, Rewired):
            gains = gains[self._rig.output.channels]
        known = device.response.ports
        return np.divide(gains, known, out=np.zeros_like(gains), where=known != 0).conj()

    @property
    def azimuth_deg(self) -> float:
        """Of the peer."""
        return float(self._board.truth().rays.angles_deg[0, 0])

    @property
    def elevation_deg(self) -> float:
        return float(self._board.truth().rays.angles_deg[0, 1])

    def loss_db(self, words: Words | int | None = None) -> float:
        """How far a beam, by default the last good one, falls below the best possible. At most 90 dB.

        A fixed beam is given by its number, and is set against the best of the fixed beams.
        """
        truth = self._board.truth()
        power = truth.power(self._played(words))
        return shortfall_db(power, best_power(self._rig, self._board, truth)) + 0.0

    def _played(self, beam: Words | int | None) -> Words:
        rig = self._rig
        if isinstance(beam, numbers.Integral) and isinstance(rig.device, BeamSwitch):
            switch = switch_of(rig.device)
            if not len(places := np.flatnonzero(switch.beams.indices == beam)):
                raise InputError(f"There is no beam {beam}. Give a number from the [beams] table.")
            beam = switch.words[places[0]]
        beam = rig.good if beam is None else beam
        if not isinstance(beam, Words):
            raise InputError("There is no beam to judge. Give Words, such as `quantize` makes of weights.")
        if isinstance(rig.output, TablePlayer) and beam not in switch_of(rig.device).words:
            rig = rig.output.steered
        if not (isinstance(rig.device, BeamSwitch) and beam in rig.device.words):
            try:
                check_words(phased_array_of(rig.device).array, beam)
            except ValueError as error:
                raise InputError(f"The array cannot play this beam: {error}.") from None
        return as_played(rig, self._board, beam)


def simulator_json(rig: Rig, words: Words) -> dict[str, Any] | None:
    """The beam's gap to the best possible one, and where the peer really is; None on other hardware."""
    if not isinstance(rig.board, SimBoard):
        return None
    truth = SimulatedTruth(rig)
    return {
        "gap_db": truth.loss_db(words),
        "azimuth_deg": truth.azimuth_deg,
        "elevation_deg": truth.elevation_deg,
    }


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
