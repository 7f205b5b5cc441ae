"""From a plan's readings to a calibration: the probe taken out, dead ports marked, doubts put in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg, polarize, spatial_frequency, steering
from beamctl.calibration.ports.port_errors import dead_ports, phase_ramp, run_gains, typical_gain
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.link.calibrate import fit
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.calibrate.result import Calibration, beam_loss_db
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.rig import Reading
from beamctl.core.errors import HardwareError, InputError, NoLinkError
from beamctl.drivers.contract.array import ArraySpec

_WEAKEST_SLANT_DEG = 10.0
_DEAD_CHAIN = 0.15
_NOTABLE_LOSS_DB, _NOTABLE_IMBALANCE_DB, _POOR_CHAIN_FIT = 0.1, 3.0, 0.25
_MIRROR_NOTE = (
    "With 1-bit shifters, levels cannot tell the ports' phases from their mirror image. Aligned beams "
    "are as strong either way, but angles may be mirrored: check once against a known direction."
)


def probe_channel(array: ArraySpec, probe: CalibrationSettings) -> np.ndarray:
    """The channel h from a perfect array to the probe, shape (ports,)."""
    slant, jones = np.radians(probe.slant_deg), np.ones(1)
    if array.polarizations == 2:
        if not _WEAKEST_SLANT_DEG <= abs(probe.slant_deg) <= 90 - _WEAKEST_SLANT_DEG:
            raise InputError(
                f"A probe at {probe.slant_deg:g}° slant hears only one polarization, and both are needed to "
                "relate V to H. Turn it to 45°, and set --slant or calibration.slant_deg to match."
            )
        jones = np.array([np.cos(slant), np.sin(slant)])
    return polarize(steering(array, spatial_frequency(array, probe.azimuth_deg, probe.elevation_deg)), jones)


def conclude(plan: Plan, probe: CalibrationSettings, readings: Sequence[Reading]) -> Calibration:
    array = plan.device.array
    through = probe_channel(array, probe).conj()
    fitted = fit.fit_ports(plan, readings)
    if real_patterns := fit.has_mirror_image(plan, fitted):
        fitted = fit.without_needless_phases(plan, readings, fitted)
    validation = fit.validate(plan, readings, fitted)
    if not validation.predictive:
        raise fit.no_probe()
    fitted_std = validation.error * np.sqrt(np.mean(np.abs(fitted) ** 2))
    _require_both_polarizations(array, fitted, fitted_std)
    images = [fitted, fitted.conj()] if real_patterns else [fitted]
    # Digital phases tell the two images apart. Failing those, the smaller errors are the likelier.
    mirrored = real_patterns and (plan.device.fixed_drive or array.rf_chains == 1)
    if mirrored:
        images = [max(images, key=lambda image: abs((image / through).sum()))]
    fitted, chains, chain_misfit = min(
        ((image, *fit.fit_chains(plan, readings, image)) for image in images), key=lambda found: found[2]
    )
    gains = fitted / through
    unit = typical_gain(gains) * np.exp(1j * np.angle(gains.sum()))
    gains, gains_std = gains / unit, fitted_std / np.abs(through * unit)
    notes = [*_doubts(array, gains, gains_std, validation, chain_misfit), *[_MIRROR_NOTE] * mirrored]
    if not mirrored:
        notes += _misplaced_probe(array, probe, gains)
    return Calibration(
        array=array,
        response=_response(plan, gains * ~dead_ports(gains, gains_std), chains),
        probe=probe,
        gains_std=gains_std,
        method=plan.method,
        coherent=plan.coherent,
        readings=plan.total,
        held_out=plan.held_out.stop - plan.held_out.start,
        residual_db=float(20 * np.log10(validation.residual)),
        notes=tuple(notes),
    )


def _polarization_powers(array: ArraySpec, gains: np.ndarray) -> np.ndarray:
    return (np.abs(gains.reshape(array.polarizations, -1)) ** 2).mean(axis=1)


def _require_both_polarizations(array: ArraySpec, gains: np.ndarray, std: float) -> None:
    powers = _polarization_powers(array, gains)
    if powers.min() < min(3 * std**2 + 0.01 * powers.max(), 0.25 * powers.max()):
        raise NoLinkError(
            f"The probe hears the {'VH'[powers.argmax()]} ports but not the {'VH'[powers.argmin()]} ports, "
            "so no calibration was made. Turn the probe to 45° slant. If it is there, check the feed of "
            "that polarization."
        )


def _response(plan: Plan, ports: np.ndarray, chains: np.ndarray) -> ArrayResponse:
    array = plan.device.array
    if array.wiring == "sub-array":
        chains = run_gains(ports, array.rf_chains)
        ports = ports / (chains @ array.wired)
    elif (silent := np.abs(chains) < _DEAD_CHAIN * np.abs(chains).max()).any():
        raise HardwareError(
            f"RF chain {silent.argmax()} (counted from 0) is dead or very weak, "
            "so no calibration was made. Check its source and cable, and array.rf_chains."
        )
    chains = chains * np.exp(-1j * np.angle(chains[0])) / np.sqrt(np.mean(np.abs(chains) ** 2))
    return ArrayResponse(ports / abs(run_gains(ports, 1)[0]), chains, plan.device.response.states)


def _misplaced_probe(array: ArraySpec, probe: CalibrationSettings, gains: np.ndarray) -> Iterator[str]:
    if (ramp := phase_ramp(array, gains)) is not None:
        psi = spatial_frequency(array, probe.azimuth_deg, probe.elevation_deg) - ramp
        azimuth_deg, elevation_deg = direction_deg(array, (psi + np.pi) % (2 * np.pi) - np.pi)
        yield (
            f"The phases slope as if the probe stood at azimuth {azimuth_deg:+.0f}°, elevation "
            f"{elevation_deg:+.0f}°. If it does, calibrate again with --azimuth and --elevation; otherwise "
            "every angle will be off by that much."
        )


def _doubts(
    array: ArraySpec,
    gains: np.ndarray,
    gains_std: np.ndarray,
    validation: fit.Validation,
    chain_misfit: float,
) -> Iterator[str]:
    if validation.saturated:
        yield "The strongest patterns saturated the meter. Attenuate its input for a closer calibration."
    if (loss_db := beam_loss_db(gains_std)) > _NOTABLE_LOSS_DB:
        yield (
            f"The readings fit loosely, which may cost beams {loss_db:.1f} dB and hide dead ports. Raise the "
            "probe's level, take more --readings, or give the shifters' measured calibration.states."
        )
    elif chain_misfit > _POOR_CHAIN_FIT:
        yield "The RF chains' gains fit loosely. Check that the chains share one clock and hold their phases."
    powers_db = 10 * np.log10(_polarization_powers(array, gains))
    if np.ptp(powers_db) > _NOTABLE_IMBALANCE_DB:
        yield (
            f"The {'VH'[powers_db.argmin()]} ports are {np.ptp(powers_db):.1f} dB weaker than the others. "
            "Unless the array is like that, the probe is not at the slant that was given."
        )
