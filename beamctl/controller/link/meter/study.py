"""Testing a meter on beams that are played for the purpose, and the rises that make a good test."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, cycle, islice

import numpy as np

from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.meter.learning import JUMP_DB, learn
from beamctl.controller.link.meter.trial import OutOfReadingsError, Trial
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words

# With no reading that stands out, a meter is tested at a rise after so many. Fewer give a poorer rise.
DUE = 10
# After this many more, it is tested in any case.
OVERDUE = 4

# Noise puts one reading in a thousand this far above its median, so such a reading should repeat.
_STANDS_OUT_DB = 10.0


def study(trial: Trial, beams: Sequence[Words] = (), closely: bool = False) -> None:
    """Play beams until one gives a rise to test the meter by, and have the rig adopt what is learned."""
    trial.favourite = beams[-1] if beams else trial.favourite
    with suppress(OutOfReadingsError):
        for words in islice(_test_beams(trial.rig, beams), DUE + OVERDUE):
            trial.read(trial.number(words))
            if len(trial.played) > 1 and is_due(trial, DUE + OVERDUE - len(trial.played)):
                break
        if response := learn(trial, 2 * closely, closely or len(beams) > 1, closely):
            trial.rig.adopt(response)


def _test_beams(rig: Rig, beams: Sequence[Words]) -> Iterator[Words]:
    """Random beams, and among them those given or the last good one, which may be all that is detected."""
    scattered = scattered_beams(rig.device)
    if len(beams) > 1:
        return cycle(beams)
    return chain([next(scattered)], beams or ([rig.good] if rig.good else []), scattered)


def height_db(trial: Trial) -> float:
    """How far the last reading is above the usual one, or 0 if an earlier one was well above it."""
    *earlier, last = trial.levels_dbm
    return float(last - np.median(earlier)) if last >= max(earlier) - JUMP_DB else 0.0


def is_due(trial: Trial, overdue_in: int) -> bool:
    """Whether the last reading is a rise that stands out, or failing that will do because time is up."""
    levels = trial.levels_dbm
    will_do = height_db(trial) >= _STANDS_OUT_DB or (overdue_in <= OVERDUE and levels[-1] > np.median(levels))
    return overdue_in <= 0 or (will_do and levels[-1] - levels[-2] >= JUMP_DB)
