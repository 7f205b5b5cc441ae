"""Where the simulated array's elements truly are, and what each port sends along a path."""

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.channel import Rays, element_pattern, element_places, stream
from beamctl.sim_hw.options import SimOptions

CARRIER = np.ones(1)


class Elements:
    """`places` has each element's left and up from the centre, in wavelengths, shape (elements, 2)."""

    def __init__(self, array: ArraySpec, options: SimOptions) -> None:
        self._polarizations, self._exponent = array.polarizations, options.element_exponent
        offsets = stream(options.seed, "scatter").uniform(-1, 1, (array.elements, 2))
        self.places = element_places(array) + options.scatter * offsets
        self.radius = float(np.linalg.norm(self.places, axis=1).max())
        # A grid has few distinct lefts and ups, and so needs few exponentials.
        self._axes = [np.unique(axis, return_inverse=True) for axis in self.places.T]

    def gains(self, rays: Rays, scales: np.ndarray = CARRIER) -> np.ndarray:
        """From each port along each path, at these multiples of the carrier, shape (scales, paths, ports)."""
        azimuth, elevation = np.radians(rays.angles_deg).T
        cosines = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
        across, up = (
            np.exp((2j * np.pi * scales[:, None] * cosine)[..., None] * distinct).take(index, axis=-1)
            for cosine, (distinct, index) in zip(cosines, self._axes, strict=True)
        )
        heard = (
            rays.gains[:, : self._polarizations] * element_pattern(rays.angles_deg, self._exponent)[:, None]
        )
        return (heard[:, :, None] * (across * up)[:, :, None, :]).reshape(len(scales), len(heard), -1)

    def fields(self, angles_deg: np.ndarray) -> np.ndarray:
        """The V and H field that each port sends toward each direction, shape (directions, 2, ports)."""
        probes = (Rays(angles_deg, np.tile(probe, (len(angles_deg), 1))) for probe in np.eye(2))
        return np.stack([self.gains(rays)[0] for rays in probes], axis=1)


def factory_beams(array: ArraySpec, elements: Elements, directions_deg: np.ndarray) -> list[Words]:
    """Beams that a maker would store: the first port of each element, steered by phase alone."""
    fields, wired, states = elements.fields(directions_deg), array.wired, 2**array.phase_bits
    codes = np.round(-np.angle(fields[:, 0]) * states / (2 * np.pi)).astype(int) % states
    enabled = wired & (np.arange(array.ports) < array.elements)
    return [Words(wired * beam, np.zeros(wired.shape, int), enabled, fixed_digital(array)) for beam in codes]
