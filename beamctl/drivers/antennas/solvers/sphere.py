"""From a solver's θ and φ to the array's azimuths, elevations, V and H.

Fields are turned into Cartesian vectors first. Those are smooth through the poles, and are the same however
a file names a direction, negative θ included. Each port's place is taken out of its phase before it is
interpolated, and put back after.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.antennas.phase_centres import fit_centres
from beamctl.drivers.antennas.positions import LIGHT_M_S
from beamctl.drivers.antennas.samples import (
    WIDEST_STEP_DEG,
    Samples,
    check_angle_count,
    moved,
    to_array_frame,
    unit_vectors,
    usual_axes,
)
from beamctl.drivers.antennas.solvers.far_field import FarField
from beamctl.drivers.antennas.surface import Surface

# The mean of the radiated power's unit vectors is this long or more where there is a clear front.
_CLEAR_FRONT = 0.15
# The new grid is as fine as the file's, within these steps. A finer one would only take memory.
_FINEST_DEG, _COARSEST_DEG = 2.5, 5.0
# Columns copied round each end of a full turn of φ, so that the spline is smooth across the seam.
_WRAPPED = 4


def _bases(angles_deg: np.ndarray) -> np.ndarray:
    """The unit vectors r, θ and φ at each (θ, φ), shape (..., 3, 3)."""
    theta, phi = np.moveaxis(np.radians(angles_deg), -1, 0)
    outward = np.stack([np.cos(phi), np.sin(phi), 0 * phi], axis=-1)
    sine, cosine, z = np.sin(theta)[..., None], np.cos(theta)[..., None], np.array([0, 0, 1])
    return np.stack([sine * outward + cosine * z, cosine * outward - sine * z, np.cross(z, outward)], axis=-2)


def likely_axes(path: Path, ports: Sequence[FarField]) -> tuple[str, str]:
    """Boresight is the axis along which most power leaves."""
    mean, total = np.zeros(3), 1e-300
    for port in ports:
        area = np.abs(np.sin(np.radians(port.angles_deg[:, 0]))) + 1e-3
        power = area * (np.abs(port.fields) ** 2).sum(axis=1)
        mean, total = mean + power @ _bases(port.angles_deg)[:, 0] @ port.frame, total + power.sum()
    if not mean.any():
        raise InputError(f"{path}: every field is zero. Export the complex fields, not only the gain.")
    axis = int(np.abs(mean).argmax())
    if abs(mean[axis]) < max(_CLEAR_FRONT * total, 2 * np.abs(np.delete(mean, axis)).max()):
        raise InputError(
            f"{path} does not show which way the array faces. Name the model's boresight and up, such as "
            'array.pattern_axes = ["+z", "+y"].'
        )
    return usual_axes("+-"[int(mean[axis] < 0)] + "xyz"[axis])


def resampled(
    ports: Sequence[FarField], axes: tuple[str, str], frequency_hz: float, expected: np.ndarray | None
) -> Samples:
    """`axes` are the model's boresight and up. `expected` (ports, 3) is as for `fit_centres`."""
    to_array = to_array_frame(axes)
    groups: dict[bytes, list[int]] = {}
    for index, port in enumerate(ports):
        groups.setdefault(port.angles_deg.tobytes() + port.frame.tobytes(), []).append(index)
    spheres = [
        _Sphere(
            [ports[index] for index in members], to_array, None if expected is None else expected[members]
        )
        for members in groups.values()
    ]
    own = spheres[0].own_grid() if len(spheres) == 1 else None
    azimuth_deg, elevation_deg = own or _common_grid(spheres)
    towards = unit_vectors(azimuth_deg[:, None], elevation_deg)
    v_and_h = np.stack(
        [
            unit_vectors(azimuth_deg[:, None], elevation_deg + 90),
            unit_vectors(azimuth_deg[:, None] + 90, 0 * elevation_deg),
        ],
        axis=-1,
    )
    fields = np.empty((len(ports), *towards.shape[:2], 2), complex)
    centres = np.array([port.origin_m for port in ports]) @ to_array * frequency_hz / LIGHT_M_S
    for sphere, members in zip(spheres, groups.values(), strict=True):
        fields[members] = np.moveaxis(sphere.smooth_part(towards) @ v_and_h, 2, 0)
        centres[members] += sphere.centres
    return Samples(azimuth_deg, elevation_deg, moved(fields, towards, centres), centres)


def _common_grid(spheres: Sequence["_Sphere"]) -> tuple[np.ndarray, np.ndarray]:
    """The front half of the sky, less the edges that some port's data does not reach."""
    step = np.clip(min(sphere.checked_step_deg() for sphere in spheres), _FINEST_DEG, _COARSEST_DEG)
    azimuth = elevation = np.linspace(-90, 90, 2 * round(90 / step) + 1)
    towards = unit_vectors(azimuth[:, None], elevation)
    known = np.all([sphere.covers(towards) for sphere in spheres], axis=0)
    while known.size and not known.all():
        edge = np.argmin([known[0].mean(), known[-1].mean(), known[:, 0].mean(), known[:, -1].mean()])
        kept = slice(None, -1) if edge % 2 else slice(1, None)
        if edge < 2:
            azimuth, known = azimuth[kept], known[kept]
        else:
            elevation, known = elevation[kept], known[:, kept]
    if min(known.shape) < 3:
        raise InputError(
            f"{spheres[0].path} has no directions in front of the array. Check array.pattern_axes."
        )
    return azimuth, elevation


