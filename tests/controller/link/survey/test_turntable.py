"""Waiting, travel and stopping, on a table that moves on a simulated clock."""

import numpy as np
import pytest

from beamctl.controller.link.survey.mount import Mount
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.core.errors import HardwareError, InputError, Terminated


class Table:
    """Its own clock too. `path` gives the azimuth from the goal and the seconds since the command."""

    def __init__(self, path):
        self.path, self.time_s, self.commands = path, 0.0, []

    def now(self):
        return self.time_s

    def sleep(self, duration_s):
        self.time_s += duration_s

    def move_to(self, azimuth_deg, elevation_deg):
        self.commands.append(azimuth_deg)

    def position_deg(self):
        return self.path(self.commands[0], self.time_s), 0.0

    def stop(self):
        self.commands.append("stop")


def turned(driver, azimuth_deg=30.0, **settings):
    return Turntable(driver, PositionerSettings(**settings), driver, print).face(np.array([azimuth_deg, 0]))


def test_a_move_ends_only_when_the_ringing_has():
    table = Table(
        lambda goal, t: min(6 * t, goal) if t < 5 else goal + 2 * np.exp(5 - t) * np.sin(8 * (t - 5))
    )
    assert turned(table, settle_s=1)[0] == pytest.approx(30, abs=0.2)
    assert 7.5 < table.time_s < 12 and table.commands == [30]


def test_a_table_that_says_it_is_still_before_it_starts_is_waited_for():
    table = Table(lambda goal, t: goal * (t > 2))
    table.is_moving = lambda: False
    assert turned(table)[0] == 30 and table.time_s > 2


def fail_with(error):
    def path(goal, t):
        if t > 1:
            raise error
        return t

    return path


@pytest.mark.parametrize(
    ("path", "error", "words"),
    [
        (lambda goal, t: min(6 * t, 12), HardwareError, "snagged"),
        (lambda goal, t: -6 * t, HardwareError, "moving away"),
        (lambda goal, t: np.nan, HardwareError, "two angles"),
        (fail_with(OSError("unplugged")), HardwareError, "unplugged"),
        (fail_with(KeyboardInterrupt()), KeyboardInterrupt, None),
        (fail_with(Terminated(143)), Terminated, None),
    ],
)
def test_whatever_ends_a_move_stops_the_table(path, error, words):
    table = Table(path)
    with pytest.raises(error, match=words):
        turned(table)
    assert table.commands == [30, "stop"] and table.time_s < 8


def test_the_travel_is_the_tighter_of_the_tables_and_the_users():
    table = Table(lambda goal, t: goal)
    table.limits_deg = lambda: ((0, 200), (0, 0))
    placed = {"zero_deg": (180, 0), "signs": (-1, 1), "azimuth_limits_deg": (120, 300)}
    for azimuth_deg in (61, -21):
        with pytest.raises(InputError, match="120° to 200°"):
            turned(table, azimuth_deg, **placed)
    assert turned(table, 60, **placed)[0] == 60 and table.commands == [120]


@pytest.mark.parametrize("elevation_on_top", [False, True])
def test_a_mount_gives_back_the_direction(elevation_on_top):
    mount = Mount((180, 10), (-1, 1), elevation_on_top)
    directions_deg = np.random.default_rng(0).uniform([-179, -80], [179, 80], (100, 2))
    assert mount.direction_deg(mount.table_deg(directions_deg)) == pytest.approx(directions_deg)
