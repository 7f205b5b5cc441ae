"""Hierarchical search: read a wide beam on each quarter of the sector, keep the strongest, and repeat.

The first stages are read in both slants, since the peer's polarization is unknown. Pilots then measure it,
and the later stages use it. The search descends until its cells are a quarter of a beamwidth wide, or as far
as the readings allow. Readings beyond that measure the polarization again on the final beam, and repeat the
stages, those with the least gain first.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.geometry import polarize
from beamctl.calibration.polarization import FEWEST_PILOTS
from beamctl.controller.design.device import Device
from beamctl.controller.design.regions import Regions, extent
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.confirmation import no_peer
from beamctl.controller.link.pilots import pilot_beams, polarization_of
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.controller.link.searching import Search
from beamctl.drivers.contract.words import Words

_SLANTS = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
# Beams that are closer than this read alike, so a further stage would only spend readings.
_FINEST_CELL_BEAMWIDTHS = 0.25
# Pilots after fewer stages have less gain. After more, too many stages are read twice.
_STAGES_IN_BOTH_SLANTS = 2
_PILOTS = 6


@dataclass(frozen=True, eq=False)
class _Stage:
    """Cells of half width `half` (2,) in ψ, at `offsets` (cells, 2) from the middle of the last winner."""

    half: np.ndarray
    offsets: np.ndarray


@dataclass(frozen=True)
class _Plan:
    """How often each stage is read. `pilots` follow the first `early` stages, and `last_pilots` the last."""

    repeats: list[int]
    early: int
    pilots: int
    last_pilots: int


class Hierarchical:
    def __init__(self, device: Device, sector: Sector) -> None:
        self._device, aperture = device, device.aperture
        whole = Regions.covering(device.array, sector, (1, 1))
        self._middle, self._half = whole.centres[0], whole.size / 2
        self._slants = _SLANTS if device.array.polarizations == 2 else np.ones((1, 1))
        self._stages: list[_Stage] = []
        half = self._half
        while (split := aperture.resolves & (2 * half > _FINEST_CELL_BEAMWIDTHS * aperture.beamwidth)).any():
            half = np.where(split, half / 2, half)
            self._stages.append(_Stage(half, np.unique(_QUARTERS * split, axis=0) * half))

    @property
    def fewest_readings(self) -> int:
        """For one stage and the polarization."""
        return sum(self._costs(1)[:1]) + FEWEST_PILOTS * (len(self._slants) == 2)

    def search(self, readings: int) -> Search[Words]:
        plan, centre, half = self._plan(readings), self._middle, self._half
        polarizations = self._slants
        for number, repeats in enumerate(plan.repeats, 1):
            stage = self._stages[number - 1]
            half, centres = stage.half, centre + stage.offsets
            centre = centres[(yield from self._strongest(centres, half, polarizations, repeats))]
            if number == plan.early and plan.pilots:
                polarizations = (yield from self._polarization(centre, half, plan.pilots))[None]
        if plan.last_pilots:
            polarizations = (yield from self._polarization(centre, half, plan.last_pilots))[None]
        return self._device.match(self._weights(centre, half, polarizations[0]))

    def _costs(self, early: int) -> list[int]:
        """The readings of one pass through each stage."""
        return [
            len(stage.offsets) * (len(self._slants) if number < early else 1)
            for number, stage in enumerate(self._stages)
        ]

    def _plan(self, readings: int) -> _Plan:
        pilots = _PILOTS * (len(self._slants) == 2)
        if not self._stages:
            return _Plan([], 0, 0, readings if pilots else 0)
        early = min(_STAGES_IN_BOTH_SLANTS, len(self._stages))
        if sum(self._costs(early)) + pilots > readings:
            early = 1
        costs, fewest_pilots = self._costs(early), min(pilots, FEWEST_PILOTS)
        costs = costs[: int(np.searchsorted(np.cumsum(costs), readings - fewest_pilots, side="right"))]
        pilots = min(pilots, readings - sum(costs))
        spare = readings - sum(costs) - pilots
        last_pilots = pilots if spare >= pilots else 0
        passes, spare = divmod(spare - last_pilots, sum(costs))
        repeats = [1 + passes + int(spent <= spare) for spent in np.cumsum(costs)]
        return _Plan(repeats, early, pilots, last_pilots)

    def _strongest(
        self, centres: np.ndarray, half: np.ndarray, polarizations: np.ndarray, repeats: int
    ) -> Search[int]:
        power = np.zeros(len(centres))
        for cell, centre in enumerate(centres):
            for jones in polarizations:
                words = self._device.match(self._weights(centre, half, jones), quick=True)
                power[cell] += np.nansum(10 ** (levels_dbm((yield from _read([words] * repeats))) / 10))
        if not power.any():
            raise no_peer()
        return int(power.argmax())

    def _polarization(self, centre: np.ndarray, half: np.ndarray, count: int) -> Search[np.ndarray]:
        pilots = pilot_beams(self._device, self._shape(centre, half), count)
        return polarization_of(self._device, pilots, (yield from _read(pilots))).jones

    def _weights(self, centre: np.ndarray, half: np.ndarray, jones: np.ndarray) -> np.ndarray:
        return self._device.aperture.trim * polarize(self._shape(centre, half), jones)

    def _shape(self, centre: np.ndarray, half: np.ndarray) -> np.ndarray:
        """Element weights that cover a cell: a sinc taper, or with phases alone a quadratic phase."""
        aperture = self._device.aperture
        if self._device.tapers and self._device.pools_power:
            widening = np.sinc(aperture.places * half / np.pi).prod(axis=1)
        else:
            spread = half * (2 * half > aperture.beamwidth)
            widening = np.exp(1j * aperture.places**2 @ (spread / extent(aperture)))
        return widening * aperture.steering(centre)


def _read(beams: list[Words]) -> Search[list[Reading]]:
    readings = []
    for words in beams:
        readings.append((yield words))
    return readings
