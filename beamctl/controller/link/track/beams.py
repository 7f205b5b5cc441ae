"""Beams for an array, each made for one purpose, and where given weights point."""

import math
from functools import lru_cache

import numpy as np

from beamctl.calibration.draws import random_weights
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.design.device import Device
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

_FLATTENING_ROUNDS = 60  # The gaps in a wide beam's pattern close no further after these.
# With this many bits on one chain, or on each of many, one pass is within 0.02 dB of the best words.
_FINE_BITS = 5
_MANY_CHAINS = 4
_FINE_BITS_EACH = 3
_ZOOMS = (2, 8, 32, 128)  # fractions of a cell; the last finds a peak to a few hundredths of a degree
_LOBE_AMPLITUDES = (0.4, 0.55, 0.7, 0.8, 0.88, 0.95, 1.0)  # of a second lobe, against the first
_MOST_LOBE_LOSS_DB = 4.0  # Beyond this, turning the whole beam tells more for its cost.


def likeness(one: np.ndarray, other: np.ndarray) -> float:
    """The share of one vector's power that lies along the other."""
    return float(
        abs(np.vdot(one, other)) ** 2 / (np.vdot(one, one).real * np.vdot(other, other).real + 1e-300)
    )


@lru_cache(maxsize=2)
def whole_sky(array: ArraySpec) -> DirectionGrid:
    """A knock does not keep to the sector."""
    everywhere = ((-90.0, 90.0), (-90.0, 90.0))
    return DirectionGrid(array, everywhere, everywhere)


def quick_beam(device: Device, channel: np.ndarray) -> Words:
    """As `device.match`, in a fraction of the time where there are bits enough to need no search.

    Each chain in turn takes the phases of what the earlier ones left.
    """
    array, response = device.array, device.response
    if array.rf_chains == 1:
        plain = array.phase_bits >= _FINE_BITS and not (device.tapers and device.pools_power)
    else:
        plain = device.pools_power and array.wiring == "fully-connected" and array.rf_chains >= _MANY_CHAINS
        plain = plain and array.phase_bits >= _FINE_BITS_EACH
    if not plain or device.protection:
        return device.match(channel, quick=True)
    residual, rows, digital = channel * response.ports.conj(), [], []
    for _ in range(array.rf_chains):
        row = device.shifters.nearest(residual, shape_amplitude=False)
        digital.append(np.vdot(row.gains, residual) / np.vdot(row.gains, row.gains))
        residual = residual - digital[-1] * row.gains
        rows.append(row[:3])
    phase, attenuation, enabled = map(np.array, zip(*rows, strict=True))
    return device.at_full_drive(Words(phase, attenuation, enabled, digital / response.chains))


def pointing(array: ArraySpec, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ψ and the unit polarization of the path that these weights match best."""
    grid = whole_sky(array)
    psi = grid.psi[np.linalg.norm(grid.spectrum(weights), axis=0).argmax()]
    around = np.mgrid[-2:3, -2:3].reshape(2, -1).T * grid.step
    for zoom in _ZOOMS:
        responses = grid.aperture.response(psi + around / zoom)
        fields = responses.conj() @ weights
        overlaps = responses.conj() @ responses.swapaxes(1, 2) + 1e-9 * np.eye(fields.shape[1])
        gains = np.linalg.solve(overlaps, fields[..., None])[..., 0]
        best = (gains.conj() * fields).real.sum(axis=1).argmax()
        psi = psi + around[best] / zoom
    return psi, gains[best] / (np.linalg.norm(gains[best]) or 1.0)


def wide_beam(device: Device, rng: np.random.Generator) -> Words:
    """A beam that hears every direction about equally: H fills the gaps in V's pattern, and V those in H's.

    Its polarization differs from one direction to the next, and from one call to the next.
    """
    grid, weights = whole_sky(device.array), random_weights(rng, device.array.ports)
    for _ in range(_FLATTENING_ROUNDS):
        pattern = grid.spectrum(weights)
        weights = np.exp(1j * np.angle(grid.synthesize(pattern / (np.linalg.norm(pattern, axis=0) + 1e-12))))
    return device.approximate(weights)


def detuned(device: Device, words: Words, depth_db: float) -> Words | None:
    """This beam, about `depth_db` weaker toward its own peak. None if it has too few ports for that."""
    weights, turn = device.weights(words), math.acos(10 ** (-depth_db / 20))
    if np.count_nonzero(weights) < 2:
        return None
    # Taken in order of strength, alternate ports share the power evenly.
    signs = (-1) ** np.argsort(np.argsort(np.abs(weights)))
    for stretch in (1, 1.5, 2):  # Coarse shifters round a small turn away.
        other = device.match(weights * np.exp(1j * stretch * turn * signs), quick=True)
        kept = abs(np.vdot(weights, device.weights(other))) / np.vdot(weights, weights).real
        if kept < 10 ** (-0.85 * depth_db / 20):
            return other
    return None


def second_lobe(
    device: Device, channels: np.ndarray, lead_db: float, rise_db: float, rng: np.random.Generator
) -> Words | None:
    """A beam that keeps one path, and rises by `rise_db` if another is open. None if that costs much.

    `channels` (2, ports) are those of the two paths, and the second is `lead_db` stronger when open. The
    lobe's phase is random, so their powers add on average.
    """
    units = channels / np.linalg.norm(channels, axis=1, keepdims=True)
    full = abs(np.vdot(units[0], device.weights(quick_beam(device, units[0])))) ** 2
    turn = np.exp(2j * np.pi * rng.random())
    for amplitude in _LOBE_AMPLITUDES:
        words = quick_beam(device, units[0] + amplitude * turn * units[1])
        kept, sent = np.abs(units.conj() @ device.weights(words)) ** 2 / full
        if kept < 10 ** (-_MOST_LOBE_LOSS_DB / 10):
            break
        if 10 * math.log10(kept + sent * 10 ** (lead_db / 10)) > rise_db:
            return words
    return None
