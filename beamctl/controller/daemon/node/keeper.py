"""What to try next for the link: check the saved beam, acquire, track, or recover by the cheapest means."""

import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.daemon.node.keeping import Fire, LinkView, Memory
from beamctl.controller.daemon.node.saved_beam import SavedBeam, is_as_saved, is_familiar, path_of
from beamctl.controller.daemon.node.states import Trigger
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.meter.guard import learn_meter, relearn_meter
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery, rescue
from beamctl.controller.link.track.acquisition import Trust, acquire, is_poor, second_opinion
from beamctl.controller.link.track.aim import Ports, Route
from beamctl.controller.link.track.beams import wide_beam
from beamctl.controller.link.track.first_search import FirstSearch
from beamctl.controller.link.track.lookout import Lookout
from beamctl.controller.link.track.search_time import SearchTime
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.link.track.tracker import Condition, Tracker
from beamctl.controller.link.track.vain_searches import VainSearches
from beamctl.core.clock import Clock
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.turns import FarBeam, TurnTaker
from beamctl.drivers.contract.words import Words

_FAR_END_FIRST_S = 0.5  # If it was the far mast that turned, its own search needs this long.
# While the beam works, or has only faded, the wait after a search is up to this many times its length.
_RARELY = 600.0
# On another path, which explains the fall, the wait starts at this many.
_EXPLAINED = 100.0
# A slow fade is searched only once it is this deep: no other path is likely to be better before.
_DEEP_FADE_DB = 12.0
# It must have been so for this long, and for so many levels. A gale's slow swings are over sooner.
_LASTING_S, _LASTING_LEVELS = 5.0, 100
# A backup explains a fall if it is within this of its old level; or this, since power control moves levels
# too, once the main path is nowhere to be found.
_UNCHANGED_DB, _RECOGNIZED_DB = 4.0, 10.0
# A route that explained a fall is trusted for at least this long before anything better is sought.
_SETTLED_S, _SEARCH_LEVELS = 20.0, 40
# A first alignment may take this much longer, or so many levels, to find what dithers would be slow to.
_LINGER_S, _LINGER_LEVELS = 0.2, 12
_SLOW_LEVEL_S = 0.008  # With slower levels, dithers in service would take over ten seconds to mend a beam.
_FULL_EVERY = 4  # searches; the others are brief
# A backup is too weak to test the meter by, and the main path may open meanwhile.
_ON_MAIN_PATH = (Condition.CLEAR, Condition.FADE)

_REPORTS = {
    Condition.CLEAR: (Trigger.CLEAR, "The level is normal."),
    Condition.FADE: (Trigger.FADE, "The level is low, and the beam is still the best known. Keeping it."),
    Condition.BLOCKAGE: (Trigger.BLOCKAGE, "The main path is blocked. Using another until it opens."),
    Condition.LOST: (Trigger.LOST, "The peer is not heard. Keeping the last good beam between searches."),
}


