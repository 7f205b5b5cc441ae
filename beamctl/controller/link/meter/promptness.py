"""Running a procedure on a meter that is presumed prompt, and testing that in a few readings.

The full tests in `guard` need levels that differ by many dB, and take a meter that hardly moves for a slow
one. Fixed beams cannot be dimmed, and may all read within a few dB. So this test is scaled to the contrast
that there is, and the full ones run only if it fails.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import cycle, islice
from typing import TypeVar

import numpy as np

from beamctl.calibration.meter.response import MeterResponse, step_of
from beamctl.controller.link.meter.guard import METER_IN_DOUBT, is_worth_checking, with_meter_tests
from beamctl.controller.link.meter.trial import OutOfReadingsError, Trial
from beamctl.controller.link.meter.watch import SlowMeterError
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

# Under a budget, the test waits for this many readings, so that some beam is likely to be strong.
_FEWEST_READINGS = 8
# The budget must have this many to spare. With fewer, a failed test would leave too few to start again.
_SPARE_READINGS = 32
# The test is made once the levels span this much. With less, a prompt meter's jitter would fail it.
_USABLE_DB = 3.0
# If they do not by this share of the budget, a lag is looked for while enough is left for a slow meter.
_LATEST_SHARE = 0.3
# A reading this far above the lower quartile is a signal. Thermal noise gets there once in 100,000 readings.
_CLEAR_DB = 16.0
# So is one that stands out by this many times the others' spread, on a steadier meter.
_CLEAR_SPREADS = 6.0
# No spread is taken to be less than this, since a stepped meter can seem perfect.
_LEAST_SPREAD_DB = 0.25
# A prompt meter shows at least this share of the contrast at once. A lower share passes longer averages.
_SHOWN_SHARE = 0.35
# It then moves by no more than this share of that step, beyond its own scatter.
_CREEP_SHARE = 0.12
# One that may go on by up to this share has not misled a search that is over, but is not taken for prompt.
_HARMLESS_CREEP_SHARE = 0.3
# Without a budget, this share of the usual calls is kept for the test. More starves a small board's search.
_TEST_SHARE = 0.125
# A turn reads the weakest beam once and the strongest twice.
_TURN_READINGS = 3
# A test takes up to this many turns. More would clear a noisier meter, at that price.
_MOST_TURNS = 3
# After the last, up to this much is put down to noise. A late meter's levels scatter by more.
_MOST_DOUBT_DB = 3.0
# Where nothing stands out, a few beams are read slowly, over this time. A longer lag is not found.
_SLOW_LOOK_S = 6.0
# A level after a wait shows a lag if it is this far beyond all those before. Less takes drift for one.
_MOVED_DB = 2.0
# So do readings that follow one another by this many standard errors of their correlation.
_CORRELATED_SIGMAS = 3.5

T = TypeVar("T")


def presuming_prompt(
    rig: Rig, attempt: Callable[[int | None], T], readings: int | None, fewest: int, usual: int
) -> tuple[T, bool]:
    """As `on_any_meter`. Without `readings`, a prompt meter gets `usual` calls in all, the test included.

    A budget that has little more than the attempt's `fewest` readings goes to the attempt alone.
    It also returns whether the meter is still in doubt: it failed this test, and the full ones told nothing.
    """
    if not is_worth_checking(rig, readings) or (readings is not None and readings < fewest + _SPARE_READINGS):
        return attempt(readings), False
    reserve = int(np.clip(_TEST_SHARE * usual, _TURN_READINGS, _MOST_TURNS * _TURN_READINGS + 1))
    start, test = rig.readings, _PromptTest(rig, readings, reserve)
    with suppress(SlowMeterError), rig.watching(test.see):
        try:
            outcome = attempt(readings or usual - reserve)
        except NoLinkError:
            test.check_after_failure()
            raise
        test.check_after_success()
        return outcome, False
    left = None if readings is None else readings - (rig.readings - start)
    if left is not None and left < _FEWEST_READINGS:
        raise NoLinkError(f"The readings ran out. Allow more --readings. {METER_IN_DOUBT}")
    return with_meter_tests(rig, attempt, left), rig.meter_response is None


class _PromptTest:
    """It raises SlowMeterError when the meter is in doubt, and has the rig adopt one that is prompt."""

    def __init__(self, rig: Rig, readings: int | None, looks: int) -> None:
        self._checks = looks
        self._rig, self._seen, self._budgeted = rig, Trial(rig), readings is not None
        self._limit = np.inf if readings is None else rig.readings + readings
        self._due_at = _LATEST_SHARE * (readings or np.inf)

    def see(self, words: Words, reading: Reading) -> None:
        seen = self._seen
        if self._rig.meter_response:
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

    def check_after_success(self) -> None:
        """A late meter can lead an attempt to a wrong answer."""
        if not self._rig.meter_response:
            self._test(_HARMLESS_CREEP_SHARE)

    def check_after_failure(self) -> None:
        """A slow meter is one reason to find no link."""
        if self._rig.meter_response:
            return
        levels = self._seen.levels_dbm
        spread = max(1.48 * np.median(np.abs(levels - np.median(levels))), _LEAST_SPREAD_DB)
        usual_dbm, low_dbm = np.quantile(levels, [0.5, 0.25])
        if levels.max() >= min(low_dbm + _CLEAR_DB, usual_dbm + _CLEAR_SPREADS * spread):
            self._test(_HARMLESS_CREEP_SHARE)
        else:
            self._look_for_lag()

    def _test(self, most_creep: float) -> None:
        with suppress(OutOfReadingsError):
            if (creep := self._creep(most_creep)) > most_creep:
                raise SlowMeterError
            if creep <= _CREEP_SHARE:
                self._rig.adopt(MeterResponse(step_db=step_of(np.array(self._seen.shown_dbm))))

    def _creep(self, most: float) -> float:
        """How far the level still moves after the step from the weakest beam to the strongest, as a share.

        It is infinite if the step itself does not show. The turns end once it is no more than `most`.
        """
        seen, trial = self._seen, Trial(self._rig, self._limit)
        levels = seen.levels_dbm
        means = np.bincount(seen.played, levels) / np.bincount(seen.played)
        strong, weak = (trial.number(seen.beams[int(index)]) for index in (means.argmax(), means.argmin()))
        least_rise_db, creep = _SHOWN_SHARE * (means.max() - np.quantile(means, 0.25)), np.inf
        turns = []
        for count in range(1, _MOST_TURNS + 1):
            # The turns differ in length, so that a meter that is a whole turn late does not pass.
            for beam in [weak] * (1 + (count == 2)) + [strong] * 2:
                trial.read(beam)
            turns.append(np.nan_to_num(trial.shown_dbm[-_TURN_READINGS:], nan=levels.min()))
            rises_db, creeps_db = np.diff(turns).T
            if rises_db.max() <= least_rise_db / 2 or rises_db.min() < -least_rise_db / 2:
                return np.inf
            doubt_db = min(2 * creeps_db.std(), _MOST_DOUBT_DB) * (count == _MOST_TURNS)
            shown = rises_db.mean() > least_rise_db
            if (creep := (abs(creeps_db.mean()) - doubt_db) / rises_db.mean() if shown else np.inf) <= most:
                break
        return float(creep)

    def _look_for_lag(self) -> None:
        """Where no beam stands out: whether the readings trail each other, or move when given time."""
        seen, levels = self._seen, self._seen.levels_dbm
        changed = np.flatnonzero(np.diff(seen.played))
        centred = levels - levels.mean()
        trailing = centred[changed] @ centred[changed + 1] / (centred @ centred + 1e-9)
        if trailing * np.sqrt(len(changed)) > _CORRELATED_SIGMAS:
            raise SlowMeterError
        trial = Trial(self._rig)
        for words in islice(cycle(seen.beams), self._checks):
            if self._rig.readings >= self._limit:
                return
            trial.read(trial.number(words), _SLOW_LOOK_S / self._checks)
            shown_dbm = trial.shown_dbm[-1]
            # Noise fades far below its usual level, but never rises far above it.
            beyond_db = max(shown_dbm - levels.max(), levels.min() - 3 * levels.std() - shown_dbm)
            if beyond_db > _MOVED_DB or (trial.detected and not seen.detected):
                raise SlowMeterError
