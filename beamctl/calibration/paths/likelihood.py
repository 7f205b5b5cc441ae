"""The likelihood of one reading. Densities are in the logarithm of its amplitude y.

A signal of amplitude a in noise of power σ² is Rician: p = 2y²/σ² · exp(−(y² + a²)/σ²) · I₀(2ay/σ²).
A floored, saturated or missing reading has the probability of its range instead.
"""

import numpy as np

from beamctl.calibration.paths.observations import Kind

_OUTLIER_RATE = 0.002  # Higher forgives more glitches, and needs more readings to rule anything out.
_OUTLIER_SPAN = 5.0  # Nepers, over which an outlier may fall.
_DROPOUT_RATE = 0.15
_NOISE_POWERS = np.logspace(-2, 2, 64)
_NOISE_SPREADS = np.log(10) / 20 * np.array([[0.6], [1.2], [2.4], [4.0], [9.0], [25.0]])

RAYLEIGH_SPREAD = 1 - np.pi / 4

NOISE_LOG_WEIGHTS = np.log([1, 1, 1, 1, 1, 0.01, 0.001])[:, None] + 0 * _NOISE_POWERS
"""Of each kind of noise. One wilder than thermal is rare and explains anything, so it counts for less."""


def amplitude_moments(power: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Rician amplitude's mean, its variance over `noise`, and the signal's share of the power.

    They pass smoothly from Rayleigh's to the Gaussian's as that share rises.
    """
    clear = power / (power + noise)
    spread = RAYLEIGH_SPREAD + (0.5 - RAYLEIGH_SPREAD) * clear
    return np.sqrt(power + noise * (1 - spread)), spread, clear


def _scaled_bessel(x: np.ndarray) -> np.ndarray:
    """exp(−x)·I₀(x) within 4%, and several times faster than the exact function."""
    return 1 / np.sqrt(1 + x * (2.4 + 2 * np.pi * x) / (1.2 + x))


def _normal_below(score: np.ndarray) -> np.ndarray:
    """The normal distribution function, within 0.0003."""
    return 0.5 + 0.5 * np.tanh(score * (0.7979 + 0.0357 * score * score))


def _with_faults(kind: int, density_or_below: np.ndarray) -> np.ndarray:
    """Any reading may be an outlier, and any may go missing."""
    if kind == Kind.EXACT:
        return density_or_below + _OUTLIER_RATE / _OUTLIER_SPAN
    if kind == Kind.MISSING:
        return _DROPOUT_RATE + (1 - _DROPOUT_RATE) * density_or_below
    return (density_or_below if kind == Kind.AT_MOST else 1 - density_or_below) + _OUTLIER_RATE


def of_signal(amplitude: float, kind: int, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For the signal's amplitude and the noise's power."""
    if kind == Kind.EXACT:
        # The exponent is held clear of subnormal numbers, which are slow.
        miss = np.minimum((amplitude - signal) ** 2 / noise, 30)
        rice = np.exp(-miss) * _scaled_bessel(2 * amplitude * signal / noise)
        return _with_faults(kind, 2 * amplitude**2 / noise * rice)
    # Wilson and Hilferty: the cube root of a Rician power is nearly normal.
    mean = signal**2 + noise
    spread = noise * (noise + 2 * signal**2) / (9 * mean**2)
    return _with_faults(kind, _normal_below((np.cbrt(amplitude**2 / mean) - 1 + spread) / np.sqrt(spread)))


def of_noise(amplitude: float, kind: int, known_power: float) -> np.ndarray:
    """With no peer, at powers around 1, shaped as NOISE_LOG_WEIGHTS.

    The first row is thermal noise. The others are normal in dB, as from a meter that averages or jitters.
    """
    powers = known_power + _NOISE_POWERS
    scores = (np.log(amplitude) - np.log(powers) / 2) / _NOISE_SPREADS
    normal = (
        np.exp(-np.minimum(scores**2, 60) / 2) / (_NOISE_SPREADS * np.sqrt(2 * np.pi))
        if kind == Kind.EXACT
        else _normal_below(scores)
    )
    return np.vstack([of_signal(amplitude, kind, np.zeros(1), powers), _with_faults(kind, normal)])
