"""The far end's radio: thermal noise, then an imperfect RSSI."""

import math

import numpy as np

from beamctl.sim_hw.options import ReceiverOptions


class Receiver:
    def __init__(self, options: ReceiverOptions, rng: np.random.Generator) -> None:
        self._options, self._rng = options, rng
        self._relock_at_s = -math.inf

    def iq(self, gain: complex) -> complex:
        """√P·hᴴc + n in √mW, for `gain` = hᴴc."""
        noise = complex(*self._rng.normal(size=2)) / math.sqrt(2)
        return 10 ** (self._options.noise_dbm / 20) * (10 ** (self._options.snr_db / 20) * gain + noise)

    def rssi_dbm(self, gain: complex, time_s: float) -> float | None:
        options = self._options
        level = 20 * math.log10(abs(self.iq(gain))) + options.jitter_db * self._rng.normal()
        if options.lock_dbm is not None and level < options.lock_dbm:
            self._relock_at_s = time_s + options.relock_s
        if time_s <= self._relock_at_s:
            return None
        if options.sensitivity_dbm is not None and level < options.sensitivity_dbm:
            return None
        if options.step_db:
            level = options.step_db * round(level / options.step_db)
        if options.floor_dbm is not None:
            level = max(level, options.floor_dbm)
        if options.saturation_dbm is not None:
            level = min(level, options.saturation_dbm)
        return level
