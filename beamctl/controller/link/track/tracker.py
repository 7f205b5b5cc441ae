"""Holding a link: read the level, dither now and then, and aim. A beam is left only for a better one."""

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery
from beamctl.controller.link.track.aim import Aim, Axis, Ports, Route
from beamctl.controller.link.track.air_time import AirTime
from beamctl.controller.link.track.beams import quick_beam, whole_sky
from beamctl.controller.link.track.dither import Dithers
from beamctl.controller.link.track.gauge import Gauge, is_slow
from beamctl.controller.link.track.glance import second_lobe
from beamctl.controller.link.track.levels import SETTLED_READINGS, Change, LevelWatch
from beamctl.controller.link.track.outage import Outage
from beamctl.controller.link.track.polish import polish
from beamctl.controller.link.track.response_check import ResponseCheck
from beamctl.controller.link.track.routes import Routes
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.clock import Clock
from beamctl.drivers.contract.turns import FarBeam, TurnTaker
from beamctl.drivers.contract.words import Words

# A new beam is made once it would gain this share of the power. Less costs processor time and no more.
_WORTH_A_NEW_BEAM = 7e-4
# After a dip, and after a sag, the direction and the polarization may each be costing these shares; and the
# chance that one of them is.
_PUSH, _SAG = (0.15, 0.05, 0.4), (0.05, 0.05, 0.1)
# The same for any first beam: a little for certain, and perhaps much. One that was tracked before is likelier
# to be near the mast's mean than an alignment's.
_FIRST, _FAR_OFF, _FAR_OFF_CHANCES = (0.008, 0.005), (0.08, 0.06), (0.02, 0.3)
# In a fade, readings this noisy no longer move the beam. Noise alone scatters by 5.6 dB.
_DOUBTFUL_NOISE_DB, _ONLY_NOISE_DB = 2.0, 4.8
# A fade ends at this share of `degraded_db`, so that a level on the edge does not flap.
_RECOVERED = 0.75
# A glance that reads this much higher, beyond the level's spread, is worth a comparison.
_PROMISING_DB = 1.0
_LOBE_MARGIN = 1.3  # A second lobe must rise by so many times that. A glance that misses is soon repeated.
# A pair whose mean is further than this from the expected one straddled a jump of the level.
_STEADY_DB, _STEADY_NOISES = 2.5, 4.0
# A shape of less than this RMS costs under 1 dB either way, and is left to the dithers.
_MARKED_SHAPE = 0.45
# For this many pairs after two ends meet, the polarization is taken to be costing this share.
_SETTLING_PAIRS, _UNSETTLED = 20, 0.1
# A search takes dozens of levels, so a fall is first given the time of this many to end by itself.
_PATIENT_LEVELS = 6
# A new tracker has not yet seen whether there is a gale, so at first a fall must outlast a quick swing.
_YOUNG_S, _GUST_S = 0.8, 0.25
_TIMING_MEMORY = 8  # steps
# A reading that may start a jump is followed at once by this many more, and then after this share of its age.
_SOONEST_STEP_S, _HURRIED_READINGS, _UNSURE_PACE = 1e-4, _PATIENT_LEVELS + 1, 0.2


class Condition(Enum):
    CLEAR = auto()
    FADE = auto()
    BLOCKAGE = auto()
    LOST = auto()


