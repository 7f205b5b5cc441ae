"""`Steering` for a board that only selects among fixed beams.

A route's `psi` is an aim in degrees, and its beam is the nearest one. Near its peak a beam falls by k·d² dB
at d degrees, so a pair of neighbours measures the direction as a pair of dithers does, and their mean
measures k. The same forecast follows the mast. Only its mean is followed, since each change of beam is an
event.

Beams that are far apart, or irregular, follow no parabola. A pair then only shows whether a neighbour reads
higher, and the beam changes once a comparison agrees.
"""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.motion.forecast import MAST, Forecast
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch, switch_of
from beamctl.controller.link.fixed.search import search_beams
from beamctl.controller.link.searching import NoLimit, Search
from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.exchange import LinkView, Memory
from beamctl.controller.link.track.fixed_sky import FixedSky, aims_of
from beamctl.controller.link.track.sampler import PairReading
from beamctl.controller.link.track.steering import DB_PER_SHARE, Pair, PairPlan
from beamctl.drivers.contract.words import Words

# Until pairs have measured it, the next beam is taken to be this far down.
_FIRST_NEIGHBOUR_DB = 1.0
# It is never taken to be less far down than this, or noise would send the dithers far out.
_LEAST_NEIGHBOUR_DB = 0.08
_CURVATURE_MEMORY = 30  # pairs
# The beam changes once another is expected to be this much better. Less changes it back and forth.
_WORTH_A_CHANGE_DB = 0.1
# Where the next beam is further down than this, beams are compared and no longer modelled.
_COARSE_DB = 2.5
# There, this share of a suspected loss is left after each pair, and at least this much while one is close.
_SUSPICION_LEFT = 0.4
_CLOSE_LOSS_DB = 0.5
# A beam's first null is where a parabola would be this far down.
_NULL_DB = 15.0
# The peer is said to be in its beam's cell, widened by this share because a beam is kept until another is
# clearly better; or within so many standard errors of the forecast. Less would state bounds that miss it.
_CELL_MARGIN = 0.25
_BOUND_SIGMAS = 2.5
# A bracket that is being turned can take the peer this far down the beam before the dithers catch up.
_UNNOTICED_DB = 1.5


def broadside_beam(switch: BeamSwitch) -> Words:
    return switch.words[int(np.hypot(*aims_of(switch.beams)[0].T).argmin())]


