"""From a plan's readings to a calibration: the probe taken out, dead ports marked, doubts put in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import get_args

import numpy as np

from beamctl.calibration.ports.joint.families import Effect
from beamctl.calibration.ports.joint.findings import DB_A_NEPER, Finding
from beamctl.calibration.ports.port_errors import run_gains, typical_gain
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.calibration.ports.source_level import SourceLevel
from beamctl.calibration.ports.views import PortGains, View, combine
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate import fit
from beamctl.controller.link.calibrate.learning import Learned, learn
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.calibrate.probe import (
    Misplacement,
    absolute_level,
    level_notes,
    misplaced,
    polarization_powers,
    probe_channel,
)
from beamctl.controller.link.calibrate.result import Calibration, beam_loss_db
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.rig import Reading
from beamctl.core.errors import HardwareError, NoLinkError
from beamctl.drivers.contract.array import ArraySpec

_DEAD_CHAIN = 0.15
_WELL_REACHED = 0.15
# A drift of this many standard errors of the mean level could pass unseen.
_UNSEEN_DRIFT_SIGMAS = 3.0
_NOTABLE_SCATTER_DEG = 30.0
_NOTABLE_LOSS_DB, _NOTABLE_IMBALANCE_DB, _POOR_CHAIN_FIT = 0.1, 3.0, 0.25
_MIRROR_NOTE = (
    "With 1-bit shifters, levels cannot tell the ports' phases from their mirror image. Aligned beams "
    "are as strong either way, but angles may be mirrored: check once against a known direction."
)
_LOG_LEVEL_NOTE = (
    "A log does not say how hard the array was driven. The absolute level holds only if its strongest beam "
    "was at the power limit."
)
_UNSETTLED_NOTE = (
    "The source had not settled, so the absolute level is the loudest that it reached, with a wider "
    "uncertainty. Let it warm up, and calibrate again."
)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The gain from each port to the probe with its standard error (ports,), and each chain's gain.

    `gains` are in √mW, with the chains driven by `feed` (rf_chains,) and the shifters at a gain of 1.
    `residual` is the readings' relative misfit. If `mirrored`, the conjugate gains would fit as well.
    `tables` replaces the device's states and attenuators. `ample` readings would learn more.
    """

    gains: np.ndarray
    std: np.ndarray
    chains: np.ndarray
    feed: np.ndarray
    residual: float
    method: str
    readings: int
    held_out: int = 0
    coherent: bool = False
    mirrored: bool = False
    saturated: bool = False
    chain_misfit: float = 0.0
    source: SourceLevel = field(default_factory=SourceLevel)
    tables: ArrayResponse | None = None
    effects: Mapping[str, Finding] = field(default_factory=dict)
    ample: int | None = None


def conclude(
    plan: Plan, probe: CalibrationSettings, readings: Sequence[Reading], earlier: Sequence[View] = ()
) -> Calibration:
    gains = fit.fit_ports(plan, readings)
    real_patterns = fit.has_mirror_image(plan, gains)
    learned, effects = (None, {}) if real_patterns or plan.method == "rev" else learn(plan, readings, gains)
    if learned:
        fitted = _with_effects(plan, readings, learned)
    else:
        fitted = _ports_alone(plan, probe, readings, gains, real_patterns)
    ample = None if plan.coded else plan.ample
    return calibration_from(plan.device, probe, replace(fitted, effects=effects, ample=ample), earlier)


def _with_effects(plan: Plan, readings: Sequence[Reading], learned: Learned) -> Fitted:
    _require_both_polarizations(plan.device.array, learned.gains, learned.std[0])
    chains, chain_misfit = fit.fit_chains(plan, readings, learned.gains, learned.response, learned.leak)
    return Fitted(
        learned.gains,
        learned.std,
        chains,
        plan.feed(readings),
        learned.residual,
        plan.method,
        plan.total,
        learned.held_out,
        plan.coherent,
        saturated=learned.saturated,
        chain_misfit=chain_misfit,
        source=learned.source,
        tables=learned.response,
    )


