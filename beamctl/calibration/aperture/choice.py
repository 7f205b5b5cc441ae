"""The aperture that an array's description calls for."""

from functools import lru_cache

from beamctl.calibration.aperture.interface import Aperture
from beamctl.calibration.aperture.regular import RegularGrid
from beamctl.calibration.aperture.scattered import Scattered
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec


@lru_cache(maxsize=4)
def aperture_of(array: ArraySpec) -> Aperture:
    if array.patterns:
        # Its splines take half a second to import, which other arrays need not pay.
        from beamctl.calibration.aperture.patterned import Patterned

        return Patterned(array, array.patterns)
    return Scattered(array) if array.positions else RegularGrid(array)


def outside_patterns(array: ArraySpec, what: str) -> InputError:
    (right, left), (low, high) = aperture_of(array).span_deg
    return InputError(
        f"{array.patterns} covers azimuths {right:g}° to {left:g}° and elevations {low:g}° to {high:g}°, "
        f"and {what} is outside that. Choose a direction within it, or give patterns that reach further."
    )