class FixedSteering:
    has_fixed_beams = True

    def __init__(
        self, switch: BeamSwitch, sector: Sector, memory: Memory, now_s: float, rng: np.random.Generator
    ) -> None:
        self._switch, self._sector, self._rng = switch, sector, rng
        self._aims, self._pitch = aims_of(switch.beams)
        self._curvature, self._pairs = _FIRST_NEIGHBOUR_DB / self._pitch**2, 0
        # The forecasts count in this many degrees, at which a typical beam has lost a share of 1.
        self._unit = 2.5 * self._pitch
        known = self._aims[switch.beams.aimed] if switch.beams.pitch_deg else self._aims
        axes = np.flatnonzero(np.ptp(known, axis=0) > self._pitch / 2).tolist()
        self._forecasts = {axis: Forecast(MAST, now_s, memory.clear_dbm is not None) for axis in axes}
        self._axes, self._suspected_db = cycle(axes), 0.0
        self._contender: Words | None = None

    def use(self, device: Device | BeamSwitch) -> None:
        self._switch = switch_of(device)

    def route_of(self, words: Words, now_s: float, memory: Memory) -> tuple[Route, bool]:
        return Route(self._aim_of(words) - self.turn(now_s), np.ones(1), 0.0), True

    def words(self, route: Route, now_s: float) -> Words:
        return self._switch.words[self._nearest(route.psi + self.turn(now_s))]

    def follow(self, route: Route, beam: Words, now_s: float, hold_s: float) -> Words:
        if self._is_coarse:
            return beam
        peak, here = route.psi + self.turn(now_s), self._aim_of(beam)
        place = self._nearest(peak)
        gain_db = self._curvature * (math.dist(here, peak) ** 2 - math.dist(self._aims[place], peak) ** 2)
        return self._switch.words[place] if gain_db > _WORTH_A_CHANGE_DB else beam

    def contender(self) -> Words | None:
        contender, self._contender = self._contender, None
        return contender

    def settle(self, route: Route, beam: Words, now_s: float) -> None:
        route.psi = self._aim_of(beam) - self.turn(now_s)

    def loss_db(self, route: Route, now_s: float, interval_s: float) -> float:
        if self._is_coarse:
            return self._suspected_db
        variance = sum(each.mean_variance(now_s + interval_s) for each in self._forecasts.values())
        return self._curvature * self._unit**2 * variance

    def least_depth_db(self) -> float:
        return self._curvature * self._pitch**2

    def pair(self, route: Route, beam: Words, plan: PairPlan) -> Pair | None:
        if not self._forecasts:
            return None
        axis = next(self._axes)
        here, reach = self._aim_of(beam), max(math.sqrt(plan.depth_db / self._curvature), self._pitch)
        along = reach * (np.arange(2) == axis)
        places = [self._nearest(here + along), self._nearest(here - along)]
        beams = self._switch.words[places[0]], self._switch.words[places[1]]
        ends, peak = self._aims[places], route.psi + self.turn(plan.time_s)
        span = ends[0, axis] - ends[1, axis]
        if span < self._pitch / 2:
            return None
        squares = ((ends - peak) ** 2).sum(axis=1) - ((here - peak) ** 2).sum()
        expected_db, rough = -self._curvature * squares, self._is_coarse

        def learn(reading: PairReading) -> None:
            if abs(ends[:, axis].mean() - here[axis]) < span / 4 or not self._pairs:
                self._learn_curvature(-reading.changes_db.mean() / max(squares.mean(), self._pitch**2 / 4))
            if rough:
                self._weigh_neighbours(beam, beams, reading.changes_db)
                return
            first, second = (reading.changes_db - expected_db).tolist()
            slope = 2 * self._curvature * span * self._unit
            most = max(span, math.sqrt(DB_PER_SHARE / self._curvature)) / self._unit
            further = most * math.tanh((first - second) / slope / most)
            variance = 2 * reading.noise_db**2 / slope**2 + (further / 4) ** 2
            forecast = self._forecasts[axis]
            measured = forecast.mean(plan.time_s) + further
            forecast.update(reading.time_s, reading.length_s, measured, variance, plan.sway_variance)

        return Pair(beams, expected_db, learn, rough)

    def doubt(self, loss_db: float, chance: float, polarization: bool) -> None:
        self._suspected_db = max(self._suspected_db, loss_db * chance * len(self._forecasts))
        for forecast in self._forecasts.values():
            forecast.doubt(loss_db / self._curvature / self._unit**2 / len(self._forecasts), chance)

    def doubt_polarization(self, loss_db: float) -> None:
        """A fixed beam's cannot be changed."""

    def turn(self, now_s: float) -> np.ndarray:
        means = [self._forecasts[axis].mean(now_s) if axis in self._forecasts else 0.0 for axis in range(2)]
        return self._unit * np.array(means)

    def apart(self, one: Route, other: Route) -> float:
        return math.dist(one.psi, other.psi) / max(math.sqrt(_NULL_DB / self._curvature), self._pitch)

    def is_swing(self, old: Route, new: Route, now_s: float) -> bool:
        swing = math.sqrt(sum(forecast.swing_variance for forecast in self._forecasts.values()))
        return math.dist(old.psi, new.psi) < 2 * swing * self._unit

    def second_lobe(
        self, route: Route, other: Route, lead_db: float, rise_db: float, now_s: float
    ) -> Words | None:
        """No fixed beam is known to have one."""
        return None

    def single_polarizations(self, route: Route, now_s: float) -> list[Words]:
        return []

    def weakened(self, beam: Words, depth_db: float) -> Words:
        distances = np.hypot(*(self._aims - self._aim_of(beam)).T)
        # The curvature may still be a guess, and a beam that is too weak tests a meter better than the
        # reverse.
        wanted = max(1.3 * math.sqrt(depth_db / self._curvature), self._pitch)
        return self._switch.words[int(np.where(distances > 0, np.abs(distances - wanted), np.inf).argmin())]

    def unlike_beams(self) -> list[Words]:
        beams = [self._switch.words[place] for place in self._rng.permutation(len(self._aims))[:4]]
        return [*beams, *beams[::2], *beams[1::2]]

    def avoiding(self, beam: Words) -> Words:
        distances = np.hypot(*(self._aims - self._aim_of(beam)).T)
        return self._switch.words[self._rng.choice(np.flatnonzero(distances >= np.median(distances)))]

    def full_lead_db(self) -> float | None:
        """The sidelobes of fixed beams are not known."""
        return None

    def standby(self) -> Words:
        return broadside_beam(self._switch)

    def sky(self, routes: Sequence[Route], now_s: float) -> FixedSky:
        return FixedSky(self._switch, self._sector, self._aims, routes, self.turn(now_s))

    def full_search(self, brief: bool) -> Search[Words]:
        choice = yield from search_beams(self._switch, self._sector, NoLimit())
        return self._switch.words[choice.beam]

    def view(self, routes: Sequence[Route], home: Route | None, beam: Words | None, now_s: float) -> LinkView:
        """Each path is shown in the direction of its beam, which is all that is surely known of it."""
        beams, turn = self._switch.beams, self.turn(now_s)
        if beam is None or (place := self._switch.place(beam)) not in beams.aimed:
            return LinkView()
        direction_deg = tuple(beams.aims_deg[place].tolist())
        places = [place, *(self._nearest(route.psi + turn) for route in routes[1:])]
        if home is None or not np.isin(places, beams.aimed).all():
            return LinkView(direction_deg)
        psi = spatial_frequency(self._switch.array, *beams.aims_deg[places].T)
        paths = tuple(
            PathEstimate(psi[number], np.array([10 ** (route.level_dbm / 20)]))
            for number, route in enumerate(routes)
        )
        direct = next(places[number] for number, route in enumerate(routes) if route is home)
        bounds_deg = beams.cell_deg(direct, _CELL_MARGIN)
        if not self._is_coarse:
            for axis, forecast in self._forecasts.items():
                error = self._unit * math.sqrt(forecast.mean_variance(now_s))
                reach = max(_BOUND_SIGMAS * error, math.sqrt(_UNNOTICED_DB / self._curvature))
                peak, (low, high) = home.psi[axis] + turn[axis], bounds_deg[axis]
                bounds_deg[axis] = min(low, peak - reach), max(high, peak + reach)
        return LinkView(
            direction_deg,
            paths=paths,
            peer_deg=tuple(beams.aims_deg[direct].tolist()),
            peer_bounds_deg=tuple((low, high) for low, high in bounds_deg.clip(-90, 90).tolist()),
        )

    def memory(self, route: Route | None, now_s: float) -> Memory:
        return Memory()

    def name(self, route: Route, beam: Words, now_s: float) -> str:
        return f"beam {self._switch.index(beam)}"

    def _aim_of(self, words: Words) -> np.ndarray:
        return self._aims[self._switch.place(words)]

    def _nearest(self, aim: np.ndarray) -> int:
        return int(((self._aims - aim) ** 2).sum(axis=1).argmin())

    @property
    def _is_coarse(self) -> bool:
        """Until a pair has shown otherwise, the beams are taken to be too far apart for a parabola."""
        return not self._pairs or self.least_depth_db() > _COARSE_DB

    def _learn_curvature(self, measured: float) -> None:
        self._pairs += 1
        change = measured - self._curvature
        if self._pairs > 2:
            change = min(max(change, -self._curvature), 4 * self._curvature)
        self._curvature += change / min(self._pairs + 0.5, _CURVATURE_MEMORY)
        self._curvature = max(self._curvature, _LEAST_NEIGHBOUR_DB / self._pitch**2)

    def _weigh_neighbours(self, beam: Words, neighbours: Sequence[Words], changes_db: np.ndarray) -> None:
        """A neighbour that reads higher is a contender, and one that is close may soon be."""
        others = [(change_db, side) for side, change_db in enumerate(changes_db) if neighbours[side] != beam]
        change_db, side = max(others)
        self._contender = neighbours[side] if change_db > 0 else None
        close_db = _CLOSE_LOSS_DB * (change_db > -_COARSE_DB)
        self._suspected_db = max(_SUSPICION_LEFT * self._suspected_db, close_db)