class Tracker:
    """It follows one path, and outlives any one rig. It never searches by itself.

    While the condition is LOST the beam stays as it is. `rescue` has the ways to end that.
    `sudden` tells a fall from a slow fade.
    `claim` is called before the beam is left, with what the far end should play.
    """

    def __init__(
        self,
        rig: Rig,
        path: PathEstimate,
        level_dbm: float,
        ports: Ports,
        settings: TrackingSettings,
        clock: Clock,
        rng: np.random.Generator,
        claim: Callable[[FarBeam], None] = lambda beam: None,
        clear_dbm: float | None = None,
    ) -> None:
        """It starts from `rig.good`, which gave `level_dbm` along `path`."""
        self._settings, self._clock, self.rng, self.claim = settings, clock, rng, claim
        self.array, now_s = rig.array, clock.now()
        self.aim = Aim(rig.device, ports, now_s, on_mean=clear_dbm is not None)
        self.watch = LevelWatch(level_dbm, clear_dbm, now_s)
        self.watch.add_step(rig.habits.step_db if rig.habits else 0.0)
        assert rig.good is not None
        self.beam = rig.good
        self.routes = Routes(whole_sky(rig.array), self.route_of(rig, path, rig.good, level_dbm))
        self.air, self.response = AirTime(settings.air_share, clock), ResponseCheck()
        self._gauge, self._pair_s, self._glance_s = Gauge(clock, self.air), 0.0, 0.0
        self._dithers = Dithers(self.aim, settings.polarization_s, rng)
        self.condition = Condition.CLEAR
        self.outage: Outage | None = None
        self.fell_in_wind = False
        self.level_dbm: float | None = level_dbm
        self._offset, self._phases = np.full(len(Axis), np.inf), ports.drift.phases
        self._read_s, self._aimed_s, self._hold_s, self._settling = -math.inf, now_s, settings.check_s, 0
        self._began_s = now_s
        self.aim.doubt(*_FIRST)
        self.aim.doubt(*_FAR_OFF, _FAR_OFF_CHANCES[clear_dbm is None])
        self._classify()

    @property
    def sudden(self) -> bool:
        return self.outage is not None and self.outage.sudden

    @property
    def is_plain(self) -> bool:
        """Whether the array has been seen to fit the model of a path, as a calibrated one does."""
        return abs(self.routes.home.amount) < _MARKED_SHAPE

    def step(self, rig: Rig, dither_until_s: float = math.inf) -> float:
        """A reading of the level, and at most one probe, if it can end in time. Returns how long to idle."""
        change = self._read(rig)
        if self.outage:
            if (level_dbm := self.outage.ended_at_dbm(self.level_dbm, change)) is not None:
                self.resume(level_dbm)
        elif change is Change.FALL:
            # A fade ends in noise, or in silence once the modem unlocks.
            faded = self._in_doubt or (self.condition is Condition.FADE and self.level_dbm is None)
            self.lose(sudden=not faded, level_dbm=self.watch.jumped_dbm)
        elif change is Change.RISE:
            self._risen(rig)
        elif self._in_doubt and self.watch.noise_db > _ONLY_NOISE_DB:
            self.lose(sudden=False, level_dbm=self.watch.usual_dbm)
        elif change is not Change.UNSURE:
            return self._follow(rig, change, dither_until_s)
        else:
            self.coast(rig)
        if self.condition is Condition.LOST:
            return self._settings.check_s
        if self.watch.odd_readings <= _HURRIED_READINGS:
            return _SOONEST_STEP_S
        return min(_UNSURE_PACE * self.watch.odd_s + _SOONEST_STEP_S, self._settings.check_s)

    def coast(self, rig: Rig, least_s: float = 0.0) -> None:
        """Aim by the forecast, with no reading. The beam will stay for at least `least_s`."""
        now_s, aim = self._clock.now(), self.aim
        # The beam must serve until the next one, however slow the meter or the processor is.
        self._hold_s += (min(now_s - self._aimed_s, 3 * self._hold_s) - self._hold_s) / _TIMING_MEMORY
        self._aimed_s = now_s
        if self.condition is not Condition.LOST and not self._in_doubt:
            offset, phases = aim.offset(now_s, max(self._hold_s, least_s)), aim.ports.drift.phases
            moved, drifted = offset + aim.absorbed - self._offset, phases - self._phases
            if moved @ moved + drifted @ drifted / len(phases) > _WORTH_A_NEW_BEAM:
                self.beam = quick_beam(rig.device, aim.channel(self.routes.current, offset))
                self._offset, self._phases = offset + aim.absorbed, phases
        if rig.good is not self.beam or rig.on_air is not self.beam:
            rig.keep(self.beam)

    def lose(self, sudden: bool, level_dbm: float = -math.inf) -> None:
        """The link is down, and reads `level_dbm` if anything."""
        self.fell_in_wind = self.watch.windy_db > 0
        self.outage, self.condition = Outage(self.watch, self.was_dbm, level_dbm, sudden), Condition.LOST

    def resume(self, level_dbm: float) -> None:
        """Go on tracking: the beam hears the peer at this level."""
        self.watch.jump(level_dbm)
        self.response.reset()
        self.level_dbm, self._read_s, self._dithers.effort, self.outage = level_dbm, -math.inf, 1.0, None
        self._classify()

    def sight(self, change_psi: np.ndarray) -> bool:
        """Whether a path that was found this far from the route in use is that route's own, in a swing."""
        return self.aim.sight(change_psi, self._clock.now())

    def ride_out(self, rig: Rig) -> None:
        """Go on as before a fall, which was a swing."""
        self.resume(self.was_dbm)
        self.coast(rig)
        self._read(rig)

    def polish(self, rig: Rig) -> None:
        """For a new link. These dithers are part of the search, and outside the air share."""
        polish(rig, self.aim, self.routes.current, self._dithers)
        self.coast(rig)

    def settle_with_far_end(self) -> None:
        """Each end's best polarization depends on the other's, so they have to close in on it by turns."""
        self._settling = _SETTLING_PAIRS

    def paths(self) -> tuple[PathEstimate, ...]:
        """The one in use, then the others by their last level."""
        aim, routes, now_s = self.aim, self.routes, self._clock.now()
        offset = self._offset if np.isfinite(self._offset[0]) else aim.mean_offset(now_s)
        return tuple(
            PathEstimate(
                aim.psi(route, offset), route.gains * 10 ** (route.level_dbm / 20), aim.psi_std(now_s)
            )
            for route in sorted(
                routes.known, key=lambda route: (route is not routes.current, -route.level_dbm)
            )
        )

    def mean_psi(self, route: Route) -> np.ndarray:
        """The direction of a route, without the mast's sway."""
        return self.aim.psi(route, self.aim.mean_offset(self._clock.now()))

    def words(self, rig: Rig, route: Route) -> Words:
        return quick_beam(rig.device, self.aim.channel(route, self.aim.mean_offset(self._clock.now())))

    def add_backups(self, paths: tuple[PathEstimate, ...]) -> None:
        for path in paths:
            route = self.aim.route(path.psi, path.gains, path.level_dbm, self._clock.now())
            if not any(self.routes.same_way(route, known) for known in self.routes.known):
                self.routes.add(route)

    @property
    def silent(self) -> bool:
        return self.outage is not None and self.outage.silent

    @property
    def was_dbm(self) -> float:
        return self.outage.was_dbm if self.outage else self.watch.usual_dbm

    @property
    def promising_dbm(self) -> float:
        level_dbm = max(self.watch.usual_dbm, self.watch.last_dbm)
        if self.sudden and self.level_dbm is not None:  # A slow meter was still falling when it was lost.
            level_dbm = min(level_dbm, self.level_dbm)
        return level_dbm + self.watch.stride_db + _PROMISING_DB

    @property
    def _in_doubt(self) -> bool:
        return (
            self.condition is Condition.FADE
            and self.watch.noise_db > _DOUBTFUL_NOISE_DB
            and self.watch.fade_db > 2 * self._settings.degraded_db
        )

    def _read(self, rig: Rig, repeat: bool = False) -> Change:
        started_s, last_dbm = self._clock.now(), self.level_dbm
        level_dbm = self.level_dbm = self._gauge.level_dbm(rig)
        now_s = self._clock.now()
        young = now_s < self._began_s + _YOUNG_S
        change = self.watch.add(level_dbm, now_s, max(_PATIENT_LEVELS * rig.level_s, _GUST_S * young))
        back_to_back = repeat or started_s - self._read_s < now_s - started_s
        if back_to_back and level_dbm and last_dbm and change is not Change.UNSURE and not is_slow(rig):
            self.watch.add_repeat(last_dbm, level_dbm)
        self._read_s = now_s
        if not self.air.pairs:
            self.air.cost_s = self._gauge.cost_s(rig)
        return change

    def _follow(self, rig: Rig, change: Change, dither_until_s: float) -> float:
        air, routes, now_s = self.air, self.routes, self._clock.now()
        self._suspect(change)
        if self.watch.readings >= SETTLED_READINGS:
            routes.observe(self.watch.usual_dbm, now_s)
        awaited = routes.awaited
        glance_s = routes.glance_due_s(self._glance_s or air.cost_s / 2) if awaited else math.inf
        in_time = now_s + max(air.cost_s, self._pair_s) <= dither_until_s
        if in_time:
            if awaited and now_s >= glance_s:
                if now_s >= air.affordable_s(self._glance_s):
                    self._glance(rig, awaited)
            elif self._settling:
                self._dither(rig)
                air.forgive()
            elif now_s >= air.due_s(self._dithers.effort):
                self._dither(rig)
        self._classify()
        self.coast(rig)
        if self._in_doubt and self.watch.readings % 2:
            return _SOONEST_STEP_S  # Two readings in a row show whether there is only noise.
        due_s = air.due_s(self._dithers.effort) if in_time and now_s < glance_s else math.inf
        return max(min(self._settings.check_s, due_s - self._clock.now() - air.cost_s / 2), _SOONEST_STEP_S)

    def _risen(self, rig: Rig) -> None:
        """The main path may have opened beside the beam, which then hears it in part."""
        self.resume(self.watch.jumped_dbm)
        if not self.routes.away:
            self.aim.doubt(*_PUSH)
            return
        self.claim("home")
        self.try_route(rig, self.routes.home)
        rig.restore()

    def _suspect(self, change: Change) -> None:
        """A lower level may be the aim's fault. In a fade, a slow fall is taken to be more of the same."""
        if self.watch.readings < SETTLED_READINGS:
            return
        if change is Change.DIP and not self._in_doubt:
            self.aim.doubt(*_PUSH)
        elif change is Change.SAG and self.condition is Condition.CLEAR:
            self.aim.doubt(*_SAG)
        else:
            return
        self._dithers.effort = 1.0

    def _dither(self, rig: Rig) -> None:
        air, watch = self.air, self.watch
        self.claim("current")
        air.pace(self.rng)
        if settling := self._settling:
            self._settling -= 1
            self.aim.doubt(0.0, _UNSETTLED)
        if is_slow(rig):
            self.coast(rig, self._pair_s)
        centre_dbm = self.level_dbm
        change = self._read(rig, repeat=True)
        if change is Change.UNSURE or centre_dbm is None or self.level_dbm is None or self._in_doubt:
            return
        self._suspect(change)
        centre_dbm, time_s = (centre_dbm + self.level_dbm) / 2, self._clock.now() + air.cost_s / 2
        pair = self._dithers.choose(
            rig.device,
            self.routes.current,
            self.beam,
            time_s,
            air.interval_s,
            watch,
            self._settings.air_share,
        )
        if pair is None:
            return
        order, spent_s, started_s = self.rng.permutation(2), air.spent_s, self._clock.now()
        expected_db = pair.expected_db[order]
        reading = self._gauge.pair(rig, [pair.beams[side] for side in order], -expected_db.mean(), centre_dbm)
        air.paired(air.spent_s - spent_s)
        self._pair_s, self._read_s = self._clock.now() - started_s, -math.inf
        if reading is None:
            return
        if reading.noise_db is None:
            watch.add_step(abs(np.diff(reading.changes_db)[0]))
        first, second = (reading.changes_db - expected_db)[order].tolist()
        if abs(first + second) / 2 > _STEADY_DB + _STEADY_NOISES * watch.noise_db:
            return
        if reading.noise_db is not None:
            watch.add_noise(math.hypot(reading.noise_db, (first + second) / 2))
        noise_db = max(watch.noise_db, reading.noise_db or 0.0)
        if not settling:  # The far end's own dithers may then keep in step with these.
            self.response.add(-reading.changes_db[0], -expected_db[0], noise_db)
        at_floor = self.condition is Condition.FADE and not reading.changes_db.any()
        if self.response.uneasy or at_floor:
            self._dithers.effort = 1.0
        if not self.response.failed:
            pair.learn(reading.time_s, reading.length_s, first - second, 2 * noise_db**2)

    def _glance(self, rig: Rig, route: Route) -> None:
        lobe, spent_s = self._second_lobe(rig), self.air.spent_s
        words = lobe or self.words(rig, route)
        self.claim("home")
        level_dbm = self._gauge.glance_dbm(rig, words)
        self._read_s, self._glance_s = -math.inf, self.air.spent_s - spent_s
        self.routes.glanced(self._clock.now(), gently=lobe is not None)
        if level_dbm is not None and level_dbm > self.promising_dbm:
            self.try_route(rig, route)

    def _second_lobe(self, rig: Rig) -> Words | None:
        """Not with a far end that takes turns: it plays its own main beam for a glance."""
        routes, offset = self.routes, self.aim.offset(self._clock.now())
        if isinstance(rig.meter, TurnTaker) or routes.full_glance_due or not routes.away:
            return None
        channels = np.array([self.aim.channel(route, offset) for route in (routes.current, routes.home)])
        rise_db = _LOBE_MARGIN * (self.watch.stride_db + _PROMISING_DB)
        return second_lobe(rig.device, channels, routes.lead_db, rise_db, self.rng)

    def route_of(self, rig: Rig, path: PathEstimate, words: Words, level_dbm: float) -> Route:
        """The route of `path`. It starts with the shape of `words` only if that is marked and better."""
        now_s = self._clock.now()
        plain = self.aim.route(path.psi, path.gains, level_dbm, now_s)
        route = self.aim.shaped(rig.device, plain, words, now_s)
        if (
            route.amount < _MARKED_SHAPE
            or recovery.level_if_better(rig, words, self.words(rig, plain), 0) is None
        ):
            route.amount = 0.0
        return route

    def try_route(self, rig: Rig, route: Route) -> bool:
        """Change to this route if it reads higher than the present beam."""
        words = self.words(rig, route)
        level_dbm = recovery.level_if_better(
            rig, words, None if self.silent else self.beam, self.watch.spread_db
        )
        if level_dbm is None:
            return False
        clear_dbm = self.watch.clear_dbm
        self.routes.take(
            route, level_dbm, self.was_dbm if self.sudden else clear_dbm, clear_dbm, self._clock.now()
        )
        self.beam, self._offset = words, np.full(len(Axis), np.inf)
        rig.keep(words)
        self.aim.doubt()
        self.resume(level_dbm)
        return True

    def _classify(self) -> None:
        allowed_db = self._settings.degraded_db * (1 if self.condition is Condition.CLEAR else _RECOVERED)
        if self.watch.fade_db <= allowed_db + self.watch.windy_db:
            self.condition = Condition.CLEAR
        else:
            self.condition = Condition.BLOCKAGE if self.routes.away else Condition.FADE
