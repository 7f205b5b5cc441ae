"""How loud each fixed beam may be toward a direction, judged by the user's own rows.

`[protect]` rests on this, so nothing is smoothed or carried on. A row at the direction itself is believed.
Between rows, the loudest of those around it counts. Where rows do not closely surround it, the beam is
unknown there.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

# A row this near a direction is at it. Angles are often rounded to a tenth of a degree.
_SAME_DEG = 0.06
# A single cut holds this far to each side, as it does for `array.patterns`.
_BESIDE_A_CUT_DEG = 1.0
# The usual gap along an axis is the one that this share of the gaps keep within, as scattered rows vary.
_USUAL_SHARE = 0.8
# A gap this many times the usual one is a hole. A single missing row of a cut makes one of 2.
_HOLE = 1.6
# A gap under this many degrees is never a hole, however fine the rest is: it is too narrow to hide a lobe.
_NARROW_GAP_DEG = 1.0
# The top of a lobe that falls between two rows is about this much above both.
_BETWEEN_ROWS_DB = 1.0
# If the second strongest row of most beams is this far below the first, the rows step over whole lobes.
_UNRESOLVED_DB = 10.0


@dataclass(frozen=True, eq=False)
class MeasuredBeams:
    """By the board's index, a beam's directions (n, 2) and its highest gain (n,) in each; NaN is unknown."""

    rows: Mapping[int, tuple[np.ndarray, np.ndarray]]

    @property
    def full_gain_db(self) -> float:
        return float(np.nanmax(np.concatenate([gains_db for _, gains_db in self.rows.values()])))

    def loudest_db(self, directions_deg: np.ndarray) -> dict[int, np.ndarray]:
        """Each beam's highest possible gain toward (directions, 2), shape (directions,); NaN is unknown."""
        # Most tables give every beam the same directions, so each mesh is made once.
        layouts = {angles_deg.tobytes(): angles_deg for angles_deg, _ in self.rows.values()}
        meshes = {key: _mesh(angles_deg, directions_deg) for key, angles_deg in layouts.items()}
        usual_deg = np.median(
            [meshes[angles_deg.tobytes()][0] for angles_deg, _ in self.rows.values()], axis=0
        )
        widest_deg = np.maximum(_HOLE * usual_deg, _NARROW_GAP_DEG) * self._follows_the_lobes()
        return {
            index: np.array(
                [
                    _loudest_db(angles_deg, gains_db, direction_deg, corners, widest_deg)
                    for direction_deg, corners in zip(
                        directions_deg, meshes[angles_deg.tobytes()][1], strict=True
                    )
                ]
            )
            for index, (angles_deg, gains_db) in self.rows.items()
        }

    def _follows_the_lobes(self) -> bool:
        known = (np.sort(gains_db[np.isfinite(gains_db)]) for _, gains_db in self.rows.values())
        drops_db = [gains_db[-1] - gains_db[-2] if len(gains_db) > 1 else np.inf for gains_db in known]
        return bool(np.median(drops_db) < _UNRESOLVED_DB)


def _mesh(angles_deg: np.ndarray, directions_deg: np.ndarray) -> tuple[np.ndarray, list[np.ndarray | None]]:
    """The usual gap (2,) between rows, and for each direction the rows that enclose it, if any do."""
    from scipy.spatial import Delaunay

    middle_deg = angles_deg.mean(axis=0)
    _, extents, axes = np.linalg.svd(angles_deg - middle_deg, full_matrices=False)
    if extents[1] > 1e-6 * extents[0]:
        triangles = Delaunay(angles_deg)
        cells, found = triangles.simplices, triangles.find_simplex(directions_deg, tol=1e-9)
    else:
        along, (wanted, beside) = (angles_deg - middle_deg) @ axes[0], axes @ (directions_deg - middle_deg).T
        order = np.argsort(along)
        cells = np.column_stack([order[:-1], order[1:]])
        inside = (wanted >= along.min() - 1e-9) & (wanted <= along.max() + 1e-9)
        found = (np.searchsorted(along[order], wanted) - 1).clip(0, len(cells) - 1)
        found = np.where(inside & (np.abs(beside) <= _BESIDE_A_CUT_DEG + 1e-9), found, -1)
    usual_deg = np.quantile(np.ptp(angles_deg[cells], axis=1), _USUAL_SHARE, axis=0, method="lower")
    return usual_deg, [cells[cell] if cell >= 0 else None for cell in found]


def _loudest_db(
    angles_deg: np.ndarray,
    gains_db: np.ndarray,
    direction_deg: np.ndarray,
    corners: np.ndarray | None,
    widest_deg: np.ndarray,
) -> float:
    if (here := np.linalg.norm(angles_deg - direction_deg, axis=1) <= _SAME_DEG).any():
        return float(gains_db[here].max())
    if corners is None or (np.ptp(angles_deg[corners], axis=0) > widest_deg).any():
        return np.nan
    # On a grid, the box around a triangle takes in the fourth corner of its cell.
    low_deg, high_deg = angles_deg[corners].min(axis=0), angles_deg[corners].max(axis=0)
    around = ((angles_deg >= low_deg) & (angles_deg <= high_deg)).all(axis=1)
    return float(gains_db[around].max()) + _BETWEEN_ROWS_DB
