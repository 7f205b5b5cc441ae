"""One chain's row of phase shifters, attenuators and switches: the nearest setting to wanted gains."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states

# Twice as many as the finest shifter has states.
_ANGLE_BINS = 8192
# Common phases that are tried with real states. A table of attenuators makes each slower, and with
# fine shifters it leaves little to gain by them.
_ROTATIONS, _ROTATIONS_WITH_TABLE, _FINE_BITS = 32, 8, 5
# A wanted gain beyond this is as far out of reach as any, and only slows the search.
_FAR_OUT = 4.0
_UNUSED = 1e-9


class Setting(NamedTuple):
    """Codes, and the complex gains that they give; all of one shape."""

    phase: np.ndarray
    attenuation: np.ndarray
    enabled: np.ndarray
    gains: np.ndarray


class Shifters:
    """`states` and `attenuators` are those of an `ArrayResponse`.

    No attenuator code under `least_attenuation` is chosen, and gains are relative to that code's.
    """

    def __init__(
        self,
        array: ArraySpec,
        states: np.ndarray,
        attenuators: np.ndarray | None = None,
        least_attenuation: int = 0,
    ) -> None:
        self._array, self._states, self.least_attenuation = array, states, least_attenuation
        self.tabulated = attenuators is not None
        self.ideal = bool(np.allclose(states, ideal_states(array)))
        self.set_amplitude = bool(array.attenuator_bits or array.switches)
        if attenuators is None:
            steps = np.arange(2**array.attenuator_bits - least_attenuation)
            self._levels = 10 ** (-array.attenuator_step_db / 20 * steps)
            self.lowest_gain = 10 ** (-array.attenuator_step_db * (len(steps) - 1) / 20)
        else:
            self._levels = attenuators[least_attenuation:] / attenuators[least_attenuation]
            self.lowest_gain = float(np.abs(self._levels).min())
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
            fine = self.tabulated and self._array.phase_bits >= _FINE_BITS
            count = _ROTATIONS_WITH_TABLE if fine else _ROTATIONS
            return np.exp(2j * np.pi * np.arange(count) / count)
        count = max(64 >> self._array.phase_bits, 1)
        return np.exp(2j * np.pi * np.arange(count) / (count * len(self._states)))

    def stepped(self, codes: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """The codes that are `steps` further round the circle."""
        return self._by_angle[(self._place[codes] + steps) % len(self._by_angle)]

    def attenuated(self, codes: np.ndarray, steps: int) -> np.ndarray:
        """The attenuator codes that are `steps` higher, as far as they go."""
        return np.clip(codes + steps, self.least_attenuation, 2**self._array.attenuator_bits - 1)

    def nearest(self, wanted: np.ndarray, shape_amplitude: bool = True) -> Setting:
        """The settings nearest to `wanted`, in which 1 is full gain."""
        if self.tabulated and self.set_amplitude and shape_amplitude:
            return self._nearest_pair(wanted)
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
        if self.least_attenuation:
            attenuation += self.least_attenuation
        return Setting(phase, attenuation, enabled, gains)

    def _nearest_pair(self, wanted: np.ndarray) -> Setting:
        """A real attenuator turns the phase and a real shifter moves the gain, so both are chosen at once."""
        within = wanted / np.maximum(np.abs(wanted) / _FAR_OUT, 1)
        # The unused ports of a beam in one polarization are many, and are the slowest to look up.
        used = np.abs(within) > _UNUSED
        distance, pair = (np.full(wanted.shape, each) for each in self._pairs.query([0, 0]))
        distance[used], pair[used] = self._pairs.query(
            np.column_stack([within[used].real, within[used].imag])
        )
        place, step = np.divmod(pair, len(self._levels))
        phase = self._by_angle[place]
        enabled = distance < np.abs(within) if self._array.switches else np.ones(wanted.shape, bool)
        gains = self._states[phase] * self._levels[step] * enabled
        return Setting(phase, step + self.least_attenuation, enabled, gains)

    @cached_property
    def _pairs(self) -> "scipy.spatial.KDTree":
        gains = np.outer(self._states[self._by_angle], self._levels).ravel()
        return scipy.spatial.KDTree(np.column_stack([gains.real, gains.imag]))
