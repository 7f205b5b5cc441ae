"""What the radio reports when its level steps."""

import numpy as np
import pytest

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

ONE = ArraySpec(columns=1, rows=1, polarizations=1, rf_chains=1)
CLEAN = {"channel": "chamber", "probe_deg": 0, "snr_db": 150, "noise_dbm": -150, "step_db": 0}


def beam(level_dbm):
    zero = np.zeros((1, 1), int)
    return Words(zero, zero, ONE.wired, np.array([10 ** (level_dbm / 20) + 0j]))


def after_a_step(count, gap_s=0.1, **options):
    """Readings after the level has fallen from 0 to -20 dBm."""
    board = SimBoard(ONE, clock := ManualClock(), **CLEAN | {"reading_s": gap_s} | options)
    board.apply(beam(0))
    clock.sleep(100.01)
    board.apply(beam(-20))
    return [board.read_dbm() for _ in range(count)]


@pytest.mark.parametrize(
    ("options", "levels_dbm"),
    [
        ({}, [-20] * 5),
        ({"lag_s": 0.25}, [0, 0, -20, -20, -20]),
        ({"average_s": 0.4}, [-5, -10, -15, -20, -20]),
        ({"average_s": 0.2, "lag_s": 0.15}, [0, -5, -15, -20, -20]),
        ({"average_s": 0.2, "average_of": "power"}, [-2.967, -20, -20, -20, -20]),
        ({"average_s": 0.2, "average": "exponential"}, 20 * np.expm1(-np.arange(1, 6) / 2)),
        ({"refresh_s": 0.25}, [0, 0, -20, -20, -20]),
        ({"refresh_s": 0.25, "average_s": 1}, [0, 0, -4.8, -4.8, -9.8]),
    ],
)
def test_a_step_shows_late(options, levels_dbm):
    assert after_a_step(5, **options) == pytest.approx(levels_dbm, abs=0.002)


def test_a_held_figure_keeps_its_noise():
    assert len(set(after_a_step(39, refresh_s=1, jitter_db=1))) == 4


def test_a_late_meter_shows_the_weather_of_the_past():
    blockage = {"kind": "blockage", "at_s": 101, "loss_db": 10}
    assert after_a_step(4, 1, lag_s=2.5, events=[blockage]) == pytest.approx([0, 0, -20, -30], abs=0.002)


def test_power_control_steps_toward_its_target_within_its_range():
    control = {"power_control_db": 3, "power_target_dbm": -1.5, "power_step_db": 1}
    assert after_a_step(6, 1, **control) == pytest.approx([-20, -19, -18, -17, -17, -17], abs=0.002)
    assert after_a_step(3, 1, **control, lag_s=1.005) == pytest.approx([-1, -20, -19], abs=0.002)


def test_a_lost_lock_takes_time_to_return():
    board = SimBoard(ONE, ManualClock(), **CLEAN, reading_s=0.4, lock_dbm=-10, relock_s=1)
    heard = []
    for level_dbm in (0, -20, 0, 0, 0):
        board.apply(beam(level_dbm))
        heard.append(board.read_dbm() is not None)
    assert heard == [True, False, False, False, True]
