"""The `sim` driver: a board that is its own meter, driven by words alone."""

from typing import Any

import numpy as np

from beamctl.core.clock import Clock, SystemClock
from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, check_words, fixed_digital
from beamctl.sim_hw import weather
from beamctl.sim_hw.channel import Rays, draw_rays, port_gains
from beamctl.sim_hw.clocks import PROCESS_START_S
from beamctl.sim_hw.impairments import Impairments
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.receiver import Receiver
from beamctl.sim_hw.truth import Truth
from beamctl.sim_hw.two_ends import Air, End


class SimBoard:
    """The simulator. Its weather runs on `clock` if one is given, and otherwise in real time."""

    Options = SimOptions

    def __init__(self, array: ArraySpec, clock: Clock | None = None, **options: Any) -> None:
        self.array, self.options = array, SimOptions(**options)
        self.coherent, self.fixed_drive = self.options.coherent, self.options.fixed_drive
        self._clock, self._started_s = (clock, 0.0) if clock else (SystemClock(), PROCESS_START_S)
        self._check_driver()
        self._words: Words | None = None
        self._applied_s = self._time_s()
        channel_rng, error_rng, *noise_rngs = np.random.default_rng(self.options.seed).spawn(4)
        self._rays = draw_rays(self.options, channel_rng)
        self._impairments = Impairments.draw(array, self.options, error_rng)
        self._receiver = Receiver(self.options, noise_rngs[self.options.end == "b"])
        self._calm = self._truth_of(self._rays)
        self._air = self.options.air and Air(self.options.air, End(array, self.options, self._started_s))

    @property
    def words(self) -> Words | None:
        """The beam on the air, or None while the array is off."""
        return None if self._lost_beam() else self._words

    def truth(self) -> Truth:
        """This instant's channel. With two ends, it runs through the far end's present beam."""
        if self._air:
            if heard := self._air.listen():
                return self._truth_of(heard[0].rays(self._clock.now(), heard[1]))
            return self._truth_of(Rays(self._rays.angles_deg, 0 * self._rays.gains))
        if weather.is_calm(self.options):
            return self._calm
        return self._truth_of(weather.weathered(self._rays, self.options, self._time_s()))

    def pair_loss_db(self) -> float:
        """How far the two ends' beams fall below the best pair of beams, up to 90 dB."""
        heard = self._air.listen() if self._air else None
        share = abs(self._response()) ** 2 / heard[0].best_power(self._clock.now()) if heard else 0.0
        return float(-10 * np.log10(max(share, 1e-9)))

    def identify(self) -> str:
        return f"beamctl simulator, {self.options.channel} channel, seed {self.options.seed}"

    def apply(self, words: Words) -> None:
        self._check_driver()
        try:
            check_words(self.array, words)
            if self.fixed_drive and not np.allclose(words.digital, fixed_digital(self.array)):
                raise ValueError("this board cannot set its drive level")
        except ValueError as error:
            raise HardwareError(f"The simulated board refused a beam: {error}.") from None
        self.play(words)

    def play(self, words: Words | None) -> None:
        """Set the array without any check, as an emulated device does."""
        self._words, self._applied_s = words, self._time_s()
        if self._air:
            feed = 0.0 if words is None else self._impairments.feed(self.array, words)
            self._air.radiate(self._impairments.ports * feed)

    def off(self) -> None:
        self._check_driver()
        self.play(None)

    def has_reset(self) -> bool:
        self._check_driver()
        return self._lost_beam()

    def read_dbm(self) -> float | None:
        return self._receiver.rssi_dbm(self._dwell())

    def read_iq(self) -> complex:
        return self._receiver.iq(self._dwell())

    def close(self) -> None:
        """Nothing to release."""

    def _time_s(self) -> float:
        return self._clock.now() - self._started_s

    def _truth_of(self, rays: Rays) -> Truth:
        gains = self._impairments.ports * port_gains(self.array, rays, self.options.element_exponent)
        return Truth(self.array, rays, self._impairments, gains)

    def _lost_beam(self) -> bool:
        return weather.last_reset_s(self.options, self._time_s()) > self._applied_s

    def _check_driver(self) -> None:
        if weather.is_faulty(self.options, self._time_s()):
            raise HardwareError(
                "The simulated board does not answer. Wait for the fault in board.events to end."
            )

    def _dwell(self) -> complex:
        self._clock.sleep(self.options.reading_s)
        self._check_driver()
        return self._response()

    def _response(self) -> complex:
        words = self.words
        return 0j if words is None else self.truth().response(words)
