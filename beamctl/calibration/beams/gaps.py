"""Whether a stronger lobe may hide between the beams that were read.

The chart has one path. But what was found may be an echo, or a sidelobe, which is shaped just like a main
lobe. No reading near it can tell. Only readings elsewhere can, by leaving a stronger lobe no room.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.beams.charts import Chart
from beamctl.calibration.beams.levels import BeamLevels

# A lobe counts if it has this many times the power of the strongest level so far.
_STRONGER = 2.0
# A beam rules it out by reading this many times less than the lobe would give it. Less trusts noise too far.
_SHORTFALL = 1.6
# Under this share of its peak power, a beam may have a null where the chart has none, and rules nothing out.
_SUREST_GAIN = 0.06
# The odds that what is found first is an echo, with all the sky still open. Higher odds, here and below,
# spend more readings on gaps and draw more notes.
_ODDS_OF_AN_ECHO = 0.25
# Measured patterns know their own sidelobes. Otherwise, it may be a sidelobe next to the main lobe, in which
# case that lies where the strongest beam still has this gain: within three widths or so.
_ODDS_OF_A_SIDELOBE = 0.15
_NEAR_GAIN = 0.006
# Or it may be clutter: the sidelobes that an array's errors put anywhere.
_ODDS_OF_CLUTTER = 1.0
# The odds fall once the weaker beams have less than this share of its power, since clutter is never so high.
_CLUTTER_FLOOR = 0.04
# They also fall if those beams differ by less than this. They then show the meter's floor, and no clutter.
_CLUTTER_SPREAD_DB = 1.5
# The narrowest beams that a maker is likely to use. A narrower sheet would have every beam read.
_NARROW_SHEET = 1


@dataclass(frozen=True)
class Gaps:
    """The `chance` that a stronger lobe was missed, and the beam that would do most to rule one out.

    Reading that beam would take `next_share` off the chance.
    """

    chance: float
    next_beam: int
    next_share: float


def gaps_in(chart: Chart, sheet: int, prior: np.ndarray, levels: BeamLevels) -> Gaps:
    """The lobe that was found is as wide as this `sheet` of the chart has it. Some beam must be detected."""
    read = np.flatnonzero(levels.tries)
    powers = 10 ** ((levels.means_dbm[read] - np.nanmax(levels.means_dbm)) / 10)
    powers = np.nan_to_num(powers, nan=np.nanmin(powers) / _STRONGER)
    floor = float(np.quantile(powers, 0.25))

    def least_gain(power: np.ndarray | float) -> np.ndarray:
        """The gain toward a cell with which a beam that read this power rules the cell out."""
        return np.maximum((_SHORTFALL * power - floor) / (_STRONGER - floor), _SUREST_GAIN).astype(np.float32)

    def open_odds(sheet: int, anywhere: float, nearby: float) -> tuple[float, np.ndarray]:
        """The odds that are left on one sheet, and how much of them each beam would rule out."""
        cells = slice(*np.searchsorted(chart.sheets, [sheet, sheet + 1]))
        gains, weights = chart.powers[:, cells], prior[cells]
        near = weights * (gains[levels.ranked[0]] > _NEAR_GAIN)
        odds = (anywhere * weights / weights.sum() + nearby * near / (near.sum() + 1e-30)).astype(np.float32)
        left = np.flatnonzero((gains[read] < least_gain(powers)[:, None]).all(axis=0))
        return float(odds[left].sum()), (gains.take(left, axis=1) >= least_gain(floor)) @ odds[left]

    total, covered = open_odds(sheet, _ODDS_OF_AN_ECHO, _ODDS_OF_A_SIDELOBE * (not chart.measured))
    if not chart.measured:
        # Clutter says nothing of how wide the beams are, so they may be narrow.
        more, also_covered = open_odds(min(sheet, _NARROW_SHEET), _odds_of_clutter(powers, floor), 0)
        total, covered = total + more, covered + also_covered
    beam = int(np.where(levels.tries, -1, covered).argmax())
    return Gaps(total / (1 + total), beam, float(covered[beam]) / (total + 1e-30))


def _odds_of_clutter(powers: np.ndarray, floor: float) -> float:
    """From the beams' powers and the usual weak one's, both over the strongest."""
    unevenness_db = np.std(10 * np.log10(powers[powers <= np.quantile(powers, 0.6)]))
    return (
        _ODDS_OF_CLUTTER * (min(1, floor / _CLUTTER_FLOOR) * min(1, unevenness_db / _CLUTTER_SPREAD_DB)) ** 2
    )
