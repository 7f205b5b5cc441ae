"""Whether one fixed beam reads above the others beyond chance, with no model of the beams."""

from collections.abc import Sequence

import numpy as np
import scipy

from beamctl.calibration.beams.levels import BeamLevels
from beamctl.calibration.presence import is_present

# The chance that noise passes one look. A run takes several, and may err once in 2,000.
_FALSE_ALARM = 1e-4
# No meter is taken to be steadier than this, since a stepped one can seem perfect.
_LEAST_SPREAD_DB = 0.15
# The spread of fewer levels than this says too little of a meter's.
_FEWEST_FOR_SPREAD = 6


def leads_beyond_chance(readings: BeamLevels, main_lobe: Sequence[int]) -> bool:
    """Of the beam that was read last, in turn with a partner. Those in its `main_lobe` do not count."""
    places, levels = readings.beams, np.array(readings.levels_dbm, float)
    start = len(places)
    while start >= 2 and places[start - 2 : start] == places[-2:]:
        start -= 2
    chosen, partner = levels[start + 1 :: 2], levels[start::2]
    others = np.r_[partner, levels[:start][~np.isin(places[:start], main_lobe)]]
    first, *repeats = levels[np.equal(places, places[-1])]
    if len(chosen) < 2:
        # A beam may have been chosen for a glitch, and glitch again. It seldom does so three times in all.
        return len(repeats) > 1 and is_present([np.min([first, *repeats])], others, _FALSE_ALARM)
    # Its earlier repeats count too, but for those it was picked from all the beams that were read again.
    picked_from = int(np.count_nonzero(readings.tries > 1))
    return (
        is_present(chosen, partner, _FALSE_ALARM)
        or is_present(chosen, others, _FALSE_ALARM)
        or is_present(repeats, others, _FALSE_ALARM / picked_from)
        or _chance_on_a_steady_meter(chosen, partner, others) < _FALSE_ALARM
    )


def _chance_on_a_steady_meter(chosen: np.ndarray, partner: np.ndarray, others: np.ndarray) -> float:
    """Student's t, which proves a lead of a dB or two that no ratio of powers would.

    It takes the least of the chosen beam's levels, so that no glitch passes; the greater of the others' mean
    and the partner's highest, so that no drift does; and one of the meter's steps off the lead.
    """
    if len(others) < _FEWEST_FOR_SPREAD or np.isnan(np.r_[chosen, others]).any():
        return 1.0
    step_db = np.diff(np.unique(np.r_[chosen, others])).min(initial=np.inf)
    lead_db = chosen.min() - max(others.mean(), partner.max()) - step_db
    error_db = max(others.std(ddof=1), _LEAST_SPREAD_DB) * np.sqrt(1 / len(chosen) + 1 / len(others))
    return float(scipy.special.stdtr(len(others) - 1, -lead_db / error_db))