def _ports_alone(
    plan: Plan,
    probe: CalibrationSettings,
    readings: Sequence[Reading],
    gains: np.ndarray,
    real_patterns: bool,
) -> Fitted:
    array = plan.device.array
    if real_patterns:
        gains = fit.without_needless_phases(plan, readings, gains)
    validation = fit.validate(plan, readings, gains)
    if not validation.predictive:
        raise fit.no_probe()
    std = np.full(array.ports, validation.error * np.sqrt(np.mean(np.abs(gains) ** 2)))
    _require_both_polarizations(array, gains, std[0])
    images = [gains, gains.conj()] if real_patterns else [gains]
    # Digital phases tell the two images apart. Failing those, the smaller errors are the likelier.
    mirrored = real_patterns and (plan.device.fixed_drive or array.rf_chains == 1)
    if mirrored:
        images = [max(images, key=lambda image: abs(image @ probe_channel(array, probe)))]
    gains, chains, chain_misfit = min(
        ((image, *fit.fit_chains(plan, readings, image, plan.device.response)) for image in images),
        key=lambda found: found[2],
    )
    return Fitted(
        gains,
        std,
        chains,
        plan.feed(readings),
        validation.residual,
        plan.method,
        plan.total,
        plan.held_out.stop - plan.held_out.start,
        plan.coherent,
        mirrored,
        validation.saturated,
        chain_misfit,
        fit.source_level(plan, readings, gains) if plan.method == "patterns" else SourceLevel(),
    )


