"""The tracker, in a node, against the simulator's truth."""

import gc
import sys

import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.link.track.beams import whole_sky, wide_beam
from beamctl.drivers.contract.array import ArraySpec
from tests.masts import SQUARE, Mast, weather_of
from tests.support import ANALOG, HYBRID

SMALL = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6, power_limit="per-element")
COARSE = ArraySpec(columns=6, rows=6, polarizations=1, spacing=(0.58, 0.58), rf_chains=1, phase_bits=2)
SLOW = {"tracking": {"check_s": 0.1}, "reading_s": 0.004, "sample_s": 0.03}


def air_share(mast, start_s, end_s):
    before_s = mast.run_until(start_s).node.status.counters.probe_s
    return (mast.run_until(end_s).node.status.counters.probe_s - before_s) / (end_s - start_s)


@pytest.mark.parametrize(
    ("array", "options", "most_db"),
    [
        (HYBRID, {"snr_db": 15}, 0.4),
        (ANALOG, {"snr_db": 20, "step_db": 1, "jitter_db": 0.5}, 0.5),
        (COARSE, {"snr_db": 20, "nlos_paths": 0}, 1.2),
        (ArraySpec(columns=16, rows=1, polarizations=1, rf_chains=1), {"snr_db": 20, "nlos_paths": 0}, 0.3),
        (SMALL, {"snr_db": 20, "port_phase_error_deg": 360}, 0.7),
    ],
    ids=["hybrid", "rough meter", "two bits", "one row", "uncalibrated"],
)
def test_it_follows_sway_and_recovers_from_a_knock(array, options, most_db):
    knock = {"kind": "knock", "at_s": 6, "turn_deg": (-32, 18)}
    mast = Mast(array, seed=1, sway_deg=4, reading_s=0.002, events=[knock], **options).run_until(7)
    assert mast.losses_db(3.5, 6).mean() < most_db
    assert 0.01 * (mast.losses_db(6) > most_db + 3).sum() < 0.3
    assert [kind for kind in mast.kinds if kind != "acquired"] == ["lost", "moved"]


def test_a_nudge_within_the_beam_is_followed_without_a_search():
    mast = Mast(events=[{"kind": "knock", "at_s": 5, "turn_deg": (8, 0)}], **SLOW).run_until(8)
    assert mast.losses_db(5, 5.1).max() > 3 and np.median(mast.losses_db(7)) < 0.4
    assert mast.kinds == ["acquired"]


def test_probing_keeps_to_its_share_and_eases_when_nothing_moves():
    options = SLOW | {"tracking": {"check_s": 0.05, "air_share": 0.08}}
    assert 0.06 < air_share(Mast(sway_deg=4, **options), 6, 14) < 0.09
    assert np.median([air_share(Mast(seed=seed, **options), 25, 45) for seed in range(3)]) < 0.045


def test_it_follows_a_polarization_that_turns():
    mast = Mast(roll_deg=90, sway_hz=0.1, snr_db=15, **SLOW).run_until(20)
    assert np.median(mast.losses_db(15)) < 0.5
    assert mast.board.truth().loss_db(mast.beams[0]) > 1.5


def test_rain_keeps_the_beam():
    rain = {"kind": "rain", "at_s": 4, "duration_s": 24, "loss_db": 12}
    mast = Mast(events=[rain], snr_db=15, **SLOW).run_until(28)
    assert mast.kinds == ["acquired", "fade", "clear"]
    assert mast.losses_db(4).mean() < 0.5 and (mast.losses_db(4) > 3).mean() < 0.005


@pytest.mark.parametrize("meter", [{}, {"floor_dbm": -72}, {"sensitivity_dbm": -85}])
def test_a_fade_into_the_noise_is_a_loss_and_the_link_comes_back(meter):
    rain = {"kind": "rain", "at_s": 4, "duration_s": 50, "loss_db": 45}
    mast = Mast(
        SMALL, snr_db=20, events=[rain], tracking={"check_s": 0.2}, reading_s=0.01, sample_s=0.1, **meter
    )
    assert mast.run_until(33).node.status.state == "recovering"
    assert mast.run_until(58).node.status.state == "tracking"
    assert np.median(mast.losses_db(56)) < 0.7


@pytest.mark.parametrize("array", [SQUARE, ANALOG], ids=["hybrid", "phase only"])
def test_a_blockage_moves_to_the_backup_path_and_back(tmp_path, array):
    paths = tmp_path / "paths.csv"
    paths.write_text("az_deg,el_deg,v_re,v_im,h_re,h_im\n10,0,1,0,0.8,0\n-35,12,0,0.25,0.2,0\n")
    blockage = {"kind": "blockage", "at_s": 6, "duration_s": 3, "loss_db": 50}
    mast = Mast(array, channel="paths", paths=paths, snr_db=15, reading_s=0.002, events=[blockage]).run_until(
        8
    )
    assert mast.node.status.state == "degraded"
    assert mast.node.status.direction_deg == pytest.approx((-35, 12), abs=3)
    assert np.median(mast.losses_db(6.5)) < 1
    assert np.median(mast.run_until(11).losses_db(10)) < 0.5
    assert mast.kinds == ["acquired", "lost", "blockage", "clear"]


def test_with_no_backup_known_a_blockage_finds_one():
    blockage = {"kind": "blockage", "at_s": 1, "duration_s": 6, "loss_db": 50}
    options = SLOW | {"tracking": {"check_s": 0.1, "air_share": 0.01}}
    mast = Mast(nlos_paths=1, k_factor_db=18, snr_db=30, events=[blockage], **options).run_until(10)
    assert np.median(mast.losses_db(4, 7)) < 1 and np.median(mast.losses_db(9)) < 0.5
    assert mast.kinds[-2:] == ["blockage", "clear"]


def test_a_spell_of_every_weather_keeps_the_link_and_its_memory():
    mast = Mast(snr_db=20, seed=2, **weather_of(60) | SLOW | {"tracking": {"check_s": 0.25}})
    blocks = []
    for end_s in (60, 120):
        mast.losses.clear()
        over = (mast.run_until(end_s).losses_db(0) > 3).mean()
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert {"fade", "blockage", "fault", "reconnected", "board-reset"} <= set(mast.kinds)
    assert mast.node.status.state == "tracking" and over < 0.06
    assert blocks[1] - blocks[0] < 1000


def test_the_wide_beam_hears_nearly_every_direction():
    device = Device(SQUARE)
    pattern = whole_sky(SQUARE).spectrum(device.weights(wide_beam(device, np.random.default_rng(0))))
    assert np.percentile(SQUARE.elements * np.linalg.norm(pattern, axis=0) ** 2, 5) > 0.6
