"""Complex gains x from readings of A·x: by least squares with phase, by phase retrieval without it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from beamctl.calibration.amplitudes import Amplitudes

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# Floors added to every amplitude in the first descents. Higher removes more false minima, and more detail.
_SMOOTHINGS = (0.7, 0.2)
_MOST_STEPS, _POLISHES = 200, 3
# How far the gains' sizes are expected to differ. It counts for little unless the readings are noisy.
SIZE_SPREAD = 0.25
# Small problems have more false minima, and their starts are cheap.
_FEWEST_STARTS, _MOST_STARTS, _STARTS_TIMES_UNKNOWNS = 3, 40, 4096
# Two descents whose misfits differ by under this share found one minimum.
_SAME_FIT = 0.03
# A misfit that needs no second opinion; and one near enough for the mirror image to be tried.
_CLOSE_FIT, _WORTH_A_DESCENT = 0.1, 0.45
# The amplitudes, over their RMS, above which steps and jitter may outweigh thermal noise.
_NOISE_CORNERS = np.geomspace(0.03, 30, 13)


@dataclass(frozen=True)
class Noise:
    """`floor` adds in power to every amplitude. A reading's variance is `variance` over its weight."""

    floor: float = 0.0
    weights: np.ndarray | float = 1.0
    variance: float = 0.0


def solve_coherent(patterns: LinearOperator | np.ndarray, iq: np.ndarray) -> np.ndarray:
    """Least squares on the amplitudes `iq` (readings,), of which NaN ones are left out."""
    patterns, detected = scipy.sparse.linalg.aslinearoperator(patterns), ~np.isnan(iq)
    kept = scipy.sparse.linalg.LinearOperator(
        patterns.shape,
        lambda x: detected * patterns.matvec(x),
        lambda y: patterns.rmatvec(detected * y),
        dtype=complex,
    )
    scale = np.nanmax(np.abs(iq))
    return (
        scale
        * scipy.sparse.linalg.lsqr(kept, np.nan_to_num(iq) / scale, atol=1e-9, btol=1e-9, iter_lim=1000)[0]
    )


