"""Fitting a plan's readings: the gain from each port to the probe, and then the gain of each chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from beamctl.calibration.amplitudes import Amplitudes
from beamctl.calibration.ports.joint.linearized import Readings
from beamctl.calibration.ports.port_errors import predicts
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.calibration.ports.retrieval import misfit_rms, retrieve, solve_coherent
from beamctl.calibration.ports.rev import rev_coherent, rev_from_power
from beamctl.calibration.ports.source_level import SourceLevel, loudest_level
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.core.errors import HardwareError, NoLinkError

# With half the unknowns, an equally true fit misses by a little more.
_NO_WORSE = 1.5
_SPREAD_OF_LEVELS = 0.5
# Each pass holds the leaks back less, by the noise that the one before left.
_LEAK_PASSES = 2


@dataclass(frozen=True)
class Validation:
    """How a fit does on the held-out readings. It is `predictive` if chance cannot explain it.

    `residual` compares the misfit with the readings, and `error` the gains' error with the gains, in RMS.
    """

    predictive: bool
    residual: float
    error: float
    saturated: bool


def no_probe() -> NoLinkError:
    return NoLinkError(
        "The readings do not follow the patterns, so no calibration was made. Check that the probe is on and "
        "faces the array, that its level is 10 dB or more above the meter's noise and below saturation, and "
        "that [array] describes this board. `beamctl doctor` tests the bench, and more --readings "
        "help a weak signal."
    )


def complex_amplitudes(readings: Sequence[Reading]) -> np.ndarray:
    """The readings' amplitudes in √mW, with phase if they have it, and NaN where nothing was detected."""
    phases = np.angle([reading.iq or 1 for reading in readings])
    return 10 ** (levels_dbm(readings) / 20) * np.exp(1j * phases)


def fit_ports(plan: Plan, readings: Sequence[Reading]) -> np.ndarray:
    """The gain from each port to the probe in √mW, shape (ports,), as if the codes did what they say."""
    fitted, ports = readings[plan.fitted], plan.device.array.ports
    fitted = fitted[: plan.patterns.plain] if plan.coded else fitted
    amplitudes = complex_amplitudes(fitted)
    if np.count_nonzero(~np.isnan(amplitudes)) < ports:
        raise no_probe()
    if plan.method == "rev":
        states, steps = (
            plan.device.response.states[plan.rev_codes],
            np.nan_to_num(amplitudes).reshape(ports, -1),
        )
        if not steps[:, 0].any():
            raise no_probe()
        return rev_coherent(states, steps) if plan.coherent else rev_from_power(states, np.abs(steps) ** 2)
    patterns = plan.patterns.operator(len(fitted))
    if plan.coherent:
        return solve_coherent(patterns, amplitudes)
    return retrieve(patterns, Amplitudes.of(levels_dbm(fitted)))


def validate(plan: Plan, readings: Sequence[Reading], gains: np.ndarray) -> Validation:
    """Judge port gains by the held-out readings."""
    amplitudes = complex_amplitudes(readings[plan.held_out])
    detected, held_out = ~np.isnan(amplitudes), slice(-len(amplitudes), None)
    if not detected.any():
        raise no_probe()
    predicted = (plan.patterns.operator(plan.patterns.count) @ gains)[held_out]
    bounds = Amplitudes.of(levels_dbm(readings[plan.patterned]))
    if plan.coherent:
        expected, measured = predicted[detected].view(float), amplitudes[detected].view(float)
        misfit = np.abs(predicted - amplitudes)[detected] / bounds.scale
    else:
        expected, measured = np.abs(predicted[detected]), np.abs(amplitudes[detected])
        misfit = bounds[held_out].misfit(np.abs(predicted) / bounds.scale)[detected]
    residual = max(float(np.sqrt(np.mean(misfit**2))), 1e-6)
    used = bounds[: held_out.start].exact.sum() if plan.method == "patterns" else 0
    error = _relative_error(residual, len(gains) / max(used, 1), plan.coherent)
    return Validation(predicts(expected, measured), residual, error, bool(bounds.saturated.any()))


