"""Words for the tracker's beams, made quickly enough to follow a mast."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamctl.calibration.aperture.geometry import steering
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.design.device import Device
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

_FLATTENING_ROUNDS = 60


class Beam(NamedTuple):
    """Words, and their weights (ports,) as the tracker's model sees them."""

    words: Words
    weights: np.ndarray


def likeness(one: np.ndarray, other: np.ndarray) -> float:
    """The share of one vector's power that lies along the other."""
    return float(
        abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one).real * np.vdot(other, other).real + 1e-300)
    )


def random_weights(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(shape))


@lru_cache(maxsize=2)
def whole_sky(array: ArraySpec) -> DirectionGrid:
    """A knock does not keep to the sector."""
    everywhere = ((-90.0, 90.0), (-90.0, 90.0))
    return DirectionGrid(array, everywhere, everywhere)


def pointing(array: ArraySpec, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ψ of a beam's peak, and its unit polarization there."""
    grid, ports = whole_sky(array), weights.reshape(array.polarizations, -1)
    psi = grid.psi[np.linalg.norm(grid.spectrum(weights), axis=0).argmax()]
    around = np.mgrid[-2:3, -2:3].reshape(2, -1).T * grid.step
    for zoom in (2, 8, 32, 128):
        fields = steering(array, psi + around / zoom).conj() @ ports.T
        best = np.linalg.norm(fields, axis=1).argmax()
        psi = psi + around[best] / zoom
    return psi, fields[best] / (np.linalg.norm(fields[best]) or 1.0)


def wide_beam(device: Device, rng: np.random.Generator) -> Words:
    """A beam that hears every direction about equally: H fills the gaps in V's pattern, and V those in H's.

    Its polarization differs from one direction to the next, and from one call to the next.
    """
    grid, weights = whole_sky(device.array), random_weights(rng, device.array.ports)
    for _ in range(_FLATTENING_ROUNDS):
        pattern = grid.spectrum(weights)
        weights = np.exp(1j * np.angle(grid.synthesize(pattern / (np.linalg.norm(pattern, axis=0) + 1e-12))))
    return device.approximate(weights)


class BeamMaker:
    """`twist` (ports,) holds port phases that a model-free search found and the calibration lacks."""

    def __init__(self, device: Device, twist: np.ndarray | float = 1.0) -> None:
        self._device, self._twist = device, twist
        array = device.array
        self.shapes_amplitude = device.tapers and device.pools_power
        # With this many bits in all, one pass is within a few thousandths of a dB of `Device.match`.
        self._one_pass = (
            device.pools_power
            and array.wiring == "fully-connected"
            and array.rf_chains >= 4
            and array.phase_bits >= 3
        )

    def make(self, channel: np.ndarray) -> Beam:
        channel = channel * self._twist
        words = self._greedy(channel) if self._one_pass else self._device.match(channel)
        return Beam(words, self._device.weights(words) * np.conj(self._twist))

    def playable(self, changes: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """The part of each change (count, ports) that the array can make and that alters the matched beam."""
        if not self.shapes_amplitude:
            phases = np.exp(1j * np.angle(channel))
            local, channel = changes * phases.conj(), phases
            changes = 1j * local.imag * phases
            if self._device.pools_power:
                runs = local.real.reshape(len(local), self._device.array.rf_chains, -1)
                changes += np.repeat(runs.mean(axis=2), runs.shape[2], axis=1) * phases
        return changes - np.outer(changes @ channel.conj(), channel / np.vdot(channel, channel))

    def _greedy(self, channel: np.ndarray) -> Words:
        """Each chain in turn takes the phases of what the earlier ones left."""
        response = self._device.response
        residual, rows, digital = channel * response.ports.conj(), [], []
        for _ in range(self._device.array.rf_chains):
            row = self._device.shifters.nearest(residual, shape_amplitude=False)
            digital.append(np.vdot(row.gains, residual) / np.vdot(row.gains, row.gains))
            residual = residual - digital[-1] * row.gains
            rows.append(row[:3])
        phase, attenuation, enabled = map(np.array, zip(*rows, strict=True))
        return self._device.at_full_drive(Words(phase, attenuation, enabled, digital / response.chains))
