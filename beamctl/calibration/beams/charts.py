"""Every beam's gain toward each direction that the peer may be in: measured, or supposed from its aim."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet, separations_deg

# Finer cells cost time, and stop helping once they are well inside a beam.
_MOST_CELLS, _CELLS_A_SAMPLE = 1800, 4
_RIM_CELLS = 200
_MOST_SUPPOSED_CELLS, _CELLS_A_PITCH = 400, 3
# Half-power widths that are tried for beams of unknown shape, in units of the angle between neighbours.
_WIDTHS = (0.8, 1.4, 2.4, 4.2)
_SIDELOBES_DB = -19.0
# How far a chart's amplitudes may be off, as shares of the best beam's: from a clean room to a poor chart.
_MEASURED_ERRORS, _SUPPOSED_ERRORS = (0.03, 0.06, 0.11, 0.2), (0.08, 0.15, 0.26)


@dataclass(frozen=True, eq=False)
class Chart:
    """`gains_db` (beams, cells) toward `cells_deg` (cells, 2). `errors` are those to allow for."""

    cells_deg: np.ndarray
    gains_db: np.ndarray
    errors: tuple[float, ...]


def chart_of(beams: BeamSet) -> Chart | None:
    """None where too little is known of the beams to predict one from another."""
    if beams.cells_deg is not None and beams.gains_db is not None:
        return Chart(beams.cells_deg, beams.gains_db, _MEASURED_ERRORS)
    if not (pitch_deg := beams.pitch_deg):
        return None
    aims_deg = beams.aims_deg[beams.aimed]
    margin_deg = pitch_deg * (np.ptp(aims_deg, axis=0) > 0)
    low, high = aims_deg.min(axis=0) - margin_deg, aims_deg.max(axis=0) + margin_deg
    cells_deg = _lattice(low, high, pitch_deg / _CELLS_A_PITCH, _MOST_SUPPOSED_CELLS)
    # A beam with no direction is taken to be a wide one, as weak as a sidelobe.
    apart = np.nan_to_num(separations_deg(beams.aims_deg, cells_deg), nan=180) / pitch_deg
    gains = np.hstack([0.5 ** (2 * apart / width) ** 2 for width in _WIDTHS]) + 10 ** (_SIDELOBES_DB / 10)
    return Chart(np.tile(cells_deg, (len(_WIDTHS), 1)), 10 * np.log10(gains), _SUPPOSED_ERRORS)


def on_common_cells(samples: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Cells (cells, 2) and gains (beams, cells) from each beam's own angles (n, 2) and gains in dB (n,).

    Amplitudes are interpolated. Where a beam was not measured, it is as weak as it ever is.
    """
    everywhere = np.unique(np.vstack([angles for angles, _ in samples]), axis=0)
    low, high = everywhere.min(axis=0), everywhere.max(axis=0)
    most = min(_MOST_CELLS, _CELLS_A_SAMPLE * len(everywhere))
    cells_deg = np.vstack([_lattice(low, high, 0.0, most), _rim(everywhere)])
    amplitudes = np.empty((len(samples), len(cells_deg)))
    alike: dict[bytes, list[int]] = {}
    for beam, (angles, _) in enumerate(samples):
        alike.setdefault(angles.tobytes(), []).append(beam)
    for group in alike.values():
        values = 10 ** (np.array([samples[beam][1] for beam in group]) / 20)
        amplitudes[group] = _interpolate(samples[group[0]][0], values, cells_deg)
    covered = ~np.isnan(amplitudes).all(axis=0)
    weakest = np.array([[gains.min()] for _, gains in samples])
    gains_db = 20 * np.log10(amplitudes[:, covered])
    return cells_deg[covered], np.where(np.isnan(gains_db), weakest, gains_db)


def _lattice(low: np.ndarray, high: np.ndarray, step: float, most: int) -> np.ndarray:
    spans = (high - low)[high > low]
    step = max(step, (spans.prod() / most) ** (1 / max(len(spans), 1)))
    axes = [np.linspace(a, b, 1 + int(np.ceil((b - a) / step))) for a, b in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def _rim(angles_deg: np.ndarray) -> np.ndarray:
    """Cells along the edge of what was measured, which a lattice stops short of. A cut has none."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        corners = angles_deg[ConvexHull(angles_deg).vertices]
    except QhullError:
        return np.empty((0, 2))
    loop = np.vstack([corners, corners[:1]])
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(loop, axis=0).T))]
    stops = np.linspace(0, along[-1], _RIM_CELLS, endpoint=False)
    rim, middle = np.stack([np.interp(stops, along, axis) for axis in loop.T], axis=1), corners.mean(axis=0)
    return middle + 0.999 * (rim - middle)


def _interpolate(angles_deg: np.ndarray, values: np.ndarray, cells_deg: np.ndarray) -> np.ndarray:
    """`values` (beams, n) at the cells, with NaN outside the angles. A single cut holds for any offset."""
    from scipy.interpolate import LinearNDInterpolator

    centred = angles_deg - angles_deg.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred, full_matrices=False)
    if len(extents) > 1 and extents[1] > 1e-6 * extents[0]:
        return LinearNDInterpolator(angles_deg, values.T)(cells_deg).T
    along, wanted = angles_deg @ axes[0], cells_deg @ axes[0]
    order = np.argsort(along)
    return np.array([np.interp(wanted, along[order], row[order], np.nan, np.nan) for row in values])