def _relative_error(residual: float, ports_a_reading: float, coherent: bool) -> float:
    """A held-out misfit is the noise plus the gains' own error, in a proportion that is known."""
    if coherent:
        return residual * min(ports_a_reading, 1) ** 0.5
    # Levels give half the equations, and show half of an error: less, as the misfit nears their own spread.
    shown = max(1 - (residual / _SPREAD_OF_LEVELS) ** 2, 0.2) / 2
    return residual * (min(2 * ports_a_reading, 1) / shown) ** 0.5


def has_mirror_image(plan: Plan, gains: np.ndarray) -> bool:
    """Whether the conjugate gains would have read the same, as they do when every pattern is real."""
    patterns = plan.patterns.operator(plan.patterns.count)
    return not plan.coherent and np.allclose(
        np.abs(patterns @ gains), np.abs(patterns @ gains.conj()), atol=0
    )


def without_needless_phases(plan: Plan, readings: Sequence[Reading], gains: np.ndarray) -> np.ndarray:
    """Real patterns barely see small phase errors, so noise invents some. Drop any that explain little."""
    axis = np.exp(0.5j * np.angle(gains @ gains))
    plain, measured = (gains / axis).real * axis, Amplitudes.of(levels_dbm(readings[plan.patterned]))
    patterns = plan.patterns.operator(plan.patterns.count) / measured.scale
    needless = misfit_rms(patterns, measured, plain) < _NO_WORSE * misfit_rms(patterns, measured, gains)
    return plain if needless else gains


def source_level(plan: Plan, readings: Sequence[Reading], gains: np.ndarray) -> SourceLevel:
    """The source's loudest stretch, where its drift was not fitted."""
    measured = Amplitudes.of(levels_dbm(readings[plan.patterned]))
    return loudest_level(
        np.abs(plan.patterns.operator(plan.patterns.count) @ gains) / measured.scale, measured
    )


def fit_chains(
    plan: Plan, readings: Sequence[Reading], gains: np.ndarray, tables: ArrayResponse, leak: float = 0.0
) -> tuple[np.ndarray, float]:
    """The gain of each chain that shares the ports, at any scale, and the fit's relative misfit.

    `leak` is the amplitude of the leakage that went with `gains`. Each chain may have as much of its own.
    """
    array, mixed = plan.device.array, readings[plan.mixes]
    if not mixed:
        return np.ones(array.rf_chains, complex), 0.0
    levels = levels_dbm(mixed)
    if np.count_nonzero(~np.isnan(levels)) < 2 * array.rf_chains:
        raise HardwareError(
            "The probe was lost while the RF chains were compared. Check it and calibrate again."
        )
    parts = [(w.digital, tables.analog_gains(array, w) @ gains) for w in plan.mixed_beams(readings)]
    drives, fields = np.array(parts).swapaxes(0, 1)
    carried = drives * fields
    measured = Amplitudes.of(levels)
    chains = (
        solve_coherent(carried, complex_amplitudes(mixed)) if plan.coherent else retrieve(carried, measured)
    )
    misfit = misfit_rms(carried, measured, chains / measured.scale)
    if not leak:
        return chains, misfit
    size = np.sqrt(np.mean(np.abs(chains) ** 2))
    columns = np.hstack([carried, drives * leak]) * size / measured.scale
    iq = np.nan_to_num(complex_amplitudes(mixed)) / measured.scale if plan.coherent else None
    return _beside_leaks(columns, Readings(measured, iq), chains / size, misfit)


def _beside_leaks(
    columns: np.ndarray, measured: Readings, chains: np.ndarray, misfit: float
) -> tuple[np.ndarray, float]:
    """Fit the chains again, with a leak for each. The unknowns of all `columns` are of about size 1."""

    def misfits(parts: np.ndarray, noise: float) -> np.ndarray:
        fields = columns @ (parts[::2] + 1j * parts[1::2])
        return np.append(measured.misfit(fields), noise * parts[2 * len(chains) :])

    parts = np.append(chains, 0 * chains).view(float)
    for _ in range(_LEAK_PASSES):
        parts = scipy.optimize.least_squares(misfits, parts, args=(misfit,)).x
        misfit = float(np.linalg.norm(misfits(parts, 0)) / np.sqrt(max(len(columns) - 2 * len(chains), 1)))
    return parts.copy().view(complex)[: len(chains)], misfit
