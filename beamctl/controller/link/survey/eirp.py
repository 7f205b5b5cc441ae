"""A beam's EIRP from its measured peak, with a standard uncertainty.

    EIRP = peak level + range loss + polarization loss + near-field loss

The range loss is Friis's. The polarization loss is what a linear probe misses of both polarizations' sum: it
is measured if the probe also went round crossed, and otherwise predicted. The near-field loss is predicted.
Their errors and the readings' are independent, so they add in squares. The stated distance, probe gain and
cable loss, and the meter's own calibration, are taken as true: their errors are the user's to add.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beamctl.calibration.aperture.near_field import wavelength_m
from beamctl.controller.link.shape.lobes import HALF_POWER_DB
from beamctl.controller.link.survey.distance_cost import likeness_to_far
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.trace import Trace, is_unlike
from beamctl.drivers.contract.array import ArraySpec

CROSSED_DB = 10.0
"""A probe that loses more than this is nearly crossed with the beam, and hears mostly its own leakage."""

# How well a probe's slant is set by eye against a level. At 45° to the beam, it is worth 0.3 dB.
_SLANT_STD_DEG = 2.0
# The share of the near-field loss that is in doubt at best, for the probe's phase centre and the elements'.
_NEAR_FIELD_SHARE = 0.1
# The readings' part where too few lie in the main lobe to show their scatter: a 1 dB step has this error.
_UNSEEN_SCATTER_DB = 0.3
# The peak of a fitted parabola has this much more error than the mean of its points.
_PEAK_OVER_MEAN = 1.5
# A horn's gain times the square of its beamwidth in degrees, by the usual rule of thumb.
_GAIN_TIMES_SQUARE_DEG = 30_000
_DB_A_NEPER = 20 / np.log(10)


def measured_eirp(
    trace: Trace, found: Mapping[str, Any], probe: ChamberProbe, array: ArraySpec
) -> tuple[dict[str, Any] | None, list[str]]:
    """The EIRP's terms, or None if there is none; and notes. `found` has the trace's figures.

    A loss is None, and left out of the sum, if the beam is fixed and nothing is known of its weights.
    """
    if probe.gain_dbi is None or found["measured"] is None:
        return None, []
    if probe.array_receives:
        return None, ["The array is receiving, so it has no EIRP."]
    if probe.distance_m is None:
        return None, ["calibration.probe_gain_dbi gives EIRP only with calibration.distance_m. Add that."]
    lobe = _main_lobe(trace, found["measured"])
    crossed_db = _measured_polarization_loss_db(trace, lobe)
    polarization_db = _predicted_polarization_loss_db(trace, lobe) if crossed_db is None else crossed_db
    if aligned := crossed_db is None and probe.is_aligned(array):
        polarization_db = 0.0
    if crossed_db is None and (polarization_db or 0.0) > CROSSED_DB:
        return None, [
            "The probe is nearly crossed with the beam, so there is no EIRP. Roll it, and give its slant."
        ]
    near_db = found["far_field"] and found["far_field"]["gain_db"] - found["predicted"]["gain_db"]
    # Where the pattern belies the prediction, a loss that rests on it is as uncertain as it is large.
    unlike = is_unlike(trace, found)
    predicted_db = 0.0 if crossed_db is not None else polarization_db or 0.0
    near_share = 1.0 if unlike else np.clip(2 * abs(likeness_to_far(trace)), _NEAR_FIELD_SHARE, 2.0)
    stds_db = {
        "readings_std_db": _readings_std_db(trace, lobe),
        "polarization_std_db": predicted_db if unlike else _slant_std_db(predicted_db),
        "near_field_std_db": 0.0
        if near_db is None
        else float(np.hypot(near_share * near_db, _horn_taper_db(probe, array))),
    }
    losses_db = {
        "range_loss_db": probe.range_loss_db(array),
        "polarization_loss_db": polarization_db,
        "near_field_loss_db": near_db,
    }
    total = {
        "eirp_dbm": found["measured"]["level_dbm"] + sum(loss_db or 0.0 for loss_db in losses_db.values()),
        "eirp_std_db": float(np.linalg.norm(list(stds_db.values()))),
    }
    notes = []
    if near_db is None:
        notes.append(
            "The EIRP does not allow for the near field, as the beam's weights are not known: the probe must "
            "be far away" + (", and aligned with the array." if crossed_db is None else ".")
        )
    elif aligned:
        notes.append("With no slant given, the EIRP takes the probe to match the array's polarization.")
    return total | losses_db | stds_db, notes


def eirp_json(found: Mapping[str, Any], terms: Mapping[str, Any] | None) -> dict[str, Any]:
    """What the EIRP adds to a trace's JSON object. Its column is every level, moved as the peak's is."""
    if terms is None:
        return {"eirp_dbm": None, "eirp_std_db": None, "eirp_terms": None}
    parts, points = dict(terms), found["points"]
    total = {key: parts.pop(key) for key in ("eirp_dbm", "eirp_std_db")}
    column = as_eirp(points["level_dbm"], total["eirp_dbm"] - found["measured"]["level_dbm"])
    return total | {"eirp_terms": parts, "points": points | {"eirp_dbm": column}}


def as_eirp(levels_dbm: list[float | None], offset_db: float) -> list[float | None]:
    return [None if level is None else round(level + offset_db, 3) for level in levels_dbm]


def _main_lobe(trace: Trace, peak: Mapping[str, Any]) -> np.ndarray:
    """The points joined to the measured peak above a quarter of its power, in the trace's shape."""
    from scipy.ndimage import label

    away = np.linalg.norm(trace.directions_deg - [peak["azimuth_deg"], peak["elevation_deg"]], axis=-1)
    top = np.unravel_index(np.where(np.isnan(trace.levels_dbm), np.inf, away).argmin(), away.shape)
    lobes, _ = label(trace.levels_dbm >= trace.levels_dbm[top] - 2 * HALF_POWER_DB)
    return lobes == lobes[top]


