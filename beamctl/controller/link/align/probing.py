"""The readings of one alignment: it plays beams, counts them, and feeds the estimator."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words


class Probing:
    """`beams[i]` gave the estimator's reading i. `drive` scales the probes' amplitude, from 1 down."""

    def __init__(self, rig: Rig, grid: DirectionGrid, budget: int) -> None:
        self.rig, self.grid = rig, grid
        self._start, self._budget = rig.readings, budget
        self.start_over(1.0)

    def start_over(self, drive: float) -> None:
        self.drive, self.estimator = drive, ChannelEstimator(self.grid)
        self.beams: list[Words] = []

    @property
    def used(self) -> int:
        return self.rig.readings - self._start

    @property
    def left(self) -> int:
        return self._budget - self.used

    @property
    def free(self) -> int:
        """What is left once some are held back for confirming the final beam."""
        return self.left - 1 - (self._budget >= 48) - 2 * (not self.estimator.seen.heard.all())

    def probe(self, target: np.ndarray) -> None:
        words = self.rig.device.match(target, quick=True)
        self.play(words if self.drive == 1 else replace(words, digital=words.digital * self.drive))

    def play(self, words: Words) -> float | None:
        reading = self.rig.measure(words)
        self.beams.append(words)
        self.estimator.add(self.rig.device.weights(words), reading.level_dbm, reading.iq)
        return reading.level_dbm

    def strongest(self) -> int:
        """The index of the highest reading. At least one must have been heard."""
        return int(np.nanargmax(self.estimator.seen.levels_dbm))
