"""Model-based alignment on a rig: the search, run to its end on a meter that may be slow."""

from dataclasses import replace

import numpy as np

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.offline import FEWEST_READINGS
from beamctl.controller.link.align.search import NoPeerError, search_array
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.meter.guard import on_any_meter
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.searching import CallBudget, run_search
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS

# A run that ends this soon had a fresh meter, so none of its readings go to testing that.
_UNCHECKED_READINGS = 28


def align(rig: Rig, sector: Sector, readings: int | None = None, *, always_check: bool = False) -> Alignment:
    """Find the peer in at most `readings` calls to the meter, or until sure, and keep the best beam.

    A run that soon ends by itself tests the meter only with `always_check`.
    """
    if readings is not None and not FEWEST_READINGS <= readings <= MAX_READINGS:
        raise InputError(
            f"An alignment takes from {FEWEST_READINGS} to {MAX_READINGS} readings, not {readings}."
        )
    device, start = phased_array_of(rig.device), rig.readings

    def attempt(calls: int | None) -> Alignment:
        budget, rng = CallBudget(rig, calls), np.random.default_rng(rig.readings)
        try:
            return run_search(rig, search_array(device, sector, budget, rng))
        except NoPeerError:
            # The user counts the tests of the meter too, which the search knows nothing of.
            raise NoPeerError(device, rig.readings - start) from None

    found = on_any_meter(rig, attempt, readings, 0 if readings or always_check else _UNCHECKED_READINGS)
    rig.keep(found.words)
    return replace(found, readings=rig.readings - start)
