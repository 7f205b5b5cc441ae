"""The posterior of one path between the search's grid points, as a mixture of Gaussians.

Each of the search's likeliest rows gives a prior x ~ N(0, I) around itself, for the direction ψ = ψ₀ + s·x₀₁
and the gains g = a·((1 + s·x₂)·j + s·(x₃ + i·x₄)·j⊥). Across a cell the response is quadratic. Amplitudes
have Student's errors, since a probe may catch another path. Gauss-Newton steps find each component's mode and
its noise, all at once, and Laplace's approximation gives its probability.
"""

import numpy as np

from beamctl.calibration.paths import likelihood
from beamctl.calibration.paths.belief import Belief, evenly_drawn
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import Kind, Observations
from beamctl.calibration.paths.search import Hypotheses

# Prior deviations, a little wider than the grid's cells so that neighbours overlap.
_DIRECTION_STD_STEPS = 0.42
_LEVEL_STD = 0.25
_POLARIZATION_STD = 0.18
_STEPS = 3
_FREEDOM = 5.0  # Student's: fewer forgive more outliers, and tell hypotheses apart more slowly.
_NOISE_PRIOR_READINGS = 4.0  # How many readings the search's noise level is worth.
_RELATIVE_ERROR = 0.035  # Of an amplitude, beyond the meter's steps.
_FIRST_SLACK = 0.02
_LONGEST_STEP = 1.5
_DRAWS = 160
_MOST_MODES, _LEAST_MODE = 3, 0.02
# Designing a probe: the relative error that it allows for, the guesses, and their shares of the best beam in
# deviations of the error. More guesses or steps cost time, and save under half a reading.
_DESIGN_ERROR = 0.06
_GUESSES = 4
_REFERENCES = np.array([1.0, 2.5])
_DESIGN_STEPS = 4

_BLOCK_PORTS = 8192  # Bounds the memory of the responses that are worked out at once.
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]], float)


def _monomials(x: np.ndarray) -> np.ndarray:
    """1, u, v, u², uv, v² of x (n, 2); shape (n, 6)."""
    u, v = x.T
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=1)


_TO_COEFFICIENTS = np.linalg.pinv(_monomials(_STENCIL)).astype(np.float32)
# Times the monomials, these give the monomials and their derivatives in u and v.
_DERIVATIVES = np.zeros((6, 3, 6))
_DERIVATIVES[:, 0] = np.eye(6)
_DERIVATIVES[[0, 1, 2], 1, [1, 3, 4]] = 1, 2, 1
_DERIVATIVES[[0, 1, 2], 2, [2, 4, 5]] = 1, 1, 2


class Patches:
    """The response across each cell as a quadratic. It remembers the cells that were last asked for."""

    def __init__(self, grid: DirectionGrid) -> None:
        self._grid, self._known = grid, dict[int, np.ndarray]()

    def of(self, cells: list[int]) -> np.ndarray:
        """The coefficients of `_monomials`, shape (cells, 6, components, ports)."""
        grid = self._grid
        unknown, batch = (
            [cell for cell in cells if cell not in self._known],
            _BLOCK_PORTS // grid.array.ports + 1,
        )
        for new in (unknown[start : start + batch] for start in range(0, len(unknown), batch)):
            points = grid.psi[new][:, None] + _STENCIL * _DIRECTION_STD_STEPS * grid.step
            responses = grid.aperture.response(points).astype(np.complex64)
            fitted = _TO_COEFFICIENTS @ responses.reshape(len(new), len(_STENCIL), -1).view(np.float32)
            self._known.update(
                zip(new, fitted.view(np.complex64).reshape(len(new), 6, *responses.shape[2:]), strict=True)
            )
        self._known = {cell: self._known[cell] for cell in cells}
        return np.array(list(self._known.values()))


