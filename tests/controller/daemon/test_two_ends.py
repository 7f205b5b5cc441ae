import re
import subprocess
from contextlib import closing

import numpy as np
import pytest

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.turns import PeerUnreachableError
from beamctl.drivers.meters.peer import PeerMeter
from tests.chance import assert_rarely_fails
from tests.controller.daemon.running import PEER_TOKEN, TOKEN, Daemon, scripted_config, wait_for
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


@pytest.mark.slow
def test_two_ends_find_each_other_from_cold_in_150_readings(tmp_path):
    def trial(seed):
        link = TwoMasts(tmp_path / str(seed), SQUARE, seed=seed)
        while link.readings < 147:
            link.step()
        assert link.readings <= 150 and link.loss_db() < 1

    assert_rarely_fails(trial, runs=20, allowed=4)


@pytest.mark.slow
@pytest.mark.parametrize("knocked", ["a", "b"])
def test_the_end_that_was_knocked_finds_the_other_again(tmp_path, knocked):
    def trial(seed):
        knock = {"events": [{"kind": "knock", "at_s": 4, "turn_deg": (-30, 15)}]}
        link = TwoMasts(
            tmp_path / str(seed), SMALL, seed=seed, sway_deg=3, sway_hz=0.3, **SLOW, **{knocked: knock}
        ).run_until(6)
        assert "moved" in getattr(link, knocked).kinds
        assert link.loss_db() < 1.5 and states(link) == ["tracking"] * 2

    assert_rarely_fails(trial, runs=5, allowed=1)


@pytest.mark.slow
def test_both_ends_knocked_at_once_start_over(tmp_path):
    def trial(seed):
        knock = {"kind": "knock", "at_s": 4, "turn_deg": (-35, 20)}
        link = TwoMasts(tmp_path / str(seed), SMALL, seed=seed, events=[knock], **SLOW).run_until(12)
        assert link.loss_db() < 1 and states(link) == ["tracking"] * 2

    assert_rarely_fails(trial, runs=5, allowed=1)


@pytest.mark.slow
def test_both_ends_go_round_a_blockage_and_return(tmp_path):
    def trial(seed):
        blockage = {"events": [{"kind": "blockage", "at_s": 4, "duration_s": 8, "loss_db": 60}]}
        link = TwoMasts(
            tmp_path / str(seed), SMALL, seed=seed, a=blockage, snr_db=25, nlos_paths=1, **SLOW
        ).run_until(11.5)
        assert link.loss_db() < 2 and states(link) == ["degraded"] * 2
        assert link.run_until(18).loss_db() < 1 and states(link) == ["tracking"] * 2

    assert_rarely_fails(trial, runs=5, allowed=1)


def test_the_beam_is_held_while_the_peer_is_unreachable(tmp_path):
    link = TwoMasts(tmp_path, SMALL, sway_deg=2, **SLOW).run_until(2)
    link.a.meter.reachable, words = False, link.a.board.words
    status = link.run_until(5).a.node.status
    assert link.a.board.words is words
    assert (status.state, status.peer_reachable, status.level_dbm) == ("degraded", False, None)
    link.a.meter.reachable = True
    assert link.run_until(6).a.kinds == ["acquired", "peer-unreachable", "clear"]


@pytest.mark.slow
def test_two_daemons_link_up_over_a_slow_network_and_one_outlives_the_other(tmp_path, monkeypatch):
    def readings():
        pages = [daemon.http.get("/metrics").text for daemon in (a, b)]
        return np.array([float(re.search(r"^beamctl_readings_total (.+)", page, re.M)[1]) for page in pages])

    array = {"columns": 4, "rows": 4, "rf_chains": 1, "phase_bits": 6}
    with two_daemons(tmp_path, 1, array, round_trip_s=0.06, snr_db=25) as (a, b):
        wait_for(lambda: min(pair_losses_db(tmp_path), default=90) < 1.5)
        assert a.reach("tracking") and b.reach("tracking")
        wait_for(lambda: a.status()["peer_reachable"])

        a.proxy.round_trip_s = b.proxy.round_trip_s = 1.0
        before = readings()
        wait_for(lambda: (readings() >= before + 3).all())
        a.proxy.round_trip_s = b.proxy.round_trip_s = 0.0

        monkeypatch.delenv("BEAMCTL_TOKEN", raising=False)
        a.call("POST", "hold")
        (tmp_path / "token").write_text(f"{TOKEN}\n")
        with closing(PeerMeter(SQUARE, address=b.url, token_file=tmp_path / "token")) as meter:
            assert meter.read_dbm() > -60

        assert a.stop() == 0
        wait_for(lambda: b.status()["peer_reachable"] is False)


@pytest.mark.slow
def test_a_peer_over_tls_and_each_way_to_get_it_wrong(tmp_path, monkeypatch):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out node.pem"
    subject = ["-subj", "/CN=node", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *request.split(), *subject], cwd=tmp_path, check=True, capture_output=True)
    config = scripted_config(tmp_path, daemon={"tls_certificate": "node.pem", "tls_key": "key.pem"})
    monkeypatch.delenv("BEAMCTL_TOKEN", raising=False)

    def read(token=PEER_TOKEN, **options):
        monkeypatch.setenv("BEAMCTL_PEER_TOKEN", token)
        right = {"address": daemon.url, "tls_certificate": tmp_path / "node.pem", "timeout_s": 30}
        with closing(PeerMeter(SQUARE, **right | options)) as meter:
            return meter.read_dbm()

    with Daemon(tmp_path, config, TOKEN, {"BEAMCTL_PEER_TOKEN": PEER_TOKEN}) as daemon:
        daemon.reach("tracking")
        assert daemon.url.startswith("https://") and read() > -60
        for wrong, cause in [
            ({"token": "not-the-token-of-that-node"}, "refuses the token"),
            ({"token": ""}, "asks for a token"),
            ({"tls_certificate": None}, "meter.tls_certificate"),
            ({"address": daemon.url.replace("https", "http")}, "needs https://"),
        ]:
            with pytest.raises(PeerUnreachableError, match=cause):
                read(**wrong)
