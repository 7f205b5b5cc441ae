"""Learning a response that is counted in readings, by holding strong and weak beams in turn."""

import itertools
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.meter.counted import MOST_LATE, Fit, expected_dbm, fit_counted, refine
from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.meter.beams import DIMMED_DB, dimmed
from beamctl.controller.link.meter.trial import ALIKE_DB, Trial

# Counting takes at most so many readings, which are lost if the meter is slow in seconds.
_MOST_READINGS = 12
# With no budget that matters less, and it may take this many.
_MOST_UNCOUNTED = 36
# Until the fit is likely, a beam is held for about so many calls. Longer visits show fewer changes.
_BRIEF_VISIT = 4
# The chance of a slow meter below which a clear step shows it to be fresh.
_FRESH = 0.01
# At this chance of the fit, a beam is held for as long as the fit says that a level takes.
_LIKELY = 0.8
# At this chance, the fit is put to the proof. A lower one spends proofs on wrong fits.
_SURE = 0.95
# A response must explain the readings to within this RMS. More passes a lag in seconds for one in calls.
WELL_FITTED_DB = 2.0
# The level must come back by at least this with its beam. Noise alone can give less.
_LEAST_RETURN_DB = 4.0
# A step of this size at the first reading of a beam is clear of a meter's jitter.
_CLEAR_DB = 5.0
# Two beams this far apart are enough to test with. Nearer ones are replaced by a dimmed beam.
_AMPLE_DB = 8.0
# A reading this far above the median is a signal, since thermal noise hardly ever gets there.
_BEYOND_NOISE_DB = 12.0
# The level must also come back by so many times the fit's misfit.
_RETURN_MISFITS = 3.0
# A memory under this share is taken for noise. A higher one overlooks short averages.
_LEAST_MEMORY = 0.12
# A pause lasts at least this long, since a shorter one is lost in the time of a call.
_SHORTEST_PAUSE_S = 0.02
# It lasts this many times what the fit says a level takes, so that a lag in seconds catches up.
_PAUSE_LAGS = 4.0
# With no budget, a proof that fails is made up to so many times.
_CHANCES = 3


@dataclass(frozen=True)
class Counted:
    """`response` is None if none was made out. `timed` says that seconds may matter, and not readings."""

    response: MeterResponse | None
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
            return Counted(MeterResponse(), False)
        spent = len(trial.played) - first >= most
        # Responses that the readings cannot tell apart serve about equally well.
        if visit and not fit.response.fresh and (fit.sure > _SURE or (spent and fit.slow > 1 - _FRESH)):
            counted, chances = _confirm(trial, fit), chances - 1
            if not (counted.timed and chances) or spent:
                return counted
            fit = _fit(trial)
        if spent:
            break
        longest = MOST_LATE + 2 if fit.sure > _LIKELY else _BRIEF_VISIT + visit
        count = min(fit.response.calls + 1 + bool(fit.response.memory) + visit // 2, longest)
        shown = _visit(trial, _most_unlike(trial, fit)[0], count)
    return Counted(None, True)


def _confirm(trial: Trial, fit: Fit) -> Counted:
    """One more change, with a pause after it that only a lag in seconds would notice; and one back."""
    target, level_dbm = _most_unlike(trial, fit)
    before, from_dbm = trial.played[-1], trial.levels_dbm[-1]
    lag_s = fit.response.calls * float(np.median(np.diff(trial.times_s)))
    shown_dbm = trial.read(target, max(min(trial.elapsed_s, _PAUSE_LAGS * lag_s), _SHORTEST_PAUSE_S))
    counted_dbm = expected_dbm(fit, np.array(trial.played[:-1]), level_dbm)
    caught_up = (shown_dbm - counted_dbm) * np.sign(level_dbm - from_dbm) > abs(level_dbm - counted_dbm) / 2
    _visit(trial, target, max(fit.response.calls - 1, 1))
    fit = _fit(trial)
    if fit.response.fresh or fit.slow < 1 - _FRESH:
        return Counted(None, True)
    response, misfit_db = refine(fit, np.array(trial.played), np.array(trial.shown_dbm))
    left_dbm, expected_db = trial.levels_dbm[-1], fit.levels_dbm[before] - trial.levels_dbm[-1]
    back_dbm = response.level_dbm([left_dbm, *_visit(trial, before, response.calls)]) or left_dbm
    returned_db = (back_dbm - left_dbm) * np.sign(expected_db)
    least_db = max(abs(expected_db) / 2, _LEAST_RETURN_DB, _RETURN_MISFITS * misfit_db)
    # A memory that the fit shrinks to almost none was noise, on a meter that is slow in some other way.
    hollow = response.calls == 1 and response.memory < _LEAST_MEMORY
    fitted = misfit_db <= WELL_FITTED_DB and returned_db > least_db and not hollow
    return Counted(response if fitted else None, bool(caught_up or not fitted or response.refresh > 1))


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