class Mixture:
    """Components with `probability` (n,), `psi` (n, 2), `gains` (n, components) in √mW and `noise` in mW."""

    def __init__(self, seen: Observations, rows: Hypotheses, patches: Patches) -> None:
        self._seen, grid = seen, seen.grid
        cells, self._patch = np.unique(rows.cells, return_inverse=True)
        self._patches = patches.of(cells.tolist())
        self._unit = float(np.sqrt(seen.wide_power))
        self._base = rows.jones * (rows.amplitude / self._unit)[:, None]
        turns = [_LEVEL_STD * self._base]
        if grid.aperture.components == 2:
            across = _POLARIZATION_STD * self._base[:, ::-1].conj() * [-1, 1]
            turns += [across, 1j * across]
        self._turns = np.stack(turns, axis=1)
        log_odds = self._fit(rows.noise / self._unit**2) + np.log(grid.prior[rows.cells])
        self.probability = np.exp(log_odds - log_odds.max())
        self.probability /= self.probability.sum()
        self.psi = grid.psi[rows.cells] + self._x[:, :2] * _DIRECTION_STD_STEPS * grid.step
        self.gains = self._unit * self._gains(self._x, slice(None))

    def _gains(self, x: np.ndarray, of: np.ndarray | slice) -> np.ndarray:
        return self._base[of] + (x[:, None, 2:] @ self._turns[of])[:, 0]

    def _fit(self, usual_noise: np.ndarray) -> np.ndarray:
        """Returns each component's log likelihood."""
        seen, count = self._seen, len(self._patch)
        measured, kinds = seen.amplitudes / self._unit, seen.kinds
        # Conjugates of what is received, so that they are linear in the gains.
        fields = self._patches.reshape(-1, self._patches.shape[-1]) @ seen.weights.conj().T.astype(
            np.complex64
        )
        fields = fields.reshape(len(self._patches), 6, -1).astype(complex)[self._patch].view(float)
        jitter = (_RELATIVE_ERROR**2 + seen.step_variance) * measured**2
        x, noise = np.zeros((count, 2 + self._turns.shape[1])), usual_noise[:, None]
        # At first the place within the cell is unknown, and that error is counted as noise.
        slack = _FIRST_SLACK * measured**2
        for step in range(_STEPS + 1):
            local = (_monomials(x[:, :2]) @ _DERIVATIVES.reshape(6, -1)).reshape(count, 3, 6) @ fields
            local = local.view(complex).reshape(count, 3, -1, seen.count)
            along = (self._gains(x, slice(None))[:, None, :, None] * local).sum(axis=2)
            received, slopes = along[:, 0], np.concatenate([along[:, 1:], self._turns @ local[:, 0]], axis=1)
            power = received.real**2 + received.imag**2
            expected, spread, _ = likelihood.amplitude_moments(power, noise)
            residual = np.clip(expected - measured, *seen.bounds)
            thermal = noise * spread
            variance = thermal + jitter + slack
            misses = residual**2 / variance
            weight = (_FREEDOM + 1) / (_FREEDOM + misses) / variance * (residual != 0)
            design = (slopes * (received.conj() / expected)[:, None]).real
            weighted = design * weight[:, None]
            information = weighted @ design.transpose(0, 2, 1) + np.eye(x.shape[1])
            if step == _STEPS:
                break
            x = x - np.linalg.solve(information, weighted @ residual[..., None] + x[..., None])[..., 0].clip(
                -_LONGEST_STEP, _LONGEST_STEP
            )
            slack = slack / 4 if step < _STEPS - 1 else 0 * slack
            if step:
                share = thermal / variance
                shown = noise[:, 0] * (share * weight * residual**2).sum(axis=1)
                spare = share.sum(axis=1) * max(1 - (x.shape[1] - 1) / seen.count, 0.3)
                noise = ((_NOISE_PRIOR_READINGS * usual_noise + shown) / (_NOISE_PRIOR_READINGS + spare))[
                    :, None
                ]
        self._x, self._factor, self.noise = x, np.linalg.cholesky(information), noise[:, 0] * self._unit**2
        misfit = (_FREEDOM + 1) * np.log1p(misses / _FREEDOM) + np.log(variance) * (kinds == Kind.EXACT)
        narrowing = np.log(self._factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return -(misfit.sum(axis=1) + (x**2).sum(axis=1)) / 2 - narrowing

    def modes(self) -> list[int]:
        """The likeliest component in each of the few directions that remain plausible."""
        grid, left, found = self._seen.grid, self.probability.copy(), list[int]()
        while len(found) < _MOST_MODES and left.max() > _LEAST_MODE * self.probability.max():
            found.append(int(left.argmax()))
            left[np.hypot(*(grid.difference(self.psi, self.psi[found[-1]]) / grid.beamwidth).T) < 0.5] = 0
        return found

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Channels (draws, ports) in √mW from the posterior."""
        of = evenly_drawn(self.probability, _DRAWS, rng.random())
        spread = np.linalg.inv(self._factor)[of]
        x = self._x[of] + (rng.normal(size=(_DRAWS, 1, spread.shape[1])) @ spread)[:, 0]
        terms = _monomials(x[:, :2])[:, :, None] * (self._unit * self._gains(x, of))[:, None]
        terms, patch = terms.reshape(_DRAWS, -1).astype(np.complex64), self._patch[of]
        channels = np.empty((_DRAWS, self._patches.shape[-1]), np.complex64)
        for index in np.unique(patch):
            here = patch == index
            channels[here] = terms[here] @ self._patches[index].reshape(terms.shape[1], -1)
        return channels


class Draws:
    """Channels from a mixture, each split into a part along the best `beam` (ports,) and an error.

    `loss_db` is the beam's mean loss over them.
    """

    def __init__(self, mixture: Mixture, rng: np.random.Generator) -> None:
        self._rng, self._noise = rng, float(np.exp(mixture.probability @ np.log(mixture.noise)))
        channels = mixture.draw(rng) * np.float32(np.sqrt(2 / self._noise))
        powers = np.vecdot(channels, channels).real + 1e-30
        some = channels[:: len(channels) // 4]
        beam = some[(np.abs(some.conj() @ channels.T) ** 2 @ (1 / powers)).argmax()]
        beam = (np.vecdot(channels, beam) / powers) @ channels
        self.beam = beam / (np.linalg.norm(beam) + 1e-30)
        along = np.vecdot(self.beam, channels)
        self._along = np.abs(along)
        self._channels = channels * (along.conj() / (self._along + 1e-30))[:, None]
        self.loss_db = float(-10 * np.log10(np.mean(self._along**2 / powers) + 1e-30))

    def density(self, weights: np.ndarray, amplitude: float) -> float:
        """How well the draws predict this amplitude in √mW from `weights`, as `likelihood` reckons it."""
        signal = np.abs(self._channels @ weights.conj().astype(np.complex64))
        noise = 2 + 2 * (_DESIGN_ERROR * signal) ** 2
        return float(
            likelihood.of_signal(
                float(amplitude * np.sqrt(2 / self._noise)), Kind.EXACT, signal, noise
            ).mean()
        )

    def belief(self, drive: float) -> Belief:
        """Its guesses lie along the likely errors, with enough of the beam to make the level linear."""
        channels, rng = drive * self._channels, self._rng
        errors = (channels - drive * self._along[:, None] * self.beam).view(np.float32)
        some = errors[rng.integers(len(errors), size=_GUESSES)]
        directions = (some @ errors.T) @ errors
        directions /= np.sqrt(np.vecdot(directions, directions))[:, None] + 1e-30
        spreads = np.sqrt(np.mean((directions @ errors.T) ** 2, axis=1) + 1) / (drive * self._along.mean())
        shares = (spreads * _REFERENCES[:, None]).astype(np.float32)
        guesses = directions.view(np.complex64) + shares[..., None] * self.beam
        conjugates = channels.conj().T
        return Belief(
            np.full(len(channels), 1 / len(channels), np.float32),
            lambda weights: weights.astype(np.complex64) @ conjugates,
            lambda coefficients: coefficients @ channels,
            _DESIGN_ERROR,
            guesses.reshape(-1, len(self.beam)),
            _DESIGN_STEPS,
        )
