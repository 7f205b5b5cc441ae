"""Where an array's ports are said to be, apart from their patterns: by `[array]`, or by a solver's index."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_ARRAY_WAVELENGTHS
from beamctl.core.tables import remark

# In wavelengths (RMS). Places this near are the same ones rounded, and err by 7° of phase at the horizon.
_SAME_PLACES = 0.02
# The two ports of one element are fed no further apart than this many wavelengths.
_ONE_ELEMENT = 0.35


def spread(places: np.ndarray) -> float:
    """The RMS distance of (ports, 3) from their mean, across the array's face."""
    return float(np.sqrt(places[:, :2].var(axis=0).sum()))


@dataclass(frozen=True, eq=False)
class Layout:
    """`places` (ports, 3) are left, up and forward in wavelengths from the array's centre, if they are known.

    `index` is the solver's file that gave them, or None if the configuration did.
    """

    places: np.ndarray | None
    polarizations: int
    index: Path | None = None

    @property
    def placer(self) -> str:
        """What a message calls the source of the places."""
        return self.index.name if self.index else "[array]"

    def repeats(self, count: int) -> bool:
        """Whether `count` patterns are those of one element, which stands for all."""
        return self.places is not None and count == self.polarizations < len(self.places)

    def indexed(self, source: Path, index: Path, places: np.ndarray) -> "Layout":
        """The index comes from the model that made the patterns in `source`, so it overrules `[array]`."""
        places = places - places.mean(axis=0)
        if (width := np.ptp(places, axis=0).max()) > MAX_ARRAY_WAVELENGTHS:
            raise InputError(
                f"{index}: the array is {width:.4g} wavelengths wide. Give X, Y and Z in metres."
            )
        if self.polarizations == 2 and len(places) % 2 == 0:
            first, second = np.split(places, 2)
            if np.linalg.norm(first - second, axis=1).max() > _ONE_ELEMENT:
                remark(
                    source,
                    f"By {index.name}, the two halves of the ports are not on the same elements. "
                    "Set array.polarizations = 1, or number all ports of one polarization before the others.",
                    warn=True,
                )
        if self.places is not None:
            if (apart := float(np.sqrt((places - self.places).var(axis=0).sum()))) <= _SAME_PLACES:
                return replace(self, index=index)
            remark(
                source,
                f"{index.name} puts the ports {apart:.2f} wavelengths (RMS) from where [array] does, and is "
                "believed. Remove columns, rows and positions, or check array.pattern_axes.",
                warn=True,
            )
        return replace(self, places=places, index=index)
