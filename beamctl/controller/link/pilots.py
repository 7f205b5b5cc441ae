"""Pilots: one beam's shape sent in many polarizations, and what their readings say."""

from collections.abc import Sequence

import numpy as np

from beamctl.calibration.aperture.geometry import polarize
from beamctl.calibration.polarization import (
    PolarizationEstimate,
    estimate_coherent,
    estimate_from_power,
    pilot_polarizations,
)
from beamctl.controller.design.device import Device
from beamctl.controller.link.confirmation import checkerboard, no_peer
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.drivers.contract.words import Words


def pilot_beams(device: Device, shape: np.ndarray, count: int) -> list[Words]:
    """The element weights `shape` (elements,) in `count` polarizations."""
    return [device.approximate(_pilot_weights(device, shape, jones)) for jones in pilot_polarizations(count)]


def polarization_of(
    device: Device, beams: Sequence[Words], readings: Sequence[Reading]
) -> PolarizationEstimate:
    """Fit the pilots as they were really quantized. The gains are those of the unit-norm shape."""
    weights = np.array([device.weights(words) for words in beams]).reshape(len(beams), 2, -1)
    # The first two pilots are the slants, in which V and H both carry the plain shape.
    shape = np.linalg.svd(weights[:2].reshape(4, -1), full_matrices=False)[2][0]
    pilots, levels = weights @ shape.conj(), levels_dbm(readings)
    heard = ~np.isnan(levels)
    if heard.sum() < 2:
        raise no_peer()
    iq = [reading.iq for reading in readings if reading.iq is not None]
    return estimate_coherent(pilots[heard], np.array(iq)) if iq else estimate_from_power(pilots, levels)


def _pilot_weights(device: Device, shape: np.ndarray, jones: np.ndarray) -> np.ndarray:
    if device.tapers:
        return polarize(shape, jones)
    # With phases alone, the weaker polarization is thinned by turning its elements ±α in a checkerboard:
    # cos α of it stays in the beam, and the rest leaves far away.
    alpha = np.arccos(np.abs(jones) / np.abs(jones).max())
    phases = np.angle(jones)[:, None] + np.outer(alpha, checkerboard(device.array))
    return (np.exp(1j * phases) * shape).ravel()
