"""A node's search for a link from cold, which is often its first meeting with the meter too.

Wide probes on a weak link show a slow meter's habits badly or not at all, and a late meter can pass a wrong
beam. So the beam that is found tests the meter again, and must then be heard. A node that finds nothing also
searches, now and then, as if its meter were late.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.meter.guard import learn_meter, relearn_meter
from beamctl.controller.link.meter.rises import habits_hold, lengthen_wait, shorten_wait
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery
from beamctl.controller.link.track.acquisition import is_poor, second_opinion
from beamctl.core.errors import NoLinkError

# The waits before each reading that are tried by turns, once so many searches have failed.
_GUESSES_S, _FAILURES = (0.4, 1.6, 0.4, 6.0), 2
# Such a search is slow to notice a peer that comes up, so the next waits for so many times its length.
_REST = 2.0
_HASTY = 1.5  # A search is made again if a level turns out to need so many times as long as it gave.


class FirstSearch:
    """`lead_db` is the `recovery.contrast` of the last beam found."""

    def __init__(self, sector: Sector, rng: np.random.Generator) -> None:
        self._sector, self._rng = sector, rng
        self.lead_db: float | None = None
        self._failures, self._guesses, self._guess_at_s = 0, 0, -math.inf

    def run(self, rig: Rig, search: Callable[[], Alignment], may_guess: bool) -> Alignment:
        """What `search` finds, or better. After a NoLinkError, the good beam and the habits are as before."""
        good, habits, started_s = rig.good, rig.habits, rig.clock.now()
        due = may_guess and self._failures >= _FAILURES and started_s >= self._guess_at_s
        guess_s = _GUESSES_S[self._guesses % len(_GUESSES_S)] if due and habits is None else None
        if guess_s:
            rig.habits, self._guesses = Habits(settle_s=guess_s), self._guesses + 1
        try:
            alignment = search()
            learn_meter(rig)
            heard = recovery.contrast(rig, alignment.words, self._rng)
            if habits is None:
                return self._verified(rig, alignment, heard, bool(guess_s))
            return self._bettered(rig, alignment, heard)
        except BaseException:
            rig.good, self._failures = good, self._failures + 1
            rig.habits = habits
            if guess_s:
                self._guess_at_s = rig.clock.now() + _REST * (rig.clock.now() - started_s)
            raise

    def _verified(
        self, rig: Rig, alignment: Alignment, heard: tuple[float, float] | None, guessed: bool
    ) -> Alignment:
        """On a meter whose habits were learned in this search, or guessed."""
        used, level_s = rig.habits, rig.level_s
        too_soon = bool(heard) and not habits_hold(rig, alignment.words)
        # A short wait in seconds can pass that test on a weak link, where habits that are counted cannot.
        unsure = not heard or (is_poor(rig, heard) and bool(used and used.settle_s))
        if guessed or too_soon or unsure or used is None:
            enough_s = used.settle_s if heard and used and used.settle_s and not too_soon else math.inf
            relearn_meter(rig)
            if rig.habits:
                rig.habits = replace(rig.habits, settle_s=min(rig.habits.settle_s, enough_s))
            if heard:
                lengthen_wait(rig, alignment.words)
        elif heard:
            shorten_wait(rig, alignment.words)
        better = self._bettered(rig, alignment, heard, too_soon or rig.level_s > _HASTY * level_s)
        if (
            not heard
            and rig.array.ports >= recovery.FEWEST_PORTS
            and not recovery.contrast(rig, better.words, self._rng)
        ):
            raise NoLinkError(
                "A beam seemed to hear the peer, but did not when it was read again. The meter may be late, "
                "or the link too weak. Run `beamctl doctor`."
            )
        return better

    def _bettered(
        self, rig: Rig, alignment: Alignment, heard: tuple[float, float] | None, hasty: bool = False
    ) -> Alignment:
        """A brief search may have ended on an echo, and one too `hasty` for the meter beside the peak."""
        self.lead_db = heard[1] if heard else None
        if not (hasty or is_poor(rig, heard)):
            return alignment
        return second_opinion(rig, self._sector, self._rng, alignment.words, saved=False) or alignment
