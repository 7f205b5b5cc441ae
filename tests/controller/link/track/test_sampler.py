"""The test of a meter, and the levels that follow from it, on meters of every kind."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.link.track.exchange import Sample
from beamctl.controller.link.track.sampler import Sampler
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from tests.chance import assert_rarely_fails, seeds
from tests.masts import SMALL

METERS = [
    ({}, 0.02),
    ({"lag_s": 0.05}, 0.1),
    ({"refresh_s": 0.04}, 0.09),
    ({"average_s": 0.03, "average": "exponential", "average_of": "db"}, 0.09),
    ({"average_s": 0.02, "average": "exponential", "average_of": "power"}, 0.2),
    ({"average_s": 0.06}, 0.14),
    ({"lag_s": 0.03, "refresh_s": 0.04}, 0.14),
]


def run(script, board, clock):
    on_air, applied_s, sample = None, 0.0, None
    try:
        while True:
            request = script.send(sample)
            if request.words is not on_air:
                board.apply(on_air := request.words)
                applied_s = clock.now()
            clock.sleep(max(request.at_s - clock.now(), 0))
            started_s = clock.now()
            sample = Sample(board.read_dbm(), applied_s, started_s, clock.now())
    except StopIteration as end:
        return end.value


def weakened(words, loss_db):
    return replace(words, digital=words.digital * 10 ** (-loss_db / 20))


def bench(seed, **options):
    board = SimBoard(
        SMALL, clock := ManualClock(), seed=seed, reading_s=0.01, step_db=1, jitter_db=0.3, **options
    )
    return board, clock, Sampler(0.0)


@pytest.mark.slow
@pytest.mark.parametrize(("meter", "longest_pace_s"), METERS, ids=str)
def test_after_its_test_any_meter_gives_each_beams_own_level(meter, longest_pace_s):
    def trial(seed):
        board, clock, sampler = bench(seed, snr_db=25, **meter)
        best = Device(SMALL).match(board.truth().best_weights)
        assert run(sampler.test([best, weakened(best, 12)], 0.0), board, clock)
        losses_db = np.random.default_rng(seed).uniform(0, 12, 20)
        levels_dbm = [run(sampler.read_level(weakened(best, loss_db)), board, clock) for loss_db in losses_db]
        assert np.std(levels_dbm + losses_db) < 1.5 and sampler.pace_s < longest_pace_s

    assert_rarely_fails(trial, runs=20, allowed=3)


def test_noise_seldom_passes_for_a_meter_that_follows_the_beam():
    def trial(seed):
        board, clock, sampler = bench(seed, channel="none")
        words = Device(SMALL).match(np.ones(SMALL.ports))
        assert not run(sampler.test([words, weakened(words, 12)], 0.0), board, clock)

    assert_rarely_fails(trial, runs=30, allowed=3)


@pytest.mark.slow
def test_a_lag_is_never_claimed_to_be_longer_than_the_test_that_shows_it():
    """Wind moves the level on a sidelobe by many dB, as smoothly as a slow meter would."""
    lengths = []
    for seed in seeds(150):
        board, clock, sampler = bench(seed, snr_db=35, wind_deg=8, wind_hz=2, nlos_paths=0)
        phases = np.random.default_rng(seed).random((4, SMALL.ports))
        run(
            sampler.test([Device(SMALL).match(np.exp(2j * np.pi * row)) for row in phases], 0.0), board, clock
        )
        lengths.append(sampler.response.settle_s / clock.now())
    assert max(lengths) < 0.4
