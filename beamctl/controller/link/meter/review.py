"""Fitting an average again as a procedure runs, on the procedure's own readings.

It is first learned from a few changes of 10 dB or so. That leaves a memory unsure by 0.05, and so the level
after a step of 20 dB unsure by 3 dB. Each beam that is held for two calls or more tells a little more.
"""

from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.counted import error_db, fit_counted, refine
from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.meter.counting import WELL_FITTED_DB
from beamctl.controller.link.meter.trial import Trial
from beamctl.controller.link.meter.watch import SlowMeterError
from beamctl.controller.link.rig import Reading
from beamctl.drivers.contract.words import Words

# The average is fitted again after each of these numbers of calls. Later fits change little.
_FITTED_AFTER = (16, 32, 56, 96, 160)
# A fit takes the last so many calls, since its cost grows with the cube of their number.
_MOST_KEPT = 80
# The readings so far are void if they were off by this much. A lower figure restarts more searches.
_VOID_DB = 3.0
# That is judged after a step of this size, which is usual between two probes.
_STEP_DB = 17.0


class Review:
    """It goes on with the `trial` from which the rig's response has just been learned."""

    def __init__(self, trial: Trial) -> None:
        rig, response = trial.rig, trial.rig.meter_response or MeterResponse()
        averages = not response.settle_s and (response.memory or response.window > 1)
        self._trial, self._due_at = trial, [rig.readings + calls for calls in _FITTED_AFTER if averages]
        self._first = response

    def see(self, words: Words, _reading: Reading) -> None:
        trial, rig = self._trial, self._trial.rig
        if not self._due_at:
            return
        for shown_dbm in rig.held_dbm:
            trial.note(words, shown_dbm)
        if rig.readings < self._due_at[0]:
            return
        del self._due_at[0]
        trial.forget(_MOST_KEPT)
        played, shown = np.array(trial.played), np.array(trial.shown_dbm)
        if not trial.detected or (fit := fit_counted(played, shown)).noisy or fit.response.fresh:
            return
        response, misfit_db = refine(fit, played, shown)
        if misfit_db <= WELL_FITTED_DB:
            response = replace(response, step_db=self._first.step_db)
            rig.revise(response)
            if error_db(self._first, response, _STEP_DB) > _VOID_DB:
                rig.adopt(response)
                raise SlowMeterError
