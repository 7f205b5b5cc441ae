"""Holding a link on fixed beams. A beam is left only for one that was measured to be better."""

from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import cast

import numpy as np

from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.fixed.choice import backups
from beamctl.controller.link.rig import Rig

_NEIGHBOURS, _BACKUPS = 8, 6
# A rival must lead by this much, and by so many standard errors, over a few comparisons.
_LEAD_DB, _LEAD_SIGMAS, _FEWEST_COMPARISONS, _MOST_COMPARISONS = 0.3, 3.0, 2, 8
# No meter is taken to be steadier than this, since a stepped one can seem perfect.
_LEAST_NOISE_DB = 0.4
_UNHEARD_DBM = -300.0
_RECENT = 5


class BeamFollower:
    """`beam` is on the air. `home` is the best beam of clear weather, which is looked at while it is left.

    `relative_db` (beams,) holds each beam's last level over that of the beam in use then.
    """

    def __init__(self, switch: BeamSwitch, beam: int, relative_db: np.ndarray) -> None:
        self._beams, self.beam, self.home, self.relative_db = switch.beams, beam, beam, relative_db
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._noise_db, self._rivals = 1.0, self._in_turn()
        self.probe_s = 0.0

    @property
    def level_dbm(self) -> float | None:
        """The median of the last few readings, so that no one wild reading counts."""
        level = sorted(self._recent)[len(self._recent) // 2] if self._recent else _UNHEARD_DBM
        return None if level == _UNHEARD_DBM else level

    @property
    def neighbours(self) -> list[int]:
        return self._beams.neighbours(self.beam, _NEIGHBOURS)

    @property
    def full(self) -> bool:
        return len(self._recent) == _RECENT

    def watch(self, rig: Rig) -> float:
        """Read the beam on the air."""
        level = self._read(rig, self.beam)
        if self._recent and min(level, self._recent[-1]) > _UNHEARD_DBM:
            self._noise_db += 0.02 * (
                min(0.89 * abs(level - self._recent[-1]), 3 * self._noise_db + 1) - self._noise_db
            )
        self._recent.append(level)
        return level

    def try_next(self, rig: Rig) -> bool:
        """Compare the next rival, and say whether it has taken over."""
        return self.challenge(rig, next(self._rivals))

    def rescue(self, rig: Rig) -> bool:
        """Read the beams that are likeliest to help, and move to the best of them if it is better."""
        known = backups(self._beams, self.home, self.relative_db, _BACKUPS)
        rivals = dict.fromkeys([self.home, *known, *self.neighbours])
        levels = {beam: self._glance(rig, beam) for beam in rivals if beam != self.beam}
        return bool(levels) and self.challenge(rig, max(levels, key=levels.__getitem__))

    def challenge(self, rig: Rig, rival: int) -> bool:
        """Read the rival between two readings of the beam, which cancels a slow fade, until it is settled."""
        leads, before = list[float](), self.watch(rig)
        while rival != self.beam and len(leads) < _MOST_COMPARISONS:
            level, after = self._glance(rig, rival), self.watch(rig)
            leads.append(level - (before + after) / 2)
            lead, before = float(np.median(leads)), after
            self.relative_db[rival] = lead if level > _UNHEARD_DBM else np.nan
            error = 1.2 * max(self._noise_db, _LEAST_NOISE_DB) / np.sqrt(len(leads))
            if lead < _LEAD_DB:
                break
            if len(leads) >= _FEWEST_COMPARISONS and min(leads) > 0 and lead > _LEAD_SIGMAS * error:
                self.relative_db[[self.beam, rival]] = -lead, 0
                self.beam = rival
                self._recent.clear()
                rig.keep(cast(BeamSwitch, rig.device).words[rival])
                self.watch(rig)
                return True
        return False

    def _in_turn(self) -> Iterator[int]:
        """Mostly the neighbours and home; now and then any beam, which is how backups are found."""
        for turn in count():
            for place, beam in enumerate(self.neighbours):
                yield beam
                if self.beam != self.home:
                    yield self.home
                if place % 2:
                    yield (turn * _NEIGHBOURS + place) // 2 % len(self._beams)
            yield self.home

    def _glance(self, rig: Rig, beam: int) -> float:
        started_s = rig.clock.now()
        try:
            return self._read(rig, beam)
        finally:
            self.probe_s += rig.clock.now() - started_s

    def _read(self, rig: Rig, beam: int) -> float:
        if rig.on_air is not (words := cast(BeamSwitch, rig.device).words[beam]):
            rig.apply(words)
        level = rig.read().level_dbm
        return _UNHEARD_DBM if level is None else level
