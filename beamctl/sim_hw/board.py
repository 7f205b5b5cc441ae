"""The `sim` driver: a board that is its own meter, driven by words alone."""

from typing import Any

import numpy as np

from beamctl.drivers.array import ArraySpec
from beamctl.drivers.errors import HardwareError
from beamctl.drivers.words import Words, check_words, fixed_digital
from beamctl.sim_hw.channel import draw_rays, port_gains
from beamctl.sim_hw.impairments import Impairments
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.receiver import Receiver
from beamctl.sim_hw.truth import Truth


class SimBoard:
    """The simulator. `words` is the beam on the air, or None while the array is off."""

    Options = SimOptions

    def __init__(self, array: ArraySpec, **options: Any) -> None:
        self.array, self.options = array, SimOptions(**options)
        self.coherent, self.fixed_drive = self.options.coherent, self.options.fixed_drive
        self.words: Words | None = None
        channel_rng, error_rng, noise_rng = np.random.default_rng(self.options.seed).spawn(3)
        rays = draw_rays(self.options, channel_rng)
        impairments = Impairments.draw(array, self.options, error_rng)
        gains = impairments.ports * port_gains(array, rays, self.options.element_exponent)
        self._truth = Truth(array, rays, impairments, gains)
        self._receiver = Receiver(self.options, noise_rng)

    def truth(self) -> Truth:
        return self._truth

    def identify(self) -> str:
        return f"beamctl simulator, {self.options.channel} channel, seed {self.options.seed}"

    def apply(self, words: Words) -> None:
        try:
            check_words(self.array, words)
            if self.fixed_drive and not np.allclose(words.digital, fixed_digital(self.array)):
                raise ValueError("this board cannot set its drive level")
        except ValueError as error:
            raise HardwareError(f"The simulated board refused a beam: {error}.") from None
        self.words = words

    def off(self) -> None:
        self.words = None

    def read_dbm(self) -> float | None:
        return self._receiver.rssi_dbm(self._response())

    def read_iq(self) -> complex:
        return self._receiver.iq(self._response())

    def close(self) -> None:
        """Nothing to release."""

    def _response(self) -> complex:
        return 0j if self.words is None else self.truth().response(self.words)
