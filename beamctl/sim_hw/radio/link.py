"""From the beam on the air to the figure that the radio reports."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.drivers.contract.words import Words
from beamctl.sim_hw import weather
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.radio.lag import Lag
from beamctl.sim_hw.radio.power_control import PowerControl
from beamctl.sim_hw.radio.receiver import Receiver
from beamctl.sim_hw.truth import Truth


@dataclass(frozen=True)
class Beam:
    """What was put on the array at `since_s`, and the channel that it meets at any time."""

    words: Words | None
    since_s: float
    truth_at: Callable[[float], Truth]


class Link:
    def __init__(
        self, options: SimOptions, rng: np.random.Generator, best_power: float, start_s: float
    ) -> None:
        self._options, self._receiver = options, Receiver(options, rng)
        self._beam: Beam | None = None
        self._control = PowerControl(options, best_power, start_s) if options.power_control_db else None
        self._transmit_db = 0.0
        lags = options.lag_s or options.average_s or options.refresh_s
        self._lag = Lag(options, lambda _: 0.0) if lags else None
        self._shown: tuple[float, float | None] = (math.nan, None)

    def change(self, beam: Beam) -> None:
        self.transmit_db(beam.since_s)
        self._beam = beam
        self._remember(beam.since_s)

    def transmit_db(self, time_s: float) -> float:
        """Let power control catch up to this time, and say what it has added."""
        if self._control:
            for step_s in self._control.steps(time_s, lambda time_s: self._power(self._beam, time_s)):
                self._transmit_db = self._control.transmit_db
                self._remember(step_s)
        return self._transmit_db

    def iq(self, time_s: float) -> complex:
        """A pilot on the carrier, which is always fresh."""
        return self._receiver.iq(10 ** (self.transmit_db(time_s) / 20) * self._response(time_s))

    def rssi_dbm(self, time_s: float) -> float | None:
        amplitude = 10 ** (self.transmit_db(time_s) / 20)
        if self._lag:
            if (shown_s := self._lag.shown_s(time_s)) != self._shown[0]:
                self._shown = shown_s, self._receiver.rssi_dbm(math.sqrt(self._lag.power(shown_s)), time_s)
            return self._shown[1]
        if self._options.bandwidth:
            return self._receiver.rssi_dbm(amplitude * math.sqrt(self._power(self._beam, time_s)), time_s)
        return self._receiver.rssi_dbm(amplitude * self._response(time_s), time_s)

    def _remember(self, time_s: float) -> None:
        if self._lag:
            beam, gain = self._beam, 10 ** (self._transmit_db / 10)
            self._lag.change(time_s, lambda time_s: gain * self._power(beam, time_s))

    def _words(self, beam: Beam | None, time_s: float) -> Words | None:
        return beam.words if beam and weather.last_reset_s(self._options, time_s) <= beam.since_s else None

    def _power(self, beam: Beam | None, time_s: float) -> float:
        words = self._words(beam, time_s)
        return beam.truth_at(time_s).power(words) if beam and words else 0.0

    def _response(self, time_s: float) -> complex:
        words = self._words(self._beam, time_s)
        return self._beam.truth_at(time_s).response(words) if self._beam and words else 0j
