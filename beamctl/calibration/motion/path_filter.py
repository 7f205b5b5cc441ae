"""An extended Kalman filter over the paths of a channel whose mast moves.

It is fed the difference in dB between two beams read back to back, so a fade cancels. The state is the
mast's turn and its rate, then each path's ψ at no turn and its gains' real and imaginary parts. Differences
show neither the gains' common scale nor their common phase, so the gains are kept at unit norm.
"""

import math
from collections.abc import Callable
from functools import wraps

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg, offsets, spatial_frequency, steering
from beamctl.calibration.motion.swing import Swing
from beamctl.drivers.contract.array import ArraySpec

DB_PER_NEPER = 20 / math.log(10)

_MOTION_NOISE = (1e-5, 3.0)  # least and most, in (rad/s)² a second
_GUST_NOISE = 0.05
_MOST_GAIN_NOISE = 0.3
_GAIN_NOISE_A_REFRESH = 2e-3
_WEAK_PATH_POWER = 0.002
_ADAPTATION = 0.3
_SURPRISE = 9.0
_COAST_S = 1.0
_FLATTEST_COSINE = 0.2
_LINEAR_TURN_RAD = 0.3
_PATH_DRIFT = 3e-7  # of ψ², a second
_TURN, _RATE, _MAST = slice(0, 2), slice(2, 4), 4
_AXES = (slice(0, 4, 2), slice(1, 4, 2))

Playable = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given changes (count, ports) and the channel, the part of each change that the array can make."""


def difference_gradient(channel: np.ndarray, pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gains in dB of two beams (2, ports), and g such that their difference moves by Re(δhᴴg)."""
    responses = pair @ channel.conj() + 1e-12
    gradient = DB_PER_NEPER * (pair[0] / responses[0] - pair[1] / responses[1])
    return DB_PER_NEPER * np.log(np.abs(responses)), gradient


def _levers(array: ArraySpec, psi: np.ndarray) -> np.ndarray:
    """How each path's ψ follows the mast's azimuth and elevation, shape (paths, 2, 2)."""
    scale = 2 * np.pi * np.array(array.spacing)
    left, up = (psi / scale).T
    level, forward = np.sqrt(np.maximum([1 - up**2, 1 - up**2 - left**2], _FLATTEST_COSINE**2))
    return scale[:, None] * np.array([[forward, -left * up / level], [0 * up, level]]).transpose(2, 0, 1)


def _once_a_state(method: Callable[["PathFilter"], np.ndarray]) -> Callable[["PathFilter"], np.ndarray]:
    """Keep a method's result until the filter's state changes."""

    @wraps(method)
    def cached(self: "PathFilter") -> np.ndarray:
        state, kept = self._state.tobytes(), self._cache.get(method.__name__)
        if kept is None or kept[0] != state:
            kept = self._cache[method.__name__] = (state, method(self))
        return kept[1]

    return cached


