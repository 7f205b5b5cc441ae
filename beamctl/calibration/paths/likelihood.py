"""The log likelihood of one reading. Densities are in the logarithm of its amplitude."""

import numpy as np
from scipy.special import i0e, ndtr

from beamctl.calibration.paths.observations import Kind

_OUTLIER_RATE = 0.002
_DROPOUT_RATE = 0.15
_NOISE_POWERS = np.logspace(-2, 1.5, 60)
_NOISE_SPREADS = np.log(10) / 20 * np.array([[0.6], [1.2], [2.4], [4.0], [9.0], [25.0]])

NOISE_HYPOTHESES = (1 + len(_NOISE_SPREADS), len(_NOISE_POWERS))


def _with_faults(kind: int, density_or_below: np.ndarray) -> np.ndarray:
    """Any reading may be an outlier, and any may go missing."""
    if kind == Kind.EXACT:
        return np.log(density_or_below + _OUTLIER_RATE / 5)
    if kind == Kind.MISSING:
        return np.log(_DROPOUT_RATE + (1 - _DROPOUT_RATE) * density_or_below)
    return np.log((density_or_below if kind == Kind.AT_MOST else 1 - density_or_below) + _OUTLIER_RATE)


def of_signal(amplitude: float, kind: int, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Rician, for the signal's amplitude and the noise's power."""
    if kind == Kind.EXACT:
        rice = np.exp(-((amplitude - signal) ** 2) / noise) * i0e(2 * amplitude * signal / noise)
        return _with_faults(kind, 2 * amplitude**2 / noise * rice)
    # Wilson and Hilferty: the cube root of a Rician power is nearly normal.
    mean = signal**2 + noise
    spread = noise * (noise + 2 * signal**2) / (9 * mean**2)
    return _with_faults(kind, ndtr((np.cbrt(amplitude**2 / mean) - 1 + spread) / np.sqrt(spread)))


def of_noise(amplitude: float, kind: int, known_power: float) -> np.ndarray:
    """With no peer, at powers around 1, shape NOISE_HYPOTHESES.

    The first row is thermal noise. The others are normal in dB, as from a meter that averages or jitters.
    """
    powers = known_power + _NOISE_POWERS
    scores = (np.log(amplitude) - np.log(powers) / 2) / _NOISE_SPREADS
    normal = (
        np.exp(-(scores**2) / 2) / (_NOISE_SPREADS * np.sqrt(2 * np.pi))
        if kind == Kind.EXACT
        else ndtr(scores)
    )
    return np.vstack([of_signal(amplitude, kind, np.zeros(1), powers), _with_faults(kind, normal)])
