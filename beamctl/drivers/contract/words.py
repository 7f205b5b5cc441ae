"""A beam as the hardware takes it, and the weights that it stands for."""

from dataclasses import dataclass

import numpy as np

from beamctl.drivers.contract.array import ArraySpec

_DRIVE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Words:
    """One beam. Phase code k is an advance of 2πk / 2**phase_bits.

    `phase` and `attenuation` (integers) and `enabled` (booleans) have shape (rf_chains, ports);
    `digital` is complex, of shape (rf_chains,).
    """

    phase: np.ndarray
    attenuation: np.ndarray
    enabled: np.ndarray
    digital: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Words) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )


def ideal_states(array: ArraySpec) -> np.ndarray:
    """The complex gain of each phase code on a perfect phase shifter, shape (2**phase_bits,)."""
    return np.exp(2j * np.pi * np.arange(2**array.phase_bits) / 2**array.phase_bits)


def analog_gains(array: ArraySpec, words: Words, states: np.ndarray | None = None) -> np.ndarray:
    """The gain from each chain to each port, shape (rf_chains, ports). `states` replaces the ideal ones."""
    gains = (ideal_states(array) if states is None else states)[words.phase] * words.enabled
    if array.attenuator_bits:
        gains = gains * 10 ** (words.attenuation * (-array.attenuator_step_db / 20))
    return gains


def nominal_weights(array: ArraySpec, words: Words) -> np.ndarray:
    """The weights c that perfect hardware would make of `words`, shape (ports,)."""
    return words.digital @ analog_gains(array, words)


def drive(array: ArraySpec, weights: np.ndarray) -> float:
    """The amplitude of `weights` as a multiple of the array's power limit."""
    if array.power_limit == "total":
        return float(np.linalg.norm(weights))
    return float(np.abs(weights).max() * np.sqrt(array.ports))


def fixed_digital(array: ArraySpec) -> np.ndarray:
    """The constant `digital` of a board that cannot set its drive: no words can exceed the limit with it."""
    chains_per_port = array.rf_chains if array.wiring == "fully-connected" else 1
    return np.full(array.rf_chains, 1 / (chains_per_port * np.sqrt(array.ports)), complex)


def check_words(array: ArraySpec, words: Words) -> None:
    """Raise ValueError unless this array can play `words` within its power limit."""
    wired = array.wired
    for name, bits in (("phase", array.phase_bits), ("attenuation", array.attenuator_bits)):
        codes = getattr(words, name)
        if codes.shape != wired.shape or codes.dtype.kind not in "iu":
            raise ValueError(f"{name} must be integers of shape {wired.shape}")
        if codes.min() < 0 or codes.max() >= 2**bits:
            raise ValueError(f"a {name} code does not fit in {bits} bits")
    if words.enabled.shape != wired.shape or words.digital.shape != (array.rf_chains,):
        raise ValueError(f"enabled must have shape {wired.shape}, and digital one weight for each chain")
    if (words.enabled & ~wired).any() or not (array.switches or words.enabled[wired].all()):
        raise ValueError("enabled asks for a wire or a switch that this array lacks")
    level = drive(array, nominal_weights(array, words))
    if not level <= 1 + _DRIVE_TOLERANCE:
        raise ValueError(f"the beam is {level:.4f} times the {array.power_limit} power limit")
