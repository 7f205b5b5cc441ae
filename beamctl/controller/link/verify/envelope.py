"""A pattern envelope, or mask: the highest level allowed at each angle from the beam's axis."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import read_table
from beamctl.core.units import plain

_ALIASES = {
    "angle_deg": ("off_axis_deg", "theta_deg", "az_deg"),
    "level_db": ("gain_db", "limit_db", "mask_db", "envelope_db"),
}


@dataclass(frozen=True, eq=False)
class Envelope:
    """Corners joined by straight lines. In dB the levels are relative to the beam's peak, and not above 0."""

    angles_deg: np.ndarray
    levels: np.ndarray
    unit: Literal["dB", "dBi"]

    @classmethod
    def of(cls, given: Path | tuple[tuple[float, float], ...], unit: Literal["dB", "dBi"]) -> Self:
        """From a table or a list of corners. Raises ValueError on corners that make no mask."""
        corners = _read(given, unit) if isinstance(given, Path) else np.array(given, float).reshape(-1, 2)
        angles_deg, levels = corners.T
        if np.ptp(angles_deg if len(corners) else 0) == 0 or (np.diff(angles_deg) < 0).any():
            raise ValueError("needs two corners or more, each as [angle, level], with the angles rising")
        if angles_deg[0] < 0 or angles_deg[-1] > 180:
            raise ValueError("needs angles from the beam's axis, from 0° to 180°. It holds for both sides")
        if unit == "dB" and levels.min() < 0 < levels.max():
            raise ValueError("has levels both above and below the peak. If they are gains, use envelope_dbi")
        # Rules list both -25 dB and "25 dB below the peak", and no level can be above the peak.
        return cls(angles_deg, -np.abs(levels) if unit == "dB" else levels, unit)

    def at(self, off_axis_deg: np.ndarray) -> np.ndarray:
        """NaN before the first corner and after the last, where nothing is asked."""
        return np.interp(off_axis_deg, self.angles_deg, self.levels, np.nan, np.nan)


def _read(path: Path, unit: str) -> np.ndarray:
    table = read_table(path, ["angle_deg", "level_db"], aliases=_ALIASES, inferred=("_db",))
    stated = table.units.get("level_db", unit)
    if plain(stated) != plain(unit):
        raise InputError(f"{path} gives its levels in {stated}. Name it as envelope_{plain(stated)}.")
    return np.column_stack([table["angle_deg"], table["level_db"]])