def retrieve(patterns: LinearOperator | np.ndarray, measured: Amplitudes) -> np.ndarray:
    """The gains, up to a common phase, whose amplitudes through `patterns` best explain the readings.

    A spectral start and then random ones each descend a loss that is smoothed at first, which removes
    most false minima. The best is polished with each reading weighted by the noise found at its level.
    """
    patterns = scipy.sparse.linalg.aslinearoperator(patterns)
    unknowns, rng = patterns.shape[1], np.random.default_rng(0)
    size = np.sqrt(np.mean(np.abs(patterns.matvec(_random_gains(rng, unknowns))) ** 2)) or 1.0
    unit = patterns / size
    fits: list[tuple[float, np.ndarray]] = []
    for attempt in range(int(np.clip(_STARTS_TIMES_UNKNOWNS // unknowns, _FEWEST_STARTS, _MOST_STARTS))):
        gains = _random_gains(rng, unknowns) if attempt else _spectral_start(unit, measured, rng)
        # Odd attempts skip the heaviest smoothing, which can lead every start to one false minimum.
        for smoothing in _SMOOTHINGS[attempt % 2 :]:
            gains = _descend(unit, _smoothed(measured, smoothing), gains, Noise(smoothing))
        gains = _descend(unit, measured, gains, Noise())
        fits.append((misfit_rms(unit, measured, gains), gains))
        fits.sort(key=lambda fit: fit[0])
        if _settled([misfit for misfit, _ in fits], unknowns):
            break
    misfit, gains = fits[0]
    # Two-state shifters make nearly real patterns, so the mirror image is a minimum that may be deeper.
    if misfit_rms(unit, measured, gains.conj()) < _WORTH_A_DESCENT:
        mirrored = _descend(unit, measured, gains.conj(), Noise())
        gains = mirrored if misfit_rms(unit, measured, mirrored) < misfit else gains
    for _ in range(_POLISHES):
        predicted, exact = np.abs(unit.matvec(gains)), measured.exact
        noise = likeliest_noise(predicted, measured.misfit(predicted) ** 2, exact, exact.sum() - 2 * unknowns)
        gains = _descend(unit, measured, gains, noise)
    return gains * (measured.scale / size)


def misfit_rms(patterns: LinearOperator | np.ndarray, measured: Amplitudes, gains: np.ndarray) -> float:
    """How far the amplitudes of `gains` are from the readings, both in the readings' own unit."""
    return float(np.sqrt(np.mean(measured.misfit(np.abs(patterns @ gains)) ** 2)))


def _settled(misfits: list[float], unknowns: int) -> bool:
    """Whether the best fit has been found often enough: a small problem or a loose fit needs more proof."""
    repeats = sum(misfit <= misfits[0] * (1 + _SAME_FIT) + 1e-4 for misfit in misfits)
    return repeats >= 1 + (misfits[0] > _CLOSE_FIT / 2) + (misfits[0] > _CLOSE_FIT) + 2 * (unknowns < 32)


def _random_gains(rng: np.random.Generator, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(count)) / np.sqrt(count)


def _spectral_start(patterns: LinearOperator, measured: Amplitudes, rng: np.random.Generator) -> np.ndarray:
    """The direction that loud patterns favour and quiet ones shun, with a little chance added."""
    readings, unknowns = patterns.shape
    start = _random_gains(rng, unknowns)
    if unknowns < 8:
        return start
    power = np.where(measured.at_most & measured.at_least, 1.0, measured.values**2)
    emphasis = (power - 1) / (power + max(np.sqrt(readings / unknowns) - 1, 0.5))
    # The shift keeps the operator from vanishing when all readings are equal.
    weighted = scipy.sparse.linalg.LinearOperator(
        (unknowns, unknowns), lambda x: patterns.rmatvec(emphasis * patterns.matvec(x)) + x, dtype=complex
    )
    return scipy.sparse.linalg.eigsh(weighted, 1, which="LA", v0=start, tol=1e-2)[1][:, 0] + 0.2 * start


def _smoothed(measured: Amplitudes, smoothing: float) -> Amplitudes:
    return Amplitudes(
        np.hypot(measured.values, smoothing), measured.at_most, measured.at_least, measured.scale
    )


def _descend(
    patterns: LinearOperator,
    measured: Amplitudes,
    start: np.ndarray,
    noise: Noise,
) -> np.ndarray:
    """Minimize the weighted squared misfit of √(|A·x|² + floor²), with a pull of the sizes to their mean."""
    stiffness = noise.variance * len(start) / SIZE_SPREAD**2

    def loss(parts: np.ndarray) -> tuple[float, np.ndarray]:
        fields = patterns.matvec(gains := parts.view(complex))
        predicted = np.sqrt(fields.real**2 + fields.imag**2 + (noise.floor**2 + 1e-18))
        misfit = measured.misfit(predicted)
        pull, sizes = noise.weights * misfit, np.abs(gains) + 1e-18
        spread = sizes - sizes.mean()
        slope = patterns.rmatvec(fields * (pull / predicted)) + stiffness * spread * gains / sizes
        return pull @ misfit + stiffness * spread @ spread, 2 * slope.view(float)

    options = {"maxiter": _MOST_STEPS, "ftol": 1e-6, "maxcor": 6}
    return scipy.optimize.minimize(
        loss, start.view(float), jac=True, method="L-BFGS-B", options=options
    ).x.view(complex)


def likeliest_noise(predicted: np.ndarray, squares: np.ndarray, exact: np.ndarray, spare: float) -> Noise:
    """The likeliest mix of thermal noise, and of steps and jitter, which grow with the amplitude.

    `squares` are the squared misfits, of which the `exact` ones count, with `spare` degrees of freedom.
    """
    if spare < 8:
        return Noise()
    shapes = 1 + (predicted / _NOISE_CORNERS[:, None]) ** 2
    variances = (squares / shapes)[:, exact].sum(axis=1) / spare + 1e-18
    best = (np.log(variances) + np.log(shapes[:, exact]).mean(axis=1)).argmin()
    mean_weight = np.mean(1 / shapes[best])
    return Noise(np.sqrt(variances[best]), 1 / shapes[best] / mean_weight, variances[best] / mean_weight)
