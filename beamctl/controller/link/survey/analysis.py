"""All that is said of one trace: its figures, what the probe's distance costs them, and its EIRP.

Nothing here reads a meter, so any levels over directions can be judged as `scan` and `pattern` judge theirs.
"""

from typing import Any

from beamctl.calibration.aperture.near_field import far_field_distance_m
from beamctl.controller.link.survey.distance_cost import Predictor, distance_notes, range_json
from beamctl.controller.link.survey.eirp import eirp_json, measured_eirp
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.trace import Trace, trace_json
from beamctl.drivers.contract.array import ArraySpec


def analyse(
    trace: Trace,
    aim_deg: tuple[float, float] | None,
    probe: ChamberProbe,
    array: ArraySpec,
    predict: Predictor | None,
) -> tuple[dict[str, Any], list[str]]:
    """The trace's JSON object, and notes. Fixed beams have no `predict`, as their geometry is unknown."""
    found, notes = trace_json(trace, aim_deg), []
    if predict:
        found |= range_json(trace, found, aim_deg, probe.distance_m, far_field_distance_m(array), predict)
        notes = distance_notes(trace, found) if found["measured"] else []
    terms, doubts = measured_eirp(trace, found, probe, array)
    return found | eirp_json(found, terms), notes + doubts
