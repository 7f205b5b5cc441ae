"""The polarization that a path carries best, from pilots, and the ways to state it.

A pilot sent with the Jones vector p = (V, H) is received as gᴴp, so the path's gains g are also the
best polarization to send. The paper's u = b·R(φ)·[ρ_pv, ρ_ph] is g, normalized.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.amplitudes import Amplitudes

FEWEST_PILOTS = 4
UNKNOWN_STD_DEG = 45.0

_SLANTS_FIRST = np.array([[1, 1], [1, -1], [1, 1j], [2**0.5, 0], [1, -1j], [0, 2**0.5]]) / 2**0.5
_PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


@dataclass(frozen=True, eq=False)
class PolarizationEstimate:
    """`gains` (2,) in √mW, up to a common phase unless the pilots were coherent.

    `std_deg` is the RMS angle between the estimated and the true Jones vector. An error of ε costs cos²ε.
    """

    gains: np.ndarray
    std_deg: float

    @property
    def jones(self) -> np.ndarray:
        return self.gains / np.linalg.norm(self.gains)


def pilot_polarizations(count: int) -> np.ndarray:
    """Unit Jones vectors that cover the Poincaré sphere evenly, shape (count, 2).

    The first six are the two slants, then circular and V, then their opposites. Each further six are
    those turned on the sphere, so that a stepped meter does not repeat its rounding errors.
    """
    sets = []
    for index in range(-(-count // len(_SLANTS_FIRST))):
        turn = index * _GOLDEN_ANGLE
        roll = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        sets.append(_SLANTS_FIRST * [1, np.exp(1j * index)] @ roll)
    return np.concatenate(sets)[:count]


def stokes(jones: np.ndarray) -> np.ndarray:
    """S1 (V less H), S2 (+45° less -45°) and S3 (H leading less H lagging) of (..., 2); shape (..., 3)."""
    return np.einsum("...i,kij,...j->...k", jones.conj(), _PAULI, jones).real


def ellipse_deg(jones: np.ndarray) -> tuple[float, float]:
    """The tilt from V toward H, and the ellipticity angle: 0 is linear, and ±45 circular."""
    s1, s2, s3 = stokes(jones)
    return float(np.degrees(np.arctan2(s2, s1)) / 2), float(np.degrees(np.arctan2(s3, np.hypot(s1, s2))) / 2)


def unroll(jones: np.ndarray, phi_deg: float) -> np.ndarray:
    """R(φ)ᵀ·jones: the paper's [ρ_pv, ρ_ph], up to a common factor."""
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return np.array([[cos, sin], [-sin, cos]]) @ jones


def zeta_ratio(jones: np.ndarray, chi: float, phi_deg: float) -> complex:
    """ζ^hv / ζ^vv, which is all that pilots without an absolute reference can tell of ζ."""
    along, across = unroll(jones, phi_deg)
    return complex(across / (along or 1e-150) / np.sqrt(chi))


def estimate_coherent(pilots: np.ndarray, iq: np.ndarray) -> PolarizationEstimate:
    """Least squares on the amplitudes `iq` (n,) of two or more `pilots` (n, 2)."""
    gains = np.linalg.lstsq(pilots, iq)[0].conj()
    misfit = pilots @ gains.conj() - iq
    slopes = pilots @ _tangents(gains).conj()
    std_deg = _angle_std_deg(np.vstack([slopes.real, slopes.imag]), np.r_[misfit.real, misfit.imag])
    return PolarizationEstimate(gains, std_deg)


def estimate_from_power(pilots: np.ndarray, levels_dbm: np.ndarray) -> PolarizationEstimate:
    """Fit the levels (n,) of four or more `pilots` (n, 2). NaN is a pilot too weak to be detected.

    Power is linear in the Stokes parameters, which gives a start. Least squares on amplitudes then
    approaches maximum likelihood, since thermal noise adds the same variance to every amplitude.
    """
    from scipy.optimize import least_squares

    detected = ~np.isnan(levels_dbm)
    if detected.sum() >= 2 * FEWEST_PILOTS:
        # A reading may also go missing at random, so it is taken as weak only when others are scarce.
        pilots, levels_dbm = pilots[detected], levels_dbm[detected]
    measured = Amplitudes.of(levels_dbm)

    def misfit(parts: np.ndarray, noise: float) -> np.ndarray:
        return measured.misfit(np.hypot(np.abs(pilots @ parts.view(complex).conj()), noise))

    design = np.column_stack([(np.abs(pilots) ** 2).sum(axis=1), stokes(pilots)]) / 2
    total, *parameters = np.linalg.lstsq(design, (measured.values * ~measured.at_most) ** 2)[0]
    start = np.linalg.eigh(np.tensordot(parameters, _PAULI, 1))[1][:, -1] * np.sqrt(max(total, 0.1))
    fit = least_squares(misfit, np.ascontiguousarray(start).view(float), args=(0.0,))
    # Noise lifts the weakest amplitudes, by about its own RMS.
    noise = np.sqrt(2 * fit.fun @ fit.fun / max(len(pilots) - 3, 1))
    fit = least_squares(misfit, fit.x, args=(noise,))
    gains = fit.x.view(complex)
    # A common phase changes no level, so that direction is left out.
    tangents = _tangents(gains)[:, :3]
    slopes = fit.jac @ np.ascontiguousarray(tangents.T).view(float).T
    used = slopes.any(axis=1)
    return PolarizationEstimate(gains * measured.scale, _angle_std_deg(slopes[used], fit.fun[used]))


def _tangents(gains: np.ndarray) -> np.ndarray:
    """Changes of `gains`, as columns: two turns of one radian, then its level and its common phase."""
    across = np.array([-gains[1], gains[0]]).conj()
    return np.column_stack([across, 1j * across, gains, 1j * gains])


def _angle_std_deg(slopes: np.ndarray, misfit: np.ndarray) -> float:
    """The standard error along the first two columns of a fit's Jacobian, from the scatter about the fit."""
    spare = len(misfit) - slopes.shape[1]
    if spare < 1 or np.linalg.matrix_rank(slopes, rtol=1e-4) < slopes.shape[1]:
        return UNKNOWN_STD_DEG
    covariance = np.linalg.inv(slopes.T @ slopes) * (misfit @ misfit) / spare
    return min(float(np.degrees(np.sqrt(covariance[:2, :2].trace()))), UNKNOWN_STD_DEG)
