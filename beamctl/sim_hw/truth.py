"""What only the simulator knows. Tests and reports read it; the controller's algorithms never do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.channel import Rays
from beamctl.sim_hw.impairments import Impairments

# Rounds of matching the phases to the band. Each can only gain, and the last gain under 0.001 dB.
_PHASE_ROUNDS = 8


@dataclass(frozen=True)
class Truth:
    """One instant. `gains` runs from each port's feed to the receiver at the carrier, errors included.

    It has shape (ports,). The power over the band is ‖taps @ feed‖², with `taps` of shape (n, ports).
    `leaks` runs from each chain's drive to the receiver, past the chips, shape (rf_chains,).
    """

    array: ArraySpec
    rays: Rays
    impairments: Impairments
    gains: np.ndarray
    taps: np.ndarray
    leaks: np.ndarray | None = None

    def response(self, words: Words) -> complex:
        """hᴴc for this beam, at the carrier."""
        through = complex(self.gains @ self.impairments.feed(self.array, words))
        return through if self.leaks is None else through + self._leak(self.leaks, words)

    def power(self, words: Words) -> float:
        """|hᴴc|² for this beam, averaged over the band."""
        feed = self.impairments.feed(self.array, words)
        if self.leaks is None:
            return self._power_of(feed)
        # The leak is taken to beat with the beam across the band as it does at the carrier.
        through, leak = complex(self.gains @ feed), self._leak(self.leaks, words)
        return max(self._power_of(feed) + abs(through + leak) ** 2 - abs(through) ** 2, 0.0)

    @cached_property
    def best_weights(self) -> np.ndarray:
        """The best unquantized beam within the power limit, shape (ports,)."""
        mix = np.linalg.eigh(self.taps @ self.taps.conj().T)[1][:, -1] if len(self.taps) > 1 else np.ones(1)
        matched = (mix.conj() @ self.taps).conj()
        if self.array.power_limit == "total":
            return matched / (np.linalg.norm(matched) or 1.0)
        for _ in range(_PHASE_ROUNDS * (len(self.taps) > 1)):
            matched = ((self.taps @ np.exp(1j * np.angle(matched))).conj() @ self.taps).conj()
        return np.exp(1j * np.angle(matched)) / np.sqrt(self.array.ports)

    @cached_property
    def best_power(self) -> float:
        return self._power_of(self.best_weights)

    def loss_db(self, words: Words) -> float:
        """How far this beam falls below the best possible one, up to 90 dB."""
        return shortfall_db(self.power(words), self.best_power)

    def _leak(self, leaks: np.ndarray, words: Words) -> complex:
        return complex(leaks @ (words.digital * self.impairments.chains))

    def _power_of(self, feed: np.ndarray) -> float:
        heard = self.taps @ feed
        return float(np.vdot(heard, heard).real)


def shortfall_db(power: float, best_power: float) -> float:
    """Up to 90 dB."""
    return float(-10 * np.log10(max(power / (best_power or 1.0), 1e-9)))
