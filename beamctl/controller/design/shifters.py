"""One chain's row of phase shifters, attenuators and switches: the nearest setting to wanted gains."""

from typing import NamedTuple

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states

# Twice as many as the finest shifter has states.
_ANGLE_BINS = 8192


class Setting(NamedTuple):
    """Codes, and the complex gains that they give; all of one shape."""

    phase: np.ndarray
    attenuation: np.ndarray
    enabled: np.ndarray
    gains: np.ndarray


class Shifters:
    def __init__(self, array: ArraySpec, states: np.ndarray) -> None:
        self._array, self._states = array, states
        self.ideal = bool(np.allclose(states, ideal_states(array)))
        self.set_amplitude = bool(array.attenuator_bits or array.switches)
        self._levels = 10 ** (-array.attenuator_step_db / 20 * np.arange(2**array.attenuator_bits))
        # Measured states may be missing or out of order.
        playable = np.flatnonzero(states)
        self._by_angle = playable[np.argsort(np.angle(states[playable]))]
        self._place = np.zeros(len(states), int)
        self._place[self._by_angle] = range(len(playable))
        if self.ideal:
            self._code_of_bin = np.arange(len(states))
        else:
            # A measured state's loss counts too: take the one that reaches furthest along each angle.
            angles = np.exp(2j * np.pi * np.arange(_ANGLE_BINS) / _ANGLE_BINS).view(float).reshape(-1, 2)
            parts = np.array([states.real, states.imag])
            self._code_of_bin = np.concatenate(
                [(b @ parts).argmax(axis=1) for b in np.array_split(angles, 256)]
            )

    def rotations(self) -> np.ndarray:
        """Common phases worth trying. The receiver cannot tell them apart, but coarse shifters can."""
        if not self.ideal:
            return np.exp(2j * np.pi * np.arange(32) / 32)
        count = max(64 >> self._array.phase_bits, 1)
        return np.exp(2j * np.pi * np.arange(count) / (count * len(self._states)))

    def stepped(self, codes: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """The codes that are `steps` further round the circle."""
        return self._by_angle[(self._place[codes] + steps) % len(self._by_angle)]

    def nearest(self, wanted: np.ndarray, shape_amplitude: bool = True) -> Setting:
        """The settings nearest to `wanted`, in which 1 is full gain."""
        bins = len(self._code_of_bin)
        phase = self._code_of_bin[np.rint(np.angle(wanted) * (bins / (2 * np.pi))).astype(int) % bins]
        gains = self._states[phase]
        attenuation, enabled = np.zeros(wanted.shape, int), np.ones(wanted.shape, bool)
        if self.set_amplitude and shape_amplitude:
            level = (wanted * gains.conj()).real / np.maximum(np.abs(gains) ** 2, 1e-12)
            attenuation = np.searchsorted(-(self._levels[1:] + self._levels[:-1]) / 2, -level)
            if self._array.switches:
                enabled = level > self._levels[-1] / 2
            gains = gains * self._levels[attenuation] * enabled
        return Setting(phase, attenuation, enabled, gains)
