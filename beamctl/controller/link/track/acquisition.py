"""Alignment as an unattended node needs it: brief, and never fooled by noise however often it is tried."""

import math
from collections.abc import Sequence
from enum import Enum

import numpy as np

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.blind_spot import BlindSpot
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.align.stop_rule import StopRule
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

_FALSE_ALARM = 1e-7  # A node may try many thousand times a day.
_BRIEF_READINGS, _BRIEF_READINGS_A_DOUBLING = 16, 4  # Of the ports.
_MORE_PATIENT, _TURNS = 4, 7


class Trust(Enum):
    """A beam may be on a lesser path unless it leads all else together by these dB."""

    NEW = 1.5
    BACKUP = -2.0  # Other echoes are expected, and only a better one is worth an outage.
    SERVED = -4.0


def acquire(
    rig: Rig,
    sector: Sector,
    rng: np.random.Generator,
    brief: bool,
    linger_s: float = 0.0,
    plain: bool = False,
    besides: Sequence[Words] = (),
) -> Alignment:
    """Align, or raise NoLinkError and leave the rig's last good beam as it was.

    A `brief` try stops once it has a rough beam, since a mast moves during a long one, and gives up early.
    So does any on a `plain` array, but later. Either can look for a path `besides` those of known beams.
    """
    readings = round(_BRIEF_READINGS + _BRIEF_READINGS_A_DOUBLING * math.log2(rig.array.ports))
    blind_spot = BlindSpot(rig.device, besides) if besides else None
    stop_rule = (
        StopRule(
            readings * (1 if brief else _MORE_PATIENT), linger_s / (rig.level_s or 1e-3), plain, blind_spot
        )
        if brief or plain
        else None
    )
    return align(rig, sector, stop_rule=stop_rule, false_alarm=_FALSE_ALARM, always_check=True)


def is_poor(rig: Rig, heard: tuple[float, float] | None, trust: Trust = Trust.NEW) -> bool:
    """Whether a beam with this `recovery.contrast` may be on a lesser path."""
    return heard is None or heard[1] < 10 * math.log10(rig.array.ports) + trust.value


def second_opinion(
    rig: Rig, sector: Sector, rng: np.random.Generator, words: Words, saved: bool
) -> Alignment | None:
    """Another alignment, if it is better than the `words` of a brief one, or `saved` ones.

    A saved beam wins a tie. A brief alignment loses it, unless the new one is in doubt.
    """
    try:
        second = acquire(rig, sector, rng, brief=saved)
        if saved:
            better = recovery.level_if_better(rig, second.words, words, 0) is not None
        elif second.notes:
            both = (second.words, words)
            powers = [[recovery.mean_power_mw(rig, [beam]) for beam in both] for _ in range(_TURNS)]
            better = np.median(powers, axis=0).argmax() == 0
        else:
            better = recovery.level_if_better(rig, words, second.words, 0) is None
        return second if better else None
    except NoLinkError:
        return None
    finally:
        rig.good = words
