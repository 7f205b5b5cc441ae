"""The only part of a rehearsal that reads the simulator's truth. Nothing here reaches the keeper.

A beam's loss is how far it falls below the best beam at that instant: any weights within the power limit, or
with fixed beams the best of those. Rain weakens every beam alike, so it is no loss, even in an outage.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamctl.controller.bench.simulation import as_played, best_power
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw import weather
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.channel import Rays
from beamctl.sim_hw.elements import Elements
from beamctl.sim_hw.truth import shortfall_db

# A sample costs as much as a reading. With fewer, the few that meet a probe would make the mean uncertain.
_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLE_GAP_S = 2000, 20_000, 2.0


@dataclass(frozen=True)
class Samples:
    """Each has shape (samples,), with NaN wherever a fault or a reset had left the board with no beam.

    `best_dbm` is the level of the best beam, before noise and power control.
    """

    times_s: np.ndarray
    best_dbm: np.ndarray
    tracking_loss_db: np.ndarray
    fixed_loss_db: np.ndarray


def bolted_beam(rig: Rig, board: SimBoard, found: Words) -> Words:
    """What a careful installer would leave on the air, on the calm day that `board` simulates.

    That is the node's own beam, `found`, unless one aimed exactly along the strongest path is better. So a
    poor first search cannot flatter tracking, and both beams suffer the same errors of the array.
    """
    truth = board.truth()
    if isinstance(rig.device, BeamSwitch):
        beams = rig.device.words
    else:
        rays = Rays(truth.rays.angles_deg, truth.rays.gains)
        gains = Elements(rig.array, board.options.element_exponent).gains(rays)[0]
        beams = [found, rig.device.match(gains[np.linalg.norm(gains, axis=1).argmax()].conj())]
    return max(beams, key=lambda words: truth.power(as_played(rig, board, words)))


class Scorer:
    """Sets the beam on the air beside the bolted one, at the same instants.

    There is one random instant in each equal part of the span. Even ones could keep in step with the dithers.
    """

    def __init__(self, span_s: float, bolted: Words, rng: np.random.Generator) -> None:
        count = int(np.clip(span_s / _SAMPLE_GAP_S, _FEWEST_SAMPLES, _MOST_SAMPLES))
        times_s = (np.arange(count) + rng.random(count)) * span_s / count
        self.samples = Samples(times_s, *np.full((3, count), np.nan))
        self._bolted, self._times_s, self._next = bolted, [*times_s.tolist(), math.inf], 0

    def score_wait(self, now_s: float, wait_s: float, rig: Rig, board: SimBoard) -> None:
        """Call it as time is about to pass. Meanwhile the board's beam cannot change, but it can be lost."""
        while (time_s := self._times_s[self._next]) < now_s + wait_s:
            if (on_air := board.words) is not None and weather.last_reset_s(board.options, time_s) <= now_s:
                self._score(self._next, on_air, rig, board)
            self._next += 1

    def _score(self, index: int, on_air: Words, rig: Rig, board: SimBoard) -> None:
        truth, options, samples = board.truth(self._times_s[index]), board.options, self.samples
        best = best_power(rig, board, truth)
        samples.best_dbm[index] = options.noise_dbm + options.snr_db - shortfall_db(best, 1.0)
        samples.tracking_loss_db[index] = shortfall_db(truth.power(on_air), best)
        samples.fixed_loss_db[index] = shortfall_db(truth.power(as_played(rig, board, self._bolted)), best)