def _measured_polarization_loss_db(trace: Trace, lobe: np.ndarray) -> float | None:
    """A crossed level that was too faint to hear counts as nothing."""
    if trace.cross_dbm is None:
        return None
    along, across = (np.nansum(10 ** (levels[lobe] / 10)) for levels in (trace.levels_dbm, trace.cross_dbm))
    return float(10 * np.log10(1 + across / along))


def _predicted_polarization_loss_db(trace: Trace, lobe: np.ndarray) -> float | None:
    if trace.total_db is None:
        return None
    total, taken = (np.nansum(10 ** (levels[lobe] / 10)) for levels in (trace.total_db, trace.far_db))
    return max(float(10 * np.log10(total / taken)), 0.0) if taken else None


def _horn_taper_db(probe: ChamberProbe, array: ArraySpec) -> float:
    """What a horn of the probe's gain would lose over the array, if its beam is Gaussian.

    Its true pattern is not known, so this is a doubt and not a correction.
    """
    assert probe.distance_m is not None and probe.gain_dbi is not None
    radii_m = np.linalg.norm(array.element_places, axis=1) * wavelength_m(array)
    off_axis_deg = np.degrees(np.arctan(radii_m / probe.distance_m))
    width_squared = _GAIN_TIMES_SQUARE_DEG / 10 ** (probe.gain_dbi / 10)
    return float(4 * HALF_POWER_DB * np.mean(off_axis_deg**2) / width_squared)


def _slant_std_db(loss_db: float) -> float:
    """A linear probe at θ to the beam loses cos θ, whose logarithm changes as tan θ."""
    return float(_DB_A_NEPER * np.sqrt(10 ** (loss_db / 10) - 1) * np.radians(_SLANT_STD_DEG))


def _readings_std_db(trace: Trace, lobe: np.ndarray) -> float:
    """From the main lobe's scatter about the prediction, less a slope, which is a pointing error."""
    misses_db = (trace.levels_dbm - trace.predicted_db)[lobe]
    known = np.isfinite(misses_db)
    terms = np.column_stack([np.ones(known.sum()), trace.directions_deg[lobe][known]])
    spare = known.sum() - (np.linalg.matrix_rank(terms) if known.any() else 0)
    if spare < 2:
        return _UNSEEN_SCATTER_DB
    scatter_db = misses_db[known] - terms @ np.linalg.lstsq(terms, misses_db[known], rcond=None)[0]
    return float(_PEAK_OVER_MEAN * np.sqrt(scatter_db @ scatter_db / spare / known.sum()))
