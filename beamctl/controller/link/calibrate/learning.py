"""Learning what the codes do, the leakage and the source's drift from a plan's readings, beside the ports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from beamctl.calibration.amplitudes import Amplitudes
from beamctl.calibration.ports.joint import families
from beamctl.calibration.ports.joint.findings import Finding, findings, gains_std, source_level
from beamctl.calibration.ports.joint.fit import HELD_OUT_EVERY, fit_jointly, shows_an_effect
from beamctl.calibration.ports.joint.linearized import Readings
from beamctl.calibration.ports.joint.model import Estimate, Model
from beamctl.calibration.ports.port_errors import predicts
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.calibration.ports.retrieval import retrieve, solve_coherent
from beamctl.calibration.ports.source_level import SourceLevel
from beamctl.controller.link.calibrate.fit import complex_amplitudes, fit_chains
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import ideal_states

# Equations beyond the ports' own unknowns. With fewer, the held-out readings could not judge an effect.
_FEWEST_SPARE = 40
# A start that misses by more than this share may be a false minimum, and others are tried.
_CLOSE_START = 0.25
# The leakage's column in such a start, as a share of a random beam. A larger one would drown the ports.
_LEAK_COLUMN = 0.3
# A source that moves further than this has not drifted but failed, and part of the run is noise.
_WIDEST_DRIFT_DB = 10.0


@dataclass(frozen=True, eq=False)
class Learned:
    """`gains` and `std` (ports,) are in √mW, for the tables in `response`. `leak` is in √mW too."""

    gains: np.ndarray
    std: np.ndarray
    response: ArrayResponse
    leak: float
    source: SourceLevel
    residual: float
    held_out: int
    saturated: bool


def learn(
    plan: Plan, readings: Sequence[Reading], gains: np.ndarray
) -> tuple[Learned | None, dict[str, Finding]]:
    """From the `gains` of a fit of the ports alone. There is no result where that fit should stand."""
    patterned = readings[plan.patterned]
    # Rounding lets a coherent meter's saturated readings pile up, as levels do.
    levels = Amplitudes.of(np.round(levels_dbm(patterned), 9))
    iq = np.nan_to_num(complex_amplitudes(patterned)) / levels.scale if plan.coherent else None
    measured = Readings(levels, iq)
    spare = int(measured.equations * levels.exact.sum() * (1 - 1 / HELD_OUT_EVERY)) - 2 * len(gains)
    if spare < _FEWEST_SPARE:
        return None, {}
    if np.isnan(levels_dbm(patterned[-len(patterned) // HELD_OUT_EVERY :])).all():
        raise _lost("The probe was not heard at the end of the run")
    model = _model(plan, readings, gains, spare)
    start = _start(plan, model, measured, gains / levels.scale)
    dropped: dict[str, Finding] = {effect: Finding("dropped") for effect in model.effects}
    if not (plan.coded or start.coefficients.any() or shows_an_effect(model, measured, start)):
        return None, dropped
    fit = fit_jointly(model, measured, start)
    if not (fit.kept or plan.coded) or not _predicts(measured, fit.held_out, fit.predicted):
        return None, dropped
    if (span_db := 20 * np.ptp(np.log10(np.abs(model.drift(fit.estimate))))) > _WIDEST_DRIFT_DB:
        raise _lost(f"The level moved by {span_db:.0f} dB during the run")
    response, size = plan.device.response, 1.0
    if "phase_table" in fit.kept:
        size = np.abs(states := model.states(fit.estimate)).max()
        response = replace(response, states=states / size)
    if "attenuator_table" in fit.kept:
        response = replace(response, attenuators=model.attenuators(fit.estimate))
    elif "attenuator_table" in model.effects and "phase_table" in fit.kept:
        # The expected steps are confirmed. As a table, they have the quantizer choose both codes together.
        response = replace(response, attenuators=plan.attenuators.astype(complex))
    leak = np.sqrt(np.mean(np.abs(model.curve("leakage", fit.estimate.coefficients)) ** 2))
    learned = Learned(
        fit.estimate.gains * size * levels.scale,
        np.full(len(gains), gains_std(fit) * size * levels.scale),
        response,
        float(leak * levels.scale) * ("leakage" in fit.kept),
        source_level(model, fit),
        fit.residual,
        int(fit.held_out.sum()),
        bool(levels.saturated.any()),
    )
    return learned, dropped | findings(model, fit)


def _lost(what: str) -> NoLinkError:
    return NoLinkError(
        f"{what}, so no calibration was made. Check the source and its cables, and that nothing moves or "
        "comes between the array and the probe. Then calibrate again."
    )


def _model(plan: Plan, readings: Sequence[Reading], gains: np.ndarray, spare: int) -> Model:
    patterns, states = plan.patterns, plan.device.response.states
    kinds = families.phase_families(states, spare)
    if patterns.attenuation.any():
        kinds += families.attenuator_families(plan.attenuators, spare)
    kinds += [families.leakage_family(patterns.turns(np.arange(patterns.count)))]
    kinds += families.drift_families(patterns.count)
    copies = {0: 1 + 0j}
    if (offsets := plan.offsets(readings)).any():
        chains, _ = fit_chains(plan, readings, gains, plan.device.response)
        weights = chains / (chains @ ideal_states(plan.device.array)[offsets])
        copies = {code: weights[offsets == code].sum() for code in offsets.tolist()}
    return Model(patterns, states, plan.attenuators, kinds, copies)


def _start(plan: Plan, model: Model, measured: Readings, gains: np.ndarray) -> Estimate:
    """Strong leakage or a weak signal can mislead the first fit, so it may be redone with room for a leak."""
    patterns, nothing = plan.patterns, np.zeros(len(model.effect_of), complex)

    def misfit(estimate: Estimate, count: int = patterns.count) -> float:
        return float(np.sqrt((measured.misfit(model.fields(estimate))[:count] ** 2).sum() / count))

    starts = [Estimate(gains, nothing)]
    if misfit(starts[0], patterns.plain) < _CLOSE_START:
        return starts[0]
    (leaks,) = (family.shapes for family in model.families if family.effect == "leakage")
    scale = _LEAK_COLUMN * np.sqrt(len(gains))
    for count in {patterns.plain, patterns.count}:
        widened, levels = _widened(patterns.operator(count), scale * leaks[:count]), measured.levels[:count]
        if measured.iq is None:
            found = retrieve(widened, levels) / levels.scale
        else:
            found = solve_coherent(widened, np.where(levels.exact, measured.iq[:count], np.nan))
        coefficients = nothing.copy()
        coefficients[model.effect_of == "leakage"] = scale * found[len(gains) :]
        starts.append(Estimate(found[: len(gains)], coefficients))
    return min(starts, key=misfit)


def _widened(
    operator: "scipy.sparse.linalg.LinearOperator", columns: np.ndarray
) -> "scipy.sparse.linalg.LinearOperator":
    rows, width = operator.shape
    return scipy.sparse.linalg.LinearOperator(
        (rows, width + columns.shape[1]),
        lambda x: operator.matvec(x.ravel()[:width]) + columns @ x.ravel()[width:],
        lambda y: np.append(operator.rmatvec(y.ravel()), y.ravel() @ columns.conj()),
        dtype=complex,
    )


def _predicts(measured: Readings, held_out: np.ndarray, fields: np.ndarray) -> bool:
    detected = ~measured.levels.at_most[held_out]
    if measured.iq is None:
        return predicts(np.abs(fields[detected]), measured.levels.values[held_out][detected])
    return predicts(fields[detected].view(float), measured.iq[held_out][detected].view(float))
