"""What each port of the simulated array truly sends along a path: a grid, any positions, or patterns."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from beamctl.core.errors import InputError
from beamctl.drivers.antennas.patterns import Patterns
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.channel import Rays, element_pattern, element_places, stream
from beamctl.sim_hw.options import SimOptions

_CARRIER = np.ones(1)


class Elements:
    """`offsets` moves each element left and up, in wavelengths. All lie within `radius` of the origin.

    `places` has each port's left, up and forward, in wavelengths at the carrier, shape (ports, 3).
    """

    def __init__(self, array: ArraySpec, exponent: float = 0.0, offsets: np.ndarray | None = None) -> None:
        self._polarizations, self._exponent = array.polarizations, exponent
        offsets = np.zeros((array.elements, 2)) if offsets is None else offsets
        self._shapes = _Shapes(array.patterns) if array.patterns else None
        if array.patterns:
            places = array.patterns.centres + np.pad(
                np.tile(offsets, (array.polarizations, 1)), [(0, 0), (0, 1)]
            )
        else:
            places = element_places(array) + offsets
        in_space = np.pad(places, [(0, 0), (0, 3 - places.shape[1])])
        self.places = np.tile(in_space, (array.ports // len(places), 1))
        self.radius = float(np.linalg.norm(places, axis=1).max())
        # A grid has few distinct lefts and ups, and so needs few exponentials.
        self._axes = [np.unique(axis, return_inverse=True) for axis in places.T]

    def gains(self, rays: Rays, scales: np.ndarray = _CARRIER) -> np.ndarray:
        """From each port along each path, at these multiples of the carrier, shape (scales, paths, ports)."""
        rates = 2j * np.pi * scales[:, None, None] * towards(*rays.angles_deg.T)
        phases, *others = (
            np.exp(rates[..., axis, None] * distinct).take(index, axis=-1)
            for axis, (distinct, index) in enumerate(self._axes)
        )
        for other in others:
            phases *= other
        heard = rays.gains * element_pattern(rays.angles_deg, self._exponent)[:, None]
        if self._shapes:
            return phases * np.einsum("kpn,kp->kn", self._shapes.at(rays.angles_deg), heard)
        return (heard[:, : self._polarizations, None] * phases[:, :, None]).reshape(*phases.shape[:2], -1)

    def port_gains(self, rays: Rays) -> np.ndarray:
        """The gain from each port to the receiver, shape (ports,): it gets `gains @ weights`."""
        return self.gains(rays)[0].sum(axis=0)

    def fields(self, angles_deg: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """The V and H field that each port sends toward each direction, shape (directions, 2, ports)."""
        probes = (Rays(angles_deg, np.tile(probe, (len(angles_deg), 1))) for probe in np.eye(2))
        return np.stack([self.gains(rays, scale * _CARRIER)[0] for rays in probes], axis=1)


class _Shapes:
    """Patterns without the fast phase of their ports' places, scaled so that a typical port peaks at 1.

    They are cubic between samples, and hold their last value beyond them.
    """

    def __init__(self, patterns: Patterns) -> None:
        self._grids_deg = patterns.azimuth_deg, patterns.elevation_deg
        turns = towards(*np.meshgrid(*self._grids_deg, indexing="ij")) @ patterns.centres.T
        peak = np.median(np.linalg.norm(patterns.fields, axis=-1).max(axis=(1, 2)))
        unwinding = (np.exp(-2j * np.pi * turns) / peak).astype(np.complex64)
        self._samples = np.ascontiguousarray(np.moveaxis(patterns.fields, 0, -1) * unwinding[:, :, None])

    def at(self, angles_deg: np.ndarray) -> np.ndarray:
        """Shape (directions, 2, ports)."""
        (columns, across), (rows, up) = map(_cubic, self._grids_deg, angles_deg.T)
        near = self._samples[columns[:, :, None], rows[:, None, :]]
        shares = (across[:, :, None] * up[:, None, :]).reshape(len(near), 1, -1)
        return (shares @ near.reshape(len(near), shares.shape[-1], -1)).reshape(len(near), 2, -1)


def _cubic(grid: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four samples around each value, or all if there are fewer, and their Lagrange weights."""
    count, values = min(len(grid), 4), np.clip(values, grid[0], grid[-1])
    indices = np.clip(np.searchsorted(grid, values) - 2, 0, len(grid) - count)[:, None] + np.arange(count)
    knots, same = grid[indices], np.eye(count, dtype=bool)
    ratios = (values[:, None] - knots)[:, None, :] / (knots[:, :, None] - knots[:, None, :] + same)
    return indices, np.where(same, 1.0, ratios).prod(axis=-1)


def towards(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """The left, up and forward parts of directions, along a new last axis."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.stack([np.sin(azimuth) * level, np.sin(elevation), np.cos(azimuth) * level], axis=-1)


def true_elements(array: ArraySpec, options: SimOptions) -> Elements:
    """The array as it was built, which the controller may not have been told."""
    offsets = options.scatter * stream(options.error_seed, "scatter").uniform(-1, 1, (array.elements, 2))
    if options.true_positions or options.true_patterns:
        array = _as_built(array, {"positions": options.true_positions, "patterns": options.true_patterns})
    return Elements(array, options.element_exponent, offsets)


def _as_built(array: ArraySpec, files: dict[str, Any]) -> ArraySpec:
    try:
        built = ArraySpec(polarizations=array.polarizations, frequency=array.frequency, **files)
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"The simulator's true array: {problem}.") from None
    if built.ports != array.ports:
        raise InputError(
            f"{files['positions'] or files['patterns']} makes {built.ports} ports, and [array] has "
            f"{array.ports}. Correct the file, or columns, rows and polarizations."
        )
    return built


def factory_beams(array: ArraySpec, elements: Elements, directions_deg: np.ndarray) -> list[Words]:
    """Beams that a maker would store: the first port of each element, steered by phase alone."""
    fields, wired, states = elements.fields(directions_deg), array.wired, 2**array.phase_bits
    codes = np.round(-np.angle(fields[:, 0]) * states / (2 * np.pi)).astype(int) % states
    enabled = wired & (np.arange(array.ports) < array.elements)
    return [Words(wired * beam, np.zeros(wired.shape, int), enabled, fixed_digital(array)) for beam in codes]
