"""What only the simulator knows. Tests and reports read it; the controller's algorithms never do."""

from dataclasses import dataclass

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.channel import Rays
from beamctl.sim_hw.impairments import Impairments


@dataclass(frozen=True)
class Truth:
    """One instant. `gains` runs from each port's feed to the receiver, errors included, shape (ports,)."""

    array: ArraySpec
    rays: Rays
    impairments: Impairments
    gains: np.ndarray

    def response(self, words: Words) -> complex:
        """hᴴc for this beam."""
        return complex(self.gains @ self.impairments.feed(self.array, words))

    @property
    def best_power(self) -> float:
        """|hᴴc|² of the best unquantized beam within the power limit."""
        if self.array.power_limit == "total":
            return float(np.linalg.norm(self.gains) ** 2)
        return float(np.abs(self.gains).sum() ** 2 / self.array.ports)

    def loss_db(self, words: Words) -> float:
        """How far this beam falls below the best possible one, up to 90 dB."""
        return float(-10 * np.log10(max(abs(self.response(words)) ** 2 / (self.best_power or 1.0), 1e-9)))
