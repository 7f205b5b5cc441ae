"""From fitted gains to an array's errors: whether the fit is real, dead ports, and each chain's share."""

import numpy as np
import scipy

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.drivers.contract.array import ArraySpec

# The chance that a fit to noise passes for a calibration.
_SIGNIFICANCE = 0.002
_CLOSE_RMS, _FEWEST_CLOSE = 0.15, 5
# The amplitude, against a typical port's, below which a port is dead. It is `_DEAD_SIGMAS` standard errors,
# within these bounds. Lower misses dead ports in a noisy calibration, and higher condemns weak ones.
_LOWEST_DEAD_THRESHOLD = 0.25
_HIGHEST_DEAD_THRESHOLD = 0.4
_DEAD_SIGMAS = 3.5
# On fewer elements, or with a smaller share, random errors can look like a slope.
_RAMP_ELEMENTS, _RAMP_SHARE, _RAMP_OVERSAMPLING, _RAMP_STEPS = 16, 0.65, 8, 160


def predicts(predicted: np.ndarray, measured: np.ndarray) -> bool:
    """Whether real values that a fit never saw follow its predictions by more than chance.

    A handful of values can show no significant correlation, so it is also enough that they spread and
    are predicted closely.
    """
    if len(measured) < 3 or min(measured.std(), predicted.std()) <= 1e-9 * np.abs(measured).max():
        return False
    correlation, freedom = np.corrcoef(predicted, measured)[0, 1], len(measured) - 2
    if (
        scipy.special.stdtr(freedom, -correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12)))
        < _SIGNIFICANCE
    ):
        return True
    miss = np.linalg.norm(predicted - measured)
    close = miss < _CLOSE_RMS * np.linalg.norm(measured) and correlation > 0.5
    return bool(close and len(measured) >= _FEWEST_CLOSE)


def typical_gain(gains: np.ndarray) -> float:
    """The RMS size of the gains, leaving out those that are far weaker."""
    power = np.abs(gains) ** 2
    return float(np.sqrt(power[power >= power.mean() / 8].mean()))


def dead_ports(gains: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Which of `gains`, typically 1 with standard error `std`, may be nothing and cannot be typical."""
    size = np.abs(gains)
    threshold = np.clip(_DEAD_SIGMAS * std, _LOWEST_DEAD_THRESHOLD, _HIGHEST_DEAD_THRESHOLD)
    return (size < threshold) & (1 - size > 3 * std)


def phase_ramp(array: ArraySpec, gains: np.ndarray) -> np.ndarray | None:
    """The slope in ψ (2,), if one that halves a beam explains most of `gains`."""
    if array.elements < _RAMP_ELEMENTS:
        return None
    aperture, planes = aperture_of(array), gains.reshape(array.polarizations, -1)
    axes = [
        np.arange(-steps, steps + 1) * np.pi / max(steps, 1)
        for steps in np.minimum(
            _RAMP_OVERSAMPLING * np.pi / aperture.beamwidth * aperture.resolves, _RAMP_STEPS
        ).astype(int)
    ]
    across, down = (
        np.exp(-1j * np.outer(axis, places)) for axis, places in zip(axes, aperture.places.T, strict=True)
    )
    shares = sum(np.abs((across * plane) @ down.T) ** 2 for plane in planes) / (
        array.elements * np.vdot(gains, gains).real
    )
    if shares.max() < max(_RAMP_SHARE, 2 * shares[len(axes[0]) // 2, len(axes[1]) // 2]):
        return None
    return np.array(
        [
            axis[index]
            for axis, index in zip(axes, np.unravel_index(shares.argmax(), shares.shape), strict=True)
        ]
    )


def run_gains(gains: np.ndarray, runs: int) -> np.ndarray:
    """What each equal run of ports has in common: the RMS size and mean phase of its live ports, or 1."""
    rows = gains.reshape(runs, -1)
    live = np.count_nonzero(rows, axis=1)
    size = np.sqrt((np.abs(rows) ** 2).sum(axis=1) / np.maximum(live, 1))
    return np.where(live > 0, size * np.exp(1j * np.angle(rows.sum(axis=1))), 1)
