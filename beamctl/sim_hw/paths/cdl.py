"""The clustered delay lines with a direct ray, CDL-D and CDL-E, of 3GPP TR 38.901.

Each cluster is 20 rays of equal power at fixed offsets from its centre, paired at random between its four
angles. A ray's polarization matrix has four random phases, with its cross terms weaker by the XPR.
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.sim_hw.paths.frames import from_zenith
from beamctl.sim_hw.paths.path_list import PathEnd, PathList

_HALF_OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
_OFFSETS = np.concatenate([_HALF_OFFSETS, -_HALF_OFFSETS])


@dataclass(frozen=True)
class _Model:
    """A row has the delay over the delay spread, the power in dB, and AOD, AOA, ZOD and ZOA in degrees.

    The first is the direct ray. `spreads_deg` is each cluster's RMS spread in those four angles.
    """

    spreads_deg: tuple[float, float, float, float]
    xpr_db: float
    rows: tuple[tuple[float, ...], ...]


_MODELS = {
    "cdl-d": _Model(
        spreads_deg=(5, 8, 3, 3),
        xpr_db=11,
        rows=(
            (0, -0.2, 0, -180, 98.5, 81.5),
            (0, -13.5, 0, -180, 98.5, 81.5),
            (0.035, -18.8, 89.2, 89.2, 85.5, 86.9),
            (0.612, -21, 89.2, 89.2, 85.5, 86.9),
            (1.363, -22.8, 89.2, 89.2, 85.5, 86.9),
            (1.405, -17.9, 13, 163, 97.5, 79.4),
            (1.804, -20.1, 13, 163, 97.5, 79.4),
            (2.596, -21.9, 13, 163, 97.5, 79.4),
            (1.775, -22.9, 34.6, -137, 98.5, 78.2),
            (4.042, -27.8, -64.5, 74.5, 88.4, 73.6),
            (7.937, -23.6, -32.9, 127.7, 91.3, 78.3),
            (9.424, -24.8, 52.6, -119.6, 103.8, 87),
            (9.708, -30, -132.1, -9.1, 80.3, 70.6),
            (12.525, -27.7, 77.2, -83.8, 86.5, 72.9),
        ),
    ),
    "cdl-e": _Model(
        spreads_deg=(5, 11, 3, 7),
        xpr_db=8,
        rows=(
            (0, -0.03, 0, -180, 99.6, 80.4),
            (0, -22.03, 0, -180, 99.6, 80.4),
            (0.5133, -15.8, 57.5, 18.2, 104.2, 80.4),
            (0.544, -18.1, 57.5, 18.2, 104.2, 80.4),
            (0.563, -19.8, 57.5, 18.2, 104.2, 80.4),
            (0.544, -22.9, -20.1, 101.8, 99.4, 80.8),
            (0.7112, -22.4, 16.2, 112.9, 100.8, 86.3),
            (1.9092, -18.6, 9.3, -155.5, 98.8, 82.7),
            (1.9293, -20.8, 9.3, -155.5, 98.8, 82.7),
            (1.9589, -22.6, 9.3, -155.5, 98.8, 82.7),
            (2.6426, -22.3, 19, -143.3, 100.8, 82.9),
            (3.7136, -25.6, 32.7, -94.7, 96.4, 88),
            (5.4524, -20.2, 0.5, 147, 98.9, 81),
            (12.0034, -29.8, 55.9, -36.2, 95.6, 88.6),
            (20.6419, -29.2, 57.6, -26, 104.6, 78.3),
        ),
    ),
}


def draw_cdl(name: str, delay_spread_ns: float, rng: np.random.Generator) -> PathList:
    """One draw, at the table's own angles and with unit co-polar power. The direct ray is first."""
    model, rays = _MODELS[name], len(_OFFSETS)
    rows = np.array(model.rows)
    shares = 10 ** (rows[:, 1] / 10) / (10 ** (rows[:, 1] / 10)).sum()
    offsets = rng.permuted(np.tile(_OFFSETS[:, None], (len(rows) - 1, 1, 4)), axis=1)
    scattered_deg = (rows[1:, None, 2:] + offsets * model.spreads_deg).reshape(-1, 4)
    aod, aoa, zod, zoa = np.vstack([rows[0, 2:], scattered_deg]).T
    cross = 10 ** (-model.xpr_db / 20)
    scattered = np.exp(2j * np.pi * rng.random((len(scattered_deg), 2, 2))) * [[1, cross], [cross, 1]]
    # Two arrays that face each other agree on which way is up, and disagree on which is left.
    couplings = np.concatenate([np.diag([1, -1])[None], scattered])
    counts = np.array([1, *[rays] * (len(rows) - 1)])
    near, far = PathEnd(from_zenith(aod, zod)), PathEnd(from_zenith(aoa, zoa))
    paths = PathList(near, far, couplings, np.repeat(rows[:, 0], counts) * delay_spread_ns)
    return paths.scaled(np.sqrt(np.repeat(shares / counts, counts)))


def shifted(end: PathEnd, direct_deg: np.ndarray) -> PathEnd:
    """With one azimuth and elevation added to every ray, so that the direct one lies at `direct_deg`."""
    azimuth_deg, elevation_deg = (end.angles_deg - end.angles_deg[0] + direct_deg).T
    return replace(end, angles_deg=np.column_stack([(azimuth_deg + 180) % 360 - 180, elevation_deg]))
