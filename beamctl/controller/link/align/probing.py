"""The readings of one alignment: it plays beams, counts them, and feeds the estimator."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.link.align.blind_spot import BlindSpot
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words

_READINGS_TO_CONFIRM_TWICE = 48
_KEPT_FOR_DROPOUTS = 2


class Probing:
    """`beams[i]` gave the estimator's reading i. `drive` scales the probes' amplitude, from 1 down.

    `budget` counts calls to the meter, of which a slow one needs several for each reading.
    """

    def __init__(
        self, rig: Rig, grid: DirectionGrid, budget: int, blind_spot: BlindSpot | None = None
    ) -> None:
        self.rig, self.grid, self.ceiling_dbm = rig, grid, np.inf
        self._start, self._budget, self._blind_spot = rig.readings, budget, blind_spot
        self.start_over(1.0)

    def start_over(self, drive: float) -> None:
        self.drive, self.estimator = drive, ChannelEstimator(self.grid)
        self.beams: list[Words] = []

    @property
    def left(self) -> int:
        return (self._budget - (self.rig.readings - self._start)) // self.rig.cost

    @property
    def free(self) -> int:
        """What is left once some are held back for confirming the final beam."""
        twice = self._budget >= _READINGS_TO_CONFIRM_TWICE * self.rig.cost
        return self.left - 1 - twice - _KEPT_FOR_DROPOUTS * (not self.estimator.seen.heard.all())

    @property
    def levels_dbm(self) -> np.ndarray:
        return self.estimator.seen.levels_dbm

    def words_for(self, target: np.ndarray) -> Words:
        words = self.rig.device.match(
            self._blind_spot.avoided(target) if self._blind_spot else target, quick=True
        )
        return words if self.drive == 1 else replace(words, digital=words.digital * self.drive)

    def probe(self, target: np.ndarray) -> None:
        self.play(self.words_for(target))

    def play(self, words: Words) -> float | None:
        reading = self.rig.measure(words)
        self.beams.append(words)
        self.estimator.add(self.rig.device.weights(words), reading.level_dbm, reading.iq)
        return reading.level_dbm

    def strongest(self) -> int:
        """The index of the highest reading. At least one must have been heard."""
        return int(np.nanargmax(self.levels_dbm))
