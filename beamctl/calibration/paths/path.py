"""One propagation path, as estimated from readings."""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.drivers.contract.array import ArraySpec


@dataclass(frozen=True, eq=False)
class PathEstimate:
    """A path's spatial frequency `psi` (2,) and its complex `gains` (components,) in √mW.

    The gains of one channel's paths share a phase reference, so their vectors add up to that channel.
    The standard errors are those of the fit, and 0 where unknown.
    """

    psi: np.ndarray
    gains: np.ndarray
    psi_std: tuple[float, float] = (0.0, 0.0)
    level_std_db: float = 0.0
    polarization_std_deg: float = 0.0

    @property
    def jones(self) -> np.ndarray:
        """The unit polarization vector (V, H) that the path carries best."""
        return self.gains / np.linalg.norm(self.gains)

    @property
    def level_dbm(self) -> float:
        """What a unit-norm beam matched to this path alone would deliver through it."""
        return float(20 * np.log10(np.linalg.norm(self.gains)))

    def channel(self, array: ArraySpec) -> np.ndarray:
        """The path's channel vector h, shape (ports,)."""
        return aperture_of(array).channel(self.psi, self.gains)
