"""Holding a link: watch the level, dither where the model is least sure, and aim."""

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import dither, recovery
from beamctl.controller.link.track.air_time import AirTime
from beamctl.controller.link.track.beams import Beam, likeness, random_weights
from beamctl.controller.link.track.levels import LevelWatch
from beamctl.controller.link.track.model import ChannelModel
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.clock import Clock
from beamctl.drivers.contract.turns import FarBeam

_UNSETTLING_DB, _JUMP_DB = 1.0, 3.0
_WORTH_A_PAIR = 2e-3  # of the power
_WORTH_A_NEW_BEAM = 5e-4
_URGENT = 0.015
_MOST_ABSORBED = 8
_SETTLING_PAIRS = 20
_GLANCE_S, _GLANCE_AMPLITUDE = 0.25, 0.5


class Condition(Enum):
    CLEAR = auto()
    FADE = auto()
    BLOCKAGE = auto()
    LOST = auto()


class Tracker:
    """It outlives any one rig. `claim` is called before the beam is left, with what the far end should play.

    While the condition is LOST, `is_back`, `search` and `survey` try to end that; each says if it did.
    """

    def __init__(
        self,
        rig: Rig,
        alignment: Alignment,
        settings: TrackingSettings,
        clock: Clock,
        claim: Callable[[FarBeam], None],
    ) -> None:
        self._settings, self._clock, self._claim = settings, clock, claim
        self._rng = np.random.default_rng(0)
        self.model = ChannelModel(rig, alignment, settings.polarization_s)
        self.watch, self.air = LevelWatch(alignment.level_dbm), AirTime(settings.air_share, clock)
        self.condition, self.sudden, self.explained = Condition.CLEAR, False, True
        self.level_dbm: float | None = alignment.level_dbm
        self._stepped_s = self._glanced_s = clock.now()
        self._doubted_dbm, self._settling = alignment.level_dbm, 0
        self._aimed = np.zeros(rig.array.ports, complex)
        self._aim(rig)

    def absorb(self, rig: Rig, alignment: Alignment) -> bool:
        """Take a new alignment's paths as backups, if it is much worse than the link was. Says if it did."""
        if alignment.level_dbm >= self.watch.clear_dbm - self._settings.degraded_db:
            return False
        scale = math.sqrt(self._channel_power_mw())
        for path in alignment.paths[: max(_MOST_ABSORBED - len(self.model.paths.psi), 1)]:
            self.model.absorb(path.psi, path.gains / scale)
        heard, self.explained = self.survey(rig), True
        return heard and self.watch.usual_dbm > alignment.level_dbm - _JUMP_DB

    def settle_with_far_end(self) -> None:
        """Each end's best polarization depends on the other's, so they have to close in on it by turns."""
        self._settling = _SETTLING_PAIRS

    def paths(self) -> tuple[PathEstimate, ...]:
        paths, scale = self.model.paths, math.sqrt(self._channel_power_mw())
        psi, gains, psi_std = paths.psi, scale * paths.gains, paths.psi_std.tolist()
        return tuple(PathEstimate(psi[k], gains[k], tuple(psi_std[k])) for k in np.argsort(-paths.strengths))

    def step(self, rig: Rig) -> float:
        """One reading of the level, and at most one pair of dithers. Returns how long to idle."""
        if self._settling:
            self._claim("current")
        level_dbm = self._read(rig)
        now_s, paths = self._clock.now(), self.model.paths
        elapsed_s, self._stepped_s = now_s - self._stepped_s, now_s
        collapsed = level_dbm is None or self.watch.has_collapsed(level_dbm)
        if level_dbm is None or collapsed or self.watch.has_sunk:
            self.lose(sudden=collapsed and self.watch.noise_db < _JUMP_DB)
            return 0.0
        paths.advance(elapsed_s)
        if level_dbm > self.watch.usual_dbm + self.watch.margin_db(_JUMP_DB):
            self._rise(rig, level_dbm)
            return 0.0
        self._weigh(level_dbm, elapsed_s)
        urgent = (self._settling or self.air.allows_probe()) and self._probe(rig, level_dbm)
        idle_s = self._settings.check_s / (20 if urgent or self.air.opening else 1)
        self._aim(rig, ahead_s=(idle_s + min(elapsed_s, 2 * self._settings.check_s)) / 4)
        self._classify()
        return idle_s

    def lose(self, sudden: bool) -> None:
        self.condition, self.sudden = Condition.LOST, sudden

    def is_back(self, rig: Rig) -> bool:
        """Whether the level has come back by itself, on the same beam."""
        levels_dbm, least_dbm = (self._read(rig) for _ in range(3)), self.watch.usual_dbm - _JUMP_DB
        back = all(level is not None and level > least_dbm for level in levels_dbm) and self.sudden
        if back:
            self._resume(rig, self.watch.usual_dbm)
        return back

    def search(self, rig: Rig) -> bool:
        """Find the same link in another direction."""
        self._claim("current")
        found = recovery.search(rig, self.model.maker, self.model.paths, self._powers_mw(), self._rng)
        if found:
            self.model.forget_scouting()
            self._resume(rig, self.watch.usual_dbm)
        return found

    def survey(self, rig: Rig) -> bool:
        """Make the best of the known paths. A backup that is as strong as it was explains a sudden loss."""
        self._claim("current")
        model, was_main = self.model, self.model.main
        survey = recovery.survey(rig, model.maker, model.paths, self._powers_mw(), self._rng)
        if survey is not None:
            level_dbm, unchanged = survey
            backup_holds = model.main != was_main and unchanged[model.main]
            self.explained = backup_holds or not (self.sudden and self.condition is Condition.LOST)
            self._resume(rig, level_dbm)
        return survey is not None

    def glance(self) -> Beam:
        """The present beam, with enough of the home path in it to show whether that is open again."""
        paths, home = self.model.paths, self.model.home
        pencil = paths.components()[home] / math.sqrt(paths.strengths[home])
        return self.model.maker.make(paths.channel() + _GLANCE_AMPLITUDE * random_weights(self._rng) * pencil)

    def _read(self, rig: Rig) -> float | None:
        """The level. One that is far from the usual is read again, and the milder reading counts."""
        usual_dbm, level_dbm = self.watch.usual_dbm, rig.read().level_dbm
        if level_dbm is None or abs(level_dbm - usual_dbm) > self.watch.margin_db(_JUMP_DB):
            heard = [level for level in (level_dbm, rig.read().level_dbm) if level is not None]
            level_dbm = min(heard, key=lambda level: abs(level - usual_dbm), default=None)
        self.level_dbm = level_dbm
        return level_dbm

    def _rise(self, rig: Rig, level_dbm: float) -> None:
        if not (self.condition is Condition.BLOCKAGE and self.survey(rig)):
            self.model.paths.doubt_gains(0.3)
            self._resume(rig, level_dbm)

    def _weigh(self, level_dbm: float, elapsed_s: float) -> None:
        """A dip may be a movement, and a drift may be one path's alone. Dithers will tell."""
        watch, paths = self.watch, self.model.paths
        if level_dbm < watch.usual_dbm - watch.margin_db(_UNSETTLING_DB):
            paths.doubt_direction(0.05)
        watch.follow(level_dbm, elapsed_s)
        if abs(watch.usual_dbm - self._doubted_dbm) > watch.margin_db(_UNSETTLING_DB):
            paths.doubt_gains(0.1)
            self._doubted_dbm = watch.usual_dbm

    def _probe(self, rig: Rig, level_dbm: float) -> bool:
        """Spend air time on what is worth most. Returns whether much is still at stake."""
        model, now_s = self.model, self._clock.now()
        if self._settling:
            self._settling -= 1
            model.paths.doubt_gains(0.2)
        stake, change = model.paths.least_known(model.maker.playable, self._rng)
        if self.condition is Condition.BLOCKAGE and now_s > self._glanced_s + _GLANCE_S:
            self._glance_home(rig)
        elif (
            stake < _URGENT and self.condition is not Condition.FADE and self.air.allows_scout(model.scouted)
        ):
            self._scout(rig, level_dbm)
        elif stake > min(max(_WORTH_A_PAIR, dither.resolution(self.watch.noise_db)), _URGENT):
            self._dither(rig, level_dbm, change, dither.depth_for(self.watch.noise_db))
        return stake > _URGENT

    def _scout(self, rig: Rig, level_dbm: float) -> None:
        depth = dither.depth_for(self.watch.noise_db)
        change, wanted = self.model.next_scout(self._rng)
        evidence = self._dither(
            rig, level_dbm, change, dither.SCOUTING_DEPTH if self.condition is Condition.CLEAR else depth
        )
        if evidence and wanted:
            self.model.scout(rig, evidence)
        self.air.scouted()

    def _dither(self, rig: Rig, level_dbm: float, change: np.ndarray, depth: float) -> dither.Evidence | None:
        paths = self.model.paths
        pair = dither.dithered_pair(self.model.maker, paths.channel(), change, depth)
        self._claim("current")
        with self.air.probing(rig):
            levels_dbm = [rig.measure(beam.words).level_dbm for beam in pair]
        heard = [level for level in (level_dbm, *levels_dbm) if level is not None]
        return (
            dither.learn_from_pair(paths, self.watch, [self._beam, *pair], heard) if len(heard) == 3 else None
        )

    def _glance_home(self, rig: Rig) -> None:
        words = self.glance().words
        self._claim("home")
        with self.air.probing(rig):
            level_dbm = rig.measure(words).level_dbm
        self._glanced_s = self._clock.now()
        if level_dbm is not None and level_dbm > self.watch.usual_dbm + self.watch.margin_db(_JUMP_DB):
            self.survey(rig)

    def _resume(self, rig: Rig, level_dbm: float) -> None:
        self.watch.jump(level_dbm)
        self.level_dbm = self._doubted_dbm = level_dbm
        self._stepped_s = self._clock.now()
        self._aim(rig)
        self._classify()

    def _aim(self, rig: Rig, ahead_s: float = 0.0) -> None:
        channel = self.model.paths.forecast(ahead_s)
        if 1 - likeness(channel, self._aimed) > _WORTH_A_NEW_BEAM:
            self._beam, self._aimed = self.model.maker.make(channel), channel
        if rig.on_air is not self._beam.words:
            rig.keep(self._beam.words)

    def _classify(self) -> None:
        allowed_db = self._settings.degraded_db * (1 if self.condition is Condition.CLEAR else 0.75)
        if self.watch.usual_dbm >= self.watch.clear_dbm - allowed_db:
            self.condition, self.explained = Condition.CLEAR, True
            self.model.settle()
        else:
            strengths, share = (
                self.model.paths.strengths,
                1.0 if self.condition is Condition.BLOCKAGE else 0.7,
            )
            blocked = strengths[self.model.home] < share * strengths.max()
            self.condition = Condition.BLOCKAGE if blocked else Condition.FADE

    def _channel_power_mw(self) -> float:
        delivered = abs(np.vdot(self.model.paths.channel(), self._beam.weights)) ** 2
        return 10 ** (self.watch.usual_dbm / 10) / max(float(delivered), 1e-3)

    def _powers_mw(self) -> np.ndarray:
        return self._channel_power_mw() * self.model.paths.strengths
