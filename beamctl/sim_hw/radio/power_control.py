"""A link that steps its transmit power to hold the received level."""

import math
from collections.abc import Callable, Iterator

from beamctl.sim_hw.options import ReceiverOptions

_DEFAULT_MARGIN_DB = 3.0


class PowerControl:
    """Each period it takes one step toward the target, unless the level is within a step of it."""

    def __init__(self, options: ReceiverOptions, best_power: float, start_s: float) -> None:
        self._options, self._done = options, start_s // options.power_period_s
        if options.power_target_dbm is None:
            self._target_db = _decibels(best_power) - _DEFAULT_MARGIN_DB
        else:
            self._target_db = options.power_target_dbm - options.noise_dbm - options.snr_db
        self.transmit_db = 0.0

    def steps(self, until_s: float, power_at: Callable[[float], float]) -> Iterator[float]:
        """Catch up, given |hᴴc|² at any time since the last call. Yields the time of each change."""
        options, reach_db = self._options, self._options.power_control_db
        due = until_s // options.power_period_s
        # Older periods than it takes to cross the range leave no trace.
        self._done = max(self._done, due - math.ceil(2 * reach_db / options.power_step_db))
        while self._done < due:
            self._done += 1
            time_s = self._done * options.power_period_s
            short_db = self._target_db - self.transmit_db - _decibels(power_at(time_s))
            if abs(short_db) > options.power_step_db:
                stepped_db = self.transmit_db + math.copysign(options.power_step_db, short_db)
                self.transmit_db = min(max(stepped_db, -reach_db), reach_db)
                yield time_s


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))
