"""The channel's estimate as readings arrive. It depends on the readings alone, so a recording repeats it."""

from dataclasses import replace
from typing import Self

import numpy as np

from beamctl.calibration.paths.first_path import FirstPath
from beamctl.calibration.paths.fit import ChannelModel, Linearization, fit
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import WIDE_READINGS, Observations
from beamctl.calibration.paths.path import PathEstimate
from beamctl.calibration.paths.scan import Scan, scan

SCATTER_DOMINATES = 0.2
"""The share of the channel's power beyond which its scatter is worth measuring for its own sake."""

# When to stop. A search is "thorough" if its readings are already granted, so that no user waits for them.
# A path is refined by at least so many readings. With fewer, the fit's own error estimate is not reliable.
_FEWEST_REFINING = 8
_THOROUGH_FEWEST_REFINING = 16
_WORTH_A_READING_DB = 0.004
_THOROUGH_LOSS_DB, _THOROUGH_MISSING = 0.005, 0.002
_MISSING_OF_SCATTER, _MISSING_OF_PATHS = 0.07, 0.03
_READINGS_A_PORT, _READINGS_A_PATH, _READINGS_FOR_ANY = 4, 16, 24

_BATCH, _BATCH_SHARE = 4, 1 / 6  # Larger batches compute less, and follow the fit less closely.
_STEPS, _STEPS_AFRESH = 2, 3
_MOST_PATHS, _MOST_TRIALS = 8, 3
_MOST_READINGS_FOR_NEW_PATHS = 200
_LEAST_LOG_ODDS, _RUNNER_UP_LOG_ODDS = -1.5, 2.0  # Of a further path that is worth a trial fit.
_SURE_SIGNIFICANCE = 25.0
# Bounds on the scattered power that a fit starts from, as shares of the path's power.
_LEAST_START_SCATTER = 0.03
_MOST_START_SCATTER = 0.4
_START_JITTER = 0.002
_NOISE_OVERSTATED, _NOISE_CUT = 4.0, 30.0
# A fit costs the cube of the readings, so on more ports than this, scatter is measured without one.
_MOST_PORTS_TO_FIT, _READINGS_BEFORE_HANDOVER = 200, 160


