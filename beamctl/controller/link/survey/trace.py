"""Levels over directions beside their prediction, which is what a scan and a beam's pattern both give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.controller.link.shape.lobes import HALF_POWER_DB, main_lobe, map_peak_deg, sidelobe_db, top_near

# The share of the amplitudes' variance that a prediction must explain to pass without a note. A good array in
# a fair chamber is above 0.9. An uncalibrated one is mostly below this, or else has a second lobe.
FAIR_LIKENESS = 0.6
_SECOND_LOBE_DB = -7.0


@dataclass(frozen=True, eq=False)
class Trace:
    """`directions_deg` has shape (elevations, azimuths, 2), and each set of levels (elevations, azimuths).

    NaN is a level that was not detected, or not predicted. Predictions are gains, with no absolute level.
    They are for the probe where it stands. If that is near, `distant_db` and `distant_cross_db` are those
    that it would get far away. `total_db` is far away too, with both polarizations added.
    """

    directions_deg: np.ndarray
    levels_dbm: np.ndarray
    predicted_db: np.ndarray
    cross_dbm: np.ndarray | None = None
    predicted_cross_db: np.ndarray | None = None
    distant_db: np.ndarray | None = None
    distant_cross_db: np.ndarray | None = None
    total_db: np.ndarray | None = None

    @property
    def far_db(self) -> np.ndarray:
        return self.predicted_db if self.distant_db is None else self.distant_db

    @property
    def likeness(self) -> float | None:
        """The share of the amplitudes' variance that the prediction explains, if there is enough to tell."""
        both = np.isfinite(self.levels_dbm + self.predicted_db)
        measured, predicted = (levels[both] for levels in (self.levels_dbm, self.predicted_db))
        if both.sum() < 5 or np.ptp(predicted) < HALF_POWER_DB:
            return None
        if not np.ptp(measured):
            return 0.0
        return max(float(np.corrcoef(10 ** (measured / 20), 10 ** (predicted / 20))[0, 1]), 0.0) ** 2


def listed(values: np.ndarray) -> list[float | None]:
    """Flat and rounded for JSON and CSV, with None for NaN."""
    return [value if math.isfinite(value) else None for value in (np.ravel(values).round(3) + 0.0).tolist()]


def points_json(trace: Trace) -> dict[str, Any]:
    """Lists of equal length, with azimuth running fastest. The prediction takes the measured peak."""
    offset_db = np.fmax.reduce(trace.levels_dbm, None) - np.fmax.reduce(trace.predicted_db, None)
    columns = {
        "azimuth_deg": trace.directions_deg[..., 0],
        "elevation_deg": trace.directions_deg[..., 1],
        "level_dbm": trace.levels_dbm,
        "predicted_dbm": trace.predicted_db + offset_db,
    }
    if trace.cross_dbm is not None and trace.predicted_cross_db is not None:
        columns["cross_polar_dbm"] = trace.cross_dbm
        columns["predicted_cross_polar_dbm"] = trace.predicted_cross_db + offset_db
    if trace.distant_db is not None:
        columns["far_field_dbm"] = trace.distant_db + offset_db
    points = {name: listed(values) for name, values in columns.items()}
    return {"shape": list(trace.levels_dbm.shape), "points": points}


def trace_json(trace: Trace, aim_deg: tuple[float, float] | None = None) -> dict[str, Any]:
    """The points, and the same figures for the measurement and for each prediction at those points.

    `aim_deg` tells the main lobe from a grating lobe that is as strong.
    """
    measured = _figures(trace.directions_deg, trace.levels_dbm, trace.cross_dbm, "level_dbm", aim_deg)
    predicted = _figures(
        trace.directions_deg, trace.predicted_db, trace.predicted_cross_db, "gain_db", aim_deg
    )
    far_field = None
    if trace.distant_db is not None:
        far_field = _figures(
            trace.directions_deg, trace.distant_db, trace.distant_cross_db, "gain_db", aim_deg
        )
    return {"measured": measured, "predicted": predicted, "far_field": far_field} | points_json(trace)


def _figures(
    directions_deg: np.ndarray,
    levels_db: np.ndarray,
    cross_db: np.ndarray | None,
    peak_key: str,
    aim_deg: tuple[float, float] | None,
) -> dict[str, Any] | None:
    if np.isnan(levels_db).all():
        return None
    row, column = top_near(directions_deg, levels_db, aim_deg)
    across = main_lobe(directions_deg[row, :, 0], levels_db[row], column)
    down = main_lobe(directions_deg[:, column, 1], levels_db[:, column], row)
    peak_db = across.level_db + down.level_db - float(levels_db[row, column])
    other_db = sidelobe_db(levels_db, (row, column))
    main = levels_db >= levels_db[row, column] - HALF_POWER_DB
    crossed_db = np.nan if cross_db is None else np.fmax.reduce(cross_db[main]) - peak_db
    peak_deg = map_peak_deg(directions_deg, levels_db, (row, column)) or (across.angle_deg, down.angle_deg)
    return {
        "azimuth_deg": peak_deg[0],
        "elevation_deg": peak_deg[1],
        peak_key: peak_db,
        "azimuth_beamwidth_deg": across.width_deg,
        "elevation_beamwidth_deg": down.width_deg,
        "sidelobe_db": None if other_db is None else other_db - peak_db,
        "cross_polar_db": None if np.isnan(crossed_db) else float(crossed_db),
    }


def is_unlike(trace: Trace, found: Mapping[str, Any]) -> bool:
    """Whether the measurement belies the prediction. `found` is the trace's JSON object."""
    if trace.likeness is None:
        return False
    measured_db, predicted_db = (found[side]["sidelobe_db"] for side in ("measured", "predicted"))
    allowed_db = (
        _SECOND_LOBE_DB if predicted_db is None else max(_SECOND_LOBE_DB, predicted_db + HALF_POWER_DB)
    )
    return trace.likeness < FAIR_LIKENESS or (measured_db is not None and measured_db > allowed_db)


def edge_notes(trace: Trace, aim_deg: tuple[float, float] | None = None) -> list[str]:
    """A peak at the edge of what was measured may be only the flank of one beyond it."""
    if np.isnan(trace.levels_dbm).all():
        return []
    top = top_near(trace.directions_deg, trace.levels_dbm, aim_deg)
    return [
        f"The highest level is at the end of the {name} span, so the peak may lie beyond it. Widen --{name}."
        for name, index, count in zip(("elevation", "azimuth"), top, trace.levels_dbm.shape, strict=True)
        if count > 1 and index in (0, count - 1)
    ]
