"""Where one more path would explain what a fit leaves over."""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths.fit import Linearization

_SHARE_OF_SCATTER = 0.6
_MOST_READINGS = 256


@dataclass(frozen=True)
class Scan:
    """For each cell: the log odds of a path there, its probability, and its gains (polarizations, cells).

    `power` is the prior mean power of such a path.
    """

    log_odds: np.ndarray
    probability: np.ndarray
    gains: np.ndarray
    power: float


def scan(linear: Linearization) -> Scan:
    """Marginalize the gains of a new path in every cell at once, in the fit's whitened rows."""
    seen, array = linear.seen, linear.seen.grid.array
    power = _SHARE_OF_SCATTER * linear.model.variances[2] * array.ports
    scale = np.sqrt(power / (2 * seen.grid.aperture.components))
    # The whitener is triangular, so its first rows need only the first readings.
    rows = min(len(linear.index), _MOST_READINGS)
    index = linear.index[:rows]
    response = seen.spectra(0, index.max() + 1)[index].conj() * linear.phasor[:rows, None, None].astype(
        np.complex64
    )
    design = np.concatenate([response.real, -response.imag], axis=1)
    whitener = (scale * linear.whitener[:rows, :rows]).astype(np.float32)
    design = (whitener @ design.reshape(rows, -1)).reshape(design.shape)
    white = linear.white[:rows]
    information = np.einsum("rac,rbc->cab", design, design) + np.eye(design.shape[1])
    pull = np.einsum("r,rac->ca", white.astype(np.float32), design).astype(float)
    best = np.linalg.solve(information, pull[..., None])[..., 0]
    explained = ((best * pull).sum(axis=1) / (white @ white + 4)).clip(0, 0.99)
    # The noise level is itself uncertain, and falls if the path is real: hence a Student's t form.
    log_odds = -(rows + 4) / 2 * np.log1p(-explained) - np.linalg.slogdet(information)[1] / 2
    log_odds += np.log(seen.grid.prior)
    probability = np.exp(log_odds - np.logaddexp(np.logaddexp.reduce(log_odds), 0))
    real, imaginary = np.split(scale * best.T, 2)
    return Scan(log_odds, probability, real + 1j * imaginary, power)
