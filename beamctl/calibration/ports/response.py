"""What is known of an array's errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states


@dataclass(frozen=True, eq=False)
class ArrayResponse:
    """Complex gains of the ports (ports,), RF chains (rf_chains,) and phase states (2**phase_bits,).

    The array radiates `ports * ((digital * chains) @ (states[phase] * attenuation * enabled))`.
    A dead port's gain is exactly 0, and the live ones have an RMS of 1. No state is larger than 1.
    """

    ports: np.ndarray
    chains: np.ndarray
    states: np.ndarray

    @classmethod
    def ideal(cls, array: ArraySpec) -> Self:
        return cls(np.ones(array.ports, complex), np.ones(array.rf_chains, complex), ideal_states(array))
