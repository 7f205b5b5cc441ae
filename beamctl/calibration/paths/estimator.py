"""The channel's estimate as readings arrive. It depends on the readings alone, so a recording repeats it."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.first_path import FirstPath
from beamctl.calibration.paths.fit import ChannelModel, Linearization, fit
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import WIDE_READINGS, Observations
from beamctl.calibration.paths.path import PathEstimate
from beamctl.calibration.paths.scan import Scan, scan

_DOUBTFUL_READINGS = 32
_WORTH_A_READING_DB = 0.003
_MOST_PATHS = 8
_SECOND_OPINION_READINGS = 12
_AGREEMENT = 0.92
_MOST_READINGS_FOR_NEW_PATHS = 200


class ChannelEstimator:
    """Searches until one path is certain, and from then on refits after each batch of readings.

    `searched` and `fitted` count the readings at the end of the search and at the latest fit. A fit begun
    before a peer was proven is dropped if the search turns against it, and `linear` is then None again.
    """

    def __init__(self, grid: DirectionGrid) -> None:
        self.grid, self.seen = grid, Observations(grid)
        self.first: FirstPath | None = None
        self.linear: Linearization | None = None
        self.scan: Scan | None = None
        self.fitted = self.searched = 0

    @property
    def batch(self) -> int:
        """How many readings pass between fits."""
        return max(4, self.fitted // 12)

    @property
    def found(self) -> bool:
        """Whether plain noise is ruled out."""
        return self.first is not None and self.first.found

    @property
    def refined(self) -> int:
        """How many readings have come since the search ended."""
        return self.seen.count - self.searched

    def add(self, weights: np.ndarray, level_dbm: float | None, iq: complex | None = None) -> None:
        self.seen.add(weights, level_dbm, iq)
        if self.seen.count < WIDE_READINGS:
            return
        first = self.first = self.first or FirstPath(self.seen)
        was_ready = first.ready
        if self.linear is None or (was_ready and not first.found and self.refined < _DOUBTFUL_READINGS):
            first.update()
        if was_ready and not first.ready:
            self.linear = None
        elif first.ready if self.linear is None else self.seen.count >= self.fitted + self.batch:
            self.refit()

    def refit(self) -> Linearization:
        """Fit all the readings now, ending the search if it is still on."""
        if self.linear is not None and self.fitted == self.seen.count:
            return self.linear
        if self.linear is None:
            self.searched = self.seen.count
            linear = self._fit_from_search()
        else:
            linear = self._fit(self.linear.model, 3)
            if self.refined <= _SECOND_OPINION_READINGS:
                linear = self._second_opinion(linear)
        linear = self._less_noisy(linear)
        if self.seen.count <= _MOST_READINGS_FOR_NEW_PATHS:
            linear = self._grown(self._pruned(linear))
        else:
            self.scan = None
        self.linear, self.fitted = linear, self.seen.count
        return linear

    def settled(self, thorough: bool) -> bool:
        """Whether further readings would gain little. `thorough` is for readings that are already granted."""
        linear, ports, refined = self.refit(), self.grid.array.ports, self.refined
        missing = linear.scatter_left * ports / np.linalg.norm(linear.channel) ** 2
        if thorough:
            return refined >= 16 and linear.paths_loss_db < 0.005 and missing < 0.002
        if refined > 4 * ports + 24:
            return True
        # The paths' loss falls in inverse proportion to the readings, which gives the worth of one more.
        if refined < 16 or linear.paths_loss_db / refined > _WORTH_A_READING_DB:
            return False
        # Scatter is worth chasing while it is large, or while it may hide a path that would stand out.
        noise, _, scatter = linear.model.variances
        snr = scatter * np.median(self.seen.drive) / noise
        if linear.scattered_share > 0.2 and snr > 0.5:
            return missing < 0.07
        return missing < 0.03 or snr < 1 or refined > 24 + 16 * len(linear.model.psi)

    def channel(self) -> np.ndarray:
        """The posterior mean of h, with paths that are only suspected counted by their probability."""
        linear = self.refit()
        if self.scan is None:
            return linear.channel
        return linear.channel + linear.unexplained(
            self.grid.synthesize(self.scan.gains * self.scan.probability)
        )

    def _fit(self, model: ChannelModel, steps: int) -> Linearization:
        return fit(self.seen, model, steps)

    def _second_opinion(self, linear: Linearization) -> Linearization:
        """A fit can settle in a local minimum. The search cannot, so restart where it disagrees."""
        assert self.first is not None
        mode = self.first.starts()[0]
        likeliest = PathEstimate(mode.psi[0], mode.jones[0]).channel(self.grid.array)
        likeliest /= np.linalg.norm(likeliest) + 1e-300
        if abs(np.vdot(likeliest, linear.channel)) > _AGREEMENT * np.linalg.norm(linear.channel):
            return linear
        return max(linear, self._fit_from_search(), key=lambda linear: linear.evidence)

    def _less_noisy(self, linear: Linearization) -> Linearization:
        """Where repeated beams show far less noise than the fit assumes, try the rest as scatter."""
        noise, jitter, scatter = linear.model.variances
        if noise < 4 * self.seen.repeat_noise:
            return linear
        shown = max(self.seen.repeat_noise, noise / 30)
        scatter += (noise - shown) / np.median(self.seen.drive)
        trial = replace(linear.model, variances=np.array([shown, jitter, scatter]), doubt=scatter)
        return max(linear, self._fit(trial, 5), key=lambda linear: linear.evidence)

    def _fit_from_search(self) -> Linearization:
        assert self.first is not None
        starts = [
            self._start(*hypothesis)
            for modes in self.first.starts()
            for hypothesis in zip(modes.psi, modes.jones, modes.amplitude, modes.noise, strict=True)
        ]
        return max((self._fit(model, 6) for model in starts), key=lambda linear: linear.evidence)

    def _start(self, psi: np.ndarray, jones: np.ndarray, amplitude: float, noise: float) -> ChannelModel:
        """A model from one of the search's hypotheses, whose noise may as well be scatter."""
        seen, array = self.seen, self.grid.array
        gains = amplitude * jones.astype(complex)
        if seen.coherent:
            response = seen.weights @ PathEstimate(psi, gains).channel(array).conj()
            gains *= np.exp(1j * np.angle(np.nansum(response * seen.iq.conj())))
        power = amplitude**2 / array.ports
        scatter = float(np.clip(noise / 2 / seen.drive[0], 0.03 * power, 0.4 * power))
        variances = np.array([noise / 2, 0.003, scatter])
        return ChannelModel(psi[None], gains[None], np.zeros(array.ports, complex), variances, scatter)

    def _pruned(self, linear: Linearization) -> Linearization:
        """Without its least certain path, if the readings no longer support that."""
        model = linear.model
        if len(model.psi) < 2:
            return linear
        significance = (np.abs(model.gains) ** 2).sum(axis=1) / linear.gain_variances
        if significance.min() > 25:
            return linear
        keep = np.arange(len(model.psi)) != significance.argmin()
        smaller = self._fit(replace(model, psi=model.psi[keep], gains=model.gains[keep]), 3)
        return smaller if smaller.evidence > linear.evidence else linear

    def _grown(self, linear: Linearization) -> Linearization:
        """With further paths, for as long as each explains more than it costs."""
        while True:
            self.scan = found = scan(linear)
            model = linear.model
            if len(model.psi) >= _MOST_PATHS:
                return linear
            best = linear
            for cell in self.grid.peaks(found.log_odds, 3):
                if found.log_odds[cell] < max(-2.5, found.log_odds.max() - 3):
                    break
                path = PathEstimate(self.grid.psi[cell], found.gains[:, cell])
                added = path.channel(self.grid.array)
                trial = replace(
                    model,
                    psi=np.vstack([model.psi, path.psi]),
                    gains=np.vstack([model.gains, path.gains]),
                    scatter=model.scatter - added + linear.unexplained(added),
                )
                best = max(best, self._fit(trial, 4), key=lambda linear: linear.evidence)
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
