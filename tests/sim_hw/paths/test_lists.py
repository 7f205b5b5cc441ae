"""Path lists at one end and at two: their levels, their notes and their keys."""

import numpy as np
import pytest

from beamctl import ArraySpec, InputError, open_bench
from beamctl.controller.design.device import Device
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

LINE = ArraySpec(columns=4, rows=1, rf_chains=1, phase_bits=12)
ONE_END = "az_deg,el_deg,v_re,v_im,h_re,h_im"
TWO_ENDS = f"{ONE_END},arrival_az_deg,arrival_el_deg,v_to_h_re,v_to_h_im,h_to_h_re,h_to_h_im"


def listed(folder, *lines):
    (folder / "paths.csv").write_text("\n".join(lines))
    return {"channel": "paths", "paths": folder / "paths.csv"}


def two_boards(folder, a, b=None):
    shared = {"clock": ManualClock(), "air": folder / "air", "step_db": 0}
    return SimBoard(LINE, **shared | a), SimBoard(LINE, end="b", **shared | (b or {}))


def toward(azimuth_deg, v, h):
    """The channel h of one path, for the matched beam."""
    lefts = np.array([0.75, 0.25, -0.25, -0.75])
    return np.kron([v, h], np.exp(-2j * np.pi * lefts * np.sin(np.radians(azimuth_deg))))


def test_the_scaling_and_the_paths_behind_the_array_are_noted_once(tmp_path, caplog):
    keys = listed(tmp_path, ONE_END, "10,0,3e-5,0,0,0", "170,0,0,1e-5,0,0")
    for _ in range(2):
        assert SimBoard(LINE, **keys).truth().best_power == pytest.approx(4)
    behind, scaled = caplog.messages
    assert "1 of the 2 paths of link 0, with 10.0% of its power, lies behind" in behind
    assert "path gain of link 0 is -90.5 dB" in scaled and "absolute_levels" in scaled


def test_a_list_that_needs_nothing_done_to_it_gets_no_note(tmp_path, caplog):
    SimBoard(LINE, **listed(tmp_path, TWO_ENDS, "10,0,0.6,0,0.8,0,20,0,1,0,0,0"))
    assert not caplog.messages


def test_angles_from_the_zenith_and_unused_keys_are_noted(tmp_path, caplog):
    SimBoard(LINE, azimuth_deg=20, **listed(tmp_path, ONE_END, "10,85,1,0,0,0", "20,100,1,0,0,0"))
    assert "from the zenith" in caplog.text and "azimuth_deg and elevation_deg are not used" in caplog.text


def test_absolute_levels_follow_the_link_budget_and_are_opt_in(tmp_path):
    keys = listed(tmp_path, ONE_END, "0,0,1e-4,0,0,0") | {"drive_dbm": 20, "noise_dbm": -150, "snr_db": 100}

    def level_dbm(**more):
        board = keys | more | {"paths": str(keys["paths"]), "step_db": 0}
        with open_bench({"array": {"columns": 4, "rows": 1, "polarizations": 1}, "board": board}) as bench:
            return bench.steer(0)["level_dbm"]

    assert level_dbm(absolute_levels=True) == pytest.approx(20 - 80 + 6.02, abs=0.01)
    assert level_dbm() == pytest.approx(-150 + 100 + 6.02, abs=0.01)


def test_turning_the_array_brings_a_path_round_from_behind(tmp_path):
    board = SimBoard(LINE, orientation_deg=(150, 0, 0), **listed(tmp_path, ONE_END, "170,0,1,0,0,0"))
    assert board.truth().gains == pytest.approx(toward(20, 1, 0).conj())


def test_a_missing_carrier_phase_is_added_from_the_delays(tmp_path):
    keys = listed(tmp_path, f"{ONE_END},delay_ns", f"0,0,1,0,0,0,{100.25 / 28}")
    assert SimBoard(LINE, carrier_phase="missing", **keys).truth().gains[0] == pytest.approx(-1j)
    with pytest.raises(InputError, match="no delay_ns"):
        SimBoard(LINE, carrier_phase="missing", **listed(tmp_path, ONE_END, "0,0,1,0,0,0"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel": "paths", "paths": "x.csv", "absolute_levels": True}, "needs drive_dbm"),
        ({"absolute_levels": True, "drive_dbm": 0}, 'are for channel = "paths"'),
        ({"orientation_deg": [0, 0, 0]}, "orientation_deg needs"),
        ({"channel": "cdl-d", "orientation_deg": [0, 0, 0], "azimuth_deg": 3}, "remove azimuth_deg"),
        ({"channel": "chamber", "air": "air"}, "two ends cannot share"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(keys, message):
    with pytest.raises(InputError, match=message), open_bench({"board": keys}):
        pass


def test_two_ends_share_a_list_and_each_sees_its_own_side_of_it(tmp_path):
    # End a's V reaches end b's H, and nothing else couples. The second path is behind end b.
    keys = listed(tmp_path, TWO_ENDS, "20,0,0,0,0,0,-35,0,1e-4,0,0,0", "0,0,0,0,0,0,120,0,1,0,0,0")
    budget = {"absolute_levels": True, "drive_dbm": 10, "noise_dbm": -150}
    a, b = two_boards(tmp_path, keys | budget, {"noise_dbm": -160, "snr_db": 3})
    device = Device(LINE.model_copy(update={"switches": True}))
    for board, channel in ((a, toward(20, 1, 0)), (b, toward(-35, 0, 1))):
        board.play(device.match(channel))
    assert a.truth().rays.angles_deg[0, 0] == 20 and b.truth().rays.angles_deg[0, 0] == -35
    assert [a.read_dbm(), b.read_dbm()] == pytest.approx([10 - 80 + 12.04] * 2, abs=0.01)
    assert a.pair_loss_db() == pytest.approx(0, abs=0.01)
    b.play(device.match(toward(-35, 1, 0)))
    assert a.pair_loss_db() > 80


def test_the_far_end_finds_a_list_that_was_named_from_another_folder(tmp_path, monkeypatch):
    listed(tmp_path, TWO_ENDS, "20,0,1,0,0,0,-35,0,0,0,1,0")
    monkeypatch.chdir(tmp_path)
    _, b = two_boards(tmp_path, {"channel": "paths", "paths": "paths.csv"}, {"orientation_deg": (-30, 0, 0)})
    monkeypatch.chdir(tmp_path / "air")
    assert b.truth().rays.angles_deg[0] == pytest.approx([-5, 0])


def test_two_ends_share_a_cdl_both_ways_and_end_bs_own_channel_is_noted(tmp_path, caplog):
    a, b = two_boards(
        tmp_path, {"channel": "cdl-d", "azimuth_deg": 10}, {"channel": "cdl-e", "azimuth_deg": -25}
    )
    for board, azimuth_deg in ((a, 10), (b, -25)):
        board.play(Device(LINE).match(toward(azimuth_deg, 1, 1j)))
        assert board.truth().rays.angles_deg[0, 0] == pytest.approx(azimuth_deg)
    assert a.truth().response(a.words) == pytest.approx(b.truth().response(b.words))
    assert len(b.truth().rays.gains) == 261 and "end a's is used" in caplog.text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((ONE_END, "0,0,1,0,0,0"), "no arrival_az_deg or arrival_el_deg"),
        ((f"{ONE_END},arrival_az_deg,arrival_el_deg,h_to_h_re", "0,0,1,0,0,0,0,0,1"), "all four columns"),
    ],
)
def test_two_ends_refuse_a_list_that_lacks_the_far_end_as_they_open(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        SimBoard(LINE, air=tmp_path, **listed(tmp_path, *lines))
