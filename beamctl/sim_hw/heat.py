"""The chips' temperature, and what it does to each of them."""

import math

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import stream
from beamctl.sim_hw.codes import NEPERS_PER_DB
from beamctl.sim_hw.options import SimOptions

ROOM_C = 25.0
"""Where temperature adds nothing to a port's error."""

# An 8-bit sensor on the die. Nothing in the controller may depend on these.
_CODE_AT_ROOM, _CODES_PER_C = 145, 0.8


def sensor_code(temperature_c: float) -> int:
    return min(max(round(_CODE_AT_ROOM + _CODES_PER_C * (temperature_c - ROOM_C)), 0), 255)


class Heat:
    """The chips warm themselves, and follow the day. Each has its own coefficients."""

    def __init__(self, array: ArraySpec, options: SimOptions) -> None:
        self._options = options
        chip = np.arange(array.ports) // options.chip_ports
        gain, phase = stream(options.error_seed, f"{options.mode} heat").normal(size=(2, chip[-1] + 1))
        db = options.heat_db_per_c + options.chip_db_per_c * gain
        deg = options.heat_deg_per_c + options.chip_deg_per_c * phase
        self._per_c = (NEPERS_PER_DB * db + 1j * np.radians(deg))[chip]
        self.varies = bool(self._per_c.any() and (options.warm_up_c or options.temperature_swing_c))

    def rise_c(self, time_s: float) -> float:
        """How far the chips are above where they started."""
        options = self._options
        warmed_c = -options.warm_up_c * math.expm1(-max(time_s, 0.0) / options.drift_s)
        turns = time_s / options.temperature_period_s
        return warmed_c + options.temperature_swing_c * math.sin(2 * math.pi * turns)

    def gains(self, warmer_c: float) -> np.ndarray:
        """What so many degrees more do to each port, shape (ports,)."""
        return np.exp(self._per_c * warmer_c)
