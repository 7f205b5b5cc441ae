"""The probe of a scan or a pattern, as `[calibration]` describes it, and the field that reaches it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.aperture.near_field import near_field_factors, path_loss_db, wavelength_m
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.shape.prediction import fields
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

# Directions times ports that are worked out at once, which bounds the memory.
_BLOCK = 2**19


@dataclass(frozen=True)
class ChamberProbe:
    """What is None was not stated. `distance_m` is from the array's centre, and None is far away."""

    distance_m: float | None = None
    gain_dbi: float | None = None
    cable_loss_db: float = 0.0
    slant_deg: float | None = None
    place_deg: tuple[float, float] | None = None
    array_receives: bool = False

    @classmethod
    def described_by(cls, settings: CalibrationSettings, array_receives: bool) -> Self:
        stated = settings.model_fields_set
        return cls(
            settings.distance_m,
            settings.probe_gain_dbi,
            settings.cable_loss_db,
            settings.slant_deg if "slant_deg" in stated else None,
            (settings.azimuth_deg, settings.elevation_deg)
            if stated & {"azimuth_deg", "elevation_deg"}
            else None,
            array_receives,
        )

    def require_room(self, array: ArraySpec) -> None:
        reach_m = wavelength_m(array) * (1 + np.linalg.norm(array.element_places, axis=1).max())
        if self.distance_m is not None and self.distance_m < reach_m:
            raise InputError(
                f"At {self.distance_m:g} m the probe would be among the elements. Move it well beyond "
                f"{reach_m:.2g} m, and check calibration.distance_m and array.frequency."
            )

    @property
    def gives_eirp(self) -> bool:
        return not (self.distance_m is None or self.gain_dbi is None or self.array_receives)

    def is_aligned(self, array: ArraySpec) -> bool:
        """As in a calibration, it matches an array of one polarization unless its slant is given."""
        return self.gives_eirp and self.slant_deg is None and array.polarizations == 1

    def range_loss_db(self, array: ArraySpec) -> float:
        """By Friis's equation, the EIRP of a matched point source over the level at the meter."""
        assert self.distance_m is not None and self.gain_dbi is not None
        return path_loss_db(array, self.distance_m) - self.gain_dbi + self.cable_loss_db


def fields_at(
    device: Device, weights: np.ndarray, directions_deg: ArrayLike, distance_m: float | None
) -> np.ndarray:
    """As `prediction.fields`, at a distance and with its spreading loss taken out: (beams, count, 2)."""
    if distance_m is None:
        return fields(device, weights, directions_deg)
    array, directions, sent = device.array, np.asarray(directions_deg, float), []
    for block in np.array_split(directions, len(directions) * array.ports // _BLOCK + 1):
        psi, curvature = spatial_frequency(array, *block.T), near_field_factors(array, distance_m, *block.T)
        part = (device.aperture.radiation(psi).conj() * curvature[:, None]) @ weights.T
        part[(np.abs(block[:, 0]) > 90) | ~device.aperture.covers(psi)] = np.nan
        sent.append(part)
    return np.moveaxis(np.concatenate(sent), -1, 0) * np.sqrt(array.elements)
