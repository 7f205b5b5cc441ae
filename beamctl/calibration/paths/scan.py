"""Where one more path would explain what a fit leaves over.

In the fit's whitened rows, a path in a cell adds D·g, with g ~ N(0, I). With A = DᵀD + I and b = Dᵀ·residual,
its gains are A⁻¹b, it explains bᵀA⁻¹b, and it costs ½·log det A. This is worked out for all cells at once.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths.fit import Linearization

_SHARE_OF_SCATTER = 0.6  # The prior power of a new path.
_MOST_READINGS = 256
_NOISE_PRIOR_READINGS = 4
_BLOCK_VALUES = 2**18


@dataclass(frozen=True)
class Scan:
    """For each cell: the log odds of a path there, its probability, and its gains (components, cells).

    `power` is the prior mean power of such a path.
    """

    log_odds: np.ndarray
    probability: np.ndarray
    gains: np.ndarray
    power: float


def scan(linear: Linearization) -> Scan:
    seen, grid = linear.seen, linear.seen.grid
    power = _SHARE_OF_SCATTER * linear.model.variances[2] * grid.array.ports
    scale = np.sqrt(power / (2 * grid.aperture.components))
    # The whitener is triangular, so its first rows need only the first readings.
    rows = min(len(linear.index), _MOST_READINGS)
    spectra = [seen.spectrum(index) for index in linear.index[:rows].tolist()]
    mixer = scale * linear.whitener[:rows, :rows] * linear.phasor[:rows].conj()
    mixer, white, width = mixer.astype(np.complex64), linear.white[:rows], _BLOCK_VALUES // rows
    parts = [
        _solve(mixer, np.array([spectrum[:, start : start + width] for spectrum in spectra]), white)
        for start in range(0, len(grid.prior), width)
    ]
    best, explained, cost = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    # The noise level is itself uncertain, and falls if the path is real: hence a Student's t form.
    share = (explained / (white @ white + _NOISE_PRIOR_READINGS)).clip(0, 0.99)
    log_odds = -(rows + _NOISE_PRIOR_READINGS) / 2 * np.log1p(-share) - cost + np.log(grid.prior)
    top = max(log_odds.max(), 0)
    odds = np.exp(log_odds - top)
    real, imaginary = np.split(scale * best, 2)
    return Scan(log_odds, odds / (odds.sum() + np.exp(-top)), real + 1j * imaginary, power)


def _solve(mixer: np.ndarray, spectra: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, ...]:
    """A⁻¹b (parts, cells), bᵀA⁻¹b and ½·log det A, by elimination across the cells."""
    mixed = (mixer @ spectra.reshape(len(spectra), -1)).reshape(spectra.shape)
    design = np.concatenate([mixed.real, mixed.imag], axis=1)
    size = design.shape[1]
    pull = (white.astype(np.float32) @ design.reshape(len(design), -1)).reshape(size, -1).astype(float)
    information = np.einsum("rac,rbc->abc", design, design) + np.eye(size)[..., None]
    system, cost = np.concatenate([information, pull[:, None]], axis=1), 0.0
    for k in range(size):
        pivot = np.maximum(system[k, k], 1)
        row = system[k] / pivot
        system -= system[:, k, None] * row
        system[k], cost = row, cost + np.log(pivot) / 2
    return system[:, -1], (system[:, -1] * pull).sum(axis=0), np.asarray(cost)
