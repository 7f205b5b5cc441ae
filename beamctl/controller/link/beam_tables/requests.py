"""The beams that a table is to hold: a list in a file, or a grid of directions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.shape.angles import Angles, pair
from beamctl.controller.link.shape.shaped_beam import design_shaped
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import Steering, check_angles, parse_polarization
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_TABLE_BEAMS
from beamctl.core.tables import Table, read_table

_NUMBERS = ("beam", "az_deg", "el_deg", "sidelobes_db", "beamwidth_deg", "el_beamwidth_deg")
_TEXTS = ("polarization", "taper")
_ALIASES = {
    "beam": ("sector", "index", "beam_index"),
    "polarization": ("pol",),
    "taper": ("window",),
    "sidelobes_db": ("sidelobe_db", "sll_db"),
    "beamwidth_deg": ("width_deg", "az_beamwidth_deg", "hpbw_deg"),
}
_NO_TAPER = ("none", "uniform", "-")


@dataclass(frozen=True)
class BeamRequest:
    """What `steer` would be given, and the number that the beam is to have."""

    number: int = 0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    polarization: str | None = None
    shape: Shape = Shape()  # noqa: RUF009 (it is frozen)

    def steered(self, device: Device) -> Steering:
        try:
            return design_shaped(device, self.azimuth_deg, self.elevation_deg, self.polarization, self.shape)
        except InputError as error:
            where = f"azimuth {self.azimuth_deg:g}°, elevation {self.elevation_deg:g}°"
            raise InputError(f"Beam {self.number}, toward {where}: {error}") from None


def read_requests(path: Path, usual: BeamRequest) -> list[BeamRequest]:
    """`usual` has the polarization and shape for a row that gives none. Unnumbered rows count from 0."""
    table = read_table(path, [], [*_NUMBERS, *_TEXTS], _ALIASES, gaps=_NUMBERS[3:], texts=_TEXTS)
    if "az_deg" not in table and "el_deg" not in table:
        raise InputError(f"{path} gives no directions. It needs the columns beam, az_deg and el_deg.")
    _check_count(len(table.lines))
    numbers = table.integers("beam").tolist() if "beam" in table else range(len(table.lines))
    requests: dict[int, BeamRequest] = {}
    for row, number in enumerate(numbers):
        if number in requests or not 0 <= number < 2**16:
            raise table.refuse(row, f"beam {number}: give each beam a number of its own, from 0 to 65535.")
        try:
            requests[number] = _request(table, row, replace(usual, number=number))
        except InputError as error:
            raise table.refuse(row, str(error)) from None
    return list(requests.values())


def _request(table: Table, row: int, usual: BeamRequest) -> BeamRequest:
    def number(name: str) -> float | None:
        return float(table[name][row]) if name in table and not math.isnan(table[name][row]) else None

    polarization, taper = (table.texts[name][row] if name in table.texts else "" for name in _TEXTS)
    azimuth_deg, elevation_deg = (number(name) or 0.0 for name in ("az_deg", "el_deg"))
    azimuth_deg -= 360 * (180 < azimuth_deg <= 360)
    check_angles(azimuth=azimuth_deg, elevation=elevation_deg)
    if polarization := polarization.replace(",", ".").replace("°", "").replace("−", "-"):
        parse_polarization(polarization, 2)
    width: Angles | None = number("beamwidth_deg")
    if (down_deg := number("el_beamwidth_deg")) is not None:
        if (across_deg := number("beamwidth_deg")) is None:
            raise InputError("el_beamwidth_deg needs beamwidth_deg too, for the width in azimuth.")
        width = (across_deg, down_deg)
    shape = Shape(None if taper.lower() in ("", *_NO_TAPER) else taper, number("sidelobes_db"), width)
    shape = shape if taper or shape != Shape() else usual.shape
    return BeamRequest(usual.number, azimuth_deg, elevation_deg, polarization or usual.polarization, shape)


def grid_requests(
    azimuth_deg: Angles, elevation_deg: Angles, steps_deg: Sequence[float], usual: BeamRequest
) -> list[BeamRequest]:
    """Each span runs from its first angle by whole steps. Beams count along azimuth first."""
    spans = pair(azimuth_deg, "azimuth", 90), pair(elevation_deg, "elevation", 90)
    counts = [
        int(abs(last - first) / step + 1e-9) + 1 for (first, last), step in zip(spans, steps_deg, strict=True)
    ]
    _check_count(math.prod(counts))
    azimuths, elevations = (
        ((first + math.copysign(step, last - first) * np.arange(count)).round(9) + 0.0).tolist()
        for (first, last), step, count in zip(spans, steps_deg, counts, strict=True)
    )
    directions = ((azimuth, elevation) for elevation in elevations for azimuth in azimuths)
    return [
        replace(usual, number=number, azimuth_deg=azimuth, elevation_deg=elevation)
        for number, (azimuth, elevation) in enumerate(directions)
    ]


def _check_count(count: int) -> None:
    if count > MAX_TABLE_BEAMS:
        raise InputError(f"That is {count} beams, and a table holds up to {MAX_TABLE_BEAMS}. Ask for fewer.")
