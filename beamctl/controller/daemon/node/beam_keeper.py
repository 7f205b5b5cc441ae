"""The keeper of a link whose board only selects among fixed beams."""

from typing import cast

import numpy as np

from beamctl.controller.daemon.node.keeping import Fire, LinkView, Memory
from beamctl.controller.daemon.node.states import Trigger
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.beam_switch import BeamSwitch, needs_weights
from beamctl.controller.link.fixed.choice import Choice
from beamctl.controller.link.fixed.following import BeamFollower
from beamctl.controller.link.fixed.search import find, is_heard
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.clock import Clock
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.turns import FarBeam, TurnTaker
from beamctl.drivers.contract.words import Words

# A drop this deep within a few readings is a blockage or a knock. Rain is slower.
_SUDDEN_DB, _COURSE_READINGS = 6.0, 50
_RETRY_S = (0.25, 30.0)
# While a good beam is known, searches take at most this share of the time.
_SEARCH_SHARE = 0.1
# The clear-weather level rises in minutes, and falls in hours: longer than a storm lasts.
_RISE_S, _FALL_S = 60.0, 6 * 3600.0
_SAVED_UP_S = 2.0

_REASONS = {
    Trigger.CLEAR: "The level is normal.",
    Trigger.FADE: "The level is low, and the beam is still the best known. Keeping it.",
    Trigger.BLOCKAGE: "The best beam has failed. Using another until it returns.",
    Trigger.LOST: "Nothing is heard. Looking for the peer.",
}


