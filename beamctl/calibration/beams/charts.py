"""Every beam's gain toward each direction that the peer may be in: measured, or supposed from its aim."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet

# Measured patterns get at most this many cells. More cost time, and lie well inside a beam anyway.
_MOST_CELLS = 1800
# Nor do they get more than this many for each direction that was measured, since those would add nothing.
_CELLS_A_SAMPLE = 4
# So many more lie along the edge of what was measured. With fewer, a peer there fits no cell.
_RIM_CELLS = 200
# Half-power widths that are tried for beams of unknown shape, in pitches: the angle between neighbours.
_WIDTHS_PITCHES = (0.8, 1.4, 2.4, 4.2, 7.5)
# Finely stepped beams are also tried this wide, up to the share below of all that they span.
_WIDER_PITCHES = (13.5, 24.0, 44.0, 80.0, 144.0)
_WIDEST_SHARE = 0.2
# So many cells span a supposed beam's width. With fewer, no cell fits a steady meter's levels.
_CELLS_A_WIDTH = 8
# Each width gets at most this many cells, or so many for each beam if that is more. More cost time.
_MOST_SUPPOSED_CELLS = 500
_MOST_SUPPOSED_CELLS_A_BEAM = 3
# A large board's cells are thinned to no fewer than this many in a width. Fewer would miss a narrow beam.
_FEWEST_CELLS_A_WIDTH = 3
# A supposed beam's sidelobes fall as a uniform line's do, and have this mean power one width off its peak.
# Higher ones are allowed for as errors.
_SIDELOBE_POWER = 0.05
# A beam with no direction is taken to be a wide one, as weak as a sidelobe.
_UNAIMED_POWER = 0.0125
# How far a chart's amplitudes may be off, as shares of the best beam's: from a clean room to a poor chart.
_MEASURED_ERRORS = (0.012, 0.03, 0.06, 0.11, 0.2)
_SUPPOSED_ERRORS = (0.012, 0.05, 0.13, 0.26)
# Patterns that span less than this in an axis are one cut, and tell nothing of that axis.
_LEAST_SPAN_DEG = 1.0


@dataclass(frozen=True, eq=False)
class Chart:
    """`gains_db` (beams, cells) toward `cells_deg` (cells, 2). `errors` are those to allow for.

    Where the beams' shape is not `measured`, the chart has a sheet of cells for each width that they may
    have, from the narrowest. `sheets` (cells,) says which a cell is on.
    `resolved` (2,) says whether the beams tell azimuths apart, and whether they do elevations.
    """

    cells_deg: np.ndarray
    gains_db: np.ndarray
    errors: tuple[float, ...]
    sheets: np.ndarray
    resolved: np.ndarray
    measured: bool

    @property
    def sidelobe_power(self) -> float:
        """Powers under this are only a mean, of sidelobes and nulls that may lie anywhere."""
        return 0.0 if self.measured else _SIDELOBE_POWER / 2

    @cached_property
    def powers(self) -> np.ndarray:
        """Each beam's power over that of the best beam toward the same cell, shape (beams, cells)."""
        return 10 ** ((self.gains_db - self.gains_db.max(axis=0)).astype(np.float32) / 10)


@lru_cache(maxsize=2)
def chart_of(beams: BeamSet) -> Chart | None:
    """None where too little is known of the beams to predict one from another."""
    if beams.cells_deg is not None and beams.gains_db is not None:
        resolved = np.ptp(beams.cells_deg, axis=0) >= _LEAST_SPAN_DEG
        sheets = np.zeros(len(beams.cells_deg), int)
        return Chart(beams.cells_deg, beams.gains_db, _MEASURED_ERRORS, sheets, resolved, True)
    if not beams.pitch_deg:
        return None
    aims_deg, pitches_deg = beams.aims_deg[beams.aimed], axis_pitches_deg(beams)
    resolved = np.ptp(aims_deg, axis=0) >= pitches_deg / 2
    # Everything below is in pitches, so that rows which lie far apart are taken to be tall.
    aims = np.where(resolved, beams.aims_deg, aims_deg.mean(axis=0)) / pitches_deg
    low, high = np.nanmin(aims, axis=0) - resolved, np.nanmax(aims, axis=0) + resolved
    most = max(_MOST_SUPPOSED_CELLS, _MOST_SUPPOSED_CELLS_A_BEAM * len(beams))
    cells, gains = [], []
    wider = [width for width in _WIDER_PITCHES if width <= _WIDEST_SHARE * (high - low).max()]
    for width in (*_WIDTHS_PITCHES, *wider):
        coarsest = len(_lattice(low, high, width / _FEWEST_CELLS_A_WIDTH, most))
        cells.append(_lattice(low, high, width / _CELLS_A_WIDTH, max(coarsest, _MOST_SUPPOSED_CELLS)))
        gains.append(_supposed_gains_db(aims, cells[-1], width, pitches_deg[1]))
    sheets = np.repeat(np.arange(len(cells)), [len(sheet) for sheet in cells])
    return Chart(np.vstack(cells) * pitches_deg, np.hstack(gains), _SUPPOSED_ERRORS, sheets, resolved, False)


def axis_pitches_deg(beams: BeamSet) -> np.ndarray:
    """The usual angle to the next beam in azimuth, and in elevation. An axis with none takes the other's."""
    aims_deg = beams.aims_deg[beams.aimed]
    offsets = np.abs(aims_deg[:, None] - aims_deg)
    pitches_deg = np.full(2, beams.pitch_deg)
    for axis in range(2):
        along = offsets[..., axis] > np.maximum(offsets[..., 1 - axis], 1e-3)
        nearest = np.where(along, np.hypot(*offsets.T), np.inf).min(axis=1, initial=np.inf)
        if len(nearest) and np.isfinite(usual := np.median(nearest)):
            pitches_deg[axis] = usual
    return pitches_deg


def _supposed_gains_db(aims: np.ndarray, cells: np.ndarray, width: float, row_pitch_deg: float) -> np.ndarray:
    """A Gaussian main lobe over falling sidelobes, shape (beams, cells). Aims and cells are in pitches."""
    across, up = (np.subtract.outer(aims[:, axis], cells[:, axis], dtype=np.float32) for axis in range(2))
    across *= np.cos(np.radians(cells[:, 1] * row_pitch_deg))
    gains = _line_gains(across / width) * _line_gains(up / width)
    return 10 * np.log10(np.nan_to_num(gains, nan=_UNAIMED_POWER))


def _line_gains(widths: np.ndarray) -> np.ndarray:
    """The power gain in one plane, so many half-power widths off the peak."""
    squares = widths**2
    return np.exp2(-4 * np.minimum(squares, 8)) + _SIDELOBE_POWER / np.maximum(squares, 2)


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
