"""Alignment as an unattended node needs it: brief, and never fooled by noise however often it is tried."""

import math

import numpy as np

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig

_FALSE_ALARM = 1e-7  # A node may try many thousand times a day.
_BRIEF_READINGS, _BRIEF_READINGS_A_DOUBLING = 16, 4  # Of the ports.


def acquire(rig: Rig, sector: Sector, rng: np.random.Generator, brief: bool) -> Alignment:
    """Align, or raise NoLinkError and leave the rig's last good beam as it was.

    A `brief` try stops once it has a rough beam, since a mast moves during a long one, and gives up early.
    """
    readings = round(_BRIEF_READINGS + _BRIEF_READINGS_A_DOUBLING * math.log2(rig.array.ports))
    return align(
        rig, sector, patience=readings if brief else None, false_alarm=_FALSE_ALARM, always_check=True
    )