class PathFilter:
    """`psi` has shape (paths, 2) and `gains` (paths, polarizations).

    Gains are taken to drift enough to be worth measuring about every `refresh_s`. Both the motion's noise
    and the gains' adapt to what the readings show.
    """

    def __init__(self, array: ArraySpec, psi: np.ndarray, gains: np.ndarray, refresh_s: float) -> None:
        self._array, self._width = array, 2 + 2 * array.polarizations
        self._positions = np.stack(np.meshgrid(offsets(array.columns), offsets(array.rows), indexing="ij"))
        self._positions = self._positions.reshape(2, -1)
        self._beamwidths = 2 * np.pi / np.array([array.columns, array.rows])
        self._least_gain_noise = min(_GAIN_NOISE_A_REFRESH / refresh_s, _MOST_GAIN_NOISE)
        self._motion_noise, self._gain_noise = _GUST_NOISE, self._least_gain_noise
        self._state, self._covariance = np.zeros(_MAST), np.diag([0, 0, _GUST_NOISE, _GUST_NOISE])
        self._levers, self._swings = np.empty((0, 2, 2)), (Swing(), Swing())
        self._coasted_s = 0.0
        self._cache: dict[str, tuple[bytes, np.ndarray]] = {}
        for one_psi, one_gains in zip(psi, gains / np.linalg.norm(gains), strict=True):
            self.add(one_psi, one_gains)

    @property
    def psi(self) -> np.ndarray:
        return self._state[self._psi_index] + self._levers @ self._state[_TURN]

    @property
    def gains(self) -> np.ndarray:
        return self._state[self._gain_index].view(complex)

    @property
    def strengths(self) -> np.ndarray:
        """Each path's share of the power."""
        return (self._state[self._gain_index] ** 2).sum(axis=1)

    @property
    def psi_std(self) -> np.ndarray:
        slopes = np.eye(len(self._state))[self._psi_index]
        slopes[..., _TURN] = self._levers
        return np.sqrt(np.abs((slopes @ self._covariance * slopes).sum(axis=-1)))

    def add(self, psi: np.ndarray, gains: np.ndarray, gain_std: float = 0.07) -> None:
        """Append a path whose gains are on the scale of the others'."""
        self._levers = np.concatenate([self._levers, _levers(self._array, psi[None])])
        psi = psi - self._levers[-1] @ self._state[_TURN]
        self._state = np.concatenate([self._state, psi, np.array(gains, complex).view(float)])
        self._covariance = np.pad(self._covariance, (0, self._width))
        self._index_paths()
        spread = [*(0.08 * self._beamwidths), *[gain_std] * (self._width - 2)]
        self._covariance[-self._width :, -self._width :] = np.diag(np.square(spread))

    def drop(self, path: int) -> None:
        kept = np.delete(np.arange(len(self._state)), [*self._psi_index[path], *self._gain_index[path]])
        self._state, self._covariance = self._state[kept], self._covariance[np.ix_(kept, kept)]
        self._levers = np.delete(self._levers, path, axis=0)
        self._index_paths()

    def components(self) -> np.ndarray:
        """Each path's channel vector, shape (paths, ports)."""
        return (self.gains[:, :, None] * self._shapes()[:, None, :]).reshape(-1, self._array.ports)

    @_once_a_state
    def channel(self) -> np.ndarray:
        """The channel h, shape (ports,)."""
        return (self.gains.T @ self._shapes()).ravel()

    def forecast(self, ahead_s: float) -> np.ndarray:
        """The channel a little later."""
        psi = self.psi + ahead_s * self._levers @ self._state[_RATE]
        return (self.gains.T @ steering(self._array, psi)).ravel()

    def advance(self, elapsed_s: float) -> None:
        """Predict. Long after the last update the velocity says nothing, and the paths stay put."""
        self._coasted_s += elapsed_s
        coasting, elapsed_s = self._coasted_s > _COAST_S, min(elapsed_s, _COAST_S)
        transition, push = np.eye(len(self._state)), np.array([elapsed_s / 2, 1.0])
        for axis, swing in zip(_AXES, self._swings, strict=True):
            if coasting:
                self._state[_RATE], transition[axis, axis] = 0.0, [[1, elapsed_s], [0, 0.9]]
            else:
                self._state[axis], transition[axis, axis] = swing.advance(self._state[axis], elapsed_s)
        self._covariance = transition @ self._covariance @ transition.T
        for axis in _AXES:
            self._covariance[axis, axis] += self._motion_noise * elapsed_s * push * push[:, None]
        self._covariance[self._psi_index, self._psi_index] += _PATH_DRIFT * elapsed_s
        self.doubt_gains(math.sqrt(self._gain_noise * elapsed_s))
        if math.hypot(*self._state[_TURN]) > _LINEAR_TURN_RAD:
            self._rest_at(self.psi)

    def doubt_gains(self, relative_std: float) -> None:
        variance = relative_std**2 * (self.strengths[:, None] + _WEAK_PATH_POWER)
        self._covariance[self._gain_index, self._gain_index] += variance

    def doubt_direction(self, beamwidths: float) -> None:
        """Allow that all paths have just moved by about this much, and that the wind has risen."""
        levers = self._levers[self.strengths.argmax()].diagonal()
        self._covariance[[0, 1], [0, 1]] += (beamwidths * self._beamwidths / levers) ** 2
        self._covariance[[2, 3], [2, 3]] = np.maximum(self._covariance.diagonal()[_RATE], _GUST_NOISE / 5)
        self._motion_noise = max(self._motion_noise, _GUST_NOISE)

    def rescale(self, ratios: np.ndarray) -> None:
        """Multiply each path's power. The phases of those that have changed are then in doubt."""
        factors = np.ones(len(self._state))
        factors[self._gain_index] = np.sqrt(ratios / (ratios @ self.strengths))[:, None]
        self._state *= factors
        self._covariance *= np.outer(factors, factors)
        changed = self._gain_index[ratios != 1]
        self._covariance[changed, :] = self._covariance[:, changed] = 0.0
        self._covariance[changed, changed] = 0.25**2 * self.strengths[ratios != 1, None] + 1e-4
        self._normalize()

    def turn(self, path: int, psi: np.ndarray) -> None:
        """The mast has turned so that `path` lies at `psi`. The others turn with it."""
        angles_deg = direction_deg(self._array, self.psi)
        angles_deg += direction_deg(self._array, psi) - angles_deg[path]
        turned = spatial_frequency(self._array, *angles_deg.T)
        turned[path], self._state[_RATE] = psi, 0.0
        self._rest_at(turned)
        self._covariance[self._psi_index, self._psi_index] += (0.1 * self._beamwidths) ** 2
        self.doubt_direction(0.1)
        self.doubt_gains(0.15)

    def least_known(
        self, playable: Playable, rng: np.random.Generator, path: int | None = None
    ) -> tuple[float, np.ndarray]:
        """The change of beam whose worth is least known, and the share of power at stake along it.

        With `path`, only that path's direction and gains are considered.
        """
        start = 0 if path is None else self._psi_index[path, 0]
        rows = slice(start, None if path is None else start + self._width)
        covariance = self._covariance[rows, rows]
        changes = playable(self._jacobian()[rows], self.channel()).view(float)
        metric = changes @ changes.T
        stakes, direction = covariance @ metric, rng.normal(size=len(metric))
        direction = stakes @ (stakes @ (stakes @ (covariance @ direction)))
        weighted = metric @ direction
        stake = weighted @ covariance @ weighted / (weighted @ direction + 1e-300)
        return float(stake), (direction @ changes).view(complex)

    def update(self, gradient: np.ndarray, surprise_db: float, variance_db2: float) -> float:
        """Take in how far a pair's difference was from its prediction. Returns that figure's variance."""
        slope = (self._jacobian().conj() @ gradient).real
        spread = self._covariance @ slope
        own = max(float(slope @ spread), 1e-12)
        total = own + variance_db2
        of_motion = min(max(float(slope[_TURN] @ spread[_TURN]), 0.0), own)
        self._adapt(surprise_db**2 / total, of_motion / total, (own - of_motion) / total)
        # A great surprise means that the prediction was overconfident, but no more than tenfold.
        boost = min(max(surprise_db**2 / (_SURPRISE * total), 1.0), 10.0)
        weight = boost / (boost * own + variance_db2)
        self._state += weight * surprise_db * spread
        self._covariance -= np.outer(spread, spread) * (1 - weight * variance_db2) / own
        self._normalize()
        self._coasted_s = 0.0
        return total

    def _rest_at(self, psi: np.ndarray) -> None:
        """Count the mast's turn from here, with the paths at `psi`."""
        for swing, turn in zip(self._swings, self._state[_TURN], strict=True):
            swing.rest -= turn
        self._state[self._psi_index], self._state[_TURN] = psi, 0.0
        self._levers = _levers(self._array, psi)

    def _adapt(self, surprise: float, of_motion: float, of_gains: float) -> None:
        """Move each process noise up the gradient of the readings' likelihood."""
        push = _ADAPTATION * (min(surprise, _SURPRISE) - 1.2)
        least, most = _MOTION_NOISE
        self._motion_noise = min(max(self._motion_noise * math.exp(push * of_motion), least), most)
        gain_noise = self._gain_noise * math.exp(push * of_gains)
        self._gain_noise = min(max(gain_noise, self._least_gain_noise), _MOST_GAIN_NOISE)

    def _normalize(self) -> None:
        """Fix the gains' scale and phase, and bound the doubt in whatever the readings cannot show."""
        index = self._gain_index.ravel()
        self._state[index] /= np.linalg.norm(self._state[index])
        unseen = np.zeros((2, len(self._state)))
        unseen[:, index] = self._state[index], (1j * self.gains).view(float).ravel()
        projection = np.eye(len(self._state)) - unseen.T @ unseen
        covariance = projection @ self._covariance @ projection
        scale = np.sqrt(self._most_variance / np.maximum(covariance.diagonal(), self._most_variance))
        self._covariance = (covariance + covariance.T) / 2 * np.outer(scale, scale)

    def _index_paths(self) -> None:
        index = np.arange(_MAST, len(self._state)).reshape(-1, self._width)
        self._psi_index, self._gain_index = index[:, :2].copy(), index[:, 2:].copy()
        self._most_variance = np.full(len(self._state), 0.25)
        self._most_variance[self._psi_index] = (0.3 * self._beamwidths) ** 2

    @_once_a_state
    def _shapes(self) -> np.ndarray:
        return steering(self._array, self.psi)

    @_once_a_state
    def _jacobian(self) -> np.ndarray:
        """∂h/∂state, shape (states, ports)."""
        shapes, polarizations = self._shapes(), self._array.polarizations
        jacobian = np.zeros((len(self._state), self._array.ports), complex)
        paths = jacobian[_MAST:].reshape(len(shapes), self._width, polarizations, -1)
        paths[:, :2] = self.gains[:, None, :, None] * (1j * self._positions * shapes[:, None])[:, :, None]
        for port in range(polarizations):
            paths[:, 2 + 2 * port, port], paths[:, 3 + 2 * port, port] = shapes, 1j * shapes
        jacobian[_TURN] = self._levers.reshape(-1, 2).T @ jacobian[self._psi_index.ravel()]
        return jacobian
