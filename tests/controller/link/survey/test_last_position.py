"""A table is moved only when its position can be believed, and rotators' habits are allowed for."""

import itertools

import numpy as np
import pytest

from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.controller.storage.table_position import TablePosition
from beamctl.core.errors import HardwareError
from beamctl.core.folders import state_folder


class Shaft:
    """Its own clock too. It turns at 20° a second to `sought` of a goal, and reads `shown` of its angle."""

    def __init__(self, angle=0.0, shown=lambda angle: angle, sought=lambda goal: goal, tilt=0.0):
        self.angle = self.goal = angle
        self.shown, self.sought, self.tilt = shown, sought, tilt
        self.origin, self.time_s, self.goals, self.passed, self.fails_at = 0.0, 0.0, [], [angle], None

    def now(self):
        return self.time_s

    def sleep(self, duration_s):
        self.time_s += duration_s
        self.angle += np.clip(self.goal - self.angle, -20 * duration_s, 20 * duration_s)
        self.passed.append(self.angle)

    def move_to(self, azimuth_deg, elevation_deg):
        self.goals.append(azimuth_deg)
        self.goal = self.origin + self.sought(azimuth_deg)

    def position_deg(self):
        if self.fails_at is not None and abs(self.angle) > self.fails_at:
            self.fails_at = None
            raise KeyboardInterrupt
        return self.shown(self.angle - self.origin), self.tilt

    def stop(self):
        self.goal = self.angle

    def reset(self):
        self.origin = self.goal = self.angle


def opened(shaft, **settings):
    return Turntable(shaft, PositionerSettings(**settings), shaft, print, TablePosition("a table"))


def face(table, *azimuths_deg):
    return [table.face(np.array([azimuth_deg, 0.0]))[0] for azimuth_deg in azimuths_deg]


def left_at_rest(shaft):
    face(opened(shaft), -60)


def left_on_its_way_from_zero(shaft):
    shaft.fails_at = 40
    with pytest.raises(KeyboardInterrupt):
        face(opened(shaft), -90)


def left_by_a_finished_run(shaft):
    face(table := opened(shaft, zero_deg=(45, 0)), 0)
    table.finish()


@pytest.mark.parametrize("leave", [left_at_rest, left_on_its_way_from_zero, left_by_a_finished_run])
def test_a_table_that_was_reset_between_runs_is_not_moved_until_it_is_trusted(leave):
    leave(shaft := Shaft())
    shaft.reset()
    for _ in range(2):
        with pytest.raises(HardwareError, match=r"lost its zero.*--trust-position"):
            face(opened(shaft), -90)
    assert len(shaft.goals) == 1
    opened(shaft := Shaft()).find(trusted=True)
    assert face(opened(shaft), -90) == [-90]


@pytest.mark.parametrize("leave", [left_at_rest, left_on_its_way_from_zero, left_by_a_finished_run])
def test_a_table_that_kept_its_zero_goes_on(leave):
    leave(shaft := Shaft())
    assert face(opened(shaft), 10) == [10]


def test_a_table_may_be_turned_by_others_only_after_a_finished_run_or_if_it_is_absolute():
    left_at_rest(Shaft())
    with pytest.raises(HardwareError, match=r"left at azimuth -60.0°.*now reads azimuth 25.0°"):
        face(opened(Shaft(25)), 0)
    assert face(opened(Shaft(), absolute=True), 10) == [10]
    left_by_a_finished_run(Shaft(10))
    assert face(opened(Shaft(-25)), 0) == [0]


def test_a_reset_between_two_stops_ends_the_run():
    face(table := opened(shaft := Shaft()), -80)
    shaft.reset()
    with pytest.raises(HardwareError, match="lost its zero"):
        face(table, -70)
    assert shaft.goals == [-80]


def test_an_unfinished_run_with_no_record_or_a_damaged_one_is_doubted():
    with pytest.raises(HardwareError, match="run was interrupted"):
        opened(Shaft()).find(interrupted=True)
    opened(Shaft(-30)).find(interrupted=True)
    (record,) = (state_folder() / "tables").iterdir()
    record.write_text(record.read_text()[:-20])
    with pytest.raises(HardwareError, match="cannot be read"):
        opened(Shaft(-30)).find()


