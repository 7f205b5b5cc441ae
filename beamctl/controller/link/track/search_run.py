"""Running a search that reads the old beam now and then, and is dropped once that works again."""

import math
from statistics import median
from typing import NamedTuple

from beamctl.controller.link.rig import Reading
from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.comparison import level_if_better
from beamctl.controller.link.track.exchange import Memory, Script
from beamctl.controller.link.track.keeper_state import KeeperState
from beamctl.controller.link.track.policy import Decision, is_worth_going_on
from beamctl.controller.link.track.search import Search
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

# A modem rides out about this many beams that it does not hear. The old beam is then played, to keep its
# lock.
_UNDETECTED_IN_A_ROW = 2
# Probes that wait for a lock are long, so a search makes only so many of them.
_MOST_PROBES_AWAITING_LOCK = 28
# A candidate must first read this much higher than the old beam.
_PROMISING_DB = 1.0
# The old beam may hear only noise if it leads the probes by less than this.
_LEAST_LEAD_DB = 2.0


class OldBeamWorksError(Exception):
    """The search is not needed any more."""


class MeterIsSlowerError(Exception):
    """A first search has been reading each value of the meter for several beams."""


class Found(NamedTuple):
    """`moved` is the chance that this is the old path, from a mast that has turned."""

    route: Route
    words: Words
    level_dbm: float
    moved: float


class SearchRun:
    """Probes away from `beam`, which reads `level_dbm`, and works again if it reads `enough_dbm`.

    A beam that is not detected is held for `lock_wait_s` more, in case the modem has yet to lock on it.
    """

    def __init__(
        self,
        state: KeeperState,
        beam: Words | None,
        level_dbm: float | None,
        enough_dbm: float,
        lock_wait_s: float = 0.0,
    ) -> None:
        self._state, self._beam, self._level_dbm, self._enough_dbm = state, beam, level_dbm, enough_dbm
        self._lock_wait_s = lock_wait_s
        self._since_reread = self._undetected = 0
        self._strongest: tuple[float, Words] | None = None
        self.levels_dbm: list[float | None] = []

    @property
    def probes(self) -> int:
        return len(self.levels_dbm)

    @property
    def old_beam_stands_out(self) -> bool:
        levels_dbm = [-math.inf if level_dbm is None else level_dbm for level_dbm in self.levels_dbm]
        return (
            self._level_dbm is not None
            and self._level_dbm > median(levels_dbm or [-math.inf]) + _LEAST_LEAD_DB
        )

    def find_beam(
        self, search: Search, least_share: float, decision: Decision | None = None
    ) -> Script[Found | None]:
        """Run the keeper's own search, for as long as the `decision` to start it still holds."""
        state = self._state
        search.start(
            state.sampler.lowest_dbm,
            state.sampler.floor_dbm,
            state.link.levels.wind_db if state.link else 0.0,
        )
        start_gain_db = search.gain_db + 1e-30
        for _ in range(_MOST_PROBES_AWAITING_LOCK if self._lock_wait_s else state.tuning.most_probes):
            candidate = search.candidate(least_share)
            words = state.steering.words(candidate.route, state.now_s) if candidate else search.probe()
            if words is None:
                break
            level_dbm = yield from self._read(words)
            search.tell(words, level_dbm, locked=bool(self._lock_wait_s))
            if candidate and level_dbm is not None and search.confirms(words, least_share):
                level_dbm = yield from self._level_if_better(words, level_dbm)
                if level_dbm is not None:
                    return Found(candidate.route, words, level_dbm, candidate.moved)
            if decision and not is_worth_going_on(
                decision, search.gain_db / start_gain_db, self.probes, state.tuning
            ):
                break
        return None

    def full_search(self, brief: bool = False) -> Script[Found | None]:
        """Run the search of `beamctl align`."""
        state = self._state
        search = state.steering.full_search(brief)
        try:
            words = next(search)
            while True:
                words = search.send(Reading((yield from self._read(words))))
        except StopIteration as end:
            words = end.value
        except NoLinkError:
            return None
        level_dbm = yield from state.sampler.read_level(words, lock_wait_s=state.relock_s)
        if level_dbm is None or (level_dbm := (yield from self._level_if_better(words, level_dbm))) is None:
            return None
        return Found(state.steering.route_of(words, state.now_s, Memory())[0], words, level_dbm, 0.0)

    def _read(self, words: Words) -> Script[float | None]:
        state = self._state
        if (
            self._since_reread >= state.tuning.probes_between_rereads
            or self._undetected >= _UNDETECTED_IN_A_ROW
        ):
            yield from self._reread()
        level_dbm = yield from state.sampler.read_level(words, lock_wait_s=self._lock_wait_s)
        if state.link is None and state.sampler.outruns_meter:
            raise MeterIsSlowerError
        self.levels_dbm.append(level_dbm)
        self._since_reread += 1
        self._undetected = self._undetected + 1 if level_dbm is None else 0
        if level_dbm is not None and (not self._strongest or level_dbm > self._strongest[0]):
            self._strongest = level_dbm, words
        return level_dbm

    def _reread(self) -> Script[None]:
        state, for_lock = self._state, self._undetected >= _UNDETECTED_IN_A_ROW
        self._since_reread = self._undetected = 0
        if self._beam is not None:
            lock_wait_s = self._lock_wait_s if self._level_dbm is None else state.relock_s
            level_dbm = yield from state.sampler.read_level(self._beam, lock_wait_s=lock_wait_s)
            if self._beam is state.beam:
                state.level_dbm = level_dbm
            if level_dbm is not None and level_dbm > self._enough_dbm:
                raise OldBeamWorksError
            if level_dbm is not None:
                return
            self._level_dbm = None
        if for_lock and self._strongest:
            yield from state.sampler.read_level(self._strongest[1], lock_wait_s=state.relock_s)

    def _level_if_better(self, words: Words, level_dbm: float) -> Script[float | None]:
        state = self._state
        if self._beam is None:
            return level_dbm
        if words is self._beam or (
            self._level_dbm is not None and level_dbm < self._level_dbm + _PROMISING_DB
        ):
            return None
        spread_db = state.link.levels.spread_db if state.link else 0.0
        better_dbm = yield from level_if_better(
            state.sampler, words, level_dbm, self._beam, spread_db, state.tuning
        )
        if better_dbm is None:
            yield from self._reread()
        return better_dbm
