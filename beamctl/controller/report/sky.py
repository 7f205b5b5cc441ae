"""Maps over azimuth and elevation, as seen from behind the array: positive azimuth is on the left."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import direction_deg, spatial_frequency
from beamctl.controller.design.pattern import array_gain_db, power_toward
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.drivers.contract.array import ArraySpec

WHOLE_SKY = Sector(elevation_deg=(-90, 90))
GAIN_LABEL = "Gain over one element (dB)"
AZIMUTH_LABEL, ELEVATION_LABEL = "Azimuth (°, positive to the left)", "Elevation (°)"

_PIXELS = (361, 241)


@dataclass(frozen=True, eq=False)
class Sky:
    """A grid of true directions over a sector. Its maps have shape (elevations, azimuths)."""

    array: ArraySpec
    azimuths_deg: np.ndarray
    elevations_deg: np.ndarray

    @classmethod
    def over(cls, array: ArraySpec, sector: Sector) -> Self:
        return cls(
            array,
            np.linspace(*sector.azimuth_deg, _PIXELS[0]),
            np.linspace(*sector.elevation_deg, _PIXELS[1]),
        )

    def gain_db(self, beams: np.ndarray) -> np.ndarray:
        """The gain of the best of `beams` (beams, ports) in each direction; masked beyond the patterns."""
        rows = [
            power_toward(self.array, beams, self.azimuths_deg, up).max(axis=0) for up in self.elevations_deg
        ]
        psi = spatial_frequency(self.array, self.azimuths_deg, self.elevations_deg[:, None])
        unknown = ~aperture_of(self.array).covers(psi)
        return (
            np.ma.masked_array(array_gain_db(self.array, rows), unknown)
            if unknown.any()
            else array_gain_db(self.array, rows)
        )

    def region_of(self, regions: Regions) -> np.ndarray:
        """The index of the region that serves each direction, through a grating lobe if need be."""
        psi = spatial_frequency(self.array, self.azimuths_deg, self.elevations_deg[:, None])
        half = regions.size * regions.shape / 2
        from_middle = psi - regions.low - half
        if aperture_of(self.array).periodic:
            from_middle -= 2 * np.pi * np.rint(from_middle / (2 * np.pi + 1e-9))
        across, down = np.moveaxis(((from_middle + half) // regions.size).astype(int), -1, 0)
        return np.ravel_multi_index((across, down), regions.shape, mode="clip")

    def draw(self, axes: Axes, values: np.ndarray, limits: tuple[float, float]) -> ScalarMappable:
        azimuths, elevations = self.azimuths_deg[[0, -1]], self.elevations_deg[[0, -1]]
        axes.set(xlabel=AZIMUTH_LABEL, ylabel=ELEVATION_LABEL, facecolor="0.85")
        extent = (azimuths[0], azimuths[1], elevations[0], elevations[1])
        image = axes.imshow(
            values, origin="lower", extent=extent, aspect="auto", clim=limits, interpolation="nearest"
        )
        axes.set(xlim=azimuths[::-1], ylim=elevations)
        return image


def outline(axes: Axes, array: ArraySpec, bounds: np.ndarray) -> None:
    """Draw the edge of a rectangle in ψ, which is curved in angle."""
    corners = bounds[[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], [0, 1]]
    edge = np.linspace(corners[:-1], corners[1:], 40, axis=1).reshape(-1, 2)
    axes.plot(*direction_deg(array, edge).T, color="white", linewidth=1, linestyle="--")


def mark(axes: Axes, direction: np.ndarray | tuple[float, float], label: str) -> None:
    """Point out an azimuth and elevation."""
    azimuth_deg, elevation_deg = direction
    axes.plot(azimuth_deg, elevation_deg, "o", markerfacecolor="white", markeredgecolor="black")
    near_right_edge = azimuth_deg < np.average(axes.get_xlim(), weights=[1, 4])
    axes.annotate(
        label,
        (azimuth_deg, elevation_deg),
        (-7 if near_right_edge else 7, 5),
        textcoords="offset points",
        horizontalalignment="right" if near_right_edge else "left",
        fontsize="small",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
    )
