"""A pattern's peak, beamwidth and sidelobes, from levels that may be noisy, stepped or missing.

Measured and predicted patterns go through the same functions, so that they can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.beams.beam_set import unit_vectors

HALF_POWER_DB = 10 * np.log10(2)
# A lobe counts as separate if a dip this deep parts it from the main one. Less would take a meter's jitter or
# a wide beam's ripple for a sidelobe, and more would miss sidelobes whose nulls are filled in.
_PARTING_DB = 2.0
_UNDETECTED_DB = -1000.0


@dataclass(frozen=True)
class MainLobe:
    """`width_deg` is between the half-power points, and is None unless the cut holds both."""

    angle_deg: float
    level_db: float
    width_deg: float | None


def main_lobe(angles_deg: np.ndarray, levels_db: np.ndarray, top: int) -> MainLobe:
    """The lobe around the sample `top` of a cut along ascending angles. NaN levels are passed over."""
    detected = np.isfinite(levels_db)
    angles_deg, levels_db, top = angles_deg[detected], levels_db[detected], int(detected[:top].sum())
    angle_deg, level_db = float(angles_deg[top]), float(levels_db[top])
    low, high = _ends(levels_db, top, level_db - HALF_POWER_DB)
    # A parabola through the lobe's top averages out a meter's steps, and finds a peak between samples.
    # An array's lobe is symmetric in the sine of the angle; in the angle itself, it leans from boresight.
    fitted = slice(min(low + 1, top - 1), max(high, top + 2))
    if 0 < top < len(levels_db) - 1:
        near_deg, near_db = angles_deg[fitted], levels_db[fitted]
        in_front = (ahead := np.abs(near_deg) <= 90).sum() > 2 and abs(angle_deg) < 90
        along, near_db = (
            (np.sin(np.radians(near_deg[ahead])), near_db[ahead]) if in_front else (near_deg, near_db)
        )
        curve, slope, middle = np.polyfit(along - along.mean(), near_db, 2)
        if curve < -1e-9 and along[0] < (peak := along.mean() - slope / (2 * curve)) < along[-1]:
            angle_deg, level_db = (
                np.degrees(np.arcsin(peak)) if in_front else peak,
                middle - slope**2 / (4 * curve),
            )
    half_db = min(level_db - HALF_POWER_DB, levels_db[top])
    low, high = _ends(levels_db, top, half_db)
    if low < 0 or high == len(levels_db):
        return MainLobe(float(angle_deg), float(level_db), None)
    amplitudes = 10 ** ((levels_db - half_db) / 20)
    first, last = (np.interp(1, amplitudes[at], angles_deg[at]) for at in ([low, low + 1], [high, high - 1]))
    return MainLobe(float(angle_deg), float(level_db), float(last - first))


def top_near(
    directions_deg: np.ndarray, levels_db: np.ndarray, aim_deg: tuple[float, float] | None
) -> tuple[int, int]:
    """The highest sample of (rows, columns). Of lobes that are about as high, the one nearest an aim wins."""
    from scipy.ndimage import label, maximum_position

    levels_db = np.nan_to_num(levels_db, nan=_UNDETECTED_DB)
    row, column = np.unravel_index(levels_db.argmax(), levels_db.shape)
    if aim_deg is not None:
        lobes, count = label(levels_db > levels_db.max() - HALF_POWER_DB - _PARTING_DB, np.ones((3, 3)))
        tops = maximum_position(levels_db, lobes, range(1, count + 1))
        strong = (top for top in tops if levels_db[top] >= levels_db.max() - HALF_POWER_DB)
        row, column = min(strong, key=lambda top: np.linalg.norm(directions_deg[top] - aim_deg))
    return int(row), int(column)


def map_peak_deg(
    directions_deg: np.ndarray, levels_db: np.ndarray, top: tuple[int, int]
) -> tuple[float, float] | None:
    """The peak of a map's lobe around `top`, or None for a cut or a lobe that the map does not surround.

    Away from both axes a lobe lies aslant, so the row and the column through `top` each miss its peak.
    """
    from scipy.ndimage import label

    if not all(0 < index < count - 1 for index, count in zip(top, levels_db.shape, strict=True)):
        return None
    lobes, _ = label(levels_db >= levels_db[top] - HALF_POWER_DB)
    fitted = lobes == lobes[top]
    fitted[top[0] - 1 : top[0] + 2, top[1] - 1 : top[1] + 2] = True
    fitted &= np.isfinite(levels_db) & (np.abs(directions_deg[..., 0]) <= 90)
    if not fitted[top]:
        return None
    sines = unit_vectors(directions_deg[fitted])[:, :2]
    left, up = (sines - sines.mean(axis=0)).T
    terms = np.column_stack([left**2, left * up, up**2, left, up, np.ones(len(up))])
    (a, b, c, *slopes, _), _, rank, _ = np.linalg.lstsq(terms, levels_db[fitted], rcond=None)
    if rank < terms.shape[1] or a >= 0 or 4 * a * c <= b**2:
        return None
    peak = sines.mean(axis=0) - np.linalg.solve([[2 * a, b], [b, 2 * c]], slopes)
    if peak @ peak >= 1 or (peak < sines.min(axis=0)).any() or (peak > sines.max(axis=0)).any():
        return None
    return math.degrees(math.atan2(peak[0], math.sqrt(1 - peak @ peak))), math.degrees(math.asin(peak[1]))


def _ends(levels_db: np.ndarray, top: int, threshold_db: float) -> tuple[int, int]:
    """The nearest sample below the threshold on each side, or one past the cut's end."""
    below = np.flatnonzero(levels_db < threshold_db)
    return int(below[below < top].max(initial=-1)), int(below[below > top].min(initial=len(levels_db)))


def sidelobe_db(levels_db: np.ndarray, top: tuple[int, ...]) -> float | None:
    """The highest level of a map or a cut outside the lobe that holds `top`, or None if it has one lobe."""
    from scipy.ndimage import maximum_filter

    levels_db = np.nan_to_num(levels_db, nan=_UNDETECTED_DB)
    # `joined` grows into the highest level that a walk from the top can keep to on its way to each sample.
    joined = np.full(levels_db.shape, _UNDETECTED_DB)
    joined[top] = levels_db[top]
    while not np.array_equal(grown := np.minimum(maximum_filter(joined, 3), levels_db), joined):
        joined = grown
    apart = levels_db[levels_db > joined + _PARTING_DB]
    return float(apart.max()) if apart.size else None
