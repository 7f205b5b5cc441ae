"""A calibration of an array whose temperature changed while it was measured."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.operating.model import DB_PER_DEGREE
from beamctl.calibration.operating.point import SAME_TEMPERATURE, SCALES, Temperature
from beamctl.controller.link.calibrate.result import Calibration

# Chips drift against each other by about this much (RMS) for each °C, or each code of a sensor.
_PHASE_DEG_PER_DEGREE = 0.5
# The temperature that the readings stand for is known to about this share of its change.
_UNKNOWN_SHARE = 0.25


def with_warming(
    found: Calibration, before: Temperature, after: Temperature
) -> tuple[Calibration, Temperature]:
    """The result with what that change may cost it, and the temperature that it holds at.

    The fit cannot see that cost, because it averages each port over the run.
    """
    if (change := after.apart(before) or 0.0) <= SAME_TEMPERATURE:
        return found, before
    ends = ((before.on(scale), after.on(scale)) for scale in SCALES)
    middle = Temperature(*(None if a is None or b is None else (a + b) / 2 for a, b in ends))
    doubt, level = _UNKNOWN_SHARE * change, found.response.level
    level = level and replace(level, std_db=float(np.hypot(level.std_db, DB_PER_DEGREE * doubt)))
    phase_std = np.radians(_PHASE_DEG_PER_DEGREE * doubt)
    note = (
        f"The array went from {before} to {after} meanwhile, so the result is kept for {middle} and is less "
        "accurate. Let it settle, and measure again."
    )
    widened = replace(
        found,
        response=replace(found.response, level=level),
        gains_std=np.minimum(np.hypot(found.gains_std, np.sqrt(2) * phase_std), 1),
        notes=(*found.notes, note),
    )
    return widened, middle
