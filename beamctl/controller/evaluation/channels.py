"""The channels that `evaluate` runs on: draws of a model, or the links of a file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.controller.design.regions import sector_spans
from beamctl.controller.design.sector import Sector
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import draw_angles, draw_couplings, placed_cdl
from beamctl.sim_hw.elements import Elements
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.paths.path_list import PathEnd, PathList
from beamctl.sim_hw.paths.source import PathSource


@dataclass(frozen=True)
class Terminal:
    """One end: its array at the operating frequency, its sector, and its simulator's keys."""

    array: ArraySpec
    sector: Sector
    options: SimOptions

    @cached_property
    def elements(self) -> Elements:
        return Elements(self.array, self.options.element_exponent)

    def draw_direction(self, rng: np.random.Generator) -> np.ndarray:
        """An azimuth and an elevation within the sector."""
        return rng.uniform(*self._spans_deg.T)

    @cached_property
    def _spans_deg(self) -> np.ndarray:
        return sector_spans(self.array, self.sector)


class Channels:
    """The near end's keys choose the channel. With no `far`, the far end is one antenna.

    For a file, `links` has those that are used, at most `trials` of them; for a model it is None.
    `nominal_hz` is `array.frequency` as it is configured.
    """

    def __init__(
        self, near: Terminal, far: Terminal | None, nominal_hz: float, trials: int, seed: int
    ) -> None:
        self.near, self.far, self.notes = near, far, list[str]()
        self.links: list[PathList] | None = None
        if near.options.paths is not None:
            source = PathSource(near.options, nominal_hz, far.options if far else None)
            self.notes += [f"{source.path}: {note}" for note in source.notes]
            numbers = self._choose(source, trials, np.random.default_rng([seed, 2]))
            links = [source.link(number).moved_by(near.array.frequency - nominal_hz) for number in numbers]
            self._check_directions(source, links)
            self.links = self._scale(links)
        if near.options.bandwidth:
            self.notes.append("The rates are those at the carrier. board.bandwidth is not used.")

    @property
    def name(self) -> str:
        return self.near.options.channel

    @property
    def link_count(self) -> int | None:
        return len(self.links) if self.links else None

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[PathList]:
        """A model's channels, with each end's peer anywhere in its sector."""
        near, far, options = self.near, self.far, self.near.options
        for _ in range(count):
            directions_deg = [end.draw_direction(rng) for end in (near, far or near)]
            if options.is_cdl:
                yield placed_cdl(
                    options,
                    rng,
                    (options, directions_deg[0]),
                    (far.options, directions_deg[1]) if far else None,
                )
            else:
                ends = (
                    PathEnd(np.vstack([direct, draw_angles(options, rng)[1:]])) for direct in directions_deg
                )
                yield PathList(next(ends), next(ends), draw_couplings(options, rng))

    def _choose(self, source: PathSource, trials: int, rng: np.random.Generator) -> list[int]:
        if "link" in self.near.options.model_fields_set:
            link = self.near.options.link
            self.notes.append(f"The rates are for link {link} of {source.path}. Remove board.link for all.")
            return [link]
        links = source.links
        if empty := source.count - len(links):
            self.notes.append(
                f"Links with no path at all are left out of the rates: {empty} of {source.count}."
            )
        if len(links) > trials:
            self.notes.append(
                f"{trials} of the {len(links)} links were picked at random. --trials takes more."
            )
            links = rng.choice(links, trials, replace=False)
        return links.tolist()

    def _check_directions(self, source: PathSource, links: list[PathList]) -> None:
        shares = np.array([paths.usable_power / (paths.powers.sum() or 1.0) for paths in links])
        whose = "an" if self.far else "the"
        if not shares.any():
            raise InputError(
                f"{source.path} has no path with any power in front of {whose} array. Check its angles, or "
                "turn the array with board.orientation_deg."
            )
        if not all(paths.usable.all() for paths in links):
            lost = f" Links that keep none count as 0 bit/s/Hz: {(shares == 0).sum()} of {len(links)}."
            self.notes.append(
                f"Paths behind {whose} array are not radiated. They hold {1 - shares.mean():.1%} of a link's "
                f"power on average, and {1 - shares.min():.1%} at most.{lost * (not shares.all())}"
            )

    def _scale(self, links: list[PathList]) -> list[PathList]:
        options, powers = self.near.options, np.array([paths.usable_power for paths in links])
        if not options.absolute_levels or options.drive_dbm is None:
            self.notes.append(
                "Each link is scaled to a path gain of 0 dB, so P/σ² is its SNR before the arrays' gain. "
                "board.absolute_levels keeps the differences between links."
            )
            return [
                paths.scaled(1 / math.sqrt(power or 1.0)) for paths, power in zip(links, powers, strict=True)
            ]
        median = float(np.median(powers[powers > 0]))
        snr_db = options.drive_dbm + 10 * math.log10(median) - options.noise_dbm
        self.notes.append(
            "The links keep their differences in path loss, and P/σ² is the median link's. With "
            f"board.drive_dbm and noise_dbm as they are, that is {snr_db:.1f} dB."
        )
        return [paths.scaled(1 / math.sqrt(median)) for paths in links]
