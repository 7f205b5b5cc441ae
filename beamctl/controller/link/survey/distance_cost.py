"""What a probe's distance costs a pattern: the prediction at the probe, against the one far away.

A near probe sees the array's edges lag. That lowers the peak, fills the first nulls and lifts the first
sidelobes, until they are only shoulders of the main lobe. A search for separate lobes would then miss them,
so both patterns are read where the far one has its nulls and sidelobes, on the cuts through its peak.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from beamctl.controller.link.shape.lobes import HALF_POWER_DB, top_near
from beamctl.controller.link.survey.trace import Trace

SIDELOBE_TOLERANCE_DB = 1.0
"""A probe is far enough for a beam's sidelobes once it lifts them by no more than this."""

# Multiples of 2D²/λ that are tried for that. The last is enough for sidelobes of 60 dB.
_TRIED_DISTANCES = (1, 1.5, 2, 3, 4, 6, 8, 12, 16)
# A loss of gain that a user should hear of. At 2D²/λ it is about 0.06 dB.
_NOTABLE_LOSS_DB = 0.2

Predictor = Callable[[float, np.ndarray], np.ndarray]
"""From a distance in metres and flat indices of a trace's points, to the gains in dB predicted there."""


class _Landmarks:
    """A far pattern's `main` lobe, first `nulls`, and all from its first `sidelobes` on, as flat indices."""

    def __init__(self, trace: Trace, aim_deg: tuple[float, float] | None) -> None:
        far_db = trace.far_db
        row, column = top_near(trace.directions_deg, far_db, aim_deg)
        flat, levels_db = np.arange(far_db.size).reshape(far_db.shape), far_db.ravel()
        self.main, self.nulls, self.sidelobes = [flat[row, column]], [], []
        for outward in (flat[row, column:], flat[row, column::-1], flat[row:, column], flat[row::-1, column]):
            outward = outward[np.isfinite(levels_db[outward])]
            walk_db = levels_db[outward]
            # A wide beam's ripple is no null, so a dip counts only below the half-power level.
            dips = np.flatnonzero((np.diff(walk_db) > 0) & (walk_db[:-1] < walk_db[0] - HALF_POWER_DB))
            self.main += outward[: dips[0] if len(dips) else None].tolist()
            if len(dips):
                self.nulls.append(outward[dips[0]])
                falls = np.flatnonzero(np.diff(walk_db[dips[0] :]) < 0)
                self.sidelobes += outward[dips[0] + falls[0] if len(falls) else -1 :].tolist()

    def below_peak_db(self, levels_db: np.ndarray, indices: list[int]) -> float | None:
        """The highest of these points of a flat pattern, over its main lobe."""
        return float(levels_db[indices].max() - levels_db[self.main].max()) if indices else None


def distance_cost(
    trace: Trace, found: Mapping[str, Any], aim_deg: tuple[float, float] | None
) -> dict[str, Any]:
    """`found` has the figures of a trace with a near probe. Each level is over its own pattern's peak."""
    near, far, marks = found["predicted"], found["far_field"], _Landmarks(trace, aim_deg)
    cost: dict[str, Any] = {"gain_loss_db": far["gain_db"] - near["gain_db"]}
    for axis in ("azimuth", "elevation"):
        near_deg, far_deg = (side[f"{axis}_beamwidth_deg"] for side in (near, far))
        cost[f"{axis}_widening_deg"] = near_deg - far_deg if near_deg and far_deg else None
    for name, indices in (("sidelobe", marks.sidelobes), ("null", marks.nulls)):
        cost[f"{name}_db"] = marks.below_peak_db(trace.predicted_db.ravel(), indices)
        cost[f"far_{name}_db"] = marks.below_peak_db(trace.far_db.ravel(), indices)
    return cost


def sidelobe_distance_m(
    trace: Trace, aim_deg: tuple[float, float] | None, far_field_m: float, predict: Predictor
) -> float | None:
    """From how far, 2D²/λ or more, the sidelobes read true. None if they never do, or there are none."""
    marks = _Landmarks(trace, aim_deg)
    far_db = marks.below_peak_db(trace.far_db.ravel(), marks.sidelobes)
    if far_db is None or not far_field_m:
        return None
    points, near_db = np.unique(marks.main + marks.sidelobes), np.full(trace.far_db.size, np.nan)
    for multiple in _TRIED_DISTANCES:
        near_db[points] = predict(multiple * far_field_m, points)
        if (marks.below_peak_db(near_db, marks.sidelobes) or 0.0) <= far_db + SIDELOBE_TOLERANCE_DB:
            return multiple * far_field_m
    return None


def range_json(
    trace: Trace,
    found: Mapping[str, Any],
    aim_deg: tuple[float, float] | None,
    distance_m: float | None,
    far_field_m: float,
    predict: Predictor,
) -> dict[str, Any]:
    """Where the probe is, how far it should be, and what it costs where it is."""
    known = found["predicted"] is not None
    return {
        "distance_m": distance_m,
        "far_field_m": far_field_m,
        "sidelobe_distance_m": sidelobe_distance_m(trace, aim_deg, far_field_m, predict) if known else None,
        "near_field": distance_cost(trace, found, aim_deg) if known and distance_m is not None else None,
    }


def likeness_to_far(trace: Trace) -> float:
    """0 if the measurement has the shape that is predicted at the probe, and 1 if it has the far one."""
    known = np.isfinite(trace.levels_dbm + trace.predicted_db + trace.far_db)
    shapes = (10 ** (levels[known] / 20) for levels in (trace.levels_dbm, trace.predicted_db, trace.far_db))
    measured, near, far = (shape / (np.linalg.norm(shape) or 1.0) for shape in shapes)
    return float((measured - near) @ (far - near) / ((far - near) @ (far - near) + 1e-30))


def distance_notes(trace: Trace, found: Mapping[str, Any]) -> list[str]:
    """`found` has the trace's figures and its `range_json`."""
    if not (cost := found["near_field"]):
        return []
    loses = abs(cost["gain_loss_db"]) > _NOTABLE_LOSS_DB
    if loses and likeness_to_far(trace) > 0.5:
        return [
            f"This looks like a far-field pattern, and not one from {found['distance_m']:g} m. Either "
            "calibration.distance_m is wrong, or the array was calibrated without it and is focused on the "
            "probe, which spoils its beams far away. Check the distance, and calibrate with it."
        ]
    lifts = (
        cost["sidelobe_db"] is not None
        and cost["sidelobe_db"] > cost["far_sidelobe_db"] + SIDELOBE_TOLERANCE_DB
    )
    if not (loses or lifts):
        return []
    enough_m = found["sidelobe_distance_m"] or found["far_field_m"]
    return [
        f"From {found['distance_m']:g} m this is not the far-field pattern. Judge the array by the "
        f"prediction at the probe, or move the probe back to {enough_m:.2g} m."
    ]
