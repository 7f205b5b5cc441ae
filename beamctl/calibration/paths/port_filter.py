"""A channel with no structure, measured port by port in time and memory that grow only with the ports.

A round probes along u and j·u for each u of an orthonormal basis, with enough of the estimate ĥ that the
level is linear in the error: y − |ĥᴴw| ≈ Re(δᴴw·e^(−j·arg ĥᴴw)). The probes are orthogonal, so the Kalman
filter's covariance stays a multiple of the identity, p, and falls once in each round.
"""

from collections.abc import Iterator

import numpy as np

_REFERENCE_SIGMAS = 2.5  # More makes the level more linear, and leaves less power to probe with.
_MOST_REFERENCE = 0.7
_NONLINEAR_SHARE = 0.06  # What a round leaves of the error, even with no noise.
_OUTLIER_SIGMAS = 3.5
_SCALE_RATE = 0.01  # How fast the estimate's own size follows the readings.


class PortFilter:
    """`channel` (ports,) is in √mW. `error` is its variance at a port, and `noise` the meter's, in mW."""

    def __init__(self, channel: np.ndarray, error: float, noise: float) -> None:
        self.channel, self.error, self._noise = channel.copy(), error, noise

    @property
    def missing(self) -> float:
        """The error's power against the estimate's."""
        return self.error / float(np.mean(np.abs(self.channel) ** 2))

    def round(self, drive: float, phases_only: bool, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The wanted weights (ports,) of one round. Give `add` each reading before taking the next."""
        ports, noise = len(self.channel), self._noise / drive**2
        scramble, turns = (
            np.exp(2j * np.pi * rng.random(ports)),
            np.exp(2j * np.pi * np.arange(ports) / ports),
        )
        for k in range(ports):
            strength = np.linalg.norm(self.channel)
            # Setting phases alone halves the weaker of two parts.
            share = (1 + phases_only) * _REFERENCE_SIGMAS * np.sqrt(self.error + noise) / strength
            share = min(share, _MOST_REFERENCE)
            reference = share / strength * self.channel
            basis = np.sqrt((1 - share**2) / ports) * scramble * turns[k * np.arange(ports) % ports]
            yield reference + basis
            yield reference + 1j * basis
        self.error *= noise / (self.error + noise) + _NONLINEAR_SHARE

    def add(self, weights: np.ndarray, amplitude: float) -> None:
        received, power = np.vdot(self.channel, weights), np.vdot(self.channel, self.channel).real
        across = weights - received / power * self.channel
        variance = (self.error * np.vdot(across, across).real + self._noise) / 2
        expected, limit = np.sqrt(abs(received) ** 2 + variance), _OUTLIER_SIGMAS * np.sqrt(variance)
        surprise = min(max(amplitude - expected, -limit), limit)
        self.channel *= 1 + _SCALE_RATE * surprise / expected
        self.channel += self.error / 2 / variance * surprise * received.conjugate() / expected * across
