"""One beam's readings against its limits: the lines of the verdict, and the patterns to draw beside them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamctl.calibration.beams.beam_set import separations_deg
from beamctl.controller.design.device import Device
from beamctl.controller.link.survey.analysis import analyse
from beamctl.controller.link.survey.probed_beam import ProbedBeam
from beamctl.controller.link.survey.trace import listed
from beamctl.controller.link.verify.cuts import Cut, MeterQuality
from beamctl.controller.link.verify.envelope import Envelope
from beamctl.controller.link.verify.lines import DISTANCE, METER, Figure, line
from beamctl.controller.link.verify.readings import Readings
from beamctl.controller.link.verify.route import SHORTFALL_DEG, Direction, Task, lobe_deg
from beamctl.controller.link.verify.spec import AXES, BeamSpec

_MASK_POINTS = 361
# Two standard errors are about 95%.
_COVERAGE = 2.0
_NOT_ABSOLUTE = "The bench has no absolute level. Give distance_m and probe_gain_dbi under [calibration]."
_SLANT = "The probe is at an angle to the beam's polarization. Align it, or add min_cross_polar_db."
_OUT_OF_REACH = "The table does not reach all of the envelope. Give span_deg to ask for only a part of it."
_STATED = "The stated level_uncertainty_db is too large for this margin."


@dataclass(frozen=True)
class Measured:
    """`level_uncertainty_db` is that of the bench's absolute level, and `table_step_deg` the table's own.

    Unless it is `designed`, `beam` only stands in for stored words whose pattern cannot be predicted.
    """

    spec: BeamSpec
    task: Task
    beam: ProbedBeam
    readings: Readings
    meter: MeterQuality
    level_uncertainty_db: float
    table_step_deg: float
    designed: bool


def judge(measured: Measured) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The lines, and a pattern for each cut. Figures of the peak alone come from the first cut."""
    spec, task = measured.spec, measured.task
    cuts = [_cut(measured, axis) for axis in task.cuts]
    eirp = _eirp(measured, cuts[0])
    peak_dbi = eirp.shifted(-(spec.input_power_dbm or 0.0))
    lines = [each for cut in cuts for each in _cut_lines(measured, cut, peak_dbi)]
    lines += line("EIRP", eirp, "min", spec.min_eirp_dbm, "dBm")
    lines += line("EIRP", eirp, "max", spec.max_eirp_dbm, "dBm")
    for null_deg in task.nulls:
        (reached_deg,), (level_dbm,) = measured.readings.along(task, [null_deg])
        depth = cuts[0].null_depth(np.array(null_deg), reached_deg, level_dbm)
        lines += line(
            "Null at az {:+zg}°, el {:+zg}°".format(*null_deg), depth, "min", spec.min_null_db, "dB"
        )
    detected = [cut for cut in cuts if np.isfinite(cut.levels_dbm).any()]
    return lines, [_pattern(measured, cut, peak_dbi) for cut in detected]


def _cut_lines(measured: Measured, cut: Cut, peak_dbi: Figure) -> Iterator[dict[str, Any]]:
    spec, axis = measured.spec, AXES[cut.axis]
    if spec.max_pointing_error_deg is not None:
        yield from line(
            f"Pointing error in {axis}", cut.pointing_error(), "max", spec.max_pointing_error_deg, "°"
        )
    least_deg, most_deg = spec.width_limits_deg(cut.axis)
    if least_deg or most_deg:
        width = cut.beamwidth()
        yield from line(f"Beamwidth in {axis}", width, "min", least_deg, "°")
        yield from line(f"Beamwidth in {axis}", width, "max", most_deg, "°")
    if spec.min_sidelobe_db is not None:
        yield from line(
            f"Sidelobes down in {axis}", cut.sidelobe_suppression(), "min", spec.min_sidelobe_db, "dB"
        )
    for envelope in spec.envelopes:
        name = f"Over the {envelope.unit} envelope in {axis}"
        excess = cut.excess_over(envelope, peak_dbi)
        if excess.value is not None and spec.span_deg is None and _is_out_of_reach(envelope, cut):
            excess = replace(excess, high=np.inf, cause=_OUT_OF_REACH)
        yield from line(name, excess, "max", 0.0, "dB")
    if spec.min_cross_polar_db is not None:
        down = cut.cross_polar_suppression(_crossed_dbm(measured, cut))
        yield from line(f"Cross-polar down in {axis}", down, "min", spec.min_cross_polar_db, "dB")


def _is_out_of_reach(envelope: Envelope, cut: Cut) -> bool:
    """Whether the mask holds in front of the array, where the table's travel kept the cut from going."""
    angles_deg = np.arange(SHORTFALL_DEG - 90, 91 - SHORTFALL_DEG)
    missed_deg = angles_deg[(angles_deg < cut.angles_deg[0]) | (angles_deg > cut.angles_deg[-1])]
    directions_deg = np.tile(cut.aim_deg, (len(missed_deg), 1))
    directions_deg[:, cut.axis] = missed_deg
    return bool(np.isfinite(envelope.at(separations_deg(directions_deg, np.array([cut.aim_deg])))).any())


