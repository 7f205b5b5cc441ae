"""Running a procedure on a meter that may be slow, at almost no cost on one that is fresh."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, cycle, islice
from typing import TypeVar

import numpy as np

from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.meter.learning import JUMP_DB, is_still, learn
from beamctl.controller.link.meter.trial import OutOfReadingsError, Trial
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

FEWEST_TO_CHECK = 48
"""With fewer readings, learning a slow meter would leave too few to use it."""

_KEPT_SHARE = 0.25
_FIRST_LOOK = 4
# Noise puts one reading in a hundred this far above its median, so such a reading should repeat.
_STANDS_OUT_DB = 8.0
# With no such reading, the meter is tested at a rise after this many, and a little later in any case.
_DUE, _OVERDUE = 10, 4
_MOST_TRIALS, _MOST_KEPT = 3, 24

T = TypeVar("T")


class _SlowMeterError(Exception):
    """Ends an attempt whose readings are void."""


def on_any_meter(
    rig: Rig, attempt: Callable[[int | None], T], readings: int | None = None, after: int = 0
) -> T:
    """Run `attempt` within `readings` calls to the meter, and anew with those left if the meter is slow.

    The attempt is given the calls that it may make, and must count them by `rig.readings`, since the check
    takes some. An attempt that ends within `after` readings and gives no cause for doubt is not checked.
    """
    if rig.guarded or not _worth_checking(rig, readings):
        return attempt(readings)
    start, watch = rig.readings, _Watch(rig, readings, after)
    with suppress(_SlowMeterError), unchecked(rig), rig.watching(watch.see):
        try:
            outcome = attempt(readings)
        except NoLinkError:
            watch.look_back()
            raise
        watch.catch_up()
        return outcome
    return attempt(None if readings is None else readings - (rig.readings - start))


@contextmanager
def unchecked(rig: Rig, skip: bool = True) -> Iterator[None]:
    """Within the block, `on_any_meter` takes the meter as it is."""
    before, rig.guarded = rig.guarded, rig.guarded or skip
    try:
        yield
    finally:
        rig.guarded = before


def learn_meter(rig: Rig, readings: int | None = None, beams: Sequence[Words] = ()) -> int | None:
    """Find out the habits beforehand, and return the calls that are left.

    It plays `beams`, of which the last should be a strong one, or else random beams.
    `rig.habits` stays None if the readings do not tell.
    """
    start = rig.readings
    if _worth_checking(rig, readings):
        study(Trial(rig, _limit(rig, readings)), beams)
    return None if readings is None else readings - (rig.readings - start)


def study(trial: Trial, beams: Sequence[Words] = (), closely: bool = False) -> None:
    """Play beams until one gives a rise to test the meter by, and have the rig adopt what is learned."""
    trial.favourite = beams[-1] if beams else trial.favourite
    with suppress(OutOfReadingsError):
        for words in islice(_test_beams(trial.rig, beams), _DUE + _OVERDUE):
            trial.read(trial.number(words))
            if len(trial.played) > 1 and _is_due(trial, _DUE + _OVERDUE - len(trial.played)):
                break
        if habits := learn(trial, 2 * closely, closely or len(beams) > 1, closely):
            trial.rig.adopt(habits)


def _test_beams(rig: Rig, beams: Sequence[Words]) -> Iterator[Words]:
    """Random beams, and among them those given or the last good one, which may be all that is heard."""
    scattered = scattered_beams(rig.device)
    if len(beams) > 1:
        return cycle(beams)
    return chain([next(scattered)], beams or ([rig.good] if rig.good else []), scattered)


def _worth_checking(rig: Rig, readings: int | None) -> bool:
    """A meter that keeps phase is triggered for each reading, and so is fresh."""
    return rig.habits is None and not rig.coherent and (readings is None or readings >= FEWEST_TO_CHECK)


def _limit(rig: Rig, readings: int | None) -> float:
    return np.inf if readings is None else rig.readings + int((1 - _KEPT_SHARE) * readings)


def _stands_out(trial: Trial) -> bool:
    *earlier, last = trial.levels_dbm
    return bool(last >= max(np.median(earlier) + _STANDS_OUT_DB, max(earlier) - JUMP_DB))


def _is_due(trial: Trial, overdue_in: int) -> bool:
    """Whether the last reading is a rise that stands out, or failing that will do because time is up."""
    levels = trial.levels_dbm
    will_do = _stands_out(trial) or (overdue_in <= _OVERDUE and levels[-1] > np.median(levels))
    return overdue_in <= 0 or (will_do and levels[-1] - levels[-2] >= JUMP_DB)


class _Watch:
    """Follows an attempt's readings, and tests the meter at a good moment."""

    def __init__(self, rig: Rig, readings: int | None, after: int) -> None:
        self._rig, self._after = rig, after
        self._trial, self._seen, self._trials = Trial(rig, _limit(rig, readings)), 0, 0
        self._streamed: list[tuple[float, Words]] = []
        self._overdue_at = max(_DUE, after) + _OVERDUE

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
        if (
            self._trials >= _MOST_TRIALS
            or self._seen < _FIRST_LOOK
            or len(trial.beams) < 2
            or not trial.heard
        ):
            return
        if self._seen == _DUE and (is_still(trial) or trial.opening >= _FIRST_LOOK):
            self._after, self._overdue_at = 0, _DUE
        if self._seen >= self._after and _is_due(trial, self._overdue_at - self._seen):
            # Under a budget, the attempt would fail with nothing left to look back with.
            self._test(patient=self._trials > 0 and np.isfinite(trial.limit) and not _stands_out(trial))
            # The attempt may go on to read the beam that it believes to be on the air.
            trial.put(trial.number(words))

    def look_back(self) -> None:
        """A slow meter is one reason to find no link."""
        if not self._rig.habits and len(self._trial.beams) >= _FIRST_LOOK:
            self._test(patient=True)

    def catch_up(self) -> None:
        """Test the meter on the weakest and strongest beams of a sweep that could not be interrupted."""
        rig, levels = self._rig, [level_dbm for level_dbm, _ in self._streamed]
        if rig.habits is None and levels:
            ends = [self._streamed[int(index)][1] for index in (np.argmin(levels), np.argmax(levels))]
            with rig.restoring():
                study(Trial(rig, self._trial.limit), ends)
            if rig.habits and not rig.habits.fresh:
                raise _SlowMeterError

    def _test(self, patient: bool) -> None:
        habits = learn(self._trial, self._trials, patient)
        self._trials, self._overdue_at = self._trials + 1, 2 * max(self._overdue_at, self._seen)
        if habits:
            self._rig.adopt(habits)
            if not habits.fresh:
                raise _SlowMeterError
