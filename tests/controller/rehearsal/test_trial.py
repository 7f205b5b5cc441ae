"""What a rehearsal concludes, on sites whose answer is known without it."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.controller.daemon.node.conditions import Cause, Condition
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.rehearsal import scoring
from beamctl.controller.rehearsal.site import load_site
from beamctl.controller.rehearsal.summary import summary_of
from beamctl.controller.rehearsal.trial import run_trial
from beamctl.core.errors import InputError, NoLinkError
from beamctl.sim_hw.clocks import ManualClock
from tests.chance import assert_rarely_fails
from tests.support import run, write_config

LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
ONE_PATH = {"nlos_paths": 0, "azimuth_deg": 0, "elevation_deg": 0, "snr_db": 35, "reading_s": 0.2}
BOARDS = {"steered": {"array": LINE}, "fixed": {"beams": {"count": 9}}}


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr(scoring, "_FEWEST_SAMPLES", 400)


def site_of(folder, kind="steered", tables=None, **board):
    tables = BOARDS[kind] | (tables or {})
    return load_site(write_config(folder / "site.toml", board=ONE_PATH | board, **tables), None)


def rehearsed(site, span_s, seed=0):
    return summary_of(site, span_s, {seed: run_trial(site, span_s, seed)})["runs"][0]


@pytest.mark.slow
def test_a_knock_costs_the_bolted_beam_what_its_pattern_says_and_tracking_mends_it(tmp_path):
    site = site_of(tmp_path, events=[{"kind": "knock", "at_s": 25, "turn_deg": [10, 0]}])
    pattern_db = 20 * np.log10(abs(np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(10))).mean()))

    def trial(seed):
        result = rehearsed(site, 100, seed)
        assert result["fixed"]["loss_db"] == pytest.approx(-0.75 * pattern_db, abs=0.2)
        assert result["fixed"]["within_3_db"] == pytest.approx(0.25, abs=0.01)
        assert result["fixed"]["seconds"]["degraded"] == pytest.approx(75, abs=2)
        assert 0 < result["tracking"]["loss_db"] < result["fixed"]["loss_db"] / 3

    assert_rarely_fails(trial, runs=4, allowed=1)


@pytest.mark.parametrize("kind", BOARDS)
@pytest.mark.slow
def test_a_blockage_with_no_way_round_is_an_outage_for_both_and_no_loss_for_the_bolted_beam(tmp_path, kind):
    site = site_of(tmp_path, kind, events=[{"kind": "blockage", "at_s": 30, "duration_s": 20, "loss_db": 30}])

    def trial(seed):
        result = rehearsed(site, 100, seed)
        assert result["fixed"]["loss_db"] < 0.05 < result["tracking"]["loss_db"]
        for beam, slack_s in (("fixed", 1), ("tracking", 4)):
            assert result[beam]["availability"] == pytest.approx(0.8, abs=slack_s / 100)
            assert result[beam]["outage_count"] == 1
            assert result[beam]["longest_outage_s"] == pytest.approx(20, abs=slack_s)
            assert sum(result[beam]["seconds"].values()) == pytest.approx(100)

    assert_rarely_fails(trial, runs=4, allowed=1)


@pytest.mark.slow
def test_availability_follows_the_configured_limit_as_a_nodes_does(tmp_path):
    rain = [{"kind": "rain", "at_s": 0, "duration_s": 200, "loss_db": 16}]
    tolerant, strict = (
        rehearsed(site_of(tmp_path, tables={"tracking": {"down_db": down_db}}, events=rain), 200)["fixed"]
        for down_db in (20, 8)
    )
    assert tolerant["availability"] == 1 and strict["availability"] == pytest.approx(0.5, abs=0.06)


def test_every_outage_is_counted_though_a_node_keeps_only_its_latest(tmp_path):
    blockages = [{"kind": "blockage", "at_s": 2, "duration_s": 4, "every_s": 8, "loss_db": 30}]
    result = rehearsed(site_of(tmp_path, "fixed", events=blockages, reading_s=0.5), 400)["fixed"]
    assert result["outage_count"] == 50 and sum(result["seconds"].values()) == pytest.approx(400)


def test_a_fault_is_unavailable_time_and_not_a_loss(tmp_path):
    result = rehearsed(site_of(tmp_path, events=[{"kind": "fault", "at_s": 20, "duration_s": 30}]), 100)
    for beam in ("tracking", "fixed"):
        assert 0.64 < result[beam]["availability"] <= 0.7 and result[beam]["loss_db"] < 1
    with pytest.raises(InputError, match="no beam at any time"):
        rehearsed(site_of(tmp_path, events=[{"kind": "fault", "at_s": 0}]), 10)


def test_a_slow_meters_start_is_not_scored(tmp_path):
    result = rehearsed(site_of(tmp_path, reading_s=1, lag_s=2, power_control_db=6), 60)
    assert result["tracking"]["availability"] == result["fixed"]["availability"] == 1


def test_the_scoring_does_not_touch_what_the_node_does(tmp_path, monkeypatch):
    knock = [{"kind": "knock", "at_s": 10, "turn_deg": [25, 0]}]
    site = site_of(tmp_path, events=knock, wind_deg=2, jitter_db=0.5, power_control_db=6)
    scored = run_trial(site, 60, 0)
    monkeypatch.setattr(scoring.Scorer, "score_wait", lambda *_: None)
    assert len(scored.tracking) > 1 and run_trial(site, 60, 0).tracking == scored.tracking


def test_a_rewired_board_is_scored_on_the_beam_that_it_plays(tmp_path):
    result = rehearsed(site_of(tmp_path, azimuth_deg=20, phase_sign=-1), 20)
    assert result["tracking"]["loss_db"] < 1 and result["fixed"]["loss_db"] < 1


def test_every_seed_has_the_array_that_a_calibration_was_measured_on(tmp_path):
    def errors(site):
        return [site.open(ManualClock(), seed)[1].truth().impairments.ports for seed in (3, 4)]

    board = {"seed": 3, "port_phase_error_deg": 90, "channel": "chamber", "reading_s": 0}
    own, other = errors(site_of(tmp_path, **board))
    assert not np.allclose(own, other)
    run("calibrate", "--config", "site.toml", "--out", "ports.json", cwd=tmp_path)
    calibrated = site_of(tmp_path, tables={"calibration": {"file": "ports.json"}}, **board | {"reading_s": 1})
    assert np.allclose(errors(calibrated), own)
    assert rehearsed(calibrated, 20, seed=4)["fixed"]["loss_db"] < 0.5


def test_seeds_with_no_link_are_named_and_never_scored(tmp_path):
    site = site_of(tmp_path, events=[{"kind": "reset", "at_s": 500}])
    summary = summary_of(site, 5, {0: run_trial(site, 5, 0), 1: None})
    assert summary["unlinked_seeds"] == [1] and [each["seed"] for each in summary["runs"]] == [0]
    assert "1 of 2 seeds" in summary["notes"][0] and "reset at 500 s" in summary["notes"][1]


def test_a_node_that_is_still_starting_is_pointed_out(tmp_path):
    site = site_of(tmp_path, wind_deg=0.1)
    trial = run_trial(site, 5, 0)
    assert not summary_of(site, 5, {0: trial})["notes"]
    starting = replace(trial, tracking=[Stretch(0, 5, Condition.DOWN, Cause.ACQUIRING)])
    assert "still starting" in summary_of(site, 5, {0: starting})["notes"][0]


@pytest.mark.slow
def test_a_site_with_no_peer_gives_no_figures(tmp_path):
    deaf = site_of(tmp_path, "fixed", channel="none")
    with pytest.raises(NoLinkError, match="even on a calm day"):
        rehearsed(deaf, 5)
