"""A codebook: one wide beam for each region of the sector, in any polarization."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.geometry import polarize
from beamctl.controller.design.device import Device
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.array import ArraySpec
from beamctl.drivers.words import Words


def device_key(device: Device) -> str:
    """What tells two devices of one array apart: the calibration, and whether the drive is fixed."""
    gains = np.concatenate(list(vars(device.response).values()))
    steps = np.rint(1e6 * np.stack([gains.real, gains.imag])).astype("<i8")
    return hashlib.sha256(steps.tobytes() + bytes([device.fixed_drive])).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Codebook:
    """`shapes` holds each region's element weights before quantization, shape (regions, elements).

    `words` holds each region's beam at +45° slant (V, on an array of one polarization), for the device
    whose `device_key` is `made_for`.
    """

    array: ArraySpec
    sector: Sector
    settings: CodebookSettings
    shapes: np.ndarray
    words: tuple[Words, ...]
    made_for: str

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def regions(self) -> Regions:
        return Regions.covering(self.array, self.sector, self.settings.regions)

    def beams(self, device: Device, jones: ArrayLike) -> list[Words]:
        """Every codeword in the polarization `jones` (V, H), as nearly as the device can make it."""
        return [self.beam(device, index, jones) for index in range(len(self))]

    def beam(self, device: Device, index: int, jones: ArrayLike) -> Words:
        """One codeword in the polarization `jones` (V, H), as nearly as the device can make it."""
        return device.approximate(polarize(self.shapes[index], np.asarray(jones)[: self.array.polarizations]))