class BeamKeeper:
    """A `Keeper`. It tries neighbours within `air_share`; after a sudden drop, backups and then a search."""

    def __init__(
        self, sector: Sector, settings: TrackingSettings, clock: Clock, _rng: np.random.Generator, fire: Fire
    ) -> None:
        self._sector, self._settings, self._clock, self._fire = sector, settings, clock, fire
        self._follower: BeamFollower | None = None
        self._far: TurnTaker | None = None
        self._clear_dbm: float | None = None
        self._earlier_probe_s = 0.0
        self.forget()

    @property
    def linked(self) -> bool:
        return self._follower is not None

    @property
    def level_dbm(self) -> float | None:
        return self._follower.level_dbm if self._follower else None

    @property
    def probe_s(self) -> float:
        return self._earlier_probe_s + (self._follower.probe_s if self._follower else 0.0)

    def step(self, rig: Rig) -> float:
        if self._follower:
            self._follow(rig, self._follower)
        elif self._clock.now() >= self._search_at_s:
            self._acquire(rig)
        return self._settings.check_s

    def rest(self, rig: Rig) -> None:
        rig.restore()

    def standby(self, rig: Rig) -> Words:
        switch = cast(BeamSwitch, rig.device)
        return switch.words[int(np.nan_to_num(np.hypot(*switch.beams.aims_deg.T), nan=180).argmin())]

    def view(self, rig: Rig) -> LinkView:
        switch, direction = cast(BeamSwitch, rig.device), None
        if rig.good is not None and (beam := switch.place(rig.good)) in switch.beams.aimed:
            direction = tuple(switch.beams.aims_deg[beam].tolist())
        return LinkView(direction, clear_dbm=self._clear_dbm)

    def memory(self) -> Memory:
        return Memory(level_dbm=self.level_dbm, clear_dbm=self._clear_dbm)

    def restore(self, memory: Memory) -> None:
        self._clear_dbm = memory.clear_dbm

    def forget(self) -> None:
        self._earlier_probe_s, self._follower = self.probe_s, None
        self._reported: Trigger | None = None
        self._course_dbm: float | None = None
        self._search_at_s = self._probe_at_s = self._stepped_s = self._clock.now()
        self._retry_s = _RETRY_S[0]

    def attach(self, far: TurnTaker | None) -> None:
        self._far = far
        self.report_again()

    def adopt(self, rig: Rig, alignment: Alignment) -> None:
        raise needs_weights()

    def report_again(self) -> None:
        self._reported = None

    def hold_for_peer(self, rig: Rig, beam: FarBeam) -> None:
        """There is no wide beam to offer."""
        rig.apply(rig.good or self.standby(rig))

    def _acquire(self, rig: Rig) -> None:
        switch = cast(BeamSwitch, rig.device)
        self._claim()
        if rig.good is not None and is_heard(rig, beam := switch.place(rig.good)):
            relative_db, how = np.full(len(switch.beams), np.nan), "on the last good beam"
        elif choice := self._search(rig):
            beam, relative_db, how = (
                choice.beam,
                choice.levels_dbm - choice.level_dbm,
                f"in {choice.readings} readings",
            )
        else:
            return
        rig.keep(switch.words[beam])
        follower = BeamFollower(switch, beam, relative_db)
        follower.watch(rig)
        self._follower, self._reported, self._retry_s = follower, Trigger.CLEAR, _RETRY_S[0]
        self._fire(Trigger.ACQUIRED, f"Found the peer {how}. Using beam {switch.beams.indices[beam]}.")

    def _search(self, rig: Rig) -> Choice | None:
        started_s = self._clock.now()
        try:
            return find(rig, self._sector)
        except NoLinkError as error:
            if self._retry_s == _RETRY_S[0] and not self._follower:
                self._fire(Trigger.NO_LINK, str(error))
            return None
        finally:
            rest_s = (self._clock.now() - started_s) * (1 / _SEARCH_SHARE - 1) * (rig.good is not None)
            self._search_at_s = self._clock.now() + max(self._retry_s, rest_s)
            self._retry_s = min(2 * self._retry_s, _RETRY_S[1])
            rig.restore()

    def _follow(self, rig: Rig, follower: BeamFollower) -> None:
        follower.watch(rig)
        if not follower.full:
            return
        level_dbm, now_s, spent_s = follower.level_dbm, self._clock.now(), follower.probe_s
        fallen = level_dbm is None or level_dbm < (self._course_dbm or level_dbm) - _SUDDEN_DB
        if fallen and now_s >= self._search_at_s:
            self._recover(rig, follower)
        elif now_s >= self._probe_at_s:
            self._claim()
            follower.try_next(rig)
            cost_s = (follower.probe_s - spent_s) / self._settings.air_share
            self._probe_at_s = max(self._probe_at_s, now_s - _SAVED_UP_S) + cost_s
        if level_dbm is not None and follower.full:
            self._learn(follower, level_dbm, fallen)
        self._report(follower)

    def _recover(self, rig: Rig, follower: BeamFollower) -> None:
        self._claim()
        before_dbm = self._course_dbm or -np.inf
        if follower.rescue(rig) and (follower.level_dbm or -np.inf) > before_dbm - _SUDDEN_DB:
            return
        if choice := self._search(rig):
            follower.challenge(rig, choice.beam)

    def _learn(self, follower: BeamFollower, level_dbm: float, fallen: bool) -> None:
        elapsed_s, self._stepped_s = self._clock.now() - self._stepped_s, self._clock.now()
        course_dbm, clear_dbm = self._course_dbm or level_dbm, self._clear_dbm or level_dbm
        # After a drop the old level stays the aim until searching has slowed to its last pace.
        if not fallen or self._retry_s == _RETRY_S[1]:
            self._course_dbm = course_dbm + (level_dbm - course_dbm) / _COURSE_READINGS
        if not fallen:
            self._retry_s, self._search_at_s = _RETRY_S[0], min(self._search_at_s, self._stepped_s + 1)
        pace_s = _RISE_S if level_dbm > clear_dbm else _FALL_S
        self._clear_dbm = clear_dbm + (level_dbm - clear_dbm) * min(elapsed_s / pace_s, 0.1)
        if level_dbm > clear_dbm - self._settings.degraded_db / 2:
            follower.home = follower.beam

    def _report(self, follower: BeamFollower) -> None:
        level_dbm = follower.level_dbm
        margin_db = self._settings.degraded_db - (self._reported is not Trigger.CLEAR)
        if level_dbm is None:
            trigger = Trigger.LOST
        elif follower.beam != follower.home and follower.home not in follower.neighbours:
            trigger = Trigger.BLOCKAGE
        else:
            trigger = (
                Trigger.FADE if level_dbm < (self._clear_dbm or level_dbm) - margin_db else Trigger.CLEAR
            )
        if trigger is not self._reported and follower.full:
            self._reported = trigger
            self._fire(trigger, _REASONS[trigger])

    def _claim(self) -> None:
        if self._far:
            self._far.claim("current")
