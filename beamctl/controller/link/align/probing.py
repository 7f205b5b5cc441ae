"""The readings of one alignment: it asks for beams, and feeds their readings to the estimator."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.design.device import Device
from beamctl.controller.link.align.blind_spot import BlindSpot
from beamctl.controller.link.searching import Budget, Search
from beamctl.drivers.contract.words import Words

# A budget of this many beams can spare a second reading of the final one. A smaller one needs it to search.
_READINGS_TO_CONFIRM_TWICE = 48
# Once a reading has gone missing, this many more are held back, in case that of the final beam does.
_KEPT_FOR_DROPOUTS = 2


class Probing:
    """`beams[i]` gave the estimator's reading i. `drive` scales the probes' amplitude, from 1 down."""

    def __init__(
        self, device: Device, grid: DirectionGrid, budget: Budget, blind_spot: BlindSpot | None = None
    ) -> None:
        self.device, self.grid, self.ceiling_dbm = device, grid, np.inf
        self._budget, self._blind_spot = budget, blind_spot
        self._confirms_twice = budget.left >= _READINGS_TO_CONFIRM_TWICE
        self.start_over(1.0)

    def start_over(self, drive: float) -> None:
        self.drive, self.estimator = drive, ChannelEstimator(self.grid)
        self.beams: list[Words] = []

    @property
    def amplitude(self) -> float:
        """Of the probes as they are played, which `[limits]` may lower too."""
        return self.drive * self.device.back_off

    @property
    def left(self) -> int:
        return self._budget.left

    @property
    def free(self) -> int:
        """What is left once some are held back for confirming the final beam."""
        dropouts = not self.estimator.seen.detected.all()
        return self.left - 1 - self._confirms_twice - _KEPT_FOR_DROPOUTS * dropouts

    @property
    def levels_dbm(self) -> np.ndarray:
        return self.estimator.seen.levels_dbm

    def words_for(self, target: np.ndarray) -> Words:
        aimed = self._blind_spot.avoided(target) if self._blind_spot else target
        words = self.device.match(aimed, quick=True)
        return words if self.drive == 1 else replace(words, digital=words.digital * self.drive)

    def probe(self, target: np.ndarray) -> Search[float | None]:
        return self.play(self.words_for(target))

    def play(self, words: Words) -> Search[float | None]:
        reading = yield words
        self.beams.append(words)
        self.estimator.add(self.device.weights(words), reading.level_dbm, reading.iq)
        return reading.level_dbm

    def strongest(self) -> int:
        """The index of the highest reading. At least one must have been detected."""
        return int(np.nanargmax(self.levels_dbm))
