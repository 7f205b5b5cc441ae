"""The fit's least-squares problem about one estimate, and its Gauss-Newton step.

The few coefficients have an explicit Jacobian. The ports' is applied by the patterns' fast transform, so the
step comes by conjugate gradients, and no matrix of readings × ports is formed.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from beamctl.calibration.amplitudes import Amplitudes
from beamctl.calibration.ports.joint.evidence import Likelihood, whitener
from beamctl.calibration.ports.joint.model import Estimate, Model
from beamctl.calibration.ports.retrieval import SIZE_SPREAD, likeliest_noise

# No meter is believed to read more closely than this share of the RMS amplitude (0.009 dB).
_FINEST = 1e-3
# A misfit counts as no more than this many standard errors, so that a glitch cannot bend a table. Nor is it
# taken for noise, which is estimated again without it, in this many passes.
_OUTLIER_SIGMAS, _NOISE_PASSES = 3.7, 3
# Conjugate gradients stop at this share of the gradient, or after this many steps.
_TOLERANCE, _MOST_STEPS = 2e-3, 80
# A step starts from coefficients within this many times their family's size, which may just have shrunk.
_PLAUSIBLE_SIZES = 5.0
# The Jacobian is most of the memory, so it is weighted this many equations at a time and never copied.
_EQUATIONS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Readings:
    """`levels`; and from a coherent meter `iq` in the same unit, with 0 where nothing was detected."""

    levels: Amplitudes
    iq: np.ndarray | None = None

    @property
    def equations(self) -> int:
        """For each reading."""
        return 1 if self.iq is None else 2

    def misfit(self, fields: np.ndarray, floor: float = 0.0) -> np.ndarray:
        """Predicted less measured, shape (readings, equations)."""
        if self.iq is None:
            return self.levels.misfit(np.sqrt(np.abs(fields) ** 2 + floor))[:, None]
        return ((fields - self.iq) * self.levels.exact).view(float).reshape(-1, 2)


class Linearized:
    """Only the `used` readings are fitted. `determined` is how many coefficients they have paid for."""

    def __init__(
        self, model: Model, readings: Readings, estimate: Estimate, used: np.ndarray, determined: float
    ) -> None:
        self.estimate, self._model, self._readings = estimate, model, readings
        self._fields, self._drift, self._weights = (
            part(estimate) for part in (model.fields, model.drift, model.weights)
        )
        unknowns = 2 * len(estimate.gains)
        self._weigh(used, unknowns + determined)
        self._amplitudes = np.sqrt(np.abs(self._fields) ** 2 + estimate.floor + self._thermal)
        self._jacobian = np.zeros((2 * len(estimate.coefficients) + 1, self.misfit.size))
        for index, slope in enumerate(model.slopes(estimate)):
            self._jacobian[2 * index : 2 * index + 2] = self._sensed(slope), self._sensed(1j * slope)
        if readings.iq is None:
            self._jacobian[-1] = 0.5 / self._amplitudes
        self.spare_share = max(1 - unknowns / max(int(np.count_nonzero(self._fitted)), 1), 0.05)
        self._curvature = self.spare_share * self._curvature_beside_scale()
        sizes = np.abs(estimate.gains)
        self._size, self._radial = sizes.mean(), estimate.gains / (sizes + 1e-300)
        self._stiffness = (SIZE_SPREAD * self._size) ** -2
        seen = self._fitted.sum() * np.mean(np.abs(self._drift) ** 2) * np.mean(np.abs(self._weights) ** 2)
        self._port_scale = (seen / 2 + self._stiffness) ** -0.5

    @property
    def floor_is_free(self) -> bool:
        """A floor cannot be negative, so it is held at 0 while the readings pull it lower."""
        return self.estimate.floor > 0 or self._jacobian[-1] @ (self._fitted * self.misfit) < 0

    def loss(self, estimate: Estimate, sizes: np.ndarray) -> float:
        """Twice the negative log posterior, with the noise as it was found here."""
        misfit = self._readings.misfit(self._model.fields(estimate), estimate.floor + self._thermal).ravel()
        prior = np.sum((_values(estimate) / (sizes + 1e-9)) ** 2)
        spread = np.abs(estimate.gains) - self._size
        return float(self._fitted @ misfit**2 + prior + self._stiffness * spread @ spread)

    def step(self, sizes: np.ndarray) -> Estimate:
        """To the best estimate in which the coefficients have priors of these `sizes`."""
        values = _values(self.estimate)
        start = np.clip(values, -_PLAUSIBLE_SIZES * sizes, _PLAUSIBLE_SIZES * sizes)
        pull = -self._fitted * (self.misfit + (start - values) @ self._jacobian)
        spread = self._stiffness * (self._size - np.abs(self.estimate.gains))
        gains, change = self._solve(sizes, pull, spread, -start / (sizes + 1e-300))
        return _estimate(gains, start + change - values)

    def errors(self, sizes: np.ndarray, count: int) -> list[Estimate]:
        """Draws of the estimate's error: the steps that fresh noise on the equations and priors causes."""
        rng, ports = np.random.default_rng(0), len(self.estimate.gains)
        scales = np.sqrt(self._fitted), np.full(ports, np.sqrt(self._stiffness)), np.ones(len(sizes))
        return [
            _estimate(*self._solve(sizes, *(scale * rng.normal(size=len(scale)) for scale in scales)))
            for _ in range(count)
        ]

    def likelihood(self, sizes: np.ndarray) -> Likelihood:
        """Of the coefficients alone. Those whose `sizes` are 0 are not covered."""
        best = _values(self.estimate) + _values(self.step(sizes))
        return Likelihood(self._curvature, self._curvature @ best + (sizes > 0) * best / (sizes**2 + 1e-300))

    def mean_square(self, rows: np.ndarray, step: Estimate | None = None) -> float:
        """The misfit of these readings in standard errors, as it would be after `step`."""
        misfit = self.misfit if step is None else self.misfit + self._change(step.gains, _values(step))
        chosen = np.repeat(rows, self._readings.equations) & (self._precisions > 0)
        return float(np.sum((self._precisions * misfit**2)[chosen]) / max(chosen.sum(), 1)) + 1e-12

    def _weigh(self, used: np.ndarray, unknowns: float) -> None:
        readings, fields, floor = self._readings, self._fields, self.estimate.floor
        exact, squares = readings.levels.exact, (readings.misfit(fields, floor) ** 2).mean(axis=1)
        usual = exact & used
        for _ in range(_NOISE_PASSES):
            spare = max(np.count_nonzero(usual) - unknowns / readings.equations, 8)
            noise = likeliest_noise(np.abs(fields), squares, usual, spare)
            usual = exact & used & (squares * noise.weights <= _OUTLIER_SIGMAS**2 * noise.variance)
        self._thermal = noise.floor**2 + 1e-12
        misfit = readings.misfit(fields, floor + self._thermal)
        precisions = 1 / np.maximum(noise.variance / noise.weights, _FINEST**2)
        sigmas = np.sqrt(precisions * (misfit**2).mean(axis=1))
        precisions = precisions * (exact | (sigmas > 0)) / np.maximum(sigmas / _OUTLIER_SIGMAS, 1) ** 2
        self.misfit, self._precisions = misfit.ravel(), np.repeat(precisions, readings.equations)
        self._fitted = self._precisions * np.repeat(used, readings.equations)

    def _sensed(self, change: np.ndarray) -> np.ndarray:
        """What a small change of the fields (readings,) does to the equations."""
        if self._readings.iq is not None:
            return change.view(float)
        return (self._fields.conj() * change).real / self._amplitudes

    def _change(self, gains: np.ndarray, values: np.ndarray) -> np.ndarray:
        fields = self._drift * self._model.patterns.sums(self._weights * gains)
        return self._sensed(fields) + values @ self._jacobian

    def _toward_gains(self, pull: np.ndarray) -> np.ndarray:
        """The transpose of `_change` in the gains."""
        coherent = self._readings.iq is not None
        fields = pull.view(complex) if coherent else pull * self._fields / self._amplitudes
        shares = self._model.patterns.shares(fields.conj() * self._drift)
        return (shares * self._weights).sum(axis=(0, 1)).conj()

    def _curvature_beside_scale(self) -> np.ndarray:
        """JᵀWJ, less what a common factor on the ports can do. Of the rest they take a known share."""
        curvature = np.zeros((len(self._jacobian),) * 2)
        for start in range(0, self.misfit.size, _EQUATIONS_AT_ONCE):
            part = slice(start, start + _EQUATIONS_AT_ONCE)
            weighted = self._jacobian[:, part] * np.sqrt(self._fitted[part])
            curvature += weighted @ weighted.T
        for factor in (1, 1j)[: self._readings.equations]:
            common = self._sensed(factor * self._fields)
            overlaps = self._jacobian @ (self._fitted * common)
            curvature -= np.outer(overlaps, overlaps) / (self._fitted @ common**2 + 1e-300)
        return curvature

    def _solve(
        self, sizes: np.ndarray, pull: np.ndarray, on_sizes: np.ndarray, on_values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations, for pulls on the equations, on the gains' sizes and on θ/s."""
        root, split = whitener(self._curvature, sizes), 2 * len(self._radial)

        def gradient(pull: np.ndarray, on_sizes: np.ndarray, on_values: np.ndarray) -> np.ndarray:
            gains = self._port_scale * (self._toward_gains(pull) + on_sizes * self._radial)
            return np.concatenate([gains.view(float), (sizes * (self._jacobian @ pull) + on_values) @ root])

        def unpacked(whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return (self._port_scale * whitened[:split]).view(complex), root @ whitened[split:]

        def normal(whitened: np.ndarray) -> np.ndarray:
            gains, scaled = unpacked(whitened)
            spread = self._stiffness * (self._radial.conj() * gains).real
            return gradient(self._fitted * self._change(gains, sizes * scaled), spread, scaled)

        operator = scipy.sparse.linalg.LinearOperator((split + len(sizes),) * 2, normal, dtype=float)
        whitened, _ = scipy.sparse.linalg.cg(
            operator, gradient(pull, on_sizes, on_values), rtol=_TOLERANCE, maxiter=_MOST_STEPS
        )
        gains, scaled = unpacked(whitened)
        return gains, sizes * scaled


def _values(estimate: Estimate) -> np.ndarray:
    return np.append(estimate.coefficients.view(float), estimate.floor)


def _estimate(gains: np.ndarray, values: np.ndarray) -> Estimate:
    return Estimate(gains, values[:-1].copy().view(complex), float(values[-1]))