@pytest.mark.parametrize(
    ("angle", "settings"), [(140, {"azimuth_limits_deg": (-90, 90)}), (200, {}), (350, {})]
)
def test_a_table_that_reads_beyond_its_cables_is_not_moved(angle, settings):
    shaft = Shaft(angle)
    shaft.limits_deg = lambda: ((0, 450), (0, 0))
    with pytest.raises(HardwareError, match="cables should not let it be"):
        face(opened(shaft, **settings), 10)
    assert not shaft.goals


@pytest.mark.parametrize(
    ("shown", "zero_deg"), [(lambda angle: angle % 360, 0), (lambda angle: (angle + 180) % 360 - 180, 180)]
)
def test_a_reading_that_wraps_is_followed(shown, zero_deg):
    shaft, asked = Shaft(zero_deg - 3, shown), [-170, -10, 0, 10, 170]
    table = opened(shaft, zero_deg=(zero_deg, 0), azimuth_limits_deg=(zero_deg - 170, zero_deg + 170))
    assert face(table, *asked) == pytest.approx(asked)


def test_a_table_that_sets_off_the_long_way_round_is_stopped():
    shaft = Shaft(shown=lambda angle: angle % 360, sought=lambda goal: goal % 360)
    with pytest.raises(HardwareError, match="moving away"):
        face(opened(shaft), -10)
    assert max(shaft.passed) < 8 and shaft.goal == shaft.angle


@pytest.mark.parametrize("tilt", [7.0, 180.0, np.nan])
def test_the_reading_of_an_absent_axis_is_ignored(tilt):
    table = opened(Shaft(tilt=tilt), elevation_limits_deg=(0, 0))
    assert table.face(np.array([20.0, 0.0])).tolist() == [20, 0]


def test_a_table_of_whole_degrees_is_recognized_but_a_snag_is_not_taken_for_one():
    table = opened(shaft := Shaft(sought=np.floor))
    assert face(table, 1.8, 3.6, -2.2) == [2, 4, -2] and shaft.goals == [1.8, 2, 4, -2]
    with pytest.raises(HardwareError, match="snagged"):
        face(opened(Shaft(-2, sought=lambda goal: min(goal, 12))), 12.8)


@pytest.mark.parametrize("jitter_deg", [(0, 1), (-1, 0, 1), (-0.3, 0.1, 0.25, -0.15, 0.1)])
def test_a_reading_that_jitters_at_rest_is_accepted_at_the_goal_and_not_short_of_it(jitter_deg):
    jitter = itertools.cycle(jitter_deg)
    table = opened(shaft := Shaft(shown=lambda angle: round(angle) + next(jitter)))
    for azimuth_deg in (20, 30, -10):
        assert (
            face(table, azimuth_deg) == pytest.approx([azimuth_deg], abs=0.1) and shaft.angle == azimuth_deg
        )
    shaft.sought = lambda goal: goal - 3
    with pytest.raises(HardwareError, match="snagged"):
        face(table, 10)


def test_coarse_goals_stay_within_the_travel_and_are_noted():
    table = opened(Shaft(sought=lambda goal: goal // 5 * 5), resolution_deg=5, azimuth_limits_deg=(-44, 44))
    assert face(table, -44, 8, 44) == [-40, 10, 40]
    assert "up to 4.0° from" in table.notes[0]


def test_a_table_with_no_position_is_waited_for_and_doubted_after_an_interruption():
    shaft = Shaft(70)
    shaft.position_deg = None
    table = opened(shaft, speed_deg_per_s=20)
    for azimuth_deg in (-80, -70, 30):
        assert face(table, azimuth_deg) == [azimuth_deg] == [shaft.angle]
    assert "timed" in table.notes[0]
    with pytest.raises(HardwareError, match="cannot say where it is"):
        opened(shaft, speed_deg_per_s=20).find()
    table.finish()
    assert face(opened(shaft, speed_deg_per_s=20), 5) == [5]
