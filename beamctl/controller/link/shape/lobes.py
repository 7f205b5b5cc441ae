"""A pattern's peak, beamwidth and sidelobes, from levels that may be noisy, stepped or missing.

Measured and predicted patterns go through the same functions, so that they can be compared.
"""

from dataclasses import dataclass

import numpy as np

HALF_POWER_DB = 10 * np.log10(2)
# A lobe counts as separate if a dip this deep parts it from the main one. Less would take a meter's jitter or
# a wide beam's ripple for a sidelobe, and more would miss sidelobes whose nulls are filled in.
_PARTING_DB = 2.0
_UNHEARD_DB = -1000.0


@dataclass(frozen=True)
class MainLobe:
    """`width_deg` is between the half-power points, and is None unless the cut holds both."""

    angle_deg: float
    level_db: float
    width_deg: float | None


def main_lobe(angles_deg: np.ndarray, levels_db: np.ndarray, top: int) -> MainLobe:
    """The lobe around the sample `top` of a cut along ascending angles. NaN levels are passed over."""
    heard = np.isfinite(levels_db)
    angles_deg, levels_db, top = angles_deg[heard], levels_db[heard], int(heard[:top].sum())
    angle_deg, level_db = float(angles_deg[top]), float(levels_db[top])
    low, high = _ends(levels_db, top, level_db - HALF_POWER_DB)
    # A parabola through the lobe's top averages out a meter's steps, and finds a peak between samples.
    fitted = slice(min(low + 1, top - 1), max(high, top + 2))
    if 0 < top < len(levels_db) - 1:
        offsets_deg = angles_deg[fitted] - angle_deg
        curve, slope, middle = np.polyfit(offsets_deg, levels_db[fitted], 2)
        if curve < -1e-9 and offsets_deg[0] < (shift_deg := -slope / (2 * curve)) < offsets_deg[-1]:
            angle_deg, level_db = angle_deg + shift_deg, middle + slope * shift_deg / 2
    half_db = min(level_db - HALF_POWER_DB, levels_db[top])
    low, high = _ends(levels_db, top, half_db)
    if low < 0 or high == len(levels_db):
        return MainLobe(float(angle_deg), float(level_db), None)
    amplitudes = 10 ** ((levels_db - half_db) / 20)
    first, last = (np.interp(1, amplitudes[at], angles_deg[at]) for at in ([low, low + 1], [high, high - 1]))
    return MainLobe(float(angle_deg), float(level_db), float(last - first))


def _ends(levels_db: np.ndarray, top: int, threshold_db: float) -> tuple[int, int]:
    """The nearest sample below the threshold on each side, or one past the cut's end."""
    below = np.flatnonzero(levels_db < threshold_db)
    return int(below[below < top].max(initial=-1)), int(below[below > top].min(initial=len(levels_db)))


def sidelobe_db(levels_db: np.ndarray, top: tuple[int, ...]) -> float | None:
    """The highest level of a map or a cut outside the lobe that holds `top`, or None if it has one lobe."""
    from scipy.ndimage import maximum_filter

    levels_db = np.nan_to_num(levels_db, nan=_UNHEARD_DB)
    # `joined` grows into the highest level that a walk from the top can keep to on its way to each sample.
    joined = np.full(levels_db.shape, _UNHEARD_DB)
    joined[top] = levels_db[top]
    while not np.array_equal(grown := np.minimum(maximum_filter(joined, 3), levels_db), joined):
        joined = grown
    apart = levels_db[levels_db > joined + _PARTING_DB]
    return float(apart.max()) if apart.size else None
