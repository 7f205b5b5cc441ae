"""The aperture that an array's description calls for."""

from functools import lru_cache

from beamctl.calibration.aperture.interface import Aperture
from beamctl.calibration.aperture.regular import RegularGrid
from beamctl.drivers.contract.array import ArraySpec


@lru_cache(maxsize=4)
def aperture_of(array: ArraySpec) -> Aperture:
    return RegularGrid(array)
