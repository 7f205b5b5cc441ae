"""A continuous fit of the channel: a few paths, plus scatter that is independent from port to port.

    h = Σ g·response(ψ) + s,   y = |hᴴw + n|·(1 + e),   s ~ CN(0, scatter), n ~ CN(0, noise), e ~ N(0, jitter)

The scatter stands for whatever the paths miss: weak paths, and the array's own errors. Each step linearizes
the readings about the current channel. That leaves a Gaussian model, in which the paths take a Gauss-Newton
step, the scatter has its posterior mean, and the three variances take a Fisher-scoring step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.calibration.paths.likelihood import RAYLEIGH_SPREAD, amplitude_moments
from beamctl.calibration.paths.observations import Kind, Observations

_NEPERS_PER_DB = np.log(10) / 20
# Log-normal priors of the noise (against the wide probes), the jitter and the scatter (against the channel).
_USUAL_NOISE_SHARE = 0.15
_USUAL_JITTER_DB = 0.35
_USUAL_SCATTERED_SHARE = 0.1
_PRIOR_LOG_STD = np.array([2.2, 0.9, 1.3])
_STEP_BEAMWIDTHS = 0.25  # A path's prior deviation in each step. More converges sooner, and may jump a lobe.
_OUTLIER_SIGMAS = 5.0
_OUTLIER_COST = 8.0  # Twice the log odds against one, so that discounting a reading is not free.
_WEAKEST_PATH = 0.02  # Against the strongest: a weaker one's gains may still grow to this in a step.
_DIRECTIONS_AN_ELEMENT = 20  # A path costs the logarithm of the directions that it could have had.
# Limits on one step: of ψ in prior deviations, of a gain's fall, and of a variance's logarithm.
_LONGEST_TURN, _DEEPEST_FALL, _LONGEST_LOG_STEP = 1.5, 0.3, 1.2
_DAMPING, _DAMPING_A_SLOPE = 0.2, 0.5
_INVERTED_WHOLE = 40


@dataclass(frozen=True)
class ChannelModel:
    """`psi` (paths, 2) and `gains` (paths, components) in √mW, and `scatter` (ports,).

    `variances` holds the meter's noise power in mW, its relative amplitude variance, and the scatter's power
    at each port. `doubt` is the posterior variance of the channel, averaged over the ports.
    """

    psi: np.ndarray
    gains: np.ndarray
    scatter: np.ndarray
    variances: np.ndarray
    doubt: float


def _triangular_inverse(lower: np.ndarray) -> np.ndarray:
    """By halves, which is as fast as LAPACK's and spares every run the import of SciPy."""
    if len(lower) <= _INVERTED_WHOLE:
        return np.linalg.inv(lower)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    top = inverse[:half, :half] = _triangular_inverse(lower[:half, :half])
    bottom = inverse[half:, half:] = _triangular_inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ lower[half:, :half] @ top
    return inverse


