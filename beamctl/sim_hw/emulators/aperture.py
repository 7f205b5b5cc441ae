"""The ports of a simulated array that one emulated device drives."""

import numpy as np

from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.board import SimBoard


class Aperture:
    """Channel n of the device feeds `ports[n]`, by default port n. Other devices may feed the rest.

    Like real hardware it plays whatever it is given, whether or not that is a whole beam.
    """

    def __init__(self, board: SimBoard, ports: np.ndarray | None = None) -> None:
        self.board, self.array = board, board.array
        self.ports = np.arange(self.array.ports) if ports is None else ports
        wired = self.array.wired[:, self.ports]
        self.chains = np.flatnonzero(wired.any(axis=1))
        if self.array.wiring == "fully-connected":
            self._shifters = (np.repeat(self.chains, len(self.ports)), np.tile(self.ports, len(self.chains)))
        else:
            self._shifters = (wired.argmax(axis=0), self.ports)
        self.shifters = len(self._shifters[0])

    def play(
        self,
        phase: np.ndarray,
        attenuation: np.ndarray,
        enabled: np.ndarray,
        digital: np.ndarray | None = None,
    ) -> None:
        """Set each shifter, by chain and then by channel, and the weight of each of `chains`."""
        shape = (self.array.rf_chains, self.array.ports)
        old = self.board.words or Words(
            np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape, bool), fixed_digital(self.array)
        )
        new = Words(old.phase.copy(), old.attenuation.copy(), old.enabled.copy(), old.digital.copy())
        new.phase[self._shifters], new.attenuation[self._shifters] = phase, attenuation
        new.enabled[self._shifters] = enabled
        if digital is not None:
            new.digital[self.chains] = digital
        self.board.play(new if new.enabled.any() else None)

    def silence(self) -> None:
        nothing = np.zeros(self.shifters, int)
        self.play(nothing, nothing, nothing)
