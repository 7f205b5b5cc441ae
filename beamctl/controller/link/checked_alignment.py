"""An alignment for a user who waits, which is not believed while the meter is in doubt.

On a weak link, a meter that is slow in seconds can fail every test and still lead a long search to some beam.
"""

from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.align.search import SATURATED
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.contrast import FEWEST_PORTS, stands_above_noise
from beamctl.controller.link.meter.guard import FEWEST_TO_CHECK, LAG_REMEDY, METER_IN_DOUBT, relearn_meter
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.searching import run_search
from beamctl.core.errors import NoLinkError

# The wait for a meter of unknown lag. A longer one serves more meters, and makes a hundred readings tedious.
_GUESS_S = 1.6
# A search this long may have had a late meter. A lower figure retests more fresh ones.
_LONG_READINGS = 96


def align_and_check(rig: Rig, sector: Sector, readings: int | None = None) -> Alignment:
    """As `align`. After a NoLinkError, the good beam is as before."""
    start, good = rig.readings, rig.good
    found = align(rig, sector, readings)
    if rig.coherent or SATURATED in found.notes or not _in_doubt(rig, found):
        return found
    if readings is not None or rig.array.ports < FEWEST_PORTS:
        # Under a budget the meter has been tested by now. If it never passed, even a fit that looks good
        # may be of earlier beams' levels.
        unproved = not rig.meter_response and (found.notes or readings is not None)
        return replace(found, notes=(*found.notes, METER_IN_DOUBT)) if unproved else found
    try:
        found = _rechecked(rig, sector, found)
    except NoLinkError:
        rig.revise(None)
        rig.fall_back_on(None)
        if good:
            rig.keep(good)
        raise NoLinkError(
            f"The meter's level moved, but no beam could be shown to move it. {LAG_REMEDY}"
        ) from None
    rig.keep(found.words)
    return replace(found, readings=rig.readings - start)


def _in_doubt(rig: Rig, found: Alignment) -> bool:
    """A late meter passes for a fresh one now and then. The search is then long, but may fit well."""
    if rig.meter_response is None:
        return found.readings >= FEWEST_TO_CHECK
    return rig.meter_response.fresh and found.readings >= _LONG_READINGS


def _rechecked(rig: Rig, sector: Sector, found: Alignment) -> Alignment:
    """The beam that was found tests the meter again. Unless that clears both, search with a wait."""
    rng, cleared = np.random.default_rng(rig.readings), False
    if rig.meter_response is None:
        relearn_meter(rig)
        cleared = rig.meter_response is not None and not found.notes
    slow = rig.meter_response if rig.meter_response and not rig.meter_response.fresh else None
    if not slow and (cleared or _is_detected(rig, found, rng)):
        return found
    rig.adopt(slow or MeterResponse(settle_s=_GUESS_S))
    found = align(rig, sector)
    if not _is_detected(rig, found, rng):
        raise NoLinkError("The second beam was not heard either.")
    return found


def _is_detected(rig: Rig, found: Alignment, rng: np.random.Generator) -> bool:
    averaged = bool(rig.meter_response and rig.meter_response.memory)
    return run_search(rig, stands_above_noise(phased_array_of(rig.device), found.words, rng, averaged))
