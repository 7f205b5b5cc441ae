"""A codebook: one beam for each region, in any polarization, and the numbering of its codewords."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from beamctl.calibration.aperture.geometry import polarize
from beamctl.controller.design import nr_type1
from beamctl.controller.design.device import Device
from beamctl.controller.design.fields import port_polarizations, slant
from beamctl.controller.design.max_min.goal import Goal
from beamctl.controller.design.max_min.refine import Refiner
from beamctl.controller.design.protect.settings import UNPROTECTED, ProtectSettings
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words


def device_key(device: Device) -> str:
    """What tells two devices of one array apart: calibration, protection and a fixed drive."""
    response = device.response
    tables = (response.ports, response.chains, response.states, response.attenuators)
    gains = np.concatenate([table for table in tables if table is not None])
    steps = np.rint(1e6 * np.stack([gains.real, gains.imag])).astype("<i8")
    protect = device.protect.model_dump_json().encode() if device.protection else b""
    return hashlib.sha256(steps.tobytes() + bytes([device.fixed_drive]) + protect).hexdigest()[:16]


def regions_for(array: ArraySpec, sector: Sector, settings: CodebookSettings) -> Regions:
    """The regions that a codebook of these settings has a beam for. InputError if there can be none."""
    if settings.method != "nr-type1":
        return Regions.covering(array, sector, settings.regions)
    if objection := nr_type1.objection(array, settings.oversampling):
        raise InputError(objection)
    return nr_type1.regions(array, sector, settings.oversampling)


@dataclass(frozen=True, eq=False)
class Codebook:
    """`shapes` holds each region's element weights before quantization, shape (regions, elements).

    `words` holds each region's beam at +45° slant (V, on an array of one polarization), for the device
    whose `device_key` is `made_for` and which had the `[protect]` table `protect`.

    A codeword's number is its region's, unless the codebook is `co_phased`.
    """

    array: ArraySpec
    sector: Sector
    settings: CodebookSettings
    shapes: np.ndarray
    words: tuple[Words, ...]
    made_for: str
    protect: ProtectSettings = UNPROTECTED

    def __len__(self) -> int:
        return len(self.word_regions)

    @cached_property
    def regions(self) -> Regions:
        return regions_for(self.array, self.sector, self.settings)

    @property
    def co_phased(self) -> bool:
        """Whether each region has several codewords, whose polarizations are part of them, as in NR."""
        return self.settings.method == "nr-type1"

    @cached_property
    def word_regions(self) -> np.ndarray:
        """Each codeword's region, shape (codewords,)."""
        return nr_type1.word_regions(self.regions.shape) if self.co_phased else np.arange(len(self.shapes))

    @property
    def centres(self) -> np.ndarray:
        """The ψ at which each codeword points, shape (codewords, 2)."""
        return self.regions.centres[self.word_regions]

    @property
    def ideal_gain(self) -> float:
        """That of an even beam over one region. NR's are narrower than a beam, so its is the array's own."""
        return 1.0 if self.co_phased else self.regions.ideal_gain(self.array)

    def codeword(self, device: Device, number: int) -> Words:
        """One codeword as it is listed: in its own co-phase, or else with every port driven alike."""
        co_phases = nr_type1.CO_PHASES
        jones = co_phases[number % len(co_phases)] if self.co_phased else slant(self.array)
        return self.beam(device, int(self.word_regions[number]), jones)

    def codewords(self, device: Device) -> list[Words]:
        return [self.codeword(device, number) for number in range(len(self))]

    def require_any_polarization(self) -> None:
        if self.co_phased:
            raise InputError("Each NR Type I word has its own polarization. Leave out the polarization.")

    def beams(self, device: Device, jones: ArrayLike) -> list[Words]:
        """Every region's beam, as `beam` makes it."""
        return [self.beam(device, index, jones) for index in range(len(self.shapes))]

    def radiating(self, device: Device, jones: ArrayLike) -> list[Words]:
        """Every codeword, such that the middle of its region gets the polarization `jones` (V, H)."""
        self.require_any_polarization()
        if device.aperture.plain or self.array.polarizations == 1:
            return self.beams(device, jones)
        sent = port_polarizations(device.aperture, self.regions.centres)
        shares = np.linalg.pinv(sent) @ np.asarray(jones, complex)
        return [self.beam(device, index, share) for index, share in enumerate(shares)]

    def beam(self, device: Device, index: int, jones: ArrayLike) -> Words:
        """One region's beam, shared by `jones` between the V and H ports, as nearly as the device can."""
        jones = _reachable(device, np.asarray(jones, complex)[: self.array.polarizations])
        if self.made_for == device_key(device):
            turned = _turned(device, self.words[index], jones)
            if turned is not None:
                return device.protected(turned)
        if self.settings.method != "max-min":
            return device.approximate(device.aperture.trim * polarize(self.shapes[index], jones))
        goal = Goal.of_region(self.array, self.regions.bounds[index], self.settings, device.protect, jones)
        return Refiner(device, goal, jones).realize(self.shapes[index])


def _chain_polarizations(device: Device) -> np.ndarray | None:
    """Each chain's polarization, where the digital weights alone can set the array's."""
    array = device.array
    if array.wiring != "sub-array" or array.rf_chains % 2 or device.fixed_drive:
        return None
    return np.arange(array.rf_chains) // (array.rf_chains // 2)


def sets_polarization_ratio(device: Device) -> bool:
    """Whether V can be driven harder than H, or only their phases be set."""
    return device.tapers or _chain_polarizations(device) is not None


def _reachable(device: Device, jones: np.ndarray) -> np.ndarray:
    """The nearest unit polarization that the device can give a beam without spoiling its shape."""
    if len(jones) == 1:
        return slant(device.array)
    if sets_polarization_ratio(device):
        return jones / np.linalg.norm(jones)
    angle = np.angle(jones[1] * jones[0].conj())
    if device.shifters.ideal:
        step = 2 * np.pi / 2**device.array.phase_bits
        angle = step * np.rint(angle / step)
    return slant(device.array) * np.exp([0, 1j * angle])


def _turned(device: Device, words: Words, jones: np.ndarray) -> Words | None:
    """A slant beam in another polarization with exactly its pattern, or None if no words give that."""
    array = device.array
    if np.allclose(jones, jones[0]):
        return words
    if (polarizations := _chain_polarizations(device)) is not None:
        return device.at_full_drive(replace(words, digital=words.digital * jones[polarizations]))
    codes = 2**array.phase_bits
    steps = round(np.angle(jones[1] * jones[0].conj()) / (2 * np.pi) * codes)
    if not (device.shifters.ideal and np.isclose(jones[1], jones[0] * np.exp(2j * np.pi * steps / codes))):
        return None
    horizontal = array.wired & (np.arange(array.ports) >= array.elements)
    return replace(words, phase=(words.phase + steps * horizontal) % codes)