class LinkKeeper:
    """A `Keeper` for arrays that can be steered. `tracker` is None until the link is acquired."""

    def __init__(
        self, sector: Sector, settings: TrackingSettings, clock: Clock, rng: np.random.Generator, fire: Fire
    ) -> None:
        self._sector, self._settings, self._clock, self._rng, self._fire = sector, settings, clock, rng, fire
        self._far: TurnTaker | None = None
        self.tracker: Tracker | None = None
        self._searches, self._rechecks = SearchTime(clock), SearchTime(clock)
        self._first, self._earlier_probe_s = FirstSearch(sector, rng), 0.0
        self._described: tuple[Words | None, LinkView] = (None, LinkView())
        self.restore(Memory())
        self.forget()

    @property
    def linked(self) -> bool:
        return self.tracker is not None

    @property
    def level_dbm(self) -> float | None:
        return self.tracker.level_dbm if self.tracker else None

    @property
    def probe_s(self) -> float:
        return self._earlier_probe_s + (self.tracker.air.spent_s if self.tracker else 0.0)

    def restore(self, memory: Memory) -> None:
        self._memory = memory
        self._ports: Ports | None = None

    def memory(self) -> Memory:
        memory, tracker = self._memory, self.tracker
        if tracker and tracker.condition is not Condition.LOST:
            aimed_deg = _degrees(tracker.array, tracker.mean_psi(tracker.routes.current))
            watch = tracker.watch
            memory = Memory(aimed_deg, watch.usual_dbm, watch.clear_dbm, lead_db=self._lookout.lead_db)
        self._memory = replace(memory, port_errors=self._ports.errors) if self._ports else memory
        return self._memory

    def view(self, rig: Rig) -> LinkView:
        dead = tuple(np.flatnonzero(self._ports_of(rig).health.dead).tolist())
        if tracker := self.tracker:
            paths = tracker.paths()
            beam, peer_deg = (
                _view_of(rig, paths[0]),
                _degrees(rig.array, tracker.mean_psi(tracker.routes.home)),
            )
            return LinkView(beam.direction_deg, beam.jones, paths, tracker.watch.clear_dbm, dead, peer_deg)
        if rig.good is not None and rig.good is not self._described[0]:
            self._described = (rig.good, _view_of(rig, self._path_of(rig, rig.good)[0]))
        return replace(self._described[1], dead_ports=dead)

    def standby(self, rig: Rig) -> Words:
        return wide_beam(rig.device, self._rng)

    def forget(self) -> None:
        self.memory()
        self._earlier_probe_s, self.tracker = self.probe_s, None
        self._reported: Condition | None = None
        self._wide: Words | None = None
        self._saved, self._lookout = SavedBeam(), Lookout(self._clock.now())
        self._vain, self._fallen, self._unexplained = VainSearches(), False, False
        self._shallow_s = self._clock.now()
        self._searches.restart()

    def attach(self, far: TurnTaker | None) -> None:
        self._far, self._saved, self._reported = far, SavedBeam(), None

    def report_again(self) -> None:
        self._reported = None

    def adopt(self, rig: Rig, alignment: Alignment) -> None:
        rig.keep(alignment.words)
        levels_dbm = [alignment.level_dbm, recovery.await_lock(rig), rig.read().level_dbm]
        tracker = self._new_tracker(
            rig, alignment.paths[0], statistics.median(filter(None, levels_dbm)), None
        )
        tracker.add_backups(alignment.paths[1:])
        if rig.level_s > _SLOW_LEVEL_S and not self._far:
            tracker.polish(rig)
        self._start(tracker, alignment)

    def step(self, rig: Rig) -> float:
        tracker, idle_s = self.tracker, self._settings.check_s
        if tracker is None:
            self._acquire(rig)
        elif self._wide is not None:
            self._search(rig, tracker)
        elif self._fallen:
            self._after_fall(rig, tracker)
            idle_s = 0.0
        elif self._wants_search(rig, tracker):
            self._search(rig, tracker)
        elif tracker.response.failed and tracker.condition in _ON_MAIN_PATH and self._rechecks.due:
            self._recheck_meter(rig, tracker)
        elif tracker.condition is Condition.CLEAR and tracker.watch.steady and self._lookout.due(rig):
            self._claim("current")
            if self._lookout.hears_more(rig, tracker.beam, tracker.watch.noise_db, self._rng):
                self._search(rig, tracker)
        else:
            idle_s = self._track(rig, tracker)
        self._report()
        return idle_s

    def rest(self, rig: Rig) -> None:
        if self._wide is None:
            rig.restore()
        elif rig.on_air is not self._wide:
            rig.apply(self._wide)

    def hold_for_peer(self, rig: Rig, beam: FarBeam) -> None:
        """Play what the far end asks for its turn, unless this end's beam is known to be good.

        A wide beam stays until this end has had its own turn at aligning, which is then due at once.
        """
        tracker = self.tracker
        unsure = tracker is None or tracker.condition is Condition.LOST or self._unexplained
        if (beam == "wide" and unsure) or rig.good is None:
            self._wide = self.standby(rig)
        if beam == "home" and tracker and tracker.routes.away:
            rig.apply(tracker.words(rig, tracker.routes.home))
        else:
            self.rest(rig)

    def _claim(self, beam: FarBeam) -> None:
        if self._far:
            self._far.claim(beam)

    def _ports_of(self, rig: Rig) -> Ports:
        self._ports = self._ports or Ports(rig.device, self._memory.port_errors, self._clock.now())
        return self._ports

    def _path_of(self, rig: Rig, words: Words) -> tuple[PathEstimate, bool]:
        """The path that a beam is aimed along, and whether it is the remembered one."""
        weights = rig.device.weights(words) * np.exp(-1j * self._ports_of(rig).drift.phases)
        return path_of(rig, weights, self._memory)

    def _new_tracker(
        self, rig: Rig, path: PathEstimate, level_dbm: float, clear_dbm: float | None
    ) -> Tracker:
        ports, rng = self._ports_of(rig), self._rng
        return Tracker(rig, path, level_dbm, ports, self._settings, self._clock, rng, self._claim, clear_dbm)

    def _start(self, tracker: Tracker, alignment: Alignment | None) -> None:
        self.forget()
        self.tracker, self._reported = tracker, Condition.CLEAR
        found = f"The saved beam still reaches the peer, at {tracker.level_dbm:.1f} dBm."
        if alignment:
            found = f"Found the peer at {alignment.level_dbm:.1f} dBm in {alignment.readings} readings."
            found = " ".join([found, *alignment.notes])
            if self._far:
                tracker.settle_with_far_end()
        self._fire(Trigger.ACQUIRED, found)

    def _acquire(self, rig: Rig) -> None:
        if self._wide is None and rig.good is not None and self._check_saved(rig, rig.good):
            return
        self._searches.limit(0.0, 0.0 if rig.good is None or self._far else 1 / self._settings.air_share)
        if self._wide is None and not self._searches.due:
            return
        with self._searches.searching():
            try:
                alignment = self._first.run(rig, lambda: self._align(rig), not (rig.good or self._far))
            except NoLinkError as error:
                if not self._searches.count:
                    self._fire(Trigger.NO_LINK, str(error))
                return
        self.adopt(rig, alignment)
        self._lookout.lead_db = self._first.lead_db

    def _check_saved(self, rig: Rig, words: Words) -> bool:
        """Track from this beam if it hears the peer, or wait for it. If not, check again once it rises."""
        if (level_dbm := self._saved.level_dbm(rig)) is None:
            return False
        path, remembered = self._path_of(rig, words)
        memory = self._memory if remembered else Memory()
        as_saved = is_as_saved(level_dbm, memory)
        if remembered and not as_saved and self._saved.may_swing_back(rig):
            return True
        self._claim("current")
        learn_meter(rig)
        rig.keep(words)
        heard = None if as_saved else recovery.contrast(rig, words, self._rng)
        if not (as_saved or heard):
            self._saved.unheard_dbm = level_dbm
            return False
        poor = heard and not is_familiar(heard[0], memory) and is_poor(rig, heard, Trust.SERVED)
        if poor and (alignment := second_opinion(rig, self._sector, self._rng, words, saved=True)):
            self.adopt(rig, alignment)
        else:
            rig.keep(words)
            recovery.await_lock(rig)
            self._start(
                self._new_tracker(rig, path, heard[0] if heard else level_dbm, memory.clear_dbm), None
            )
            self._lookout.lead_db = memory.lead_db
        return True

    def _align(self, rig: Rig, besides: Sequence[Words] = ()) -> Alignment:
        # If this end has just been wide for the other's search, the other now has the better beam.
        self._claim("wide" if self._wide is None else "current")
        brief = self._searches.count % _FULL_EVERY != _FULL_EVERY - 1
        first = self.tracker is None and self._far is None
        linger_s = max(_LINGER_S, _LINGER_LEVELS * rig.level_s) if first else 0.0
        plain = self.tracker is not None and self.tracker.is_plain
        try:
            alignment = acquire(rig, self._sector, self._rng, brief, linger_s, plain, besides)
        except NoLinkError:
            self._wide = None
            raise
        self._wide = None
        return alignment

    def _track(self, rig: Rig, tracker: Tracker) -> float:
        before = tracker.condition
        idle_s = tracker.step(rig)
        if tracker.condition is Condition.CLEAR:
            self._unexplained = False
            if before is not Condition.CLEAR:
                self._searches.restart()
        elif tracker.condition is Condition.LOST and before is not Condition.LOST and tracker.sudden:
            self._fallen = self._unexplained = True
            return 0.0
        return idle_s

    def _after_fall(self, rig: Rig, tracker: Tracker) -> None:
        """Try the known routes, then look for the same path in another direction."""
        route = tracker.routes.current
        if rescue.came_back(tracker, rig) or (lost_db := rescue.survey(tracker, rig)) < _UNCHANGED_DB:
            self._unexplained = False
        elif rescue.chase(tracker, rig, route):
            self._unexplained = False
            if not tracker.routes.away or tracker.condition is Condition.CLEAR:
                self._report_turn(tracker, route)
        elif lost_db < _RECOGNIZED_DB:
            self._unexplained = False
        self._fallen = False
        self._searches.restart(_FAR_END_FIRST_S * bool(self._far) if self._unexplained else _settled_s(rig))

    def _wants_search(self, rig: Rig, tracker: Tracker) -> bool:
        down = tracker.condition is Condition.LOST and tracker.sudden
        if down:
            self._searches.limit(0.0, 0.0 if self._far else 1 / self._settings.air_share)
        elif self._unexplained:
            self._searches.limit(_EXPLAINED / 10, _RARELY)
        elif tracker.condition is Condition.BLOCKAGE:
            self._searches.limit(_EXPLAINED, _RARELY)
        elif (
            tracker.condition is Condition.LOST
            or tracker.watch.fade_db > _DEEP_FADE_DB + tracker.watch.windy_db
        ):
            self._searches.limit(_RARELY, _RARELY)
            if self._clock.now() < self._shallow_s + max(_LASTING_S, _LASTING_LEVELS * rig.level_s):
                return False
        else:
            self._shallow_s = self._clock.now()
            return False
        return self._searches.due

    def _search(self, rig: Rig, tracker: Tracker) -> None:
        """The known routes, or else an alignment. If neither is better, go on with the beam if it hears."""
        if self._far is None and rescue.came_back(tracker, rig):
            self._unexplained = False
            return
        fallen_dbm = tracker.level_dbm if tracker.sudden else None
        if fallen_dbm is not None and self._vain.spares(fallen_dbm):
            self._unexplained = False
            self._searches.restart(_settled_s(rig))
            tracker.resume(fallen_dbm)
            return
        with self._searches.searching():
            if tracker.condition is Condition.FADE and self._wide is None and self._leads(rig, tracker):
                return
            again = self._wide is None and (self._searches.count or not self._unexplained)
            found = bool(again) and rescue.survey(tracker, rig, patient=True) < _UNCHANGED_DB
            with suppress(NoLinkError):
                if not found and (found := rescue.consider(tracker, rig, self._align(rig))) and not self._far:
                    rescue.seek_better_echo(tracker, rig, partial(self._align, rig))
            if found:
                self._unexplained = False
                if self._far:
                    tracker.settle_with_far_end()
            elif tracker.outage and not self._far and rescue.listen(tracker, rig) and fallen_dbm is not None:
                self._vain.add(fallen_dbm)

    def _leads(self, rig: Rig, tracker: Tracker) -> bool:
        """Whether no other path can be much better, as in rain. A search would take far more readings."""
        self._claim("current")
        return not is_poor(rig, recovery.contrast(rig, tracker.beam, self._rng), Trust.SERVED)

    def _recheck_meter(self, rig: Rig, tracker: Tracker) -> None:
        """Dithers no longer show. Either the meter has changed its habits, or it hears only noise."""
        with self._rechecks.searching():
            self._claim("current")
            if heard := tracker.condition is Condition.CLEAR or rescue.listen(tracker, rig):
                relearn_meter(rig)
            if not (heard and rescue.listen(tracker, rig)):
                tracker.lose(sudden=False, level_dbm=tracker.watch.usual_dbm)
        self._rechecks.limit(_EXPLAINED, _RARELY)

    def _condition(self, tracker: Tracker) -> Condition:
        return tracker.condition

    def _report_turn(self, tracker: Tracker, chased: Route) -> None:
        """A path that had only swung keeps its route."""
        if tracker.routes.current is not chased:
            self._reported = Condition.CLEAR
            self._fire(Trigger.MOVED, "The mast has turned. Found the peer again.")

    def _report(self) -> None:
        condition = self._condition(self.tracker) if self.tracker else None
        if self.tracker and self.tracker.watch.odd_readings and condition is not Condition.LOST:
            return
        if condition is not None and condition is not self._reported:
            self._reported = condition
            self._fire(*_REPORTS[condition])


def _settled_s(rig: Rig) -> float:
    return max(_SETTLED_S, _EXPLAINED * _SEARCH_LEVELS * rig.level_s)


def _degrees(array: ArraySpec, psi: np.ndarray) -> tuple[float, float]:
    azimuth_deg, elevation_deg = direction_deg(array, psi).tolist()
    return azimuth_deg, elevation_deg


def _view_of(rig: Rig, path: PathEstimate) -> LinkView:
    return LinkView(_degrees(rig.array, path.psi), tuple(path.jones.tolist()))
