"""All that the keeper knows of a board: how a direction becomes a beam. It is steered, or has fixed beams."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.searching import Search
from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.exchange import LinkView, Memory
from beamctl.controller.link.track.sampler import PairReading
from beamctl.drivers.contract.words import Words

DB_PER_SHARE = 10 / math.log(10)
"""A small loss of the share s of the power is this many times s in dB."""


class Pair(NamedTuple):
    """Two dithers. `expected_db` (2,) is each one's level against the beam's, if the aim is right.

    A `rough` pair is too far down the beam's sides for that to be more than a guess.
    """

    beams: tuple[Words, Words]
    expected_db: np.ndarray
    learn: Callable[[PairReading], None]
    rough: bool = False


class PairPlan(NamedTuple):
    """A pair is wanted around `time_s`, and others could follow every `interval_s`."""

    time_s: float
    interval_s: float
    depth_db: float
    sway_variance: float
    centring: bool


class Gains(NamedTuple):
    """A beam's power gain toward each place, around each place, and toward the path in use. The best is 1."""

    toward: np.ndarray
    nearby: np.ndarray
    kept: float


class Probes(NamedTuple):
    """Beams that might be played: `gains` (probes, draws), those toward the path in use, and their words."""

    gains: np.ndarray
    kept: np.ndarray
    words: Callable[[int], Words]


class Sky(Protocol):
    """The places where one search may find a path. A place is a direction with a polarization."""

    def near(self, route: Route) -> tuple[np.ndarray, np.ndarray]:
        """The places that this route may have moved to, and the chance of each."""

    def elsewhere(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of any other path, and the chance of each."""

    def gains(self, words: Words) -> Gains: ...

    def probes(self, places: np.ndarray) -> Probes:
        """Beams that tell these places apart."""

    def best_route(self, places: np.ndarray) -> tuple[Route, np.ndarray]:
        """The one route that serves these places best, and its beam's gain toward each."""


class Steering(Protocol):
    """Routes belong to the caller. The mast's motion, which moves them all, is learned here."""

    has_fixed_beams: bool

    def use(self, device: Device | BeamSwitch) -> None:
        """The same board has been opened again."""

    def route_of(self, words: Words, now_s: float, memory: Memory) -> tuple[Route, bool]:
        """The route that a beam serves, and whether it is the remembered one."""

    def words(self, route: Route, now_s: float) -> Words:
        """The beam for a route's mean direction."""

    def follow(self, route: Route, beam: Words, now_s: float, hold_s: float) -> Words:
        """The beam to hold next on this route, which is `beam` itself unless another is worth making."""

    def contender(self) -> Words | None:
        """A beam that read higher in the last pair, and that must win a comparison before it is used."""

    def settle(self, route: Route, beam: Words, now_s: float) -> None:
        """A contest has shown that this is the route's beam."""

    def loss_db(self, route: Route, now_s: float, interval_s: float) -> float:
        """What the aim is expected to lose, as far as pairs of dithers at this interval could mend it."""

    def least_depth_db(self) -> float:
        """How far down the shallowest dither is that the board can make."""

    def pair(self, route: Route, beam: Words, plan: PairPlan) -> Pair | None: ...

    def doubt(self, loss_db: float, chance: float, polarization: bool) -> None:
        """Allow that the aim has jumped by what would cost this much, with this chance."""

    def doubt_polarization(self, loss_db: float) -> None:
        """Allow that the best polarization alone has changed, by what would cost this much."""

    def turn(self, now_s: float) -> np.ndarray:
        """How far the mast's mean has turned, in the unit of a route's `psi`."""

    def apart(self, one: Route, other: Route) -> float:
        """In units of the distance from a beam's peak to its first null."""

    def is_swing(self, old: Route, new: Route, now_s: float) -> bool:
        """Whether the known sway explains a path that was found at `new`. If so, this has learned from it."""

    def second_lobe(
        self, route: Route, other: Route, lead_db: float, rise_db: float, now_s: float
    ) -> Words | None:
        """A beam that keeps `route`, and rises by `rise_db` if `other` is open and `lead_db` stronger."""

    def single_polarizations(self, route: Route, now_s: float) -> list[Words]:
        """The route's beam in V alone and in H alone, if dithers cannot learn how those two compare."""

    def weakened(self, beam: Words, depth_db: float) -> Words:
        """A beam that is about this much weaker toward the same path, to test the meter with."""

    def unlike_beams(self) -> list[Words]:
        """Beams whose levels are likely to differ by turns, wherever the peer is."""

    def avoiding(self, beam: Words) -> Words:
        """A random beam, which avoids the path of this one."""

    def full_lead_db(self) -> float | None:
        """How far a beam on the only path would read above one at random, if that is known."""

    def standby(self) -> Words:
        """The beam that hears most directions."""

    def sky(self, routes: Sequence[Route], now_s: float) -> Sky:
        """For a search from these routes, of which the first is in use."""

    def full_search(self, brief: bool) -> Search[Words]:
        """The search of `beamctl align`, which is longer and finer, and needs no calibration."""

    def view(self, routes: Sequence[Route], home: Route | None, beam: Words | None, now_s: float) -> LinkView:
        """`routes` starts with the one in use. It is empty while there is no link."""

    def memory(self, route: Route | None, now_s: float) -> Memory: ...

    def name(self, route: Route, beam: Words, now_s: float) -> str:
        """Where the beam points, for an operator."""
