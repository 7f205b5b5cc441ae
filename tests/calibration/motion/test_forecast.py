import numpy as np
import pytest

from beamctl.calibration.motion.forecast import MAST, SHAPE, Forecast

NOISE = 0.1


def wind(rng, size, hz):
    rates, phases = 2 * np.pi * hz * np.exp(0.1 * rng.normal(size=16)), rng.uniform(0, 7, 16)
    return lambda time_s: size * np.sin(rates * time_s + phases).sum() / np.sqrt(8)


def mean_square_error(motion, interval_s, rng, count=160, wild=0.0):
    """Of forecasts for an instant before the next measurement, over the second half."""
    forecast, time_s, errors = Forecast(MAST, 0.0), 0.0, []
    forecast.doubt(0.08)
    for _ in range(count):
        wait_s = interval_s * rng.uniform(0.6, 1.4)
        then_s, time_s = time_s + wait_s * rng.random(), time_s + wait_s
        errors.append(forecast.over(then_s, 0) - motion(then_s))
        error = rng.choice([-1, 1]) if rng.random() < wild else NOISE * rng.normal()
        forecast.update(time_s, 0.004, motion(time_s) + error, NOISE**2)
    return np.mean(np.square(errors[count // 2 :]))


@pytest.mark.parametrize(
    ("size", "hz", "interval_s", "most"),
    [(0.3, 0.4, 0.15, 0.25), (0.3, 3, 0.05, 0.35), (0.3, 3, 4, 1.25), (0.05, 1, 0.15, 1.5)],
    ids=["sway", "flutter", "too quick to follow", "too small to matter"],
)
def test_it_follows_what_it_can_predict_and_sits_on_the_mean_of_the_rest(size, hz, interval_s, most):
    rng = np.random.default_rng(0)
    errors = [mean_square_error(wind(rng, size, hz), interval_s, rng) for _ in range(2)]
    assert np.mean(errors) < most * size**2


@pytest.mark.parametrize("rate", [0, 0.002, 0.03])
def test_it_learns_a_creep_and_shrugs_off_wild_measurements(rate):
    error = mean_square_error(lambda time_s: rate * time_s, 2, np.random.default_rng(1), wild=0.04)
    assert error < NOISE**2 * (1 if rate else 0.2)


def test_a_beam_that_must_serve_for_many_swings_is_put_on_the_mean():
    forecast = Forecast(MAST, 0.0)
    for time_s in np.arange(1, 81) / 20:
        forecast.update(time_s, 0.002, 0.2 + 0.5 * np.cos(2 * np.pi * time_s), NOISE**2)
    assert forecast.over(4, 0.02) == pytest.approx(0.7, abs=0.1)
    assert forecast.over(4, 3.3) == pytest.approx(0.2, abs=0.1)


@pytest.mark.parametrize(("jump", "most"), [(0.0, 0.03), (0.5, 0.1)])
def test_a_doubt_lets_a_jump_in_and_keeps_noise_out(jump, most):
    rng, errors = np.random.default_rng(0), []
    for _ in range(12):
        forecast = Forecast(SHAPE, 0.0)
        forecast.doubt(0.1, chance=0.1)
        for time_s in (1, 2, 3):
            forecast.update(time_s, 0.004, jump + NOISE * rng.normal(), NOISE**2)
        errors.append(forecast.mean(3) - jump)
    assert np.sqrt(np.mean(np.square(errors))) < most
