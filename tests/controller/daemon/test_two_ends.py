import numpy as np
import pytest

from beamctl.controller.daemon.node.turns import Turns
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.turns import LEASE_S, PeerBusyError, PeerUnreachableError
from beamctl.drivers.meters.peer import PeerMeter
from beamctl.sim_hw.clocks import ManualClock
from tests.controller.daemon.running import TOKEN, wait_for
from tests.masts import SQUARE, TwoMasts
from tests.two_daemons import pair_losses_db, two_daemons

SMALL = ArraySpec(columns=6, rows=6)
SLOW = {
    "tracking": {"check_s": 0.1, "air_share": 0.04},
    "reading_s": 0.005,
    "azimuth_deg": 15,
    "elevation_deg": 0,
}


def states(link):
    return [link.a.node.status.state, link.b.node.status.state]


def test_two_ends_find_each_other_from_cold_in_150_readings(tmp_path):
    losses_db = []
    for seed in range(5):
        link = TwoMasts(tmp_path / str(seed), SQUARE, seed=seed)
        while link.readings < 147:
            link.step()
        losses_db.append(link.loss_db() if link.readings <= 150 else np.inf)
    assert sorted(losses_db)[3] < 1


@pytest.mark.parametrize("knocked", ["a", "b"])
def test_the_end_that_was_knocked_finds_the_other_again(tmp_path, knocked):
    knock = {"events": [{"kind": "knock", "at_s": 4, "turn_deg": (-30, 15)}]}
    link = TwoMasts(tmp_path, SMALL, sway_deg=3, sway_hz=0.3, **SLOW, **{knocked: knock}).run_until(6)
    assert "moved" in getattr(link, knocked).kinds
    assert link.loss_db() < 1.5 and states(link) == ["tracking"] * 2


def test_both_ends_knocked_at_once_start_over(tmp_path):
    knock = {"kind": "knock", "at_s": 4, "turn_deg": (-35, 20)}
    link = TwoMasts(tmp_path, SMALL, events=[knock], **SLOW).run_until(12)
    assert link.loss_db() < 1 and states(link) == ["tracking"] * 2


def test_both_ends_go_round_a_blockage_and_return(tmp_path):
    blockage = {"events": [{"kind": "blockage", "at_s": 4, "duration_s": 8, "loss_db": 60}]}
    link = TwoMasts(tmp_path, SMALL, a=blockage, snr_db=25, nlos_paths=1, **SLOW).run_until(11.5)
    assert link.loss_db() < 2 and states(link) == ["degraded"] * 2
    assert link.run_until(18).loss_db() < 1 and states(link) == ["tracking"] * 2


def test_the_beam_is_held_while_the_peer_is_unreachable(tmp_path):
    link = TwoMasts(tmp_path, SMALL, sway_deg=2, **SLOW).run_until(2)
    link.a.meter.reachable, words = False, link.a.board.words
    status = link.run_until(5).a.node.status
    assert link.a.board.words is words
    assert (status.state, status.peer_reachable, status.level_dbm) == ("degraded", False, None)
    link.a.meter.reachable = True
    assert link.run_until(6).a.kinds == ["acquired", "peer-unreachable", "clear"]


def test_an_end_never_probes_during_the_others_turn():
    turns = Turns(clock := ManualClock(), np.random.default_rng(0))

    def may_probe():
        with turns.own() as mine:
            return mine

    with turns.own(), pytest.raises(PeerBusyError), turns.lent(lease=True):
        pass
    assert not may_probe(), "it gives way to the end that it refused"
    clock.sleep(0.1)
    assert may_probe()
    with turns.lent(lease=True):
        assert not may_probe()
    assert not may_probe()
    turns.end_lease()
    with pytest.raises(PeerBusyError, match="this end's turn"), turns.lent(lease=True):
        pass
    assert may_probe()
    with turns.lent(lease=True):
        clock.sleep(0.01)
    clock.sleep(LEASE_S - 0.1)
    assert not may_probe()
    clock.sleep(0.2)
    assert may_probe(), "the turn of a peer that has died lapses"


def test_two_daemon_processes_link_up_and_one_outlives_the_other(tmp_path, monkeypatch):
    with two_daemons(tmp_path, seed=1) as (a, b):
        wait_for(lambda: min(pair_losses_db(tmp_path), default=90) < 1)
        assert a.reach("tracking") and b.reach("tracking")
        wait_for(lambda: b.status()["level_dbm"] > -50 and a.status()["peer_reachable"])

        monkeypatch.delenv("BEAMCTL_TOKEN", raising=False)
        with pytest.raises(PeerUnreachableError, match="refuses the token"):
            PeerMeter(SQUARE, address=b.url).read_dbm()
        a.call("POST", "hold")
        (tmp_path / "token").write_text(f"{TOKEN}\n")
        meter = PeerMeter(SQUARE, address=b.url, token_file=tmp_path / "token")
        assert meter.read_dbm() > -50
        meter.close()

        assert a.stop() == 0
        assert b.reach("degraded")["peer_reachable"] is False
