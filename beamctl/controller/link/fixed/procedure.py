"""The fixed-beam search on a rig, run to its end on a meter that may be slow."""

from dataclasses import replace
from typing import cast

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.fixed.choice import Choice
from beamctl.controller.link.fixed.search import search_beams, usual_allowance
from beamctl.controller.link.meter.promptness import presuming_prompt
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.searching import CallBudget, run_search


def choose(rig: Rig, sector: Sector, readings: int | None = None, method: str = "model") -> Choice:
    """`find` the best beam, and keep it."""
    choice = find(rig, sector, readings, method)
    rig.keep(cast(BeamSwitch, rig.device).words[choice.beam])
    return choice


def find(rig: Rig, sector: Sector, readings: int | None = None, method: str = "model") -> Choice:
    """The best beam, from at most `readings` calls to the meter. Or raise NoLinkError."""
    switch, start = cast(BeamSwitch, rig.device), rig.readings

    def attempt(calls: int | None) -> Choice:
        budget = CallBudget(rig, calls, given=readings is not None)
        return run_search(rig, search_beams(switch, sector, budget, method))

    choice = presuming_prompt(rig, attempt, readings, usual_allowance(switch.beams))
    return replace(choice, readings=rig.readings - start)