class _Sphere:
    """Ports that share their directions, on a grid with θ from 0 to 180 and φ ascending."""

    def __init__(self, ports: Sequence[FarField], to_array: np.ndarray, expected: np.ndarray | None) -> None:
        self.path, self._turn = ports[0].path, ports[0].frame @ to_array
        theta, phi = ports[0].angles_deg.T
        theta = (theta + 180) % 360 - 180
        self._theta, row = np.unique(np.abs(theta).round(4), return_inverse=True)
        phi = (phi + 180 * (theta < 0)).round(4) % 360
        pole = self._theta[row] % 180 == 0
        self._phi = self._from_widest_gap(np.unique((phi if pole.all() else phi[~pole]).round(4)))
        column = np.searchsorted(self._phi, self._unwrapped(phi) - 1e-3).clip(0, len(self._phi) - 1)
        check_angle_count(self.path, self._theta, self._phi)
        source = np.full((len(self._theta), len(self._phi)), -1)
        source[row, column] = np.arange(len(row))
        source[row[pole]] = np.flatnonzero(pole)[:, None]
        for lacking, around in np.argwhere(source < 0)[:1]:
            raise InputError(
                f"{self.path} has no field at θ {self._theta[lacking]:g}°, φ {self._phi[around] % 360:g}°. "
                "Export a full grid of θ and φ."
            )
        bases = _bases(ports[0].angles_deg[source]) @ self._turn
        self._towards = bases[..., 0, :]
        vectors = np.array(
            [(port.fields[source][..., None] * bases[..., 1:, :]).sum(axis=-2) for port in ports],
            np.complex64,
        )
        self.centres = fit_centres(vectors, self._towards, [] if expected is None else [expected])
        smooth = np.moveaxis(moved(vectors, self._towards, -self.centres), 0, 2)
        self._round = (
            len(self._phi) > _WRAPPED
            and self._phi[0] + 360 - self._phi[-1] <= np.diff(self._phi).max() + 1e-3
        )
        turns, columns = np.divmod(
            np.arange(-_WRAPPED * self._round, len(self._phi) + _WRAPPED * self._round), len(self._phi)
        )
        self._surface = Surface([self._theta, self._phi[columns] + 360 * turns], smooth[:, columns])

    @staticmethod
    def _from_widest_gap(phi: np.ndarray) -> np.ndarray:
        start = (np.diff(phi, append=phi[0] + 360).argmax() + 1) % len(phi)
        return np.append(phi[start:], phi[:start] + 360)

    def _unwrapped(self, phi: np.ndarray) -> np.ndarray:
        """The same φ in the turn that starts at the grid's first."""
        return (phi - self._phi[0] + 1e-3) % 360 + self._phi[0] - 1e-3

    def _angles(self, towards: np.ndarray) -> np.ndarray:
        x, y, z = np.moveaxis(towards @ self._turn.T, -1, 0)
        theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        return np.stack([theta, np.where(np.hypot(x, y) < 1e-9, self._phi[0], self._unwrapped(phi))], axis=-1)

    def smooth_part(self, towards: np.ndarray) -> np.ndarray:
        """Each port's field vector without the phase of its place, shape (..., ports, 3)."""
        return self._surface(self._angles(towards))

    def covers(self, towards: np.ndarray) -> np.ndarray:
        theta, phi = np.moveaxis(self._angles(towards), -1, 0)
        within = (theta >= self._theta[0] - 1e-3) & (theta <= self._theta[-1] + 1e-3)
        return within & (self._round | (phi <= self._phi[-1] + 1e-3))

    def checked_step_deg(self) -> float:
        steps = {"θ": np.diff(self._theta), "φ": np.diff(self._phi)}
        for name, step in steps.items():
            if not len(step) or step.max() > WIDEST_STEP_DEG:
                problem = f"a step of {step.max():g}° in {name}" if len(step) else f"one value of {name}"
                raise InputError(f"{self.path}: the grid is too coarse, with {problem}. Use 5° or so.")
        return float(steps["θ"].max())

    def own_grid(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The azimuths and elevations of the samples in front, if they form a grid or a cut of those."""
        left, up, forward = self._towards.reshape(-1, 3).T
        angles = (
            np.degrees([np.arctan2(left, forward), np.arctan2(up, np.hypot(left, forward))]).round(4) + 0.0
        )
        angles = np.unique(angles[:, (np.abs(angles[0]) <= 90) & (np.abs(angles[1]) < 90)], axis=1)
        azimuth, elevation = map(np.unique, angles)
        return (azimuth, elevation) if 0 < len(azimuth) * len(elevation) == angles.shape[1] else None
