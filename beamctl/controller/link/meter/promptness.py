"""Running a procedure on a meter that is presumed prompt, and testing that in a few readings.

The full tests in `guard` need levels that differ by many dB, and take a meter that hardly moves for a slow
one. Fixed beams cannot be dimmed, and may all read within a few dB. So this test is scaled to the contrast
that there is, and the full ones run only if it fails.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from beamctl.calibration.meter.habits import Habits, step_of
from beamctl.controller.link.meter.guard import is_worth_checking, on_any_meter
from beamctl.controller.link.meter.trial import OutOfReadingsError, Trial
from beamctl.controller.link.meter.watch import SlowMeterError
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

# Under a budget, the test waits for this many readings, so that some beam is likely to be strong.
_FEWEST_READINGS = 8
# It is then made once the levels span this much. With less, a prompt meter's jitter would fail it.
_USABLE_DB = 3.0
# If they do not by this share of the budget, a lag is looked for while enough is left for a slow meter.
_LATEST_SHARE = 0.3
# A reading this far above the usual one is a signal. Thermal noise gets there once in 50,000 readings.
_CLEAR_DB = 12.0
# So is one that stands out by this many times the others' spread, on a steadier meter.
_CLEAR_SPREADS = 6.0
# No spread is taken to be less than this, since a stepped meter can seem perfect.
_LEAST_SPREAD_DB = 0.25
# A prompt meter shows at least this share of the contrast at once. A lower share passes longer averages.
_SHOWN_SHARE = 0.35
# It goes on rising by no more than this share of that step, beyond its own scatter.
_CREEP_SHARE = 0.12
# One that may go on by up to this share has not misled a search that is over, but is not taken for prompt.
_HARMLESS_CREEP_SHARE = 0.3
# Without a budget, this share of the usual calls is kept for the test. More starves a small board's search.
_TEST_SHARE = 0.125
# A turn reads the weakest beam once and the strongest twice.
_TURN_READINGS = 3
# A test takes up to this many turns. More would clear a noisier meter, at that price.
_MOST_TURNS = 3
# Where nothing stands out, the meter is read after each of these waits. Their sum is the longest lag found.
_WAITS_S = (0.3, 1.5, 4.0)
# A level after a wait shows a lag if it is this far beyond all those before. Less takes drift for one.
_MOVED_DB = 2.0
# So do readings that follow one another by this many standard errors of their correlation.
_CORRELATED_SIGMAS = 3.5

T = TypeVar("T")


def presuming_prompt(rig: Rig, attempt: Callable[[int | None], T], readings: int | None, usual: int) -> T:
    """As `on_any_meter`. Without `readings`, a prompt meter gets `usual` calls in all, the test included."""
    if not is_worth_checking(rig, readings):
        return attempt(readings)
    start, test = rig.readings, _PromptTest(rig, readings)
    reserve = int(np.clip(_TEST_SHARE * usual, _TURN_READINGS, _MOST_TURNS * _TURN_READINGS))
    with suppress(SlowMeterError), rig.watching(test.see):
        try:
            outcome = attempt(readings or usual - reserve)
        except NoLinkError:
            test.look_back()
            raise
        test.make_sure()
        return outcome
    return on_any_meter(rig, attempt, readings and readings - (rig.readings - start))


class _PromptTest:
    """It raises SlowMeterError when the meter is in doubt, and has the rig adopt one that is prompt."""

    def __init__(self, rig: Rig, readings: int | None) -> None:
        self._rig, self._seen, self._budgeted = rig, Trial(rig), readings is not None
        self._limit = np.inf if readings is None else rig.readings + readings
        self._due_at = _LATEST_SHARE * (readings or np.inf)

    def see(self, words: Words, reading: Reading) -> None:
        seen = self._seen
        if self._rig.habits:
            return
        seen.note(words, reading.level_dbm)
        # Without a budget the test waits for the end, when the contrast is best known.
        if not self._budgeted or len(seen.played) < _FEWEST_READINGS:
            return
        if np.ptp(seen.levels_dbm) >= _USABLE_DB:
            self._test(_CREEP_SHARE)
        elif len(seen.played) >= self._due_at:
            self._due_at = np.inf
            self._look_for_lag()

    def make_sure(self) -> None:
        """A late meter can lead an attempt to a wrong answer."""
        if not self._rig.habits:
            self._test(_HARMLESS_CREEP_SHARE)

    def look_back(self) -> None:
        """A slow meter is one reason to find no link."""
        if self._rig.habits:
            return
        levels = self._seen.levels_dbm
        spread = max(1.48 * np.median(np.abs(levels - np.median(levels))), _LEAST_SPREAD_DB)
        if levels.max() - np.median(levels) >= min(_CLEAR_DB, _CLEAR_SPREADS * spread):
            self._test(_HARMLESS_CREEP_SHARE)
        else:
            self._look_for_lag()

    def _test(self, most_creep: float) -> None:
        with suppress(OutOfReadingsError):
            if (creep := self._creep(most_creep)) > most_creep:
                raise SlowMeterError
            if creep <= _CREEP_SHARE:
                self._rig.adopt(Habits(step_db=step_of(np.array(self._seen.shown_dbm))))

    def _creep(self, most: float) -> float:
        """How far the level goes on rising after the step from the weakest beam to the strongest, as a share.

        It is infinite if the step itself does not show. The turns end once it is no more than `most`.
        """
        seen, trial = self._seen, Trial(self._rig, self._limit)
        levels = seen.levels_dbm
        means = np.bincount(seen.played, levels) / np.bincount(seen.played)
        strong, weak = (trial.number(seen.beams[int(index)]) for index in (means.argmax(), means.argmin()))
        least_rise_db, creep = _SHOWN_SHARE * (means.max() - np.quantile(means, 0.25)), np.inf
        for count in range(1, _MOST_TURNS + 1):
            for beam in (weak, strong, strong):
                trial.read(beam)
            turns = np.nan_to_num(trial.shown_dbm, nan=levels.min()).reshape(count, _TURN_READINGS)
            rises_db, creeps_db = np.diff(turns).T
            # A meter that is late by a whole turn would show the rise at the next, so the first turn must show some.
            if rises_db.max() <= least_rise_db / 2:
                return np.inf
            doubt_db = 2 * creeps_db.std() * (count == _MOST_TURNS)
            shown = rises_db.mean() > least_rise_db
            if (creep := (creeps_db.mean() - doubt_db) / rises_db.mean() if shown else np.inf) <= most:
                break
        return float(creep)

    def _look_for_lag(self) -> None:
        """Where no beam stands out: whether the readings trail each other, or move once they are given time."""
        seen, levels = self._seen, self._seen.levels_dbm
        changed = np.flatnonzero(np.diff(seen.played))
        centred = levels - levels.mean()
        trailing = centred[changed] @ centred[changed + 1] / (centred @ centred + 1e-9)
        if trailing * np.sqrt(len(changed)) > _CORRELATED_SIGMAS:
            raise SlowMeterError
        trial = Trial(self._rig)
        for wait_s in _WAITS_S:
            if self._rig.readings >= self._limit:
                return
            trial.read(trial.number(seen.beams[len(trial.played) % len(seen.beams)]), wait_s)
            shown_dbm = trial.shown_dbm[-1]
            beyond_db = max(shown_dbm - levels.max(), levels.min() - shown_dbm)
            if beyond_db > _MOVED_DB + levels.std() or (trial.heard and not seen.heard):
                raise SlowMeterError
