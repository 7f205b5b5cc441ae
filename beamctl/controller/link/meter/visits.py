"""Telling what kind of meter this is, by holding strong and weak beams in turn.

Each visit begins with a pause. A meter that is slow in seconds then shows the new beam at once, and is timed.
One that is slow in readings takes no notice of the pause, and is fitted.
"""

import numpy as np

from beamctl.calibration.meter.counted import MOST_LATE, Fit, fit_counted, refine
from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.meter.timing import time_pair
from beamctl.controller.link.meter.trial import ALIKE_DB, Trial

_MOST_VISITS = 7
_CLEAR_DB = 4.0
# The chance of a slow meter below which scattered readings are put down to noise.
_UNSUSPECTED = 0.1
_SURE, _WELL_FITTED_DB = 0.95, 1.2


def visit_beams(trial: Trial, hold: int, pause_s: float, closely: bool) -> Habits | None:
    """Begin with `hold` more readings of the beam on the air. None if nothing is made out."""
    settled: dict[int, float] = {}
    scatters_db, target, count = list[float](), trial.played[-1], hold
    for visit in range(_MOST_VISITS):
        before, before_dbm = trial.played[-1], trial.levels_dbm[-1]
        shown = [trial.read(target, pause_s * (not index)) for index in range(count)]
        settled[target] = shown[-1]
        scatters_db.append(abs(shown[-1] - shown[-2]))
        if (
            visit
            and shown[0] - before_dbm >= _CLEAR_DB
            and np.ptp(shown) <= _steady_db(shown[0] - before_dbm)
        ):
            if habits := time_pair(trial, (target, before), pause_s, closely):
                return habits
            settled.clear()
        fit = _fit(trial)
        if visit and fit.slow < _UNSUSPECTED and min(scatters_db[-2:]) > ALIKE_DB:
            return None
        target, contrast_db = _most_unlike(trial, fit)
        sure = visit and fit.sure > _SURE and not fit.habits.fresh and contrast_db >= _CLEAR_DB
        if sure and (habits := _confirm(trial, fit, target, pause_s)):
            return habits
        target = _next_beam(trial, settled, None if fit.habits.fresh or sure else target)
        count = 2 if fit.habits.fresh or fit.sure < 0.5 else _visit_length(fit.habits)
    return None


def _steady_db(rise_db: float) -> float:
    return max(ALIKE_DB, rise_db / 6)


def _visit_length(habits: Habits) -> int:
    return min(habits.calls + 1 + bool(habits.memory), MOST_LATE + 2)


def _next_beam(trial: Trial, settled: dict[int, float], suggested: int | None) -> int:
    """One that is known to give a rise, or else the fit's choice, or else one that has not been visited."""
    now = trial.played[-1]
    strongest = max(settled, key=settled.__getitem__, default=now)
    if strongest != now and settled[strongest] - trial.levels_dbm[-1] >= _CLEAR_DB:
        return strongest
    if suggested is not None and suggested not in settled:
        return suggested
    unvisited = [beam for beam in range(len(trial.beams)) if beam not in settled and beam != now]
    return unvisited[0] if unvisited else (now + 1) % len(trial.beams)


def _confirm(trial: Trial, fit: Fit, target: int, pause_s: float) -> Habits | None:
    """The fitted habits, if they hold through one more change and explain all that was shown."""
    for index in range(max(fit.habits.calls, 2)):
        trial.read(target, pause_s * (not index))
    fit = _fit(trial)
    if fit.habits.fresh or fit.sure < _SURE:
        return None
    habits, misfit_db = refine(fit, np.array(trial.played), np.array(trial.shown_dbm))
    return habits if misfit_db <= _WELL_FITTED_DB else None


def _fit(trial: Trial) -> Fit:
    return fit_counted(np.array(trial.played), np.array(trial.shown_dbm))


def _most_unlike(trial: Trial, fit: Fit) -> tuple[int, float]:
    """The beam whose level is surely farthest from that on the air, and how far."""
    now = trial.played[-1]
    distances = np.abs(fit.levels_dbm - fit.levels_dbm[now]) - fit.errors_db
    distances[now] = -np.inf
    return int(distances.argmax()), float(distances.max())
