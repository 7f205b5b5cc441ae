import numpy as np
import pytest
from scipy.special import i0e, i1e

from beamctl.calibration import polarization
from beamctl.calibration.polarization import estimate_coherent, estimate_from_power, pilot_polarizations
from beamctl.sim_hw.channel import complex_normal

PILOTS = pilot_polarizations(18)
JONES = np.array([np.cos(0.6), np.sin(0.6) * np.exp(0.9j)])


def angle_deg(one, other):
    return np.degrees(np.arccos(min(abs(np.vdot(one, other)), 1)))


def levels(iq):
    return 20 * np.log10(np.abs(iq))


def rice_information(amplitude):
    """Fisher information on the amplitude of a signal in unit noise, from its magnitude alone."""
    r = np.linspace(max(amplitude - 6, 0), amplitude + 6, 2001)
    density = 2 * r * np.exp(-((r - amplitude) ** 2)) * i0e(2 * r * amplitude)
    score = 2 * r * i1e(2 * r * amplitude) / i0e(2 * r * amplitude) - 2 * amplitude
    return np.trapezoid(density * score**2, r)


def bound_deg(amplitude, coherent):
    """The Cramér-Rao bound on the RMS angle, with level and common phase unknown."""

    def received(theta, alpha, level, phase):
        return (
            PILOTS
            @ (
                level * np.exp(1j * phase) * np.array([np.cos(theta), np.sin(theta) * np.exp(1j * alpha)])
            ).conj()
        )

    point = np.array([0.6, 0.9, amplitude, 0])
    mean = received(*point)
    moved = np.array([received(*(point + 1e-6 * step)) for step in np.eye(4)])
    if coherent:
        slopes = (moved - mean) / 1e-6
        information = 2 * (slopes.conj() @ slopes.T).real
    else:
        slopes = (np.abs(moved[:3]) - np.abs(mean)) / 1e-6
        information = slopes * [rice_information(a) for a in np.abs(mean)] @ slopes.T
    covariance = np.linalg.inv(information)
    return np.degrees(np.sqrt(covariance[0, 0] + covariance[1, 1] * (np.sin(1.2) / 2) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("snr_db", [5, 10, 20, 40])
def test_the_error_meets_the_cramer_rao_bound_and_is_reported(snr_db, coherent):
    rng, amplitude = np.random.default_rng(snr_db), 10 ** (snr_db / 20)
    errors, reported = [], []
    for _ in range(150):
        iq = amplitude * PILOTS @ JONES.conj() + complex_normal(rng, len(PILOTS))
        found = estimate_coherent(PILOTS, iq) if coherent else estimate_from_power(PILOTS, levels(iq))
        errors.append(angle_deg(found.jones, JONES))
        reported.append(found.std_deg)
    rms = np.sqrt(np.mean(np.square(errors)))
    assert 0.88 < rms / bound_deg(amplitude, coherent) < 1.15
    assert 0.8 < np.sqrt(np.mean(np.square(reported))) / rms < 1.2


def test_two_coherent_pilots_or_four_levels_are_enough():
    for gains in complex_normal(np.random.default_rng(0), 20, 2):
        iq = PILOTS @ gains.conj()
        two = estimate_coherent(PILOTS[:2], iq[:2])
        assert np.allclose(two.gains, gains)
        assert two.std_deg == polarization.UNKNOWN_STD_DEG
        four = estimate_from_power(PILOTS[:4], levels(iq[:4]))
        assert abs(np.vdot(four.gains, gains)) == pytest.approx(np.vdot(gains, gains).real, rel=1e-5)


@pytest.mark.parametrize(("lowest", "highest", "below"), [(-4, 0, np.nan), (-4, 0, -4), (-99, -3, 0)])
def test_missing_floored_and_saturated_levels_do_not_bias_it(lowest, highest, below):
    exact = levels(PILOTS @ JONES.conj())
    found = estimate_from_power(PILOTS, np.where(exact < lowest, below, np.minimum(exact, highest)))
    assert angle_deg(found.jones, JONES) < 0.5


def test_pilots_in_one_polarization_leave_it_unknown():
    pilots = np.tile([1.0 + 0j, 0], (8, 1))
    assert estimate_from_power(pilots, np.linspace(-1, 1, 8)).std_deg == polarization.UNKNOWN_STD_DEG


@pytest.mark.parametrize(
    ("jones", "parameters", "ellipse"),
    [
        ([1, 0], [1, 0, 0], (0, 0)),
        ([0, 1], [-1, 0, 0], (90, 0)),
        ([0.6, -0.6], [0, -0.72, 0], (-45, 0)),
        ([2, 1j], [3, 0, 4], (0, 26.565)),
    ],
)
def test_stokes_parameters_and_ellipse(jones, parameters, ellipse):
    assert polarization.stokes(np.array(jones)) == pytest.approx(parameters)
    assert polarization.ellipse_deg(np.array(jones)) == pytest.approx(ellipse, abs=1e-3)
