"""All that a keeper knows of its end of the link. Actions change it, and the policy gets an outlook on it."""

import math
from dataclasses import dataclass, field

import numpy as np

from beamctl.controller.link.track.exchange import Change, Memory, Notice, Script
from beamctl.controller.link.track.far_end import FarEnd
from beamctl.controller.link.track.levels import LevelWatch
from beamctl.controller.link.track.paths import KnownPaths
from beamctl.controller.link.track.policy import Attempts
from beamctl.controller.link.track.sampler import Sampler
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.link.track.steering import Steering
from beamctl.controller.link.track.tuning import Tuning
from beamctl.drivers.contract.turns import FarBeam
from beamctl.drivers.contract.words import Words

# A sag or a step is the aim's fault with this chance, and by at most this much.
_AIM_AT_FAULT = 0.25
_MOST_AIM_FAULT_DB = 6.0
# After a rise the aim may be losing this much, since the path was hidden while it moved.
_RISE_LOSS_DB = 1.0
# A saved beam that was not detected is tried again once it reads this much higher.
_SAVED_BEAM_RISE_DB = 8.0
# Dithers do not answer once they show less than this share of their depth.
_LEAST_SHOWN = 0.35
_FIRST_NOISE_DB = 0.5
# Readings that scatter by this much, in a fade this deep, may be noise alone.
_ONLY_NOISE_DB = 4.0
_NOISY_FADE_DB = 12.0
# A beam that read only noise is tested again at once when it has risen by this much.
_RETURN_DB = 3.0


@dataclass
class AttemptLog:
    """The record of one action: how often it has failed, and when and for how long it last ran."""

    ended_s: float
    failures: float = 0
    took_s: float = 0.0

    def attempts(self, now_s: float) -> Attempts:
        return Attempts(self.failures, now_s - self.ended_s, self.took_s)

    def renew(self, now_s: float, failures: float = 0) -> None:
        self.ended_s, self.failures, self.took_s = now_s, failures, 0.0

    def failed(self, started_s: float, now_s: float, count: float = 1) -> None:
        self.ended_s, self.failures, self.took_s = now_s, self.failures + count, now_s - started_s


@dataclass(eq=False)
class Link:
    """What is known once the peer has been found.

    `noise_db` is a reading's, and `shown` the share of their depth that dithers show. `centring` counts the
    pairs that a new beam is still owed, and a `new_path` does not tell yet how the mast has turned.
    `credit_s` is the air share that was saved until `dithered_s`. While `absent`, the beam hears only noise,
    at about `absent_dbm`. The last search was made `searched_fade_db` below clear weather, and the beam
    read `moved_dbm` when the mast last seemed to turn.
    """

    levels: LevelWatch
    paths: KnownPaths
    dithered_s: float
    aimed_s: float = -math.inf
    credit_s: float = 0.0
    jitter: float = 1.0
    aim_loss_db: float = 0.0
    noise_db: float = _FIRST_NOISE_DB
    pairs: int = 0
    shown: float = 1.0
    centring: int = 0
    new_path: bool = False
    absent: bool = False
    absent_dbm: float = 0.0
    searched_fade_db: float = 0.0
    moved_dbm: float = -math.inf

    @property
    def answers(self) -> bool:
        """Whether the level follows the dithers. Noise alone scatters by up to 5.6 dB, far more than wind."""
        return self.shown > _LEAST_SHOWN and (
            self.noise_db < _ONLY_NOISE_DB or self.levels.fade_db < _NOISY_FADE_DB
        )

    @property
    def doubts_the_meter(self) -> bool:
        """Dithers that are far noisier than the level itself are being read at the wrong times."""
        return not self.answers or self.noise_db > 1 + 2 * self.levels.spread_db

    @property
    def own_fall_db(self) -> float:
        """The part of the fall that being on a weaker path does not explain."""
        return self.levels.fall_db + self.paths.current.strength_db


