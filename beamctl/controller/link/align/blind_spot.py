"""Beams that send nothing along known ones, and so hear only the noise and the other paths."""

from collections.abc import Sequence

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.drivers.contract.words import Words

_ROUNDS = 4  # Each takes 6 dB off what an array that sets only phases sends along the beam.


class BlindSpot:
    """It covers each beam's path in either polarization, and a little to each side."""

    def __init__(self, device: Device, beams: Sequence[Words]) -> None:
        array = device.array
        planes = np.kron(np.eye(array.polarizations), np.c_[np.ones(array.elements), device.aperture.places])
        planes = planes[:, np.ptp(planes, axis=0) + planes[0] ** 2 > 0]
        nearby = np.hstack([device.weights(beam)[:, None] * planes for beam in beams])
        self._nearby = np.linalg.qr(nearby)[0][:, : array.ports // 2]

    def avoided(self, target: np.ndarray) -> np.ndarray:
        """Weights (ports,) of nearly the target's amplitudes, and phases as near to its own as may be."""
        weights = target
        for _ in range(_ROUNDS):
            weights = np.abs(target) * weights / (np.abs(weights) + 1e-12)
            weights = weights - self._nearby @ (weights @ self._nearby.conj())
        return weights
