"""What is known of an array's errors, at one frequency and temperature."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, analog_gains, ideal_states


@dataclass(frozen=True)
class AbsoluteLevel:
    """What turns an array's weights into EIRP.

    Radiated weights w have an EIRP toward ψ of `eirp_dbm` + 10·log10 Σ|`Aperture.field`(ψ, w)|². On plain
    elements, `eirp_dbm` is therefore that of a perfect beam with ‖w‖ = 1. `std_db` is the standard error
    that the readings leave. It does not cover a wrong distance, probe gain, cable loss or meter.
    """

    eirp_dbm: float
    std_db: float


@dataclass(frozen=True, eq=False)
class ArrayResponse:
    """Complex gains of the ports (ports,), RF chains (rf_chains,) and phase states (2**phase_bits,).

    The array radiates `ports * ((digital * chains) @ (states[phase] * attenuators[attenuation] * enabled))`.
    A dead port's gain is exactly 0, and the live ones have an RMS of 1. No state is larger than 1.
    `attenuators` (2**attenuator_bits,) is complex and starts at 1; None means the data sheet's steps.
    `level` is None unless the probe's distance and gain were known.
    """

    ports: np.ndarray
    chains: np.ndarray
    states: np.ndarray
    attenuators: np.ndarray | None = None
    level: AbsoluteLevel | None = None

    @classmethod
    def ideal(cls, array: ArraySpec) -> Self:
        return cls(np.ones(array.ports, complex), np.ones(array.rf_chains, complex), ideal_states(array))

    def with_tables(self, states: np.ndarray | None, attenuators: np.ndarray | None) -> Self:
        """With whichever tables are given in place of its own, and the same EIRP for a typical beam."""
        changed = self if attenuators is None else replace(self, attenuators=attenuators)
        if states is None:
            return changed
        old, new = (np.abs(table[table != 0]).mean() for table in (self.states, states))
        level = self.level and replace(
            self.level, eirp_dbm=self.level.eirp_dbm + float(20 * np.log10(old / new))
        )
        return replace(changed, states=states, level=level)

    def attenuator_gains(self, array: ArraySpec) -> np.ndarray:
        """`attenuators`, or else the data sheet's steps."""
        if self.attenuators is not None:
            return self.attenuators
        return 10 ** (-array.attenuator_step_db / 20 * np.arange(2**array.attenuator_bits))

    def analog_gains(self, array: ArraySpec, words: Words) -> np.ndarray:
        """What the codes really do between each chain and each port, shape (rf_chains, ports)."""
        if self.attenuators is None:
            return analog_gains(array, words, self.states)
        return self.states[words.phase] * self.attenuators[words.attenuation] * words.enabled