def _stops(measured: Measured, axis: int) -> list[Direction]:
    """Those of a cut, but for any at which a coarse table stood where it had before."""
    stops = measured.task.cuts[axis]
    reached_deg = measured.readings.along(measured.task, stops)[0][:, axis]
    return [stops[place] for place in np.unique(reached_deg, return_index=True)[1].tolist()]


def _crossed_dbm(measured: Measured, cut: Cut) -> np.ndarray:
    return measured.readings.crossed_dbm(measured.task, _stops(measured, cut.axis))


def _cut(measured: Measured, axis: int) -> Cut:
    beam = measured.beam

    def predict(directions_deg: np.ndarray, as_probed: bool) -> np.ndarray:
        return beam.gains_db(directions_deg, beam.probe.distance_m if as_probed else None)[0]

    return Cut(
        axis,
        measured.task.aim_deg,
        *measured.readings.along(measured.task, _stops(measured, axis)),
        measured.meter,
        predict if isinstance(beam.device, Device) else None,
        lobe_deg(beam.device, axis),
        measured.table_step_deg,
        measured.designed,
    )


def _eirp(measured: Measured, cut: Cut) -> Figure:
    """As `pattern` gives it, with this bench's steps and floor allowed for too."""
    beam = measured.beam
    if cut.obstacle or not (measured.spec.needs_eirp and beam.probe.gives_eirp):
        return Figure.unknown(cut.obstacle or _NOT_ABSOLUTE)
    laps = [cut.levels_dbm]
    if measured.task.crossed:
        laps.append(np.where(np.isfinite(crossed_dbm := _crossed_dbm(measured, cut)), crossed_dbm, np.nan))
    shape = (1, len(cut.levels_dbm))[:: -1 if cut.axis else 1]
    trace = beam.trace(cut.directions_deg, (shape[0], shape[1]), np.array(laps))
    found, notes = analyse(trace, cut.aim_deg, beam.probe, beam.device.array, None)
    if found["eirp_dbm"] is None:
        return Figure.unknown(notes[-1])
    terms, errors = found["eirp_terms"], cut.peak_errors_db()
    errors[METER] = max(errors[METER], _COVERAGE * terms["readings_std_db"])
    errors[DISTANCE] = _COVERAGE * terms["near_field_std_db"]
    errors |= {_SLANT: _COVERAGE * terms["polarization_std_db"], _STATED: measured.level_uncertainty_db}
    return Figure.within(found["eirp_dbm"] - found["measured"]["level_dbm"] + cut.lobe.level_db, errors)


def _pattern(measured: Measured, cut: Cut, peak_dbi: Figure) -> dict[str, Any]:
    """Levels are relative to the peak."""
    peak_db = cut.lobe.level_db
    return {
        "cut": AXES[cut.axis],
        "aim_deg": cut.aim_deg[cut.axis],
        "peak_dbm": round(peak_db, 3),
        "noise_db": round(cut.meter.noise_dbm - peak_db, 3),
        "angles_deg": listed(cut.angles_deg),
        "levels_db": listed(cut.levels_dbm - peak_db),
        "cross_polar_db": listed(_crossed_dbm(measured, cut) - peak_db) if measured.task.crossed else None,
        "masks": [
            {"name": name, "angles_deg": listed(angles_deg), "levels_db": listed(levels_db)}
            for name, angles_deg, levels_db in _masks(measured, cut, peak_dbi)
            if np.isfinite(levels_db).any()
        ],
    }


def _masks(measured: Measured, cut: Cut, peak_dbi: Figure) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    spec, angles_deg = measured.spec, cut.angles_deg
    if spec.min_sidelobe_db is not None:
        yield "Sidelobe limit", angles_deg, np.where(cut.beyond_main_lobe, -spec.min_sidelobe_db, np.nan)
    for envelope in spec.envelopes:
        fine_deg = np.linspace(cut.directions_deg[0], cut.directions_deg[-1], _MASK_POINTS)
        peak = 0.0 if envelope.unit == "dB" else np.nan if peak_dbi.value is None else peak_dbi.value
        mask_db = envelope.at(separations_deg(fine_deg, np.array([cut.aim_deg]))[:, 0]) - peak
        yield f"Envelope in {envelope.unit}", fine_deg[:, cut.axis], mask_db
    if spec.min_cross_polar_db is not None:
        yield (
            "Cross-polar limit",
            angles_deg,
            np.where(cut.within_half_power, -spec.min_cross_polar_db, np.nan),
        )
    on_cut = [
        null[cut.axis] for null in measured.task.nulls if null[1 - cut.axis] == cut.aim_deg[1 - cut.axis]
    ]
    yield "Null limit", np.array(on_cut), np.full(len(on_cut), -(spec.min_null_db or 0.0))
