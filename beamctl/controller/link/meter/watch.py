"""Testing a meter while a procedure runs on it, with the procedure's own beams.

A quick test takes a reading or two, and can only clear the meter. A fresh one fails it too while it hears
little but noise, so the longer tests wait until there is cause, or until the procedure has run for long.
"""

from contextlib import suppress

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.meter.learning import is_smoothed, is_still, learn, quick_test
from beamctl.controller.link.meter.study import DUE, OVERDUE, height_db, is_due, study
from beamctl.controller.link.meter.trial import OutOfReadingsError, Trial
from beamctl.controller.link.rig import Reading
from beamctl.drivers.contract.words import Words

_FIRST_CHECK = 4
# The longer tests are made at most so many times. More would spend a run with no peer on them.
_MOST_TESTS = 3
# They look at the last so many readings, since a fit's cost grows with the cube of their number.
_MOST_KEPT = 24
# With no other cause, they begin after this share of a budget. Later leaves too little to start again.
_FULL_TEST_AFTER_SHARE = 0.4
# Without a budget they begin after so many readings. Earlier burdens a weak link on a fresh meter.
_FULL_TEST_AFTER_READINGS = 64
# A fresh meter does not fail the quick test at a reading this far above the usual one.
_DECISIVE_DB = 16.0


class SlowMeterError(Exception):
    """Ends an attempt whose readings are void."""


class LagMonitor:
    """`budget` is the attempt's, if it has one. The first `after` readings are tested only for a cause."""

    def __init__(self, trial: Trial, budget: int | None, after: int) -> None:
        self._trial, self._rig, self._after = trial, trial.rig, after
        self._seen = self._checks = self._tests = 0
        self._streamed: list[tuple[float, Words]] = []
        self._overdue_at = max(DUE, after) + OVERDUE
        self._full_test_after = int(_FULL_TEST_AFTER_SHARE * budget) if budget else _FULL_TEST_AFTER_READINGS

    def see(self, words: Words, reading: Reading) -> None:
        trial = self._trial
        if self._rig.meter_response or self._rig.readings >= trial.limit:
            return
        if self._rig.streaming:
            self._streamed.append((-np.inf if reading.level_dbm is None else reading.level_dbm, words))
            return
        trial.note(words, reading.level_dbm)
        trial.forget(_MOST_KEPT)
        self._seen += 1
        if (
            self._tests >= _MOST_TESTS
            or self._seen < _FIRST_CHECK
            or len(trial.beams) < 2
            or not trial.detected
        ):
            return
        if self._seen == _FIRST_CHECK and trial.shown_dbm[0] == trial.shown_dbm[1]:
            self._full_test_after = 0  # A late meter has nothing new to show at first.
        if self._seen == DUE and (is_still(trial) or trial.opening >= _FIRST_CHECK):
            self._after, self._overdue_at, self._full_test_after = 0, DUE, 0
        if self._seen >= self._after and is_due(trial, self._overdue_at - self._seen):
            self._check()
            # The attempt may go on to read the beam that it believes to be on the air.
            trial.put(trial.number(words))

    def check_after_failure(self) -> None:
        """A slow meter is one reason to find no link. One that seemed fresh may have been only noise."""
        self._rig.revise(None)
        if len(self._trial.beams) >= _FIRST_CHECK:
            self._test(thorough=True)
        self._rig.revise(None)

    def check_after_success(self) -> None:
        """A late meter can lead an attempt to a wrong answer, so one that failed its looks is outwaited."""
        trial, on_air = self._trial, self._rig.on_air
        if self._rig.meter_response or not self._checks or on_air is None:
            return
        with suppress(OutOfReadingsError):
            for index in (trial.levels_dbm.argmin(), trial.levels_dbm.argmax()):
                trial.read(trial.played[index])
            self._test(thorough=True)
        trial.put(trial.number(on_air))

    def catch_up(self) -> None:
        """Test the meter on the weakest and strongest beams of a sweep that could not be interrupted."""
        rig, levels = self._rig, [level_dbm for level_dbm, _ in self._streamed]
        if rig.meter_response is None and levels:
            ends = [self._streamed[int(index)][1] for index in (np.argmin(levels), np.argmax(levels))]
            with rig.restoring():
                study(Trial(rig, self._trial.limit), ends)
            self._adopt(rig.meter_response)

    def _check(self) -> None:
        trial, waited = self._trial, self._seen >= self._full_test_after
        self._checks += 1
        self._overdue_at = 2 * max(self._overdue_at, self._seen)
        if waited or is_smoothed(trial) or height_db(trial) >= _DECISIVE_DB:
            # Under a budget, the attempt would fail with nothing left to look back with.
            self._test(
                thorough=self._tests > 0 and np.isfinite(trial.limit) and height_db(trial) < _DECISIVE_DB
            )
        else:
            self._overdue_at = min(self._overdue_at, self._full_test_after + OVERDUE)
            self._adopt(quick_test(trial))

    def _test(self, thorough: bool) -> None:
        self._tests += 1
        self._adopt(learn(self._trial, self._tests - 1, thorough))

    def _adopt(self, response: MeterResponse | None) -> None:
        if response:
            self._rig.adopt(response)
            if not response.fresh:
                raise SlowMeterError
