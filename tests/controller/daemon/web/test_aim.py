from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.node.states import State
from beamctl.controller.daemon.web.aim import aim_in_words, aim_of

LINK = NodeStatus(State.TRACKING, level_dbm=-50.0, direction_deg=(0.0, 0.0))


def aim(azimuth_deg, elevation_deg, **tables):
    return aim_of(Config(**tables), replace(LINK, direction_deg=(azimuth_deg, elevation_deg)))


def test_the_bracket_turns_toward_the_peer_and_gains_the_scan_loss():
    found = aim(45, -45, daemon={"scan_loss_exponent": 1})
    assert (found.turn_left_deg, found.tilt_up_deg) == (45, -45)
    assert (found.off_boresight_deg, found.gain_db) == pytest.approx((60, 3.01), abs=0.01)


def test_the_gain_comes_from_the_arrays_patterns_where_it_has_them(tmp_path):
    rows = [
        f"0,{azimuth},{elevation},{np.cos(np.radians(azimuth)) ** 2:.6f},0,0,0"
        for azimuth in range(-90, 91, 5)
        for elevation in range(-90, 91, 15)
    ]
    (tmp_path / "patterns.csv").write_text("\n".join(["port,az_deg,el_deg,v_re,v_im,h_re,h_im", *rows]))
    array = {"patterns": tmp_path / "patterns.csv", "polarizations": 1, "rf_chains": 1}
    assert aim(45, 0, array=array).gain_db == pytest.approx(6.0, abs=0.2)


@pytest.mark.parametrize(
    ("direction", "warning"),
    [((45, 0), None), ((-45, 30), "near the scan"), ((65, 0), "beyond the scan"), ((0, -42), "in elevation")],
)
def test_it_warns_near_a_limit(direction, warning):
    said = aim(*direction).warning
    assert said is None if warning is None else warning in said


@pytest.mark.parametrize("change", [{"state": State.HELD}, {"state": State.DEGRADED}, {"level_dbm": None}])
def test_a_beam_that_may_not_be_on_the_peer_gives_no_advice(change):
    assert aim_of(Config(), replace(LINK, **change)) is None


def test_in_a_blockage_the_advice_is_for_the_direct_path():
    blocked = replace(LINK, state=State.DEGRADED, direction_deg=(-30.0, 3.0), peer_deg=(10.0, 0.0))
    assert aim_of(Config(), blocked).turn_left_deg == 10


def on_boresight(error_deg):
    """At half a wavelength's spacing, ψ is π·sin of the angle."""
    psi_std = np.pi * np.sin(np.radians(error_deg))
    return replace(LINK, paths=(PathEstimate(np.zeros(2), np.ones(2), (psi_std, psi_std)),))


def test_an_arrays_range_is_two_standard_errors_and_a_close_one_is_given_as_one_figure():
    found = aim_of(Config(), on_boresight(0.5))
    assert found.turn_left_range_deg == found.tilt_up_range_deg == pytest.approx((-1, 1))
    assert aim_in_words(found) == "0° off boresight, which costs 0.0 dB."


def test_a_single_row_cannot_tell_the_elevation():
    found = aim_of(Config(array={"rows": 1}), on_boresight(0.4))
    assert found.tilt_up_range_deg == (-90, 90)
    assert aim_in_words(found).endswith("between -1° and +1°, and its elevation is not measured.")


@pytest.mark.parametrize(
    ("bounds_deg", "words"),
    [((-9.4, 9.4), "between -10° and +10°"), ((37.5, 90), "+37° or more"), ((-90, -37.5), "-37° or less")],
)
def test_fixed_beams_give_the_range_that_the_peer_may_be_in(bounds_deg, words):
    found = aim_of(Config(), replace(LINK, peer_bounds_deg=(bounds_deg, (-4, 4))))
    assert found.turn_left_range_deg == bounds_deg and f"azimuth is {words}," in aim_in_words(found)