class Linearization:
    """The Gaussian model that holds near `model`. It has one real row for a level, and two for a phasor.

    Row r observes Re(phasor[r] · wᴴh) for the weights w of reading `index[r]`.
    """

    def __init__(self, seen: Observations, model: ChannelModel) -> None:
        self.seen, self.model = seen, model
        self._span_paths()
        self.channel = self.paths_channel + model.scatter
        weights = seen.weights.conj()
        self._linearize(weights @ self.channel)
        rows = self.phasor[:, None] * weights[self.index]
        self.design = (rows @ self.basis.T).real
        self._rows = rows
        # The residual of the paths alone, from gains of zero: both have zero-mean priors.
        self.residual += (rows @ self.channel).real
        gram = seen.gram[np.ix_(self.index, self.index)]
        self._scatter_kernel = (self.phasor[:, None] * gram * self.phasor.conj()).real / 2
        covariance = model.variances[2] * self._scatter_kernel + self.design @ self.design.T
        noise = self._noise + 1e-10 * covariance.diagonal()
        self._whiten(covariance, noise)
        # A reading far from what all the others predict is discounted, as interference or a glitch.
        precision = (self.whitener**2).sum(axis=0)
        miss = (self.white @ self.whitener / precision) ** 2
        surprise = miss * precision * (miss > seen.wide_power)
        if surprise.max() > _OUTLIER_SIGMAS**2:
            outliers = surprise > max(_OUTLIER_SIGMAS**2, 0.5 * surprise.max())
            self._whiten(covariance, noise + outliers * miss)
            self._log_determinant += _OUTLIER_COST * outliers.sum()

    def _whiten(self, covariance: np.ndarray, noise: np.ndarray) -> None:
        factor = np.linalg.cholesky(covariance + np.diag(noise))
        self.whitener = _triangular_inverse(factor)
        self.white = self.whitener @ self.residual
        self._log_determinant = 2 * np.log(factor.diagonal()).sum()

    def _span_paths(self) -> None:
        """`basis` (paths · (2 + 2·components), ports): the channel's change for one prior deviation."""
        model, grid = self.model, self.seen.grid
        aperture = grid.aperture
        responses, gains = aperture.response(model.psi), model.gains[:, None]
        self.paths_channel = (gains @ responses).sum(axis=(0, 1))
        self.psi_scale = _STEP_BEAMWIDTHS * grid.beamwidth
        turns = self.psi_scale[:, None] * (gains[:, None] @ aperture.slopes(model.psi))[:, :, 0]
        power = (np.abs(model.gains) ** 2).sum(axis=1)
        self.gain_scale = np.sqrt(
            np.maximum(power, _WEAKEST_PATH * power.max(initial=0)) / aperture.components
        )
        parts = self.gain_scale[:, None, None] * responses
        basis = np.concatenate([turns, parts, 1j * parts], axis=1)
        if not self.seen.coherent:
            # Levels cannot show a common phase, so the strongest path's is held. Left free, it runs away.
            k = power.argmax()
            spin = np.concatenate([[0, 0], -model.gains[k].imag, model.gains[k].real]) / np.sqrt(power[k])
            basis[k] -= np.outer(spin, spin @ basis[k])
        self.basis = basis.reshape(-1, grid.array.ports)

    def _linearize(self, response: np.ndarray) -> None:
        seen, noise = self.seen, self.model.variances[0]
        kinds, amplitudes = seen.kinds, seen.amplitudes
        if seen.coherent:
            index = np.flatnonzero(seen.detected)
            error = seen.iq[index].conj() - response[index]
            self.index, self.phasor = np.tile(index, 2), np.repeat([1, -1j], len(index))
            self.residual = np.concatenate([error.real, error.imag])
            self._noise_parts = np.stack([np.full(len(self.index), 0.5), amplitudes[self.index] ** 2 / 2])
            self._noise = self.model.variances[:2] @ self._noise_parts
            return
        # Where the response is within its own uncertainty, its phase is unknown and the level says less.
        unsure = self.model.doubt * seen.drive
        power = np.abs(response) ** 2
        expected, spread, clear = amplitude_moments(power, noise + unsure)
        residual = amplitudes - expected
        broken = ((kinds == Kind.AT_MOST) & (residual < 0)) | ((kinds == Kind.AT_LEAST) & (residual > 0))
        used = (kinds == Kind.EXACT) | broken
        self.index = index = np.flatnonzero(used if used.sum() > 2 else kinds >= 0)
        self.phasor = (response.conj() / expected)[index]
        self.residual = residual[index]
        level = np.maximum(expected, 0.5 * amplitudes)
        self._noise_parts = np.stack([spread, level**2])[:, index]
        self._noise = (
            self.model.variances[:2] @ self._noise_parts + (RAYLEIGH_SPREAD * unsure * (1 - clear))[index]
        )

    @cached_property
    def _precision(self) -> np.ndarray:
        return self.whitener.T @ self.whitener

    @cached_property
    def _usual_log_variances(self) -> np.ndarray:
        jitter = (_USUAL_JITTER_DB * _NEPERS_PER_DB) ** 2 + self.seen.step_variance
        scatter = _USUAL_SCATTERED_SHARE * max(
            np.mean(np.abs(self.channel) ** 2), 1e-3 * self.seen.wide_power
        )
        return np.log([_USUAL_NOISE_SHARE * self.seen.wide_power, jitter, scatter])

    @property
    def evidence(self) -> float:
        """The log probability of the readings, which weighs a closer fit against more paths."""
        surprise = (np.log(self.model.variances) - self._usual_log_variances) / _PRIOR_LOG_STD
        misfit = self.white @ self.white + self._log_determinant + surprise @ surprise
        # Fits differ in which bounds they use as rows, so each row is scored against a typical one.
        typical = np.log(self.seen.amplitudes[self.index]).sum() - len(self.index)
        directions = len(self.model.psi) * np.log(_DIRECTIONS_AN_ELEMENT * self.seen.grid.array.elements)
        return float(typical - misfit / 2 - directions)

    @property
    def scattered_share(self) -> float:
        """The share of the channel's power that the paths do not explain."""
        scattered = self.model.variances[2] * len(self.channel)
        return float(scattered / (scattered + np.linalg.norm(self.paths_channel) ** 2))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the coefficients of `basis`."""
        whitened = self.whitener @ self.design
        return np.eye(len(self.basis)) - whitened.T @ whitened

    @cached_property
    def scatter_left(self) -> float:
        """The posterior variance of the scatter at a port."""
        scatter, ports = self.model.variances[2], self.seen.grid.array.ports
        learned = scatter * (self._precision * self._scatter_kernel).sum() / (2 * ports)
        return float(scatter * (1 - learned))

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The paths' independent errors that cost gain: variances, largest first, and unit vectors."""
        values, axes = np.linalg.eigh(self.covariance)
        deviations = np.sqrt(values.clip(1e-12))
        # Where the readings fix only the sum of a path and the scatter, the two errors cancel.
        cancelled = self._scatter_of(self.design.T @ self._precision)
        spread = (axes * deviations).T @ self.basis - (axes / deviations).T @ cancelled
        along = self.channel / np.linalg.norm(self.channel)
        spread -= np.outer(spread @ along.conj(), along)
        values, axes = np.linalg.eigh((spread @ spread.conj().T).real)
        values = values[::-1].clip(1e-300)
        return values, (axes[:, ::-1] / np.sqrt(values)).T @ spread

    @property
    def paths_loss_db(self) -> float:
        """The gain that the paths' errors are expected to cost."""
        return float(10 * np.log10(1 + self.errors[0].sum() / np.linalg.norm(self.channel) ** 2))

    @property
    def gain_variances(self) -> np.ndarray:
        """The posterior variance of each path's gains, summed over the polarizations."""
        by_path = self.covariance.diagonal().reshape(len(self.model.psi), -1)
        return by_path[:, 2:].sum(axis=1) * self.gain_scale**2

    def unexplained(self, change: np.ndarray) -> np.ndarray:
        """The part of a change in the channel (ports,) that the fit has not already taken up."""
        dual = self._precision @ (self._rows @ change).real
        return change - dual @ self.design @ self.basis - self._scatter_of(dual)

    def stepped(self) -> ChannelModel:
        model = self.model
        dual = self.white @ self.whitener
        step = (dual @ self.design).reshape(len(model.psi), -1)
        real, imaginary = np.split(step[:, 2:], 2, axis=1)
        gains = (real + 1j * imaginary) * self.gain_scale[:, None]
        # A gain of zero is a fixed point, so a step may not take a path most of the way there.
        collapsing = np.linalg.norm(gains, axis=1) < _DEEPEST_FALL * np.linalg.norm(model.gains, axis=1)
        gains[collapsing] = _DEEPEST_FALL * model.gains[collapsing]
        variances = self._scored_variances()
        return ChannelModel(
            model.psi + step[:, :2].clip(-_LONGEST_TURN, _LONGEST_TURN) * self.psi_scale,
            gains,
            self._scatter_of(dual),
            variances,
            self.scatter_left * variances[2] / model.variances[2],
        )

    def _scatter_of(self, dual: np.ndarray) -> np.ndarray:
        return self.model.variances[2] / 2 * (dual @ self._rows).conj()

    @property
    def noise_log_std(self) -> float:
        """The standard error of the logarithm of the noise, weighted by how much the noise could matter."""
        noise, _, scatter = self.model.variances
        return float(self._log_stds[0] * np.sqrt(noise / (noise + scatter * self.seen.usual_drive)))

    @property
    def least_scattered_share(self) -> float:
        """What `scattered_share` is at two standard errors below its estimate."""
        return float(self.scattered_share * np.exp(-2 * self._log_stds[2]))

    @property
    def most_scattered_share(self) -> float:
        """What it is at one standard error above."""
        return float(self.scattered_share * np.exp(self._log_stds[2]))

    @property
    def prominence(self) -> float:
        """The paths' power in their own beam, against the noise and scatter in any beam."""
        noise, _, scatter = self.model.variances
        return float(np.linalg.norm(self.paths_channel) ** 2 / (noise / self.seen.usual_drive + scatter))

    @property
    def _log_stds(self) -> np.ndarray:
        return np.sqrt(np.linalg.inv(self._variance_scores[1] + np.diag(_PRIOR_LOG_STD**-2)).diagonal())

    @cached_property
    def _variance_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's slope (3,) and Fisher information (3, 3) in the variances' logarithms."""
        variances, precision, dual = self.model.variances, self._precision, self.white @ self.whitener
        parts = self._noise_parts * variances[:2, None]
        kernel = variances[2] * self._scatter_kernel
        products = [precision * parts[0], precision * parts[1], precision @ kernel]
        fitted = np.array([*(parts @ dual**2), dual @ kernel @ dual])
        slope = (fitted - np.array([product.trace() for product in products])) / 2
        curvature = np.array([[np.einsum("ij,ji->", a, b) for a in products] for b in products]) / 2
        return slope, curvature

    def _scored_variances(self) -> np.ndarray:
        """One damped Fisher-scoring step, under the variances' priors."""
        variances, (slope, curvature) = self.model.variances, self._variance_scores
        slope = slope - (np.log(variances) - self._usual_log_variances) / _PRIOR_LOG_STD**2
        curvature = curvature + np.diag(_PRIOR_LOG_STD**-2 + _DAMPING + _DAMPING_A_SLOPE * np.abs(slope))
        return variances * np.exp(
            np.linalg.solve(curvature, slope).clip(-_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        )


def fit(seen: Observations, model: ChannelModel, steps: int) -> Linearization:
    linear = Linearization(seen, model)
    for _ in range(steps):
        linear = Linearization(seen, linear.stepped())
    return linear
