"""What the meter should read for each pattern, and how that changes with each unknown.

    f_n = D_n · (Σ_p g_p·S[phase_np]·A[attenuation_np] + L_n)

g holds the ports' gains, S and A are tables that all ports share, L is the drive that leaks past the chips,
and D is the source's drift. A coherent meter reads f, and a power meter √(|f|² + floor).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.ports.joint.families import Effect, Family
from beamctl.calibration.ports.patterns import Patterns

# A wild first step must not overflow. No real table or drift is off by this many nepers.
_WILDEST = 6.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The ports' `gains` (ports,), the families' complex `coefficients` in order, and the meter's `floor`."""

    gains: np.ndarray
    coefficients: np.ndarray
    floor: float = 0.0

    def moved(self, step: "Estimate", share: float = 1.0) -> "Estimate":
        return Estimate(
            self.gains + share * step.gains,
            self.coefficients + share * step.coefficients,
            max(self.floor + share * step.floor, 0.0),
        )


class Model:
    """`states` and `attenuators` are the tables before any correction.

    Where several chains carry each pattern at once, `copies` maps the code that a chain adds to its weight.
    """

    def __init__(
        self,
        patterns: Patterns,
        states: np.ndarray,
        attenuators: np.ndarray,
        families: Sequence[Family],
        copies: Mapping[int, complex],
    ) -> None:
        self.patterns, self.families = patterns, families
        self._states, self._attenuators, self._copies = states, attenuators, copies
        self.effects: list[Effect] = list(dict.fromkeys(family.effect for family in families))
        self.effect_of = np.repeat(
            [family.effect for family in families], [family.shapes.shape[1] for family in families]
        )
        self._shapes = {
            effect: np.hstack([family.shapes for family in families if family.effect == effect])
            for effect in self.effects
        }

    def curve(self, effect: Effect, coefficients: np.ndarray) -> np.ndarray:
        """The sum of an effect's shapes, for each code or reading."""
        if effect not in self._shapes:
            return np.zeros(1, complex)
        return self._shapes[effect] @ coefficients[self.effect_of == effect]

    def states(self, estimate: Estimate) -> np.ndarray:
        return self._states * self._factors("phase_table", estimate)

    def attenuators(self, estimate: Estimate) -> np.ndarray:
        return self._attenuators * self._factors("attenuator_table", estimate)

    def drift(self, estimate: Estimate) -> np.ndarray:
        return self._factors("drift", estimate)

    def weights(self, estimate: Estimate) -> np.ndarray:
        """What each setting multiplies its port's gain by, shape (2, blocks, ports)."""
        return self._summed(self.states(estimate))[self.patterns.phase] * self._losses(estimate)

    def fields(self, estimate: Estimate) -> np.ndarray:
        """f, shape (readings,)."""
        sent = self.patterns.sums(self.weights(estimate) * estimate.gains)
        return self.drift(estimate) * (sent + self.curve("leakage", estimate.coefficients))

    def slopes(self, estimate: Estimate) -> Iterator[np.ndarray]:
        """The derivative of f (readings,) by each coefficient in turn."""
        patterns, drift, states = self.patterns, self.drift(estimate), self.states(estimate)
        unturned, sent = self._losses(estimate) * estimate.gains, self.weights(estimate) * estimate.gains
        fields = self.fields(estimate)
        for family in self.families:
            for shape in family.shapes.T:
                if family.effect == "phase_table":
                    yield drift * patterns.sums(self._summed(states * shape)[patterns.phase] * unturned)
                elif family.effect == "attenuator_table":
                    yield drift * patterns.sums(shape.take(patterns.attenuation) * sent)
                else:
                    yield shape * (drift if family.effect == "leakage" else fields)

    def _factors(self, effect: Effect, estimate: Estimate) -> np.ndarray:
        curve = self.curve(effect, estimate.coefficients)
        return np.exp(np.clip(curve.real, -_WILDEST, _WILDEST) + 1j * curve.imag)

    def _losses(self, estimate: Estimate) -> np.ndarray:
        return self.attenuators(estimate)[self.patterns.attenuation] * self.patterns.port_turns

    def _summed(self, states: np.ndarray) -> np.ndarray:
        return np.sum([weight * np.roll(states, -code) for code, weight in self._copies.items()], axis=0)
