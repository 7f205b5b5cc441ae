"""Testing a meter while a procedure runs on it, with the procedure's own beams.

A glance takes a reading or two, and can only clear the meter. A fresh one fails it too while it hears little
but noise, so the dearer tests wait until there is cause for them, or until the procedure has run for long.
"""

from contextlib import suppress

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.meter.learning import glance, glides, is_still, learn
from beamctl.controller.link.meter.study import DUE, OVERDUE, height_db, is_due, study
from beamctl.controller.link.meter.trial import OutOfReadingsError, Trial
from beamctl.controller.link.rig import Reading
from beamctl.drivers.contract.words import Words

_FIRST_LOOK = 4
_MOST_TESTS, _MOST_KEPT = 3, 24
# With no other cause, the dearer tests begin after this share of a budget, or else after so many readings.
_PATIENT_SHARE, _PATIENT_READINGS = 0.4, 64
# A fresh meter does not fail a glance at a reading this far above the usual one.
_DECISIVE_DB = 16.0


class SlowMeterError(Exception):
    """Ends an attempt whose readings are void."""


class Watch:
    """`budget` is the attempt's, if it has one. The first `after` readings are tested only for a cause."""

    def __init__(self, trial: Trial, budget: int | None, after: int) -> None:
        self._trial, self._rig, self._after = trial, trial.rig, after
        self._seen = self._looks = self._tests = 0
        self._streamed: list[tuple[float, Words]] = []
        self._overdue_at = max(DUE, after) + OVERDUE
        self._patience = int(_PATIENT_SHARE * budget) if budget else _PATIENT_READINGS

    def see(self, words: Words, reading: Reading) -> None:
        trial = self._trial
        if self._rig.habits or self._rig.readings >= trial.limit:
            return
        if self._rig.streaming:
            self._streamed.append((-np.inf if reading.level_dbm is None else reading.level_dbm, words))
            return
        trial.note(words, reading.level_dbm)
        trial.forget(_MOST_KEPT)
        self._seen += 1
        if self._tests >= _MOST_TESTS or self._seen < _FIRST_LOOK or len(trial.beams) < 2 or not trial.heard:
            return
        if self._seen == _FIRST_LOOK and trial.shown_dbm[0] == trial.shown_dbm[1]:
            self._patience = 0  # A late meter has nothing new to show at first.
        if self._seen == DUE and (is_still(trial) or trial.opening >= _FIRST_LOOK):
            self._after, self._overdue_at, self._patience = 0, DUE, 0
        if self._seen >= self._after and is_due(trial, self._overdue_at - self._seen):
            self._look()
            # The attempt may go on to read the beam that it believes to be on the air.
            trial.put(trial.number(words))

    def look_back(self) -> None:
        """A slow meter is one reason to find no link. One that seemed fresh may have been only noise."""
        self._rig.habits = None
        if len(self._trial.beams) >= _FIRST_LOOK:
            self._test(patient=True)
        self._rig.habits = None

    def make_sure(self) -> None:
        """A late meter can lead an attempt to a wrong answer, so one that failed its looks is outwaited."""
        trial, on_air = self._trial, self._rig.on_air
        if self._rig.habits or not self._looks or on_air is None:
            return
        with suppress(OutOfReadingsError):
            for index in (trial.levels_dbm.argmin(), trial.levels_dbm.argmax()):
                trial.read(trial.played[index])
            self._test(patient=True)
        trial.put(trial.number(on_air))

    def catch_up(self) -> None:
        """Test the meter on the weakest and strongest beams of a sweep that could not be interrupted."""
        rig, levels = self._rig, [level_dbm for level_dbm, _ in self._streamed]
        if rig.habits is None and levels:
            ends = [self._streamed[int(index)][1] for index in (np.argmin(levels), np.argmax(levels))]
            with rig.restoring():
                study(Trial(rig, self._trial.limit), ends)
            self._adopt(rig.habits)

    def _look(self) -> None:
        trial, waited = self._trial, self._seen >= self._patience
        self._looks += 1
        self._overdue_at = 2 * max(self._overdue_at, self._seen)
        if waited or glides(trial) or height_db(trial) >= _DECISIVE_DB:
            # Under a budget, the attempt would fail with nothing left to look back with.
            self._test(
                patient=self._tests > 0 and np.isfinite(trial.limit) and height_db(trial) < _DECISIVE_DB
            )
        else:
            self._overdue_at = min(self._overdue_at, self._patience + OVERDUE)
            self._adopt(glance(trial))

    def _test(self, patient: bool) -> None:
        self._tests += 1
        self._adopt(learn(self._trial, self._tests - 1, patient))

    def _adopt(self, habits: Habits | None) -> None:
        if habits:
            self._rig.adopt(habits)
            if not habits.fresh:
                raise SlowMeterError
