"""Holding a link whose two ends share nothing but the link, each on its own receiver.

Dithers need no turns. Each pair is played in random order, so the far end's dithers add as much to one side
as to the other, and are only a little noise. Searches do need turns, and an end starts one only when it has
heard the other keep still. Both hear a fall at once, and then end "a" goes first:

    a:  wait  chase  wait ─────────  wide  search    wide ───────
    b:  wait ──────  chase  wait  wide ────────────  search

A chase finds the old path from a mast that has turned. A wide beam lets the other end search, and a lasting
rise tells that it has succeeded and now waits to be found in turn. Ends that are out of step, as from cold,
hold their wide beams for random times until they meet.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.daemon.node.keeper import LinkKeeper
from beamctl.controller.daemon.node.keeping import Fire
from beamctl.controller.daemon.node.states import Trigger
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.listening import QUIET_BEATS, Listener
from beamctl.controller.link.meter.guard import learn_meter, unchecked
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery, rescue
from beamctl.controller.link.track.acquisition import acquire
from beamctl.controller.link.track.beams import whole_sky
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.link.track.tracker import Condition, Tracker
from beamctl.core.clock import Clock
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.turns import TurnTaker
from beamctl.drivers.contract.words import Words

Script = Generator[float, None, None]
"""Yields how long to idle between its steps."""


@dataclass(frozen=True)
class _Role:
    """Quiet beats: before a chase, after it, and the range for a wide beam before a search."""

    before_chase: int
    after_chase: int
    wide: tuple[int, int]


_ROLES = {"a": _Role(QUIET_BEATS, 60, (25, 70)), "b": _Role(QUIET_BEATS + 20, QUIET_BEATS, (100, 170))}
# A wide beam that the far end does not expect must outlast its waits and its chase.
_INVITING_BEATS = 110
# After a search, the far end has begun its own within this many.
_ANSWER_BEATS = 3 * QUIET_BEATS
# A beam on the peer is at least this far above a wide one, on any array worth steering.
_FOUND_DB = 5.0
# A fade this deep, this soon after a clear level, is no rain.
_DEEP_DB, _SUDDEN_S = 12.0, 2.0
_BACK_DB, _BETTER_DB = 4.0, 1.5
# A beam on the peer is `ports` times as strong as random ones. This far short, the search was spoiled.
_POOR_CONTRAST_DB, _MOST_SEARCHES = 4.0, 3
# A first beam that leads by less than this beyond that is sought once more, when the far end has aimed too.
_AMPLE_CONTRAST_DB = 6.0
# Each end's best polarization depends on the other's, so both dither freely for this long after a search.
_SETTLING_BEATS = 400
# The far end's searches can pass for a slow meter, so only one of this many looks for one.
_CHECKED_EVERY = 3
# The rest after a round is this many times its length at first, and grows to the limit for the link's state.
_FIRST_REST, _REST_GROWTH = 0.2, 1.6
_REST_WITHOUT_LINK, _REST_ON_POOR_LINK = 10.0, 600.0
# Rounds on a link that still works start from this rest. It also keeps two ends from inviting each other.
_LEAST_REST_ON_POOR_LINK = 5.0
# A visit to the main path lasts long enough for the far end to notice and follow.
_VISIT_BEATS, _VISIT_CHECKS, _VISIT_READINGS = 7, 2, 3
# The wait between visits grows from what `air_share` allows to this many times that.
_VISIT_GROWTH, _SLOWEST_VISITS = 1.05, 10.0


@dataclass(frozen=True)
class _Home:
    """The beam that carried the link before it fell."""

    words: Words
    path: PathEstimate
    level_dbm: float


class PairedKeeper(LinkKeeper):
    """A `Keeper` for `[tracking] end`. Whatever interrupts its script, it starts again from its state."""

    def __init__(
        self, sector: Sector, settings: TrackingSettings, clock: Clock, rng: np.random.Generator, fire: Fire
    ) -> None:
        self._role, self._listener = _ROLES[settings.end or "a"], Listener(clock)
        self._tries, self._visit_s, self._visit_pace, self._visited_s = 0, 0.0, 1.0, 0.0
        self._rest, self._round_s, self._rested_from_s = _FIRST_REST, 0.0, -math.inf
        super().__init__(sector, settings, clock, rng, fire)

    @property
    def level_dbm(self) -> float | None:
        if self.tracker and self.tracker.condition is Condition.LOST:
            return self._listener.level_dbm if self._wide is None else None
        return super().level_dbm

    @property
    def probe_s(self) -> float:
        return super().probe_s + self._visited_s

    def forget(self) -> None:
        super().forget()
        self._script: Script | None = None
        self._home: _Home | None = None
        self._settling_until_s: float | None = None
        self._doubts = 0  # Searches that are still to be made, since the first gave a poor beam.
        self._away, self._clear_s = False, -math.inf

    def attach(self, far: TurnTaker | None) -> None:
        super().attach(None)
        self._script = None

    def step(self, rig: Rig) -> float:
        if self._script is None:
            self._script, self._wide = self._run(rig), None
            # Outwaiting a meter takes seconds, and a far end that is not up yet is the likelier cause.
            rig.waited_at_s = max(rig.waited_at_s, self._clock.now())
        try:
            return next(self._script)
        except BaseException:
            self._script = None
            raise

    def _run(self, rig: Rig) -> Script:
        while True:
            yield from self._hold(rig, self.tracker) if self.tracker else self._find(rig)

    def _find(self, rig: Rig) -> Script:
        """From cold, or from a saved beam, which is on the air between rounds."""
        if rig.good is not None:
            yield from self._listener.wait(rig, QUIET_BEATS)
            if self._check_saved(rig, rig.good):
                yield 0.0
                return
        if rig.good is None or self._round_is_due(down=True):
            yield from self._round(rig, self._role.wide)
            if self.tracker is None and self._rest == _FIRST_REST * _REST_GROWTH:
                self._fire(
                    Trigger.NO_LINK, "The far end is not heard yet. Check that it is on, as the other end."
                )

    def _hold(self, rig: Rig, tracker: Tracker) -> Script:
        """One step of tracking, and whatever that calls for."""
        if self._settling_until_s is not None and tracker.condition is not Condition.LOST:
            if self._clock.now() < self._settling_until_s:
                tracker.settle_with_far_end()
            elif not tracker.watch.odd_readings:
                # A new tracker owes no air time for the settling, and does not take it for the mast's motion.
                tracker = self._switch(rig, tracker.beam, tracker.paths()[0], tracker.watch.usual_dbm)
                self._settling_until_s = None
        was_lost, before_dbm = tracker.condition is Condition.LOST, tracker.watch.usual_dbm
        idle_s, self._listener.level_dbm = tracker.step(rig), tracker.level_dbm
        now_s, watch = self._clock.now(), tracker.watch
        if tracker.condition is Condition.CLEAR:
            self._clear_s = now_s
        elif not was_lost and watch.fade_db > _DEEP_DB and now_s < self._clear_s + _SUDDEN_S:
            # The tracker may take a fall in the midst of dithers for a fade, and the far end will not.
            tracker.lose(sudden=True, level_dbm=watch.usual_dbm)
            before_dbm = watch.clear_dbm
        lost, rounds = tracker.condition is Condition.LOST, self._rested_from_s
        if tracker.condition is Condition.CLEAR and not tracker.watch.odd_readings:
            self._unexplained = False
            if tracker.watch.fade_db < 2 * _BETTER_DB:
                self._home = None
        if lost and not was_lost and tracker.sudden:
            yield from self._after_sudden_fall(rig, tracker, before_dbm)
        elif self._home and not lost and self._away and self._clock.now() >= self._visit_s:
            yield from self._visit_home(rig, self._home, before_dbm, _VISIT_BEATS)
        elif (lost or self._unexplained) and self._round_is_due(down=lost and tracker.sudden):
            yield from self._round(rig, (_INVITING_BEATS, 2 * _INVITING_BEATS))
        elif self._doubts and not lost:
            self._doubts -= 1
            yield from self._listener.wait(rig, self._rng.uniform(*self._role.wide))
            yield from self._take_turn(rig)
        elif tracker.response.failed and not lost and self._rechecks.due:
            self._recheck_meter(rig, tracker)
        untouched = self.tracker is tracker and rounds == self._rested_from_s
        settling = self._settling_until_s is not None and tracker.condition is Condition.CLEAR
        unfinished = settling or tracker.condition is Condition.FADE
        if untouched and unfinished and watch.usual_dbm > before_dbm + _FOUND_DB:
            # The far end has found a better path, and waits for this end to join it there.
            yield from self._listener.wait(rig, QUIET_BEATS)
            yield from self._take_turn(rig)
        self._report()
        yield idle_s

    def _after_sudden_fall(self, rig: Rig, tracker: Tracker, before_dbm: float) -> Script:
        """The cause may be at either end, between them, or only the far end's search."""
        if self._home and self._away and (yield from self._visit_home(rig, self._home, before_dbm, 0)):
            return
        self._clear_s = -math.inf
        if (yield from self._comes_back(rig, tracker, self._role.before_chase, before_dbm)):
            return
        self._report()
        self._home = self._home or _Home(tracker.beam, tracker.paths()[0], before_dbm)
        route = tracker.routes.current
        if rescue.chase(tracker, rig, route):
            self._report_turn(tracker, route)
        elif not (yield from self._comes_back(rig, tracker, self._role.after_chase, before_dbm)):
            self._unexplained, since_s = True, self._clock.now() - self._rested_from_s
            if since_s > _REST_WITHOUT_LINK * self._round_s:
                self._rest = _FIRST_REST
            if since_s > self._round_s:
                yield from self._round(rig, self._role.wide)

    def _comes_back(
        self, rig: Rig, tracker: Tracker, beats: int, before_dbm: float
    ) -> Generator[float, None, bool]:
        heard = yield from self._listener.wait(rig, beats, before_dbm - _BACK_DB)
        if heard.level_dbm >= before_dbm - _BACK_DB:
            tracker.resume(heard.level_dbm)
        return tracker.condition is not Condition.LOST

    def _round_is_due(self, down: bool) -> bool:
        least, most = (0.0, _REST_WITHOUT_LINK) if down else (_LEAST_REST_ON_POOR_LINK, _REST_ON_POOR_LINK)
        return self._clock.now() >= self._rested_from_s + min(max(self._rest, least), most) * self._round_s

    def _round(self, rig: Rig, wide_beats: tuple[int, int]) -> Script:
        """Let the far end search, and search. If that fails, let it search once more."""
        started_s, tracker = self._clock.now(), self.tracker
        if tracker and tracker.condition is not Condition.LOST:
            tracker.lose(sudden=True, level_dbm=tracker.watch.usual_dbm)
        yield from self._be_wide(rig, self._rng.uniform(*wide_beats))
        linked = yield from self._take_turn(rig)
        if not linked and rig.good is not None and (yield from self._be_wide(rig, _ROLES["b"].wide[0])):
            linked = yield from self._take_turn(rig)
        self._wide = None
        if tracker and not linked:
            rig.restore()
            yield from self._listener.wait(rig, _ANSWER_BEATS)
            rescue.listen(tracker, rig)
        self._round_s, self._rested_from_s = self._clock.now() - started_s, self._clock.now()
        self._rest = min(self._rest * _REST_GROWTH, _REST_ON_POOR_LINK)
        self._visit_pace = 1.0
        self._plan_visit()

    def _be_wide(self, rig: Rig, beats: float) -> Generator[float, None, bool]:
        """Says whether the far end has found this one meanwhile."""
        self._wide = self.standby(rig)
        rig.apply(self._wide)
        heard = yield from self._listener.wait(rig, beats, rise_db=_FOUND_DB)
        return heard.level_dbm > heard.first_dbm + _FOUND_DB

    def _take_turn(self, rig: Rig) -> Generator[float, None, bool]:
        """Search, keep still for the far end's answer, and track. Says whether the peer was found."""
        old, found, least_db = rig.good, None, 10 * math.log10(rig.array.ports) - _POOR_CONTRAST_DB
        for count in range(_MOST_SEARCHES):
            alignment = self._search_once(rig)
            if alignment:
                learn_meter(rig)
            if alignment and (not found or recovery.level_if_better(rig, alignment.words, found.words, 0)):
                found = alignment
            if not found or (old and self.tracker and recovery.level_if_better(rig, old, found.words, 0)):
                rig.good = old
                return False
            contrast = recovery.contrast(rig, found.words, self._rng)
            if contrast and contrast[1] < least_db and not count:
                continue  # It may be an echo. Held still, it would draw the far end to that echo too.
            self._wide = None
            rig.keep(found.words)
            heard = yield from self._listener.wait(rig, _ANSWER_BEATS)
            if contrast and contrast[1] >= least_db:
                break
        assert found
        if not (contrast and math.isfinite(heard.level_dbm)):
            rig.good = old
            return False
        cold = self.tracker is None
        if not cold:
            self._switch(rig, found.words, found.paths[0], heard.level_dbm)
        else:
            script, self._rest = self._script, _FIRST_REST
            self._start(self._new_tracker(rig, found.paths[0], heard.level_dbm, None), found)
            self._script = script
        if contrast[1] >= least_db:
            self._doubts = int(cold and contrast[1] < least_db + _AMPLE_CONTRAST_DB)
        elif cold:
            self._doubts = _MOST_SEARCHES
        self._settling_until_s = self._clock.now() + _SETTLING_BEATS * self._listener.beat_s
        return True

    def _search_once(self, rig: Rig) -> Alignment | None:
        self._tries += 1
        alignment, started_s, readings = None, self._clock.now(), rig.readings
        with suppress(NoLinkError), unchecked(rig, bool(self._tries % _CHECKED_EVERY)):
            alignment = acquire(rig, self._sector, self._rng, brief=bool(self._tries % (2 * _CHECKED_EVERY)))
        self._listener.searched((self._clock.now() - started_s) / max(rig.readings - readings, 1))
        return alignment

    def _switch(self, rig: Rig, words: Words, path: PathEstimate, level_dbm: float) -> Tracker:
        """Track another path. Only one is ever a tracker's, since this end cannot try the others alone."""
        assert self.tracker
        rig.keep(words)
        self._earlier_probe_s += self.tracker.air.spent_s
        self.tracker = self._new_tracker(rig, path, level_dbm, self.tracker.watch.clear_dbm)
        home = self._home
        grid = whole_sky(rig.array)
        self._away = bool(home and np.hypot(*grid.difference(path.psi, home.path.psi) / grid.beamwidth) > 1)
        self._unexplained &= not self._away
        return self.tracker

    def _visit_home(
        self, rig: Rig, home: _Home, before_dbm: float, beats: int
    ) -> Generator[float, None, bool]:
        """Go back to the main path, and stay if it is better. The far end hears the fall and comes too."""
        started_s, levels_dbm = self._clock.now(), list[float]()
        length_s = (beats + 2 * _VISIT_READINGS) * self._listener.beat_s
        length_s += bool(beats) * _VISIT_CHECKS * self._settings.check_s
        self._wide = home.words
        rig.apply(home.words)
        while (levels_dbm or self._clock.now() < started_s + length_s) and len(levels_dbm) < _VISIT_READINGS:
            yield self._listener.read(rig)
            level_dbm = self._listener.level_dbm or -math.inf
            levels_dbm = [*levels_dbm, level_dbm] if level_dbm > before_dbm + _BETTER_DB else []
        self._wide = None
        self._visited_s += self._clock.now() - started_s
        self._plan_visit()
        if len(levels_dbm) == _VISIT_READINGS:
            self._switch(rig, home.words, home.path, float(np.median(levels_dbm)))
        rig.restore()
        return not self._away

    def _plan_visit(self) -> None:
        """Either end may start a visit, so each has half of the share."""
        length_s = (_VISIT_BEATS + 2 * _VISIT_READINGS) * self._listener.beat_s
        wait_s = self._visit_pace * 2 * length_s / self._settings.air_share
        self._visit_s = self._clock.now() + wait_s * self._rng.uniform(0.5, 1.5)
        self._visit_pace = min(self._visit_pace * _VISIT_GROWTH, _SLOWEST_VISITS)

    def _condition(self, tracker: Tracker) -> Condition:
        faded = tracker.condition is Condition.FADE
        return Condition.BLOCKAGE if faded and self._home and self._away else tracker.condition
