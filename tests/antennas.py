"""Arrays that are no plain grid, with physics of their own against which beamctl's models are checked."""

from dataclasses import dataclass

import numpy as np

from beamctl.drivers.antennas.pattern_table import write_pattern_table
from beamctl.drivers.contract.array import ArraySpec

ANALOG_KEYS = {"rf_chains": 1, "phase_bits": 6, "power_limit": "per-element"}


def towards(azimuth_deg, elevation_deg):
    """Left, up and forward."""
    az, el = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)], axis=-1)


def grid_places(columns, rows, pitch=0.5):
    places = -pitch * np.indices((columns, rows)).reshape(2, -1).T
    return places - places.mean(axis=0)


def spiral_places(count, scale=0.35):
    points = scale * np.sqrt(np.arange(count) + 0.5) * np.exp(2.39996j * np.arange(count))
    return np.column_stack([points.real, points.imag])


def positioned(folder, places, **keys):
    rows = "".join(f"{element},{left:.6f},{up:.6f}\n" for element, (left, up) in enumerate(places))
    (folder / "elements.csv").write_text("element,left,up\n" + rows)
    return ArraySpec(positions=folder / "elements.csv", **keys)


@dataclass
class Dipoles:
    """Short dipoles that fade toward the back, one set for each of `slants_deg` from up toward left.

    Each port also drives its neighbours by `coupling`, and has the gain `feeds`.
    """

    places: np.ndarray
    slants_deg: tuple = (0, 90)
    coupling: float = 0.0
    feeds: np.ndarray | float = 1.0

    def vectors(self, toward, scale=1.0):
        """The field (..., ports, 3) toward unit vectors (..., 3), at `scale` times the carrier."""
        places = np.tile(self.places, (len(self.slants_deg), 1))
        slants = np.repeat(np.radians(self.slants_deg), len(self.places))
        moments = np.column_stack([np.sin(slants), np.cos(slants), 0 * slants])
        across = moments - (toward @ moments.T)[..., None] * toward[..., None, :]
        phases = np.exp(2j * np.pi * scale * toward[..., :2] @ places.T) * (1 + toward[..., 2:]) / 2
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        leaks = self.coupling * np.exp(-2j * np.pi * apart - 2 * apart) * (1 - np.eye(len(places)))
        return (np.eye(len(places)) + leaks) @ (across * phases[..., None]) * np.reshape(self.feeds, (-1, 1))

    def fields(self, azimuth_deg, elevation_deg, scale=1.0):
        """V and H of each port, shape (..., ports, 2)."""
        az, el = np.broadcast_arrays(azimuth_deg, elevation_deg)
        basis = np.stack([towards(az, el + 90), towards(az + 90, 0)], axis=-1)
        return self.vectors(towards(az, el), scale) @ basis

    def write(self, path, azimuths=range(-80, 81, 10), elevations=range(-60, 61, 10)):
        fields = self.fields(np.array(azimuths)[:, None], np.array(elevations))
        write_pattern_table(path, azimuths, elevations, np.moveaxis(fields, 2, 0))
        return path

    def array(self, folder, **keys):
        return ArraySpec(
            patterns=self.write(folder / "patterns.csv"), polarizations=len(self.slants_deg), **keys
        )


def mismatch_db(array, truth, azimuths=(-47.3, 3.1, 28.8), elevations=(21.7, -2.4, -33.9)):
    """How far the array's model is from `truth` in the worst of some directions, whatever its scale."""
    from beamctl.calibration.aperture.choice import aperture_of
    from beamctl.calibration.aperture.geometry import spatial_frequency

    model = aperture_of(array).radiation(spatial_frequency(array, azimuths, elevations)).conj().swapaxes(1, 2)
    pairs = zip(model, truth.fields(np.array(azimuths), np.array(elevations)), strict=True)
    alike = min(abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b) for a, b in pairs)
    return 10 * np.log10(max(1 - alike**2, 1e-15))