def calibration_from(
    device: Device, probe: CalibrationSettings, fitted: Fitted, earlier: Sequence[View] = ()
) -> Calibration:
    """`earlier` views are combined with this one, which replaces any from the same direction."""
    array = device.array
    through = probe_channel(array, probe).conj()
    gains, reach = fitted.gains / through, np.abs(through) / np.abs(through).max()
    unit = typical_gain(gains[reach >= _WELL_REACHED]) * np.exp(1j * np.angle(gains @ reach**2))
    view = View((probe.azimuth_deg, probe.elevation_deg), gains / unit, fitted.std / np.abs(through * unit))
    views = (*(other for other in earlier if other.direction_deg != view.direction_deg), view)
    runs = array.wired.argmax(axis=0)
    ports = combine(views, 2 * runs + np.arange(array.ports) // array.elements)
    doubts = list(_doubts(array, view, reach, fitted))
    elsewhere = Misplacement() if fitted.mirrored else misplaced(array, probe, view.gains * reach**2)
    doubts += elsewhere.doubts
    response = _response(array, fitted.tables or device.response, ports.gains, fitted.chains)
    level = _level(
        array, probe, fitted, through * response.ports * ((fitted.feed * response.chains) @ array.wired)
    )
    confirmed = fitted.effects.get("attenuator_table") == Finding("dropped")
    if level and confirmed and response.attenuators is None:
        # They were tested and do what is stated, so a limit on EIRP may count on all of their loss.
        response = replace(response, attenuators=response.attenuator_gains(array).astype(complex))
    notes = [*doubts, *[_MIRROR_NOTE] * fitted.mirrored, *level_notes(array, probe)]
    notes += [_LOG_LEVEL_NOTE] * bool(level and fitted.method == "log")
    notes += [_UNSETTLED_NOTE] * bool(level and not fitted.source.settled)
    if fitted.ample and array.attenuator_bits and response.attenuators is None:
        notes.append(
            "The attenuators were not measured, so tapers and nulls take them to be exact and to leave the "
            f"phase alone. Patterns with --readings {fitted.ample} would learn what their codes do."
        )
    return Calibration(
        array=array,
        response=replace(response, level=level),
        probe=probe,
        gains_std=np.minimum(np.hypot(ports.std, np.sqrt(2) * elsewhere.error), 1),
        method=fitted.method,
        coherent=fitted.coherent,
        readings=fitted.readings,
        held_out=fitted.held_out,
        residual_db=float(20 * np.log10(fitted.residual)),
        notes=(*notes, *_limits(ports, len(views))),
        doubts=tuple(doubts),
        views=views,
        weak_ports=tuple(np.flatnonzero(ports.weak).tolist()),
        effects={name: Finding("untested") for name in _effects_of(array)} | dict(fitted.effects),
        ample_readings=fitted.ample,
        suggested_distance_m=elsewhere.distance_m,
    )


def _effects_of(array: ArraySpec) -> list[str]:
    return [name for name in get_args(Effect) if array.attenuator_bits or name != "attenuator_table"]


def _level(
    array: ArraySpec, probe: CalibrationSettings, fitted: Fitted, modelled: np.ndarray
) -> AbsoluteLevel | None:
    """`modelled` is what the response makes of `fitted.gains`, at its own scale.

    Equal norms give the best beam toward the probe its true level, and no other beam more.
    """
    size = np.linalg.norm(fitted.gains)
    spread = np.linalg.norm(fitted.std) / size
    # Noise adds to the norm, and where chains share the ports each is known from a few readings only.
    errors = [spread / np.sqrt(2 * array.ports), spread**2 / 2, fitted.chain_misfit / 2]
    errors.append(_UNSEEN_DRIFT_SIGMAS * fitted.residual / np.sqrt(fitted.readings))
    std_db = np.hypot(DB_A_NEPER * np.linalg.norm(errors), fitted.source.std_db)
    amplitude = size / np.linalg.norm(modelled) * 10 ** (fitted.source.level_db / 20)
    return absolute_level(array, probe, float(amplitude), float(std_db))


def _limits(ports: PortGains, views: int) -> Iterator[str]:
    if ports.weak.any() and views == 1:
        yield (
            "Some ports are weak toward the probe, and may be strong elsewhere, so they stay in use. For "
            "beams far from the probe, calibrate from other directions too, with --add."
        )
    if ports.scatter_deg > _NOTABLE_SCATTER_DEG:
        yield (
            f"The ports' phases differ by {ports.scatter_deg:.0f}° RMS between these directions, so no one "
            "calibration fits them all. Check the probe's angles, or measure array.patterns with "
            "`beamctl pattern`."
        )


def _require_both_polarizations(array: ArraySpec, gains: np.ndarray, std: float) -> None:
    powers = polarization_powers(array, gains)
    if powers.min() < min(3 * std**2 + 0.01 * powers.max(), 0.25 * powers.max()):
        raise NoLinkError(
            f"The probe hears the {'VH'[powers.argmax()]} ports but not the {'VH'[powers.argmin()]} ports, "
            "so no calibration was made. Turn the probe to 45° slant. If it is there, check the feed of "
            "that polarization."
        )


def _response(
    array: ArraySpec, tables: ArrayResponse, ports: np.ndarray, chains: np.ndarray
) -> ArrayResponse:
    if array.wiring == "sub-array":
        chains = run_gains(ports, array.rf_chains)
        ports = ports / (chains @ array.wired)
    elif (silent := np.abs(chains) < _DEAD_CHAIN * np.abs(chains).max()).any():
        raise HardwareError(
            f"RF chain {silent.argmax()} (counted from 0) is dead or very weak, "
            "so no calibration was made. Check its source and cable, and array.rf_chains."
        )
    chains = chains * np.exp(-1j * np.angle(chains[0])) / np.sqrt(np.mean(np.abs(chains) ** 2))
    return ArrayResponse(ports / abs(run_gains(ports, 1)[0]), chains, tables.states, tables.attenuators)


def _doubts(array: ArraySpec, view: View, reach: np.ndarray, fitted: Fitted) -> Iterator[str]:
    if fitted.saturated:
        yield "The strongest patterns saturated the meter. Attenuate its input for a closer calibration."
    if (loss_db := beam_loss_db(view.std * reach)) > _NOTABLE_LOSS_DB:
        yield (
            f"The readings fit loosely, which may cost beams {loss_db:.1f} dB and hide dead ports. Raise the "
            "probe's level, take more --readings, or give the shifters' measured calibration.states."
        )
    elif fitted.chain_misfit > _POOR_CHAIN_FIT:
        yield "The RF chains' gains fit loosely. Check that the chains share one clock and hold their phases."
    powers_db = 10 * np.log10(
        polarization_powers(array, view.gains * reach) / polarization_powers(array, reach)
    )
    if np.ptp(powers_db) > _NOTABLE_IMBALANCE_DB:
        yield (
            f"The {'VH'[powers_db.argmin()]} ports are {np.ptp(powers_db):.1f} dB weaker than the others. "
            "Unless the array is like that, the probe is not at the slant that was given."
        )
