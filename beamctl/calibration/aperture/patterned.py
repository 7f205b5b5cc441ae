"""Ports with measured or solved patterns.

A port's response is conj(pattern) = own(az, el)·exp(jψ·place), where `place` is its phase centre. The second
factor is fast and exact; the first is slow, and is a bicubic spline through the samples. Beyond the samples
`own` keeps its value at the edge.
"""

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import direction_deg, phasors, spatial_frequency
from beamctl.calibration.aperture.scattered import resolution
from beamctl.core.errors import InputError
from beamctl.drivers.antennas.patterns import NEAR_ITS_ELEMENT, Patterns
from beamctl.drivers.antennas.samples import moved, unit_vectors
from beamctl.drivers.antennas.surface import Surface
from beamctl.drivers.contract.array import ArraySpec

# The step in ψ over which the slope of `own` is taken: rounding spoils a smaller one.
_STEP = 1e-6
# A single cut is taken to hold this far to each side, over which no element's pattern changes.
_AROUND_A_CUT_DEG = np.array([-1.0, 1.0])
# Responses worked out at once, which bounds the memory that many directions take.
_BLOCK = 2**19
# The values in a transform's table, of 8 bytes each.
_MOST_TABULATED = 2**27


class Patterned:
    """An `Aperture`."""

    periodic = plain = False

    def __init__(self, array: ArraySpec, patterns: Patterns) -> None:
        self._array, self.components = array, array.polarizations
        angles = [patterns.azimuth_deg, patterns.elevation_deg]
        self.span_deg = np.array(
            [axis[[0, -1]] if len(axis) > 1 else axis + _AROUND_A_CUT_DEG for axis in angles]
        ).clip(-90, 90)
        centre = patterns.centres.mean(axis=0)
        centres = (patterns.centres - centre)[:, :2]
        self._port_places = -centres / array.spacing
        self.places = -_element_places(array, centres, [len(axis) > 1 for axis in angles]) / array.spacing
        self.beamwidth, self.resolves = resolution(array, self.places)
        # The array's own centre becomes the origin of phase.
        towards = unit_vectors(angles[0][:, None], angles[1])
        own = moved(patterns.fields, towards, -np.pad(centres, ((0, 0), (0, 1))) - centre)
        own = np.moveaxis(own, 0, -1).conj()
        powers, states = np.linalg.eigh(own @ own.conj().swapaxes(-1, -2))
        own /= np.sqrt(powers.max())
        self._both = self._own = Surface(angles, own)
        if self.components == 1:
            self._own = Surface(angles, _co_polar(own, powers[..., 1], states[..., 1]))
        self.trim = self._trim()

    def steering(self, psi: ArrayLike) -> np.ndarray:
        return phasors(np.asarray(psi) @ self.places.T) * len(self.places) ** -0.5

    def response(self, psi: ArrayLike) -> np.ndarray:
        return self._own(direction_deg(self._array, psi)) * self._phases(psi)

    def radiation(self, psi: ArrayLike) -> np.ndarray:
        return self._both(direction_deg(self._array, psi)) * self._phases(psi)

    def slopes(self, psi: ArrayLike) -> np.ndarray:
        psi = np.asarray(psi)[..., None, :]
        own = self._own(direction_deg(self._array, psi + _STEP * np.eye(3, 2, -1)))
        here, beside = own[..., :1, :, :], own[..., 1:, :, :]
        return ((beside - here) / _STEP + 1j * self._port_places.T[:, None] * here) * self._phases(psi)

    def channel(self, psi: ArrayLike, gains: ArrayLike) -> np.ndarray:
        return (np.asarray(gains)[..., None, :] @ self.response(psi))[..., 0, :]

    def field(self, psi: ArrayLike, weights: np.ndarray) -> np.ndarray:
        fields = [self.response(block) @ weights.conj() for block in self.blocks(np.reshape(psi, (-1, 2)))]
        return np.concatenate(fields).conj().reshape(*np.shape(psi)[:-1], self.components)

    def covers(self, psi: ArrayLike) -> np.ndarray:
        angles, (low, high) = direction_deg(self._array, psi), self.span_deg.T
        return ((angles >= low - 1e-6) & (angles <= high + 1e-6)).all(axis=-1)

    def transform(self, counts: tuple[int, int], indices: np.ndarray) -> "_Tabulated":
        return _Tabulated(self, 2 * np.pi * indices / counts)

    def blocks(self, psi: np.ndarray) -> list[np.ndarray]:
        """ψ (n, 2) in runs that are short enough to work out at once."""
        return np.array_split(psi, len(psi) * self._array.ports // _BLOCK + 1)

    def _trim(self) -> np.ndarray:
        """Each port's phase near boresight, in the polarization that its set of ports has there."""
        psi = spatial_frequency(self._array, *np.clip(0, *self.span_deg.T))
        sets = self.response(psi).reshape(self.components, self.components, -1).swapaxes(0, 1)
        states = np.linalg.svd(sets, full_matrices=False)[0][..., 0]
        # The ports of a ±45° array are both taken with V positive.
        leading = np.where(np.abs(states[:, 0]) > 0.5, states[:, 0], states[:, -1])
        along = (states.conj() * leading[:, None])[:, None] @ sets
        return phasors(np.angle(along[:, 0] * self.steering(psi).conj())).ravel()

    def _phases(self, psi: ArrayLike) -> np.ndarray:
        return phasors(np.asarray(psi) @ self._port_places.T)[..., None, :]


def _element_places(array: ArraySpec, centres: np.ndarray, seen: list[bool]) -> np.ndarray:
    """Where the configuration puts the elements, unless their ports' phase centres are elsewhere."""
    found = centres.reshape(array.polarizations, -1, 2).mean(axis=0)
    apart = np.sqrt(((found - array.element_places) * seen).var(axis=0).sum())
    return array.element_places if apart <= NEAR_ITS_ELEMENT else found


def _co_polar(own: np.ndarray, powers: np.ndarray, states: np.ndarray) -> np.ndarray:
    """`own` (a, b, 2, ports) in the array's strongest polarization toward each sample, `states` (a, b, 2)."""
    reference = states.reshape(-1, 2)[powers.argmax()]
    reference = reference * np.exp(-1j * np.angle(reference[np.abs(reference).argmax()]))
    states = states * np.exp(-1j * np.angle(states @ reference.conj()))[..., None]
    return states.conj()[..., None, :] @ own


class _Tabulated:
    def __init__(self, aperture: Patterned, psi: np.ndarray) -> None:
        self.psi, self._components = psi, aperture.components
        ports = len(aperture.trim)
        if len(psi) * ports * self._components > _MOST_TABULATED:
            raise InputError(
                f"{len(psi):,} directions for each of {ports} patterns are too many to search. Narrow the "
                "[sector], or describe the array by array.positions alone."
            )
        table, start = np.empty((self._components, len(psi), ports), np.complex64), 0
        for block in aperture.blocks(psi):
            table[:, start : start + len(block)] = aperture.response(block).conj().swapaxes(0, 1)
            start += len(block)
        self._table = table.reshape(-1, ports)

    def spectrum(self, weights: np.ndarray) -> np.ndarray:
        return (self._table @ weights.astype(np.complex64)).reshape(self._components, -1)

    def synthesize(self, gains: np.ndarray) -> np.ndarray:
        return (gains.conj().astype(np.complex64).ravel() @ self._table).conj().astype(complex)
