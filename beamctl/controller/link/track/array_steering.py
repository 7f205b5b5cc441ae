"""`Steering` for an array that takes weights."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg, spatial_frequency
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.blind_spot import BlindSpot
from beamctl.controller.link.align.search import search_array
from beamctl.controller.link.align.stop_rule import StopRule
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.searching import NoLimit, Search
from beamctl.controller.link.track.aim import Aim, Axis, Ports, Route
from beamctl.controller.link.track.array_sky import ArraySky
from beamctl.controller.link.track.beams import (
    detuned,
    pointing,
    quick_beam,
    second_lobe,
    whole_sky,
    wide_beam,
)
from beamctl.controller.link.track.dither import Dithers
from beamctl.controller.link.track.exchange import LinkView, Memory
from beamctl.controller.link.track.steering import DB_PER_SHARE, Pair, PairPlan
from beamctl.drivers.contract.words import Words

# A new beam is made once it would gain this share of the power. Less costs processor time and no more.
_WORTH_A_NEW_BEAM = 7e-4
# With no swing to follow, the forecast is looked at only this often, or after a dither.
_STILL_S = 0.2
# A shape of less than this RMS costs under 1 dB either way, so dithers start from none of it.
_MARKED_SHAPE = 0.45
# A polarization jumps less than a direction does, by this share of the variance.
_POLARIZATION_DOUBT = 0.15
# A beam with this much less drive is weaker wherever the peer is. Deeper only sinks further into the noise.
_DIMMED_DB = 16.0
# A brief search gives up after so many readings with no sign of a peer.
_BRIEF_READINGS = 48
_FALSE_ALARM = 1e-7  # A node may search many thousand times a day.


class ArraySteering:
    has_fixed_beams = False

    def __init__(
        self,
        device: Device,
        sector: Sector,
        polarization_s: float,
        memory: Memory,
        now_s: float,
        rng: np.random.Generator,
    ) -> None:
        self._device, self._sector, self._rng = device, sector, rng
        self._aim = Aim(device, Ports(device, memory.port_errors, now_s), now_s, memory.clear_dbm is not None)
        self._dithers = Dithers(self._aim, polarization_s, rng)
        self._followed: Words | None = None
        self._still_until_s = -math.inf
        self._offset, self._phases = np.zeros(len(Axis)), self._aim.ports.drift.phases
        self._described: tuple[Words | None, LinkView] = (None, LinkView())
        self._blind_spot: tuple[Words, BlindSpot] | None = None

    def use(self, device: Device | BeamSwitch) -> None:
        self._device, self._followed = phased_array_of(device), None

    def route_of(self, words: Words, now_s: float, memory: Memory) -> tuple[Route, bool]:
        array, remembered = self._device.array, False
        psi, gains = pointing(array, self._device.weights(words) * np.exp(-1j * self._aim.ports.drift.phases))
        if memory.direction_deg is not None:
            grid, saved = whole_sky(array), spatial_frequency(array, *memory.direction_deg)
            apart = grid.difference(psi, saved)
            if remembered := bool(np.hypot(*(apart / grid.beamwidth)) < 1):
                psi = saved + apart
        route = self._aim.shaped(self._device, self._aim.route(psi, gains, 0.0, now_s), words, now_s)
        route.amount *= route.amount > _MARKED_SHAPE
        return route, remembered

    def words(self, route: Route, now_s: float) -> Words:
        return quick_beam(self._device, self._aim.channel(route, self._aim.mean_offset(now_s)))

    def follow(self, route: Route, beam: Words, now_s: float, hold_s: float) -> Words:
        aim = self._aim
        if beam is self._followed and now_s < self._still_until_s:
            return beam
        still = all(forecast.is_still for forecast in aim.forecasts.values())
        self._still_until_s = now_s + _STILL_S * still
        offset, phases = aim.offset(now_s, hold_s), aim.ports.drift.phases
        moved, drifted = offset + aim.absorbed - self._offset, phases - self._phases
        if beam is self._followed and moved @ moved + drifted @ drifted / len(phases) < _WORTH_A_NEW_BEAM:
            return beam
        self._offset, self._phases = offset + aim.absorbed, phases
        self._followed = quick_beam(self._device, aim.channel(route, offset))
        return self._followed

    def contender(self) -> Words | None:
        """An array moves its beam in small steps."""
        return None

    def settle(self, route: Route, beam: Words, now_s: float) -> None:
        """There is never a contender."""

    def loss_db(self, route: Route, now_s: float, interval_s: float) -> float:
        return self._dithers.loss_db(route, now_s, interval_s)

    def least_depth_db(self) -> float:
        return 0.0

    def pair(self, route: Route, beam: Words, plan: PairPlan) -> Pair | None:
        self._still_until_s = -math.inf
        return self._dithers.choose(self._device, route, beam, plan)

    def doubt(self, loss_db: float, chance: float, polarization: bool) -> None:
        variance = loss_db / DB_PER_SHARE / 2
        self._aim.doubt(variance, variance * (1 if polarization else _POLARIZATION_DOUBT), chance)

    def doubt_polarization(self, loss_db: float) -> None:
        self._aim.doubt(0.0, loss_db / DB_PER_SHARE / 2, 1.0)

    def turn(self, now_s: float) -> np.ndarray:
        return self._aim.mean_offset(now_s)[:2] * self._aim.psi_per_unit

    def apart(self, one: Route, other: Route) -> float:
        grid = whole_sky(self._device.array)
        return float(np.hypot(*(grid.difference(one.psi, other.psi) / grid.beamwidth)))

    def is_swing(self, old: Route, new: Route, now_s: float) -> bool:
        return self._aim.observe_direction(whole_sky(self._device.array).difference(new.psi, old.psi), now_s)

    def second_lobe(
        self, route: Route, other: Route, lead_db: float, rise_db: float, now_s: float
    ) -> Words | None:
        offset = self._aim.offset(now_s)
        channels = np.array([self._aim.channel(each, offset) for each in (route, other)])
        return second_lobe(self._device, channels, lead_db, rise_db, self._rng)

    def single_polarizations(self, route: Route, now_s: float) -> list[Words]:
        aim, elements = self._aim, self._device.array.elements
        if (
            Axis.PHASE not in aim.forecasts
            or Axis.BALANCE in aim.forecasts
            or not self._device.aperture.plain
        ):
            return []
        # Every port stays driven, so the other polarization is nulled by turning its phases once round.
        channel, once_round = (
            aim.channel(route, aim.mean_offset(now_s)),
            2j * np.pi * np.arange(elements) / elements,
        )
        turns = np.exp(once_round[self._rng.permutation(elements)]), np.ones(elements)
        return [quick_beam(self._device, channel * np.r_[both]) for both in (turns[::-1], turns)]

    def weakened(self, beam: Words, depth_db: float) -> Words:
        return detuned(self._device, beam, depth_db) or self.avoiding(beam)

    def unlike_beams(self) -> list[Words]:
        first, *others = (quick_beam(self._device, self._random_phases()) for _ in range(4))
        if not self._device.fixed_drive:
            first = replace(first, digital=first.digital * 10 ** (-_DIMMED_DB / 20))
        return [words for other in others for words in (other, first)]

    def avoiding(self, beam: Words) -> Words:
        if not self._blind_spot or self._blind_spot[0] is not beam:
            self._blind_spot = (beam, BlindSpot(self._device, [beam]))
        return quick_beam(self._device, self._blind_spot[1].avoided(self._random_phases()))

    def full_lead_db(self) -> float | None:
        return 10 * math.log10(self._device.array.ports)

    def standby(self) -> Words:
        return wide_beam(self._device, self._rng)

    def sky(self, routes: Sequence[Route], now_s: float) -> ArraySky:
        return ArraySky(self._device, self._sector, self._aim, routes, now_s, self._rng)

    def full_search(self, brief: bool) -> Search[Words]:
        rule = StopRule(_BRIEF_READINGS) if brief else None
        found = yield from search_array(
            self._device, self._sector, NoLimit(), self._rng, rule, _FALSE_ALARM, seeks_echoes=False
        )
        return found.words

    def view(self, routes: Sequence[Route], home: Route | None, beam: Words | None, now_s: float) -> LinkView:
        aim = self._aim
        dead = tuple(np.flatnonzero(aim.ports.health.dead).tolist())
        if home is None:
            if beam is not None and beam is not self._described[0]:
                route = self.route_of(beam, now_s, Memory())[0]
                self._described = (beam, LinkView(self._degrees(route, now_s), tuple(route.gains.tolist())))
            return LinkView(self._described[1].direction_deg, self._described[1].jones, dead_ports=dead)
        offset, psi_std = aim.offset(now_s), aim.psi_std(now_s)
        paths = tuple(
            PathEstimate(aim.psi(route, offset), route.gains * 10 ** (route.level_dbm / 20), psi_std)
            for route in routes
        )
        azimuth_deg, elevation_deg = direction_deg(self._device.array, paths[0].psi).tolist()
        jones = tuple(paths[0].jones.tolist())
        return LinkView((azimuth_deg, elevation_deg), jones, paths, None, dead, self._degrees(home, now_s))

    def memory(self, route: Route | None, now_s: float) -> Memory:
        return Memory(self._degrees(route, now_s) if route else None, port_errors=self._aim.ports.errors)

    def name(self, route: Route, beam: Words, now_s: float) -> str:
        return "azimuth {:+.1f}°, elevation {:+.1f}°".format(*self._degrees(route, now_s))

    def _random_phases(self) -> np.ndarray:
        return np.exp(2j * np.pi * self._rng.random(self._device.array.ports))

    def _degrees(self, route: Route, now_s: float) -> tuple[float, float]:
        azimuth_deg, elevation_deg = direction_deg(self._device.array, route.psi + self.turn(now_s)).tolist()
        return azimuth_deg, elevation_deg
