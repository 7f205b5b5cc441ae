"""A mast as a spring, whose stiffness and rest position are learned from how it has been moving."""

import math

import numpy as np

_MEMORY_S = 4.0
_DAMPING_S = 3.0
_FASTEST_RAD_PER_S = 30.0


class Swing:
    """One axis of a mast. Its state is the turn in radians, and the rate of that."""

    def __init__(self) -> None:
        self.rest = 0.0
        self._turn_power, self._rate_power = 1e-5, 0.0

    def advance(self, state: np.ndarray, elapsed_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The state a little later, and the matrix that carries its errors there."""
        (turn, rate), weight = state.tolist(), min(elapsed_s / _MEMORY_S, 1.0)
        self.rest += weight * (turn - self.rest)
        self._turn_power += weight * ((turn - self.rest) ** 2 + 1e-6 - self._turn_power)
        self._rate_power += weight * (rate**2 - self._rate_power)
        frequency = min(math.sqrt(self._rate_power / self._turn_power), _FASTEST_RAD_PER_S) + 1e-6
        cosine, sine = math.cos(frequency * elapsed_s), math.sin(frequency * elapsed_s)
        damping = math.exp(-elapsed_s / _DAMPING_S)
        transition = np.array([[cosine, sine / frequency], [-damping * frequency * sine, damping * cosine]])
        return transition @ (turn - self.rest, rate) + (self.rest, 0.0), transition
