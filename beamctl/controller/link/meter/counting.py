"""Learning habits that are counted in readings, by holding strong and weak beams in turn."""

import itertools
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.meter.counted import MOST_LATE, Fit, expected_dbm, fit_counted, refine
from beamctl.calibration.meter.habits import Habits
from beamctl.controller.link.meter.beams import DIMMED_DB, dimmed
from beamctl.controller.link.meter.trial import ALIKE_DB, Trial

# What is spent here is lost if the meter turns out to be slow in seconds. With no budget, that matters less.
_MOST_READINGS, _MOST_UNCOUNTED, _BRIEF_VISIT = 12, 36, 4
# The chance of a slow meter below which a clear step shows it to be fresh.
_FRESH = 0.01
_LIKELY, _SURE, WELL_FITTED_DB = 0.8, 0.95, 2.0
_LEAST_RETURN_DB, _CLEAR_DB, _AMPLE_DB, _BEYOND_NOISE_DB = 4.0, 5.0, 8.0, 12.0
_RETURN_MISFITS, _LEAST_MEMORY = 3.0, 0.12
# A pause lasts this many times what the fit says a level takes. With no budget, a failed one is made again.
_SHORTEST_PAUSE_S, _PAUSE_LAGS, _CHANCES = 0.02, 4.0, 3


@dataclass(frozen=True)
class Counted:
    """`habits` is None if none were made out. `timed` says that seconds may matter, and not readings."""

    habits: Habits | None
    timed: bool


def learn_counted(trial: Trial, hold: int) -> Counted:
    """Begin with `hold` more readings of the beam on the air."""
    chances = 1 if np.isfinite(trial.limit) else _CHANCES
    shown, first = _visit(trial, trial.played[-1], hold), len(trial.played)
    most = _MOST_READINGS if np.isfinite(trial.limit) else _MOST_UNCOUNTED
    for visit in itertools.count():
        fit, unsteady = _fit(trial), abs(shown[-1] - shown[-2]) > ALIKE_DB
        if visit and fit.noisy:
            above_db = trial.levels_dbm - np.median(trial.levels_dbm)
            return Counted(
                None, above_db.max() >= _BEYOND_NOISE_DB or (not unsteady and above_db[-1] > _CLEAR_DB)
            )
        if visit and fit.slow < _FRESH and shown[0] - trial.levels_dbm[-len(shown) - 1] >= _CLEAR_DB:
            return Counted(Habits(), False)
        spent = len(trial.played) - first >= most
        # Habits that the readings cannot tell apart serve about equally well.
        if visit and not fit.habits.fresh and (fit.sure > _SURE or (spent and fit.slow > 1 - _FRESH)):
            counted, chances = _confirm(trial, fit), chances - 1
            if not (counted.timed and chances) or spent:
                return counted
            fit = _fit(trial)
        if spent:
            break
        longest = MOST_LATE + 2 if fit.sure > _LIKELY else _BRIEF_VISIT + visit
        count = min(fit.habits.calls + 1 + bool(fit.habits.memory) + visit // 2, longest)
        shown = _visit(trial, _most_unlike(trial, fit)[0], count)
    return Counted(None, True)


def _confirm(trial: Trial, fit: Fit) -> Counted:
    """One more change, with a pause after it that only a lag in seconds would notice; and one back."""
    target, level_dbm = _most_unlike(trial, fit)
    before, from_dbm = trial.played[-1], trial.levels_dbm[-1]
    lag_s = fit.habits.calls * float(np.median(np.diff(trial.times_s)))
    shown_dbm = trial.read(target, max(min(trial.elapsed_s, _PAUSE_LAGS * lag_s), _SHORTEST_PAUSE_S))
    counted_dbm = expected_dbm(fit, np.array(trial.played[:-1]), level_dbm)
    caught_up = (shown_dbm - counted_dbm) * np.sign(level_dbm - from_dbm) > abs(level_dbm - counted_dbm) / 2
    _visit(trial, target, max(fit.habits.calls - 1, 1))
    fit = _fit(trial)
    if fit.habits.fresh or fit.slow < 1 - _FRESH:
        return Counted(None, True)
    habits, misfit_db = refine(fit, np.array(trial.played), np.array(trial.shown_dbm))
    left_dbm, expected_db = trial.levels_dbm[-1], fit.levels_dbm[before] - trial.levels_dbm[-1]
    back_dbm = habits.level_dbm([left_dbm, *_visit(trial, before, habits.calls)]) or left_dbm
    returned_db = (back_dbm - left_dbm) * np.sign(expected_db)
    least_db = max(abs(expected_db) / 2, _LEAST_RETURN_DB, _RETURN_MISFITS * misfit_db)
    # A memory that the fit shrinks to almost none was noise, on a meter that is slow in some other way.
    hollow = habits.calls == 1 and habits.memory < _LEAST_MEMORY
    fitted = misfit_db <= WELL_FITTED_DB and returned_db > least_db and not hollow
    return Counted(habits if fitted else None, bool(caught_up or not fitted or habits.refresh > 1))


def _visit(trial: Trial, beam: int, count: int) -> list[float]:
    return [trial.read(beam) for _ in range(count)]


def _fit(trial: Trial) -> Fit:
    return fit_counted(np.array(trial.played), np.array(trial.shown_dbm))


def _most_unlike(trial: Trial, fit: Fit) -> tuple[int, float]:
    """The beam whose level is surely farthest from that on the air, and that level."""
    now = trial.played[-1]
    distances = np.abs(fit.levels_dbm - fit.levels_dbm[now]) - fit.errors_db
    distances[now] = -np.inf
    too_alike = distances.max() < _AMPLE_DB and fit.levels_dbm[now] > fit.levels_dbm.max() - _AMPLE_DB / 2
    if too_alike and (words := dimmed(trial.rig.device, trial.beams[now])):
        return trial.number(words), fit.levels_dbm[now] - DIMMED_DB
    return int(distances.argmax()), float(fit.levels_dbm[distances.argmax()])
