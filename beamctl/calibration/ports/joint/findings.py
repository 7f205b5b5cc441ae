"""What a joint fit found, in an engineer's units and with standard errors."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from beamctl.calibration.ports.joint.families import Effect
from beamctl.calibration.ports.joint.fit import JointFit
from beamctl.calibration.ports.joint.model import Estimate, Model
from beamctl.calibration.ports.source_level import SourceLevel, settled_level

DB_A_NEPER = float(20 / np.log(10))

# Attenuator codes are summed up to this loss. Deeper ones hardly show, in a reading or in a beam.
_SUMMED_DB = 30.0
# A leak with a larger standard error is under four of them, and may be nothing.
_VAGUEST_LEAK_DB = 2.2


@dataclass(frozen=True)
class Finding:
    """An effect is "dropped" if it was fitted and did not predict held-out readings."""

    status: Literal["learned", "dropped", "untested"]
    figures: dict[str, float | bool] = field(default_factory=dict)


def findings(model: Model, fit: JointFit) -> dict[str, Finding]:
    """Of the effects that were kept. Leakage may have stayed only to guard the phase table."""
    found: dict[str, Finding] = {}
    for effect, gain_db in fit.kept.items():
        figures = _figures(model, fit, effect)
        if effect != "leakage" or (gain_db > 0 and figures["std_db"] < _VAGUEST_LEAK_DB):
            found[effect] = Finding("learned", {"improvement_db": gain_db} | figures)
        else:
            found[effect] = Finding("dropped" if "attenuator_table" in model.effects else "untested")
    return found


def gains_std(fit: JointFit) -> float:
    """The RMS error of a port's gain, apart from what all of them share."""
    gains = fit.estimate.gains
    errors = np.array([error.gains for error in fit.errors])
    return _rms(errors - np.outer(errors @ gains.conj() / np.vdot(gains, gains), gains))


def source_level(model: Model, fit: JointFit) -> SourceLevel:
    """Its standard error includes that of the ports' common gain at the end of the run."""
    gains, found = fit.estimate.gains, SourceLevel()

    def error_db(error: Estimate) -> float:
        common = np.vdot(gains, error.gains) / np.vdot(gains, gains)
        return float(DB_A_NEPER * (common + model.curve("drift", error.coefficients)[-1]).real)

    if "drift" in fit.kept:
        curves = np.array([model.curve("drift", each.coefficients) for each in (fit.estimate, *fit.errors)])
        found = settled_level(DB_A_NEPER * curves[0].real, DB_A_NEPER * curves[1:].real)
    return found._replace(std_db=float(np.hypot(found.std_db, _rms(np.array([*map(error_db, fit.errors)])))))


def _figures(model: Model, fit: JointFit, effect: Effect) -> dict[str, float | bool]:
    curve = model.curve(effect, fit.estimate.coefficients)
    errors = np.array([model.curve(effect, error.coefficients) for error in fit.errors])
    if effect == "leakage":
        beam = np.linalg.norm(fit.estimate.gains) * _rms(model.states(fit.estimate))
        # Levels leave the common phase free, so only the error along the leak itself counts.
        along = (errors @ curve.conj()).real / np.vdot(curve, curve).real
        return {"level_db": float(20 * np.log10(_rms(curve) / beam)), "std_db": DB_A_NEPER * _rms(along)}
    if effect == "drift":
        return {
            "span_db": float(DB_A_NEPER * np.ptp(curve.real)),
            "span_deg": round(float(np.degrees(np.ptp(curve.imag))), 6),
            "std_db": DB_A_NEPER
            * _rms(errors.real[:, curve.real.argmax()] - errors.real[:, curve.real.argmin()]),
            "settled": source_level(model, fit).settled,
        }
    table = model.states(fit.estimate) if effect == "phase_table" else model.attenuators(fit.estimate)
    summed = np.abs(table) > 10 ** (-_SUMMED_DB / 20)
    return {
        "gain_rms_db": DB_A_NEPER * _rms(curve.real[summed]),
        "phase_rms_deg": float(np.degrees(_rms(curve.imag[summed]))),
        "std_db": DB_A_NEPER * _rms(errors.real[:, summed]),
        "std_deg": float(np.degrees(_rms(errors.imag[:, summed]))),
    }


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
