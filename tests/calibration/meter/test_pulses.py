import numpy as np
import pytest

from beamctl.calibration.meter.pulses import PulseFit
from beamctl.calibration.meter.response import MeterResponse

LEARNED = MeterResponse(delay_s=0.2, settle_s=1.2)
SPANS_S, TIMES_S = np.array([[0.6, 0.9], [2.0, 2.3]]), np.arange(0.025, 3.6, 0.05)
HEIGHTS_DB = np.array([-0.4, -1.6])


def fitted(fit, rng, delay_s=0.2, wind_db=0.0, noise_db=0.2):
    """The error of a - b in one pair, and the error that is stated for it."""
    shown = (SPANS_S[:, :1] + delay_s < TIMES_S) & (SPANS_S[:, 1:] + delay_s >= TIMES_S)
    wind = wind_db * np.sin(np.outer(TIMES_S, rng.uniform(1, 3, 4)) + rng.uniform(0, 7, 4)).sum(axis=1)
    levels_dbm = -60 + HEIGHTS_DB @ shown + wind + noise_db * rng.normal(size=len(TIMES_S))
    heights_db, error_db = fit.heights_db(TIMES_S, levels_dbm, SPANS_S, -HEIGHTS_DB.mean())
    return np.diff(heights_db - HEIGHTS_DB)[0], np.sqrt(2) * error_db


@pytest.mark.parametrize("wind_db", [0, 1])
def test_pulses_are_read_through_wind_as_large_as_they_are_with_an_honest_error(wind_db):
    fit, rng = PulseFit(LEARNED), np.random.default_rng(0)
    errors_db, stated_db = np.array([fitted(fit, rng, wind_db=wind_db) for _ in range(40)]).T
    assert np.sqrt(np.mean(errors_db**2)) < 0.25
    assert 0.5 < np.std(errors_db / stated_db) < 1.5


def test_a_wrong_delay_is_corrected_and_the_wait_is_then_known():
    fit, rng = PulseFit(LEARNED), np.random.default_rng(1)
    assert fit.longest_lag_s == np.inf and fit.unsure_s > 1
    errors_db = [fitted(fit, rng, delay_s=0.5)[0] for _ in range(20)]
    assert np.abs(errors_db[5:]).max() < 0.4
    assert 0.5 < fit.longest_lag_s < 0.9 and fit.unsure_s < 0.15
