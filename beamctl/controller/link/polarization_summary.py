"""A polarization as a JSON object, and that object in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beamctl.calibration.polarization import ellipse_deg, stokes, unroll, zeta_ratio
from beamctl.controller.link.settings import LinkSettings

_LARGEST_RATIO_DB = 60.0
_LINEAR_ABOVE_DB, _CIRCULAR_BELOW_DB = 20.0, 1.0


def polarization_json(jones: np.ndarray, link: LinkSettings, std_deg: float = 0.0) -> dict[str, Any] | None:
    """The state of a Jones vector (V, H) of any scale, or None for an array with one polarization.

    `std_deg` is the RMS angle to the true Jones vector. `zeta` is None unless `link` has χ and φ.
    """
    if len(jones) == 1:
        return None
    jones = jones * np.exp(-1j * np.angle(jones[0])) / np.linalg.norm(jones)
    tilt_deg, ellipticity_deg = ellipse_deg(jones)
    return {
        "jones": [[float(part.real), float(part.imag)] for part in jones],
        "stokes": stokes(jones).tolist(),
        "tilt_deg": tilt_deg,
        "ellipticity_deg": ellipticity_deg,
        "axial_ratio_db": abs(_ratio_db(np.tan(np.radians(ellipticity_deg)))),
        "std_deg": float(std_deg),
        "zeta": _zeta_json(jones, link, std_deg),
    }


def polarization_fields(state: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    """Labelled lines for people, from `polarization_json`'s object: the polarization, and ζ if known."""
    if state is None:
        return [("Polarization", "V, the array's only one")]
    tilt, sense = f"{state['tilt_deg']:+.1f}° from V", "leads" if state["ellipticity_deg"] > 0 else "lags"
    if state["axial_ratio_db"] > _LINEAR_ABOVE_DB:
        text = f"linear, {tilt}"
    elif state["axial_ratio_db"] < _CIRCULAR_BELOW_DB:
        text = f"circular, H {sense}"
    else:
        text = f"elliptical, {tilt}, axial ratio {state['axial_ratio_db']:.1f} dB, H {sense}"
    fields = [("Polarization", text + (f" (± {state['std_deg']:.1f}°)" if state["std_deg"] else ""))]
    if zeta := state["zeta"]:
        size = f"{zeta['ratio_db']:+.2f} ± {zeta['ratio_std_db']:.2f} dB"
        fields.append(("ζhv / ζvv", f"{size} at {zeta['phase_deg']:+.1f} ± {zeta['phase_std_deg']:.1f}°"))
    return fields


def _ratio_db(ratio: complex) -> float:
    return float(np.clip(20 * np.log10(abs(ratio) + 1e-300), -_LARGEST_RATIO_DB, _LARGEST_RATIO_DB))


def _zeta_json(jones: np.ndarray, link: LinkSettings, std_deg: float) -> dict[str, float] | None:
    if link.chi is None or link.phi_deg is None:
        return None
    ratio = zeta_ratio(jones, link.chi, link.phi_deg)
    # Half of the error's variance moves the ratio's size, and half its phase.
    relative_std = np.radians(std_deg) / np.sqrt(2) / max(abs(unroll(jones, link.phi_deg).prod()), 1e-9)
    return {
        "ratio_db": _ratio_db(ratio),
        "phase_deg": float(np.degrees(np.angle(ratio))),
        "ratio_std_db": float(min(20 / np.log(10) * relative_std, _LARGEST_RATIO_DB)),
        "phase_std_deg": float(min(np.degrees(relative_std), 180.0)),
    }