@dataclass(eq=False)
class KeeperState:
    """`beam` is the last good one, and `level_dbm` its last reading.

    `probe_s` counts air time spent tracking.

    A saved beam is untried while `undetected_dbm`, its level when it last failed its test, is None.
    """

    steering: Steering
    sampler: Sampler
    far: FarEnd
    settings: TrackingSettings
    tuning: Tuning
    rng: np.random.Generator
    memory: Memory
    searches: AttemptLog
    far_searches: AttemptLog
    tests: AttemptLog
    beam: Words | None = None
    link: Link | None = None
    level_dbm: float | None = None
    undetected_dbm: float | None = None
    lead_db: float | None = None
    meter_is_known: bool = False
    probe_s: float = 0.0
    reported: Change | None = None
    notices: list[Notice] = field(default_factory=list)

    @property
    def now_s(self) -> float:
        return self.sampler.now_s

    @property
    def relock_s(self) -> float:
        return self.tuning.relock_paces * self.sampler.pace_s

    @property
    def visit_s(self) -> float:
        """How long a check of another path lasts, if the far end must notice it by the level and come too."""
        return self.far.visit_s + 2 * self.settings.check_s if self.far.end else 0.0

    def keep(self, beam: Words) -> None:
        self.beam = self.sampler.resting = beam

    def change_beam(self, link: Link, beam: Words) -> None:
        """Keep another beam on the same path.

        An array does so all the time, so only fixed beams tell of it.
        """
        if beam is not self.beam:
            self.keep(beam)
            if self.steering.has_fixed_beams:
                name = self.steering.name(link.paths.current.route, beam, self.now_s)
                self.tell_of(Change.BEAM_CHANGED, f"The peer is now nearer to {name}. Using that.")

    def claim(self, beam: FarBeam) -> None:
        """Have a far end that takes turns play this until the action ends."""
        self.sampler.far = beam if self.far.takes_turns else None

    def tell_of(self, change: Change, message: str) -> None:
        self.notices.append(Notice(change, message))
        if change in (Change.ACQUIRED, Change.MOVED):
            self.reported = Change.CLEAR

    def come_back(self) -> Script[None]:
        """End an action on the last good beam, once the meter shows that beam alone."""
        self.sampler.far = None
        self.far.probed()
        if self.beam is not None:
            self.sampler.resting = self.beam
            lock_wait_s = self.relock_s * bool(self.link and self.link.levels.detected)
            self.add_reading((yield from self.sampler.read_level(self.beam, True, lock_wait_s)))

    def add_reading(self, level_dbm: float | None) -> None:
        """Take in a reading of the beam at rest."""
        link, now_s, pace_s = self.link, self.now_s, self.sampler.pace_s
        self.far.add_reading(level_dbm, now_s, pace_s, self.sampler.floor_dbm, linked=link is not None)
        if self.sampler.resting is not self.beam:
            return
        self.level_dbm = level_dbm
        if link is None:
            if level_dbm is not None and self.undetected_dbm is not None:
                self.undetected_dbm = (
                    None if level_dbm > self.undetected_dbm + _SAVED_BEAM_RISE_DB else self.undetected_dbm
                )
            return
        if self.far.is_busy(now_s):
            link.levels.disregard_lately()
            return
        levels = link.levels
        usual_dbm, had_fallen = levels.usual_dbm, levels.fell_s is not None
        if levels.add(level_dbm, now_s, pace_s, self.sampler.lowest_dbm):
            self._stepped(link, levels.usual_dbm - usual_dbm, had_fallen)
        elif sag_db := levels.take_sag_db():
            self._sagged(link, sag_db)
        if not link.absent:
            link.absent_dbm = levels.usual_dbm
        elif levels.usual_dbm > link.absent_dbm + _RETURN_DB:
            link.absent_dbm = levels.usual_dbm
            self.tests.failures = 0
        link.paths.current.failed &= levels.fell_s is not None
        if had_fallen and levels.fell_s is None:
            self.searches.renew(now_s)
            if self.far.exists:
                link.paths.promote_current()

    def doubt_aim(self, link: Link, loss_db: float, chance: float, polarization: bool = False) -> None:
        self.steering.doubt(loss_db, chance, polarization)
        self.review_aim(link)

    def review_aim(self, link: Link) -> None:
        interval_s = self.sampler.pair_s / self.settings.air_share
        link.aim_loss_db = self.steering.loss_db(link.paths.current.route, self.now_s, interval_s)

    def _sagged(self, link: Link, sag_db: float) -> None:
        levels = link.levels
        raining = levels.fade_db - sag_db > self.settings.degraded_db
        chance = _AIM_AT_FAULT * (self.tuning.fade_odds if raining else 1)
        self.doubt_aim(link, min(sag_db, _MOST_AIM_FAULT_DB), chance)
        # A blockage may come as slowly as rain, and a path that was no better before may be better now.
        link.paths.suspect_better(levels.fade_db - self.tuning.step_db, self.now_s)
        if levels.fade_db > link.searched_fade_db + self.tuning.step_db:
            self.searches.failures = 0

    def _stepped(self, link: Link, change_db: float, had_fallen: bool) -> None:
        now_s = self.now_s
        link.paths.suspect(now_s, fell=change_db < 0)
        current = link.paths.current
        current.failed = change_db < 0 or (current.failed and link.own_fall_db > self.tuning.step_db)
        link.absent = not link.levels.detected
        if change_db < 0:
            self.searches.renew(now_s)
            self.far.wait_for_turn(now_s)
            if not had_fallen:
                self.far_searches.renew(now_s)
                self.tests.renew(now_s)
            if -change_db < 2 * self.tuning.step_db:
                self.doubt_aim(link, min(-change_db, _MOST_AIM_FAULT_DB), _AIM_AT_FAULT)
            return
        link.shown = 1.0
        # A beam that rises only part of the way may hear, in a sidelobe, a path that has just opened.
        still_down = link.own_fall_db > self.tuning.step_db
        self.searches.failures = 1 if still_down else max(self.searches.failures, 1)
        if self.far.exists:
            # The far end has a new beam, and each end's best polarization depends on the other's.
            link.centring = 2 * self.tuning.centring_pairs
            self.steering.doubt_polarization(_RISE_LOSS_DB)
        self.doubt_aim(link, _RISE_LOSS_DB, _AIM_AT_FAULT)
