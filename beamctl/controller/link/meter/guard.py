"""Running a procedure on a meter that may be slow, at almost no cost on one that is fresh."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar

import numpy as np

from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.meter.review import Review
from beamctl.controller.link.meter.study import study
from beamctl.controller.link.meter.trial import Trial
from beamctl.controller.link.meter.watch import SlowMeterError, Watch
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

FEWEST_TO_CHECK = 48
"""With fewer readings, learning a slow meter would leave too few to use it."""

_KEPT_SHARE, _MOST_REVIEWS = 0.25, 2

T = TypeVar("T")


def on_any_meter(
    rig: Rig, attempt: Callable[[int | None], T], readings: int | None = None, after: int = 0
) -> T:
    """Run `attempt` within `readings` calls to the meter, and anew with those left if the meter is slow.

    The attempt is given the calls that it may make, and must count them by `rig.readings`, since the check
    takes some. An attempt that ends within `after` readings and gives no cause for doubt is not checked.
    """
    if not is_worth_checking(rig, readings):
        return attempt(readings)
    start, trial = rig.readings, Trial(rig, _limit(rig, readings))
    watch = Watch(trial, readings, after)
    with suppress(SlowMeterError), unchecked(rig), rig.watching(watch.see):
        try:
            outcome = attempt(readings)
        except NoLinkError:
            watch.look_back()
            raise
        watch.catch_up()
        watch.make_sure()
        return outcome
    try:
        if readings is not None:
            return attempt(readings - (rig.readings - start))
        for _ in range(_MOST_REVIEWS):
            with suppress(SlowMeterError), rig.watching(Review(trial).see):
                return attempt(None)
        return attempt(None)
    except NoLinkError:
        rig.habits = None  # Noise passes for any habits now and then, and a node may search for weeks.
        raise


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
    if _is_unknown(rig, readings):
        study(Trial(rig, _limit(rig, readings)), beams)
    return None if readings is None else readings - (rig.readings - start)


def relearn_meter(rig: Rig) -> None:
    """Find out the habits again, now that the last good beam is heard. The old ones stay if that fails."""
    habits, rig.habits = rig.habits, None
    try:
        learn_meter(rig, beams=[rig.good, next(scattered_beams(rig.device)), rig.good] if rig.good else ())
    finally:
        rig.habits = rig.habits or habits


def is_worth_checking(rig: Rig, readings: int | None) -> bool:
    """Whether a procedure with this budget should test the meter as it runs."""
    return not rig.guarded and _is_unknown(rig, readings)


def _is_unknown(rig: Rig, readings: int | None) -> bool:
    """A meter that keeps phase is triggered for each reading, and so is fresh."""
    return rig.habits is None and not rig.coherent and (readings is None or readings >= FEWEST_TO_CHECK)


def _limit(rig: Rig, readings: int | None) -> float:
    return np.inf if readings is None else rig.readings + int((1 - _KEPT_SHARE) * readings)
