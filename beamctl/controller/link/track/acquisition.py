"""Alignment as an unattended node needs it: brief, and never fooled by noise however often it is tried."""

import math
from contextlib import suppress

import numpy as np

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import random_weights
from beamctl.controller.link.track.recovery import mean_power_mw
from beamctl.drivers.errors import NoLinkError

_BRIEF_READINGS = (12, 3.5)  # a fixed part, and a part for each doubling of the ports
_PLAINLY_HEARD_DB = 15.0
_PROOF_READINGS, _PROOF_RATIO = 24, 2.5


def acquire(rig: Rig, sector: Sector, rng: np.random.Generator) -> Alignment:
    """Align, or raise NoLinkError and leave the rig's last good beam as it was."""
    good = rig.good
    try:
        alignment = _align_briefly(rig, sector)
        if not _is_heard(rig, alignment, rng):
            raise NoLinkError("No peer stood out from the noise. Check that the far end is on.")
    except BaseException:
        rig.good = good
        raise
    return alignment


def _align_briefly(rig: Rig, sector: Sector) -> Alignment:
    """A mast moves during a long alignment, and tracking refines the beam with the link up. So try a short one."""
    fixed, a_doubling = _BRIEF_READINGS
    with suppress(NoLinkError):
        alignment = align(rig, sector, round(fixed + a_doubling * math.log2(rig.array.ports)))
        if not alignment.notes:
            return alignment
    return align(rig, sector)


def _is_heard(rig: Rig, alignment: Alignment, rng: np.random.Generator) -> bool:
    if alignment.noise_dbm is not None and alignment.level_dbm > alignment.noise_dbm + _PLAINLY_HEARD_DB:
        return True
    others = (rig.device.match(random_weights(rng, rig.array.ports)) for _ in range(_PROOF_READINGS))
    return mean_power_mw(rig, [alignment.words] * _PROOF_READINGS) > _PROOF_RATIO * mean_power_mw(rig, others)