class ChannelEstimator:
    """Searches until one path is certain, and from then on refits after each batch of readings.

    `searched` and `fitted` count the readings at the end of the search and at the latest fit.
    """

    def __init__(self, grid: DirectionGrid, wide: int = WIDE_READINGS) -> None:
        self.grid, self.seen = grid, Observations(grid, wide)
        self._first: FirstPath | None = None
        self.linear: Linearization | None = None
        self.scan: Scan | None = None
        self.fitted = self.searched = 0

    @classmethod
    def of(
        cls, grid: DirectionGrid, weights: np.ndarray, levels_dbm: np.ndarray, iq: np.ndarray, wide: int
    ) -> Self:
        """Fitted to readings that were all taken beforehand. NaN is nothing detected, or no phase."""
        estimator = cls(grid, wide)
        for row, level_dbm, phasor in zip(weights, levels_dbm.tolist(), iq, strict=True):
            estimator.seen.add(row, None if np.isnan(level_dbm) else level_dbm, phasor)
        estimator.first.update()
        estimator.linear = estimator._grown(
            estimator._pruned(estimator._fit(estimator.refit().model, _STEPS_AFRESH))
        )
        return estimator

    @property
    def first(self) -> FirstPath:
        self._first = self._first or FirstPath(self.seen)
        return self._first

    @property
    def batch(self) -> int:
        """How many readings pass between fits."""
        return max(min(max(self.fitted - self.searched, _BATCH), 2 * _BATCH), int(_BATCH_SHARE * self.fitted))

    @property
    def refined(self) -> int:
        """How many readings have come since the search ended."""
        return self.seen.count - self.searched

    @property
    def outgrown(self) -> bool:
        """Whether the channel is mostly scatter, on too many ports for a fit to follow."""
        return (
            self.linear is not None
            and self.grid.array.ports > _MOST_PORTS_TO_FIT
            and self.fitted >= _READINGS_BEFORE_HANDOVER
            and self.linear.least_scattered_share > SCATTER_DOMINATES
        )

    def add(self, weights: np.ndarray, level_dbm: float | None, iq: complex | None = None) -> None:
        self.seen.add(weights, level_dbm, iq)
        if self.seen.count < self.seen.wide:
            return
        if self.linear is None:
            self.first.update()
        if self.first.ready if self.linear is None else self.seen.count >= self.fitted + self.batch:
            self.refit()

    def refit(self) -> Linearization:
        """Fit all the readings now, ending the search if it is still on."""
        if self.linear is not None and self.fitted == self.seen.count:
            return self.linear
        if self.linear is not None and self.fitted + 1 == self.seen.count:
            # One reading, as of the final beam, moves the paths a little and shows no new one.
            self.linear, self.fitted = self._fit(self.linear.model, 1), self.seen.count
            return self.linear
        if self.linear is None:
            self.searched = self.seen.count
            linear = self._fit_from_search()
        else:
            linear = self._fit(self.linear.model, _STEPS)
        linear = self._less_noisy(linear)
        if self.seen.count <= max(_MOST_READINGS_FOR_NEW_PATHS, self.searched):
            linear = self._grown(self._pruned(linear))
        else:
            self.scan = None
        self.linear, self.fitted = linear, self.seen.count
        return linear

    def settled(self, thorough: bool) -> bool:
        """Whether further readings would gain little. `thorough` is for readings that are already granted."""
        linear, ports, refined = self.refit(), self.grid.array.ports, self.refined
        if refined < (_THOROUGH_FEWEST_REFINING if thorough else _FEWEST_REFINING):
            return False
        missing = linear.scatter_left * ports / np.linalg.norm(linear.channel) ** 2
        if thorough:
            return linear.paths_loss_db < _THOROUGH_LOSS_DB and missing < _THOROUGH_MISSING
        if refined > _READINGS_A_PORT * ports + _READINGS_FOR_ANY:
            return True
        # The paths' loss falls in inverse proportion to the readings, which gives the worth of one more.
        if linear.paths_loss_db / (refined + _BATCH) > _WORTH_A_READING_DB:
            return False
        # Scatter is worth chasing while it is large, or while it may hide a path that would stand out.
        noise, _, scatter = linear.model.variances
        snr = scatter * self.seen.usual_drive / noise
        if linear.scattered_share > SCATTER_DOMINATES and snr > 0.5:
            return missing < _MISSING_OF_SCATTER
        enough = _READINGS_FOR_ANY + _READINGS_A_PATH * len(linear.model.psi)
        return missing < _MISSING_OF_PATHS or snr < 1 or refined > enough

    def channel(self) -> np.ndarray:
        """The best beam. After the search it is the mean of h, with suspected paths at their probability."""
        if self.linear is None:
            return self.first.likeliest().draws.beam.astype(complex)
        linear = self.refit()
        if self.scan is None:
            return linear.channel
        suspected = self.grid.synthesize(self.scan.gains * self.scan.probability)
        return linear.channel + linear.unexplained(suspected)

    def _fit(self, model: ChannelModel, steps: int) -> Linearization:
        return fit(self.seen, model, steps)

    def _less_noisy(self, linear: Linearization) -> Linearization:
        """Where repeated beams show far less noise than the fit assumes, try the rest as scatter."""
        noise, jitter, scatter = linear.model.variances
        if noise < _NOISE_OVERSTATED * self.seen.repeat_noise:
            return linear
        shown = max(self.seen.repeat_noise, noise / _NOISE_CUT)
        scatter += (noise - shown) / self.seen.usual_drive
        trial = replace(linear.model, variances=np.array([shown, jitter, scatter]), doubt=scatter)
        return max(linear, self._fit(trial, _STEPS_AFRESH), key=lambda linear: linear.evidence)

    def _fit_from_search(self) -> Linearization:
        mixtures = [posterior.mixture for posterior in self.first.posteriors()]
        starts = [self._start(m.psi[k], m.gains[k], m.noise[k]) for m in mixtures for k in m.modes()]
        return max((self._fit(model, _STEPS_AFRESH) for model in starts), key=lambda linear: linear.evidence)

    def _start(self, psi: np.ndarray, gains: np.ndarray, noise: float) -> ChannelModel:
        """A model from one of the search's hypotheses, whose noise may as well be scatter."""
        seen, ports = self.seen, self.grid.array.ports
        channel = self.grid.aperture.channel(psi, gains)
        if seen.coherent:
            gains = gains * np.exp(1j * np.angle(np.nansum(seen.weights @ channel.conj() * seen.iq.conj())))
        least, most = np.multiply((_LEAST_START_SCATTER, _MOST_START_SCATTER), np.mean(np.abs(channel) ** 2))
        scatter = float(np.clip(noise / 2 / seen.wide_drive, least, most))
        variances = np.array([noise / 2, _START_JITTER, scatter])
        return ChannelModel(psi[None], gains[None], np.zeros(ports, complex), variances, scatter)

    def _pruned(self, linear: Linearization) -> Linearization:
        """Without its least certain path, if the readings no longer support that."""
        model = linear.model
        if len(model.psi) < 2:
            return linear
        significance = (np.abs(model.gains) ** 2).sum(axis=1) / linear.gain_variances
        if significance.min() > _SURE_SIGNIFICANCE:
            return linear
        keep = np.arange(len(model.psi)) != significance.argmin()
        smaller = self._fit(replace(model, psi=model.psi[keep], gains=model.gains[keep]), _STEPS + 1)
        return smaller if smaller.evidence > linear.evidence else linear

    def _grown(self, linear: Linearization) -> Linearization:
        """With further paths, for as long as each explains more than it costs."""
        while True:
            self.scan = found = scan(linear)
            model, best = linear.model, linear
            least = max(_LEAST_LOG_ODDS, found.log_odds.max() - _RUNNER_UP_LOG_ODDS)
            if len(model.psi) >= _MOST_PATHS:
                return linear
            for cell in self.grid.peaks(
                np.where(found.log_odds < least, -np.inf, found.log_odds), _MOST_TRIALS
            ):
                path = PathEstimate(self.grid.psi[cell], found.gains[:, cell])
                added = path.channel(self.grid.array)
                trial = replace(
                    model,
                    psi=np.vstack([model.psi, path.psi]),
                    gains=np.vstack([model.gains, path.gains]),
                    scatter=model.scatter - added + linear.unexplained(added),
                )
                best = max(best, self._fit(trial, _STEPS_AFRESH), key=lambda linear: linear.evidence)
            if best is linear:
                return linear
            linear = best

    def paths(self) -> list[PathEstimate]:
        """The fitted paths with their standard errors, the strongest first."""
        linear, aperture = self.refit(), self.grid.aperture
        size = 2 + 2 * aperture.components
        paths = []
        for k, (psi, gains) in enumerate(zip(linear.model.psi, linear.model.gains, strict=True)):
            block = linear.covariance[k * size : (k + 1) * size, k * size : (k + 1) * size]
            psi_std = np.sqrt(block.diagonal()[:2].clip(0)) * linear.psi_scale
            amplitude = np.linalg.norm(gains)
            relative = block[2:, 2:] * (linear.gain_scale[k] / amplitude) ** 2
            radial, common_phase = (np.concatenate([g.real, g.imag]) / amplitude for g in (gains, 1j * gains))
            level = max(radial @ relative @ radial, 0)
            turn = max(relative.trace() - level - common_phase @ relative @ common_phase, 0)
            alias = self.grid.likeliest_alias(psi)
            sign = np.exp(1j * np.angle(np.vdot(aperture.response(alias), aperture.response(psi))))
            level_std_db, turn_deg = 20 / np.log(10) * np.sqrt(level), np.degrees(np.sqrt(turn))
            paths.append(
                PathEstimate(
                    alias, gains * sign, tuple(psi_std.tolist()), float(level_std_db), float(turn_deg)
                )
            )
        return sorted(paths, key=lambda path: -path.level_dbm)
