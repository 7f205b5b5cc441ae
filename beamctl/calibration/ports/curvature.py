"""The probe's distance, from how the ports' phases curve across the array.

A probe at distance d delays an element at radius ρ by about ρ²/2d. Each distance is tried, and the one that
brings the ports most nearly into phase is kept if their own errors cannot account for it. Ports with wholly
random phases show nothing, whatever the distance.
"""

import numpy as np
import scipy

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.near_field import far_field_distance_m, near_field_factors, wavelength_m
from beamctl.calibration.ports.port_errors import phase_ramp
from beamctl.drivers.contract.array import ArraySpec

# On fewer elements, random errors often look like a curve.
_FEWEST_ELEMENTS = 16
# Distances are tried in steps of 22.5° at the array's corner, up to this many steps.
_MOST_STEPS = 400
# With a smaller share of a perfect beam's power, the ports are not in phase at any distance.
_LEAST_SHARE = 0.4
# A curve counts at this many standard errors. Ports on one chip err alike, so fewer raise false alarms.
_SIGMAS = 6.0
# A curve under this at the corner, in steps, is too slight to mention: its error lobes are 40 dB down.
_SLIGHTEST = 0.3


def curved_as_from_m(
    array: ArraySpec, gains: np.ndarray, assumed_m: float | None, azimuth_deg: float, elevation_deg: float
) -> float | None:
    """The distance that `gains` (ports,) suggest, if it is clearly not `assumed_m`. It may be infinite.

    `gains` are what is left of each port's gain to the probe once a plane wave is taken out.
    """
    far_m = far_field_distance_m(array)
    if array.elements < _FEWEST_ELEMENTS or not far_m:
        return None

    def flattened(steps: float, gains: np.ndarray) -> np.ndarray:
        wave = near_field_factors(array, far_m / steps if steps > 0 else None, azimuth_deg, elevation_deg)
        return gains * np.exp(-1j * np.angle(wave))

    def share(steps: float, gains: np.ndarray) -> float:
        sums = flattened(steps, gains).reshape(array.polarizations, -1).sum(axis=1)
        return float(np.abs(sums).sum() / np.abs(gains).sum()) ** 2

    assumed = far_m / assumed_m if assumed_m else 0.0
    if (ramp := phase_ramp(array, flattened(assumed, gains))) is not None:
        gains = gains * np.tile(np.exp(-1j * aperture_of(array).places @ ramp), array.polarizations)
    # No probe is nearer than the array is wide.
    nearest = min(np.sqrt(2 * far_m / wavelength_m(array)), _MOST_STEPS)
    coarse = max(range(int(nearest) + 1), key=lambda steps: share(steps, gains))
    steps = scipy.optimize.minimize_scalar(
        lambda steps: -share(steps, gains), bounds=(max(coarse - 1, 0), coarse + 1), method="bounded"
    ).x
    best = share(steps, gains)
    if best < _LEAST_SHARE or abs(steps - assumed) < _SLIGHTEST:
        return None
    # Phase errors of variance σ² leave a share of exp(−σ²), and both ports of an element may err alike.
    explained = np.log(best / max(share(assumed, gains), 1e-12))
    if explained * array.elements < _SIGMAS**2 * -np.log(min(best, 1.0)):
        return None
    return float(far_m / steps) if steps > _SLIGHTEST else np.inf
