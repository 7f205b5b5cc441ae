import numpy as np
import pytest
from scipy.stats import f, mannwhitneyu

from beamctl.calibration.presence import chance_on_noise, is_present, stands_out


def thermal_dbm(rng, *shape):
    return 10 * np.log10(rng.exponential(size=shape)) - 90


def test_a_steady_meter_is_judged_by_the_exact_ranks():
    rng = np.random.default_rng(0)
    for high, low in ((3, 72), (8, 5), (13, 10)):
        chosen, others = rng.normal(-69.9, 0.05, high), rng.normal(-70, 0.05, low)
        exact = mannwhitneyu(chosen, others, alternative="greater", method="exact").pvalue
        assert chance_on_noise(chosen, others) == pytest.approx(exact)


def test_a_few_readings_far_apart_are_judged_by_their_ratio():
    assert chance_on_noise([-60, -60], [-85, -85]) == pytest.approx(f.sf(2 * 10**2.5, 2, 4))


@pytest.mark.parametrize(
    "meter", [lambda x: x, lambda x: 3 * np.round(x / 3), lambda x: np.where(x > -88, x, np.nan)]
)
def test_noise_passes_at_about_the_stated_rate(meter):
    levels = meter(thermal_dbm(np.random.default_rng(1), 1000, 15))
    assert sum(is_present(row[:3], row[3:], 0.01) for row in levels) <= 40


def test_one_burst_is_not_a_peer():
    assert not is_present([-50, -91, -89], thermal_dbm(np.random.default_rng(2), 30))


def test_the_luckiest_beam_of_a_sweep_does_not_stand_out_but_a_peer_does():
    sweeps = thermal_dbm(np.random.default_rng(3), 200, 72)
    assert sum(map(stands_out, sweeps)) <= 6
    sweeps[:, 5] = -75
    assert all(map(stands_out, sweeps))


def test_many_readings_of_a_steady_floor_are_not_a_peer():
    assert chance_on_noise([-90.0] * 16, [-90.0] * 60) > 0.1
