"""Fitting every effect at once, and keeping those that predict readings which the fit has not seen.

1. One reading in eight is held out, evenly through the run, so that a drift is judged along all of it.
2. Gauss-Newton steps fit the rest. Before each, the noise and the families' sizes are estimated again.
3. An effect is dropped unless the evidence is clearly for it, and the held-out readings are then predicted
   better with it than without.
4. What is left is fitted again: first to the same readings, which gives an honest residual, and then to all.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.ports.joint.evidence import Likelihood, Priors
from beamctl.calibration.ports.joint.families import Effect
from beamctl.calibration.ports.joint.linearized import Linearized, Readings
from beamctl.calibration.ports.joint.model import Estimate, Model

HELD_OUT_EVERY = 8

# The log of the odds that an effect must have. With less, a flawless chip would now and then get a table.
_CLEAR_EVIDENCE = 6.0
# How large a meter's own floor may be, as a share of the mean power.
_FLOOR_SIZE = 0.1
# A descent ends when a step gains less than this in χ² for each equation, or after this many steps.
_CONVERGED, _MOST_STEPS = 0.004, 30
_SHARES_OF_A_STEP = (1.0, 0.5, 0.25, 0.1)
# Draws of the error. A table's stated error is then right to about a fifth.
_DRAWS = 10


@dataclass(frozen=True, eq=False)
class JointFit:
    """`kept` maps each effect that stays to how much it lowers the held-out misfit, in dB.

    `errors` are draws of the estimate's error. `predicted` holds the fields of the `held_out` readings, and
    `residual` their RMS misfit, from before they joined the fit.
    """

    estimate: Estimate
    kept: dict[Effect, float]
    errors: list[Estimate]
    held_out: np.ndarray
    predicted: np.ndarray
    residual: float


def shows_an_effect(model: Model, readings: Readings, start: Estimate) -> bool:
    """A quick look from a fit of the ports alone, which spares a flawless bench the whole fit."""
    priors = Priors(model.families, _FLOOR_SIZE)
    problem = Linearized(model, readings, start, np.ones(model.patterns.count, bool), 0)
    likelihood = problem.likelihood(priors.sizes)
    sizes, _ = likelihood.likeliest_sizes(priors, priors.sizes > 0)
    return bool(_evident(model, likelihood, priors, sizes))


def fit_jointly(model: Model, readings: Readings, start: Estimate) -> JointFit:
    held_out = np.arange(model.patterns.count) % HELD_OUT_EVERY == HELD_OUT_EVERY // 2
    descent = _Descent(model, readings, start)
    descent.run(~held_out, model.effects)
    kept = descent.predictive(held_out)
    if len(kept) < len(model.effects):
        descent.run(~held_out, list(kept))
    fields = model.fields(descent.estimate)
    misfit = readings.misfit(fields, descent.estimate.floor)[held_out & readings.levels.exact]
    residual = np.sqrt((misfit**2).sum() / max(len(misfit), 1))
    # Held-out readings miss by the noise and by the fit's own error. Any more means that errors are larger.
    surprise = np.sqrt(max(descent.problem.mean_square(held_out) * descent.problem.spare_share, 1))
    descent.run(np.ones(len(held_out), bool), list(kept))
    errors = [
        Estimate(surprise * error.gains, surprise * error.coefficients)
        for error in descent.problem.errors(descent.sizes, _DRAWS)
    ]
    return JointFit(descent.estimate, kept, errors, held_out, fields[held_out], max(float(residual), 1e-6))


class _Descent:
    """`problem` is linearized at most one negligible step from `estimate`."""

    def __init__(self, model: Model, readings: Readings, start: Estimate) -> None:
        self._model, self._readings, self.estimate = model, readings, start
        self._priors = Priors(model.families, _FLOOR_SIZE)
        self.sizes, self._determined = self._priors.sizes, 0.0

    def run(self, used: np.ndarray, effects: list[Effect]) -> None:
        priors = self._priors
        for _ in range(_MOST_STEPS):
            problem = Linearized(self._model, self._readings, self.estimate, used, self._determined)
            sizes = priors.only(np.maximum(self.sizes, priors.least), effects)
            sizes[-1] *= problem.floor_is_free
            self.problem, self._likelihood = problem, problem.likelihood(sizes)
            self.sizes, self._determined = self._likelihood.likeliest_sizes(priors, sizes > 0)
            step, before = problem.step(self.sizes), problem.loss(self.estimate, self.sizes)
            for share in _SHARES_OF_A_STEP:
                if (after := problem.loss(moved := self.estimate.moved(step, share), self.sizes)) < before:
                    self.estimate = moved
                    break
            if before - after < _CONVERGED * problem.misfit.size + 1:
                return

    def predictive(self, held_out: np.ndarray) -> dict[Effect, float]:
        def misfit_db(effects: list[Effect]) -> float:
            step = self.problem.step(self._priors.only(self.sizes, effects))
            return float(10 * np.log10(self.problem.mean_square(held_out, step)))

        effects = _evident(self._model, self._likelihood, self._priors, self.sizes)
        while effects:
            together_db = misfit_db(effects)
            gains_db = {effect: misfit_db(_without(effects, effect)) - together_db for effect in effects}
            if gains_db[weakest := min(_droppable(effects), key=gains_db.__getitem__)] > 0:
                return gains_db
            effects = _without(effects, weakest)
        return {}


def _evident(model: Model, likelihood: Likelihood, priors: Priors, sizes: np.ndarray) -> list[Effect]:
    """Effects are dropped one at a time, since two may each stand in for the other."""
    effects = model.effects
    while effects:
        together = likelihood.log_evidence(priors.only(sizes, effects))
        without = {e: likelihood.log_evidence(priors.only(sizes, _without(effects, e))) for e in effects}
        if together - without[weakest := max(_droppable(effects), key=without.__getitem__)] > _CLEAR_EVIDENCE:
            break
        effects = _without(effects, weakest)
    return effects


def _droppable(effects: list[Effect]) -> list[Effect]:
    """Leakage reads much like the shifters' feedthrough, and exactly so with no attenuation. It stays while
    their table does, or the table would take it up and steer every beam by it.
    """
    return _without(effects, "leakage") if "phase_table" in effects else effects


def _without(effects: list[Effect], dropped: Effect) -> list[Effect]:
    return [effect for effect in effects if effect != dropped]
