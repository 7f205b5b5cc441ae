"""Running a procedure on a meter that may be slow, at almost no cost on one that is fresh."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.meter.review import Review
from beamctl.controller.link.meter.study import study
from beamctl.controller.link.meter.trial import Trial
from beamctl.controller.link.meter.watch import LagMonitor, SlowMeterError
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

LAG_REMEDY = "If it is late or averaged, set board.settle_s to the time that it takes to follow."
METER_IN_DOUBT = f"The meter was not shown to follow the beam. {LAG_REMEDY}"

FEWEST_TO_CHECK = 48
"""With fewer readings, learning a slow meter would leave too few to use it."""

# This share of a budget is kept from the tests. With less, the procedure could not start again.
_KEPT_SHARE = 0.25
# A better fit of an average restarts the procedure at most so many times, so that it ends.
_MOST_REVIEWS = 2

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
    return with_meter_tests(rig, attempt, readings, after)


def with_meter_tests(rig: Rig, attempt: Callable[[int | None], T], readings: int | None, after: int = 0) -> T:
    """As `on_any_meter`, for a meter that is known to need testing."""
    start, trial = rig.readings, Trial(rig, _limit(rig, readings))
    watch = LagMonitor(trial, readings, after)
    with suppress(SlowMeterError), rig.testing_meter(), rig.watching(watch.see):
        try:
            outcome = attempt(readings)
        except NoLinkError:
            watch.check_after_failure()
            raise
        watch.catch_up()
        watch.check_after_success()
        return outcome
    try:
        if readings is not None:
            return attempt(readings - (rig.readings - start))
        for _ in range(_MOST_REVIEWS):
            with suppress(SlowMeterError), rig.watching(Review(trial).see):
                return attempt(None)
        return attempt(None)
    except NoLinkError:
        rig.revise(None)  # Noise passes for a slow meter now and then, and a node may search for weeks.
        raise


def learn_meter(rig: Rig, readings: int | None = None, beams: Sequence[Words] = ()) -> int | None:
    """Find out the meter's response beforehand, and return the calls that are left.

    It plays `beams`, of which the last should be a strong one, or else random beams.
    `rig.meter_response` stays None if the readings do not tell.
    """
    start = rig.readings
    if _is_unknown(rig, readings):
        study(Trial(rig, _limit(rig, readings)), beams)
    return None if readings is None else readings - (rig.readings - start)


def relearn_meter(rig: Rig) -> None:
    """Test the meter again, now that the last good beam is detected. The old response stays if that fails."""
    before = rig.meter_response
    rig.revise(None)
    try:
        learn_meter(rig, beams=[rig.good, next(scattered_beams(rig.device)), rig.good] if rig.good else ())
    finally:
        rig.revise(rig.meter_response or before)


def is_worth_checking(rig: Rig, readings: int | None) -> bool:
    """Whether a procedure with this budget should test the meter as it runs."""
    return not rig.meter_under_test and _is_unknown(rig, readings)


def _is_unknown(rig: Rig, readings: int | None) -> bool:
    """A meter that keeps phase is triggered for each reading, and so is fresh."""
    return (
        rig.meter_response is None and not rig.coherent and (readings is None or readings >= FEWEST_TO_CHECK)
    )


def _limit(rig: Rig, readings: int | None) -> float:
    return np.inf if readings is None else rig.readings + int((1 - _KEPT_SHARE) * readings)
