"""Alignment as an unattended node needs it: brief, and never fooled by noise however often it is tried."""

import math
from contextlib import suppress

import numpy as np

from beamctl.calibration.draws import random_weights
from beamctl.calibration.paths.observations import WIDE_READINGS
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.controller.link.track.recovery import mean_power_mw
from beamctl.core.errors import NoLinkError

_BRIEF_READINGS = (12, 3.5)  # a fixed part, and a part for each doubling of the ports
_PLAINLY_HEARD_DB = 13.0
_PROOFS = ((4, 15.0), (24, 2.5))  # readings of each kind, and a ratio that noise passes once in a thousand


def acquire(rig: Rig, sector: Sector, rng: np.random.Generator, brief: bool) -> Alignment:
    """Align, or raise NoLinkError and leave the rig's last good beam as it was."""
    good, readings = rig.good, list[Reading]()
    try:
        with rig.watching(lambda _words, reading: readings.append(reading)):
            alignment = _align_briefly(rig, sector) if brief else align(rig, sector)
        if not _is_heard(rig, alignment, levels_dbm(readings[:WIDE_READINGS]), rng):
            raise NoLinkError("No peer stood out from the noise. Check that the far end is on.")
    except BaseException:
        rig.good = good
        raise
    return alignment


def _align_briefly(rig: Rig, sector: Sector) -> Alignment:
    """Try a short one first: a mast moves during a long one, and tracking refines with the link up."""
    fixed, a_doubling = _BRIEF_READINGS
    with suppress(NoLinkError):
        alignment = align(rig, sector, round(fixed + a_doubling * math.log2(rig.array.ports)))
        if not alignment.notes:
            return alignment
    return align(rig, sector)


def _is_heard(rig: Rig, alignment: Alignment, first_dbm: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether the beam is far above the first, wide probes, or else steadily above random beams."""
    if alignment.level_dbm > np.median(np.nan_to_num(first_dbm, nan=-1000)) + _PLAINLY_HEARD_DB:
        return True
    for count, ratio in _PROOFS:
        others = (rig.device.match(random_weights(rng, rig.array.ports)) for _ in range(count))
        least_mw = min(ratio, rig.array.ports / 2) * mean_power_mw(rig, others)
        if mean_power_mw(rig, [alignment.words] * count) > least_mw:
            return True
    return False
