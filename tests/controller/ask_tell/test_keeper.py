import numpy as np
import pytest

import beamctl
from tests.controller.ask_tell.hardware import LINE, Hardware, fixed_beams

STEERED = {"array": LINE, "tracking": {"check_s": 0.1}}
SITE = {"azimuth_deg": 10, "elevation_deg": 0, "snr_db": 25, "reading_s": 0.02}
KNOCK = {"kind": "knock", "at_s": 20, "turn_deg": [20, 0]}


def serve(keeper, hardware, until_s, waits=True, missing=lambda: False):
    while hardware.clock.now() < until_s:
        hardware.play(keeper.ask())
        hardware.clock.sleep(keeper.wait_s * waits)
        level_dbm = hardware.board.read_dbm()
        keeper.tell(None if missing() else level_dbm)


def mends_a_knock(tables, seed, lag_s=0.0, waits=True, missing_share=0.0):
    hardware = Hardware(tables, seed=seed, events=[KNOCK], lag_s=lag_s, **SITE)
    keeper, rng = beamctl.Keeper(tables, clock=hardware.clock.now), np.random.default_rng(seed)
    assert keeper.words is None and keeper.status["state"] == "acquiring"
    for until_s in range(KNOCK["at_s"] + 5, 150, 5):
        serve(keeper, hardware, until_s, waits, lambda: rng.random() < missing_share)
        if keeper.status["state"] == "tracking" and hardware.loss_db(keeper.words) < 1.5:
            break
    else:
        return False
    assert "acquired" in [event["kind"] for event in keeper.take_events()] and keeper.take_events() == []
    return abs(keeper.status["beam"]["azimuth_deg"] - 30) < 5


def test_it_finds_the_peer_and_mends_a_knock(tmp_path):
    for tables in (STEERED, fixed_beams(tmp_path) | {"tracking": STEERED["tracking"]}):
        assert sum(mends_a_knock(tables, seed) for seed in range(4)) >= 3


@pytest.mark.slow
@pytest.mark.parametrize("quirk", [{"waits": False}, {"lag_s": 0.04}, {"missing_share": 0.05}], ids=str)
def test_so_it_does_for_a_caller_that_never_waits_or_reads_late_or_loses_readings(quirk):
    assert sum(mends_a_knock(STEERED, seed, **quirk) for seed in range(10)) >= 8


def test_a_link_that_falls_silent_is_not_called_tracking():
    hardware = Hardware(STEERED, **SITE)
    keeper = beamctl.Keeper(STEERED, clock=hardware.clock.now)
    serve(keeper, hardware, 5)
    assert keeper.status["level_dbm"] > -90
    serve(keeper, hardware, 8, missing=lambda: True)
    assert (keeper.status["state"], keeper.status["level_dbm"]) == ("recovering", None)
    assert hardware.loss_db(keeper.words) < 1


def test_calls_out_of_turn_and_a_clock_that_runs_back_are_refused():
    now_s = [100.0]
    keeper = beamctl.Keeper({"array": LINE, "board": {"settle_s": 2}}, clock=lambda: now_s[0])
    with pytest.raises(beamctl.InputError, match="out of turn"):
        keeper.tell(-60)
    keeper.ask()
    now_s[0] += 0.5
    assert keeper.wait_s == 1.5
    with pytest.raises(beamctl.InputError, match="out of turn"):
        keeper.ask()
    keeper.interrupt()
    keeper.ask()
    assert keeper.wait_s == 2
    now_s[0] = 3
    with pytest.raises(beamctl.InputError, match="never runs backward"):
        keeper.tell(-60)
