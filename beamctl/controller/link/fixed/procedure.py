"""The fixed-beam search on a rig, run to its end on a meter that may be slow."""

from dataclasses import replace

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import switch_of
from beamctl.controller.link.fixed.choice import Choice, Evidence
from beamctl.controller.link.fixed.search import fewest_readings, gather, usual_allowance
from beamctl.controller.link.meter.guard import METER_IN_DOUBT
from beamctl.controller.link.meter.promptness import presuming_prompt
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.searching import CallBudget, run_search


def choose(rig: Rig, sector: Sector, readings: int | None = None, method: str = "model") -> Choice:
    """`find` the best beam, and keep it."""
    choice = find(rig, sector, readings, method)
    rig.keep(switch_of(rig.device).words[choice.beam])
    return choice


def find(rig: Rig, sector: Sector, readings: int | None = None, method: str = "model") -> Choice:
    """The best beam, from at most `readings` calls to the meter. Or raise NoLinkError."""
    switch, start, whole = switch_of(rig.device), rig.readings, CallBudget(rig, readings)

    def attempt(calls: int | None) -> tuple[Evidence, int]:
        evidence = Evidence(switch.beams, sector)
        run_search(rig, gather(evidence, switch, CallBudget(rig, calls, readings is not None), method))
        if not evidence.shows_peer:
            raise evidence.no_link()
        return evidence, rig.readings

    # A recording counts a test of the meter with the reading after it. So one is kept back to follow any test
    # at the end, which also puts the best beam back on the air.
    fewest, usual = fewest_readings(switch.beams, method), usual_allowance(switch.beams) - 1
    (evidence, searched_until), in_doubt = presuming_prompt(rig, attempt, readings, fewest, usual)
    if rig.readings > searched_until and whole.left > 0:
        best = evidence.best_detected
        evidence.add(best, rig.measure(switch.words[best]))
    choice = evidence.choice(method)
    return replace(choice, readings=rig.readings - start, notes=choice.notes + (METER_IN_DOUBT,) * in_doubt)
