"""Pilots: one beam's shape sent in many polarizations, and what their readings say."""

from collections.abc import Sequence

import numpy as np

from beamctl.calibration.aperture.geometry import alternating, polarize
from beamctl.calibration.aperture.whole_sky import sky_transform
from beamctl.calibration.polarization import (
    PolarizationEstimate,
    estimate_coherent,
    estimate_from_power,
    pilot_polarizations,
)
from beamctl.controller.design.device import Device
from beamctl.controller.design.fields import port_polarizations
from beamctl.controller.link.confirmation import no_peer
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.drivers.contract.words import Words

_SAMPLES_PER_BEAMWIDTH = 4


def pilot_beams(device: Device, shape: np.ndarray, count: int) -> list[Words]:
    """The element weights `shape` (elements,) in `count` polarizations."""
    trim = device.aperture.trim
    return [
        device.approximate(trim * _pilot_weights(device, shape, jones))
        for jones in pilot_polarizations(count)
    ]


def polarization_of(
    device: Device, beams: Sequence[Words], readings: Sequence[Reading]
) -> PolarizationEstimate:
    """Fit the pilots as they were really quantized. The gains are those of the unit-norm shape.

    They are by set of ports, as `Codebook.beam` takes them. `as_radiated` turns them into true V and H.
    """
    weights = np.array([device.weights(words) for words in beams]) * device.aperture.trim.conj()
    weights = weights.reshape(len(beams), 2, -1)
    # The first two pilots are the slants, in which V and H both carry the plain shape.
    shape = np.linalg.svd(weights[:2].reshape(4, -1), full_matrices=False)[2][0]
    pilots, levels = weights @ shape.conj(), levels_dbm(readings)
    detected = ~np.isnan(levels)
    if detected.sum() < 2:
        raise no_peer()
    iq = [reading.iq for reading in readings if reading.iq is not None]
    return estimate_coherent(pilots[detected], np.array(iq)) if iq else estimate_from_power(pilots, levels)


def as_radiated(device: Device, state: PolarizationEstimate, beams: Sequence[Words]) -> PolarizationEstimate:
    """`state` in true V and H, taking the peer to be in the middle of the pilots `beams`."""
    if device.aperture.plain:
        return state
    sky = sky_transform(device.array, _SAMPLES_PER_BEAMWIDTH)
    power = sum((np.abs(sky.spectrum(device.weights(words))) ** 2).sum(axis=0) for words in beams[:2])
    middle = np.average(sky.psi, axis=0, weights=np.maximum(power - np.max(power) / 2, 0) + 1e-30)
    sent = port_polarizations(device.aperture, middle)
    sent /= np.linalg.norm(sent) / np.sqrt(2)
    return PolarizationEstimate(
        np.linalg.pinv(sent.conj().T) @ state.gains, state.std_deg * np.linalg.cond(sent) ** 0.5
    )


def _pilot_weights(device: Device, shape: np.ndarray, jones: np.ndarray) -> np.ndarray:
    if device.tapers:
        return polarize(shape, jones)
    # With phases alone, the weaker polarization is thinned by turning its elements ±α in a checkerboard:
    # cos α of it stays in the beam, and the rest leaves far away.
    alpha = np.arccos(np.abs(jones) / np.abs(jones).max())
    phases = np.angle(jones)[:, None] + np.outer(alpha, alternating(device.aperture.places))
    return (np.exp(1j * phases) * shape).ravel()
