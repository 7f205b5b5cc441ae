"""The probe: the channel to it, the absolute level that it gives, and signs that it stood elsewhere."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import direction_deg, spatial_frequency
from beamctl.calibration.aperture.near_field import (
    far_field_distance_m,
    near_field_factors,
    path_loss_db,
    wavelength_m,
)
from beamctl.calibration.ports.curvature import curved_as_from_m
from beamctl.calibration.ports.port_errors import phase_ramp
from beamctl.calibration.ports.response import AbsoluteLevel
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

# A polarization that the probe is within this of being crossed with is too weak to measure.
_WEAKEST_SLANT_DEG = 10.0
# Seen from the probe, the corner of the array may be this far off axis before a horn's pattern tapers it.
_WIDEST_VIEW_DEG = 15.0
# An element's gain is taken to fall as the cosine off boresight. A smaller fall than this is not mentioned.
_NOTABLE_SCAN_LOSS_DB = 0.2


class Misplacement(NamedTuple):
    """`distance_m` is what the phases suggest, and `error` the RMS phase in radians that it would undo."""

    doubts: tuple[str, ...] = ()
    distance_m: float | None = None
    error: float = 0.0


def probe_channel(array: ArraySpec, probe: CalibrationSettings) -> np.ndarray:
    """The channel h from a perfect array to the probe, shape (ports,). An unusable probe is refused."""
    aperture, psi = aperture_of(array), _psi(array, probe)
    if not aperture.covers(psi):
        raise InputError("The probe's direction is outside array.patterns. Put the probe within them.")
    channel = aperture.channel(psi, _jones(probe) if array.polarizations == 2 else [1.0])
    powers = polarization_powers(array, channel)
    if powers.min() < 0.999 * np.tan(np.radians(_WEAKEST_SLANT_DEG)) ** 2 * powers.max():
        raise InputError(
            f"A probe at {probe.slant_deg:g}° slant hears only one polarization, and both are needed to "
            f"relate V to H. Turn it {'to' if aperture.plain else 'by'} 45°, and set --slant or "
            "calibration.slant_deg to match."
        )
    _check_range(array, probe)
    return (channel + 1e-9 * (channel == 0)) * _near(array, probe, probe.distance_m).conj()


def polarization_powers(array: ArraySpec, gains: np.ndarray) -> np.ndarray:
    return (np.abs(gains.reshape(array.polarizations, -1)) ** 2).mean(axis=1)


def absolute_level(
    array: ArraySpec, probe: CalibrationSettings, amplitude: float, std_db: float
) -> AbsoluteLevel | None:
    """From the `amplitude` in √mW that the meter reads when hᴴw is 1, by the Friis equation."""
    if probe.distance_m is None or probe.probe_gain_dbi is None:
        return None
    between_db = probe.probe_gain_dbi - probe.cable_loss_db - path_loss_db(array, probe.distance_m)
    eirp_dbm = 20 * np.log10(amplitude / _polarization_match(array, probe)) - between_db
    std_db = np.hypot(std_db, _unknown_scan_loss_db(array, probe))
    return AbsoluteLevel(float(eirp_dbm), float(std_db))


def level_notes(array: ArraySpec, probe: CalibrationSettings) -> Iterator[str]:
    """What the user should know of the distance and the level that were given."""
    if probe.distance_m is None:
        return
    if (view_deg := np.degrees(np.arctan(_radius_m(array) / probe.distance_m))) > _WIDEST_VIEW_DEG:
        yield (
            f"From {probe.distance_m:g} m the probe sees the array's edge {view_deg:.0f}° off its axis. "
            "Its own pattern there is taken for weak ports: use a probe with a wide beam, or move it back."
        )
    if probe.probe_gain_dbi is None:
        if probe.cable_loss_db:
            yield "calibration.cable_loss_db was not used. For absolute levels, give probe_gain_dbi too."
    elif (loss_db := _unknown_scan_loss_db(array, probe)) > _NOTABLE_SCAN_LOSS_DB:
        yield (
            f"The level was measured off boresight, where real elements may have {loss_db:.1f} dB less gain "
            "than straight ahead. Its uncertainty includes that; a probe at boresight avoids it."
        )


def misplaced(array: ArraySpec, probe: CalibrationSettings, gains: np.ndarray) -> Misplacement:
    """Doubts of the probe's place, from the ports' errors `gains`."""
    doubts, error = [], 0.0
    assumed = _near(array, probe, probe.distance_m)
    if found := curved_as_from_m(array, gains * assumed, probe.distance_m, *_angles_deg(probe)):
        bend = _near(array, probe, found if np.isfinite(found) else None) / assumed
        error, gains = _phase_rms(bend), gains / bend
        place = f"{found:.2g} m away" if np.isfinite(found) else "far away"
        given = "" if probe.distance_m is None else f", and not {probe.distance_m:g} m"
        doubts.append(
            f"The phases curve as if the probe stood {place}{given}. If it does, measure its distance and "
            f"calibrate again with calibration.distance_m; otherwise the ports are off by "
            f"{np.degrees(error):.0f}° RMS in the far field, which widens beams and fills nulls."
        )
    if (ramp := phase_ramp(array, gains)) is not None:
        psi = _psi(array, probe) - ramp
        psi = (psi + np.pi) % (2 * np.pi) - np.pi if aperture_of(array).periodic else psi
        azimuth_deg, elevation_deg = direction_deg(array, psi)
        doubts.append(
            f"The phases slope as if the probe stood at azimuth {azimuth_deg:+.0f}°, elevation "
            f"{elevation_deg:+.0f}°. If it does, calibrate again with --azimuth and --elevation; otherwise "
            "every angle will be off by that much."
        )
    return Misplacement(tuple(doubts), found if found and np.isfinite(found) else None, error)


def far_field_error_deg(array: ArraySpec, probe: CalibrationSettings) -> float:
    """The RMS phase error of taking a probe at 2D²/λ to be far away. It falls as 1 / distance."""
    distance_m = far_field_distance_m(array)
    return float(np.degrees(_phase_rms(_near(array, probe, distance_m)))) if distance_m else 0.0


def _check_range(array: ArraySpec, probe: CalibrationSettings) -> None:
    if probe.distance_m is None and probe.probe_gain_dbi is not None:
        raise InputError(
            "calibration.probe_gain_dbi gives absolute levels only with the probe's distance. Add "
            "calibration.distance_m, or remove the gain."
        )
    nearest_m = _radius_m(array) + wavelength_m(array)
    if probe.distance_m is not None and probe.distance_m < nearest_m:
        raise InputError(
            f"calibration.distance_m is {probe.distance_m:g} m, which puts the probe among the elements. "
            f"Move it well beyond {nearest_m:.2g} m, and check array.frequency."
        )
    crossed = _polarization_match(array, probe) < np.sin(np.radians(_WEAKEST_SLANT_DEG))
    if probe.probe_gain_dbi is not None and crossed:
        raise InputError(
            f"A probe at {probe.slant_deg:g}° slant is crossed with this array, so it gives no level. "
            "Turn it to the array's polarization, and leave out --slant and calibration.slant_deg."
        )


def _polarization_match(array: ArraySpec, probe: CalibrationSettings) -> float:
    """The share of the field that the probe takes, where h does not say. With one polarization, the probe is
    taken to match it unless a slant is given.
    """
    if array.polarizations == 2 or "slant_deg" not in probe.model_fields_set:
        return 1.0
    aperture, psi = aperture_of(array), _psi(array, probe)
    taken = np.linalg.norm(_jones(probe) @ aperture.radiation(psi))
    return float(taken / (np.linalg.norm(aperture.response(psi)) + 1e-300))


def _unknown_scan_loss_db(array: ArraySpec, probe: CalibrationSettings) -> float:
    cosine = np.cos(np.radians(_angles_deg(probe))).prod()
    return float(-10 * np.log10(max(cosine, 0.1))) if aperture_of(array).plain else 0.0


def _phase_rms(factors: np.ndarray) -> float:
    return float(np.angle(factors * factors.sum().conj()).std())


def _radius_m(array: ArraySpec) -> float:
    return float(np.sqrt(far_field_distance_m(array) * wavelength_m(array) / 8))


def _near(array: ArraySpec, probe: CalibrationSettings, distance_m: float | None) -> np.ndarray:
    return near_field_factors(array, distance_m, *_angles_deg(probe))


def _angles_deg(probe: CalibrationSettings) -> tuple[float, float]:
    return probe.azimuth_deg, probe.elevation_deg


def _psi(array: ArraySpec, probe: CalibrationSettings) -> np.ndarray:
    return spatial_frequency(array, *_angles_deg(probe))


def _jones(probe: CalibrationSettings) -> np.ndarray:
    slant = np.radians(probe.slant_deg)
    return np.array([np.cos(slant), np.sin(slant)])
