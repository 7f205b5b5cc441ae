"""`[limits] eirp_dbm`, judged by the simulator's own EIRP."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import beamctl
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.design.eirp import LimitSettings
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.shape.shaped_beam import design_shaped
from beamctl.controller.link.shape.tapers import Shape
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from tests.antennas import Dipoles, grid_places
from tests.chance import seeds
from tests.masts import Mast
from tests.support import run, run_json, write_config

SKY_DEG = np.stack(np.meshgrid(np.arange(-89, 90, 1.0), np.arange(-88, 90, 2.0)), axis=-1).reshape(-1, 2)
PANEL = {"columns": 8, "rows": 2, "rf_chains": 1, "phase_bits": 5, "attenuator_bits": 6}
PANEL |= {"polarizations": 1, "power_limit": "per-element"}
PROBE = {"distance_m": 0.5, "probe_gain_dbi": 15, "cable_loss_db": 4}
BOARD = {
    "channel": "chamber",
    "probe_deg": 0,
    "drive_dbm": 20,
    "port_phase_error_deg": 360,
    "step_db": 0,
} | PROBE
ARRAYS = {
    "analog": (PANEL, {}),
    "fixed drive": (PANEL, {"fixed_drive": True}),
    "dual": (PANEL | {"polarizations": 2}, {"probe_deg": 45}),
    "hybrid": (PANEL | {"rf_chains": 2, "power_limit": "total", "attenuator_bits": 0}, {}),
    "sub-array": (PANEL | {"rf_chains": 2, "wiring": "sub-array"}, {"chain_gain_error_db": 1}),
}
# Sixteen elements add 12 dB to the drive, so this is 6 dB under the best beam.
LIMIT_DBM = 26.0


def calibrated(folder, array, board, readings=None):
    tables = {"array": array, "board": BOARD | board}
    with beamctl.open_bench(
        tables | {"calibration": PROBE | {"slant_deg": tables["board"]["probe_deg"]}}
    ) as bench:
        bench.calibrate(out=folder / "array.json", readings=readings)
    return tables | {"calibration": {"file": str(folder / "array.json")}, "limits": {"eirp_dbm": LIMIT_DBM}}


@pytest.fixture
def peaks_dbm(monkeypatch):
    """The true peak EIRP of each beam that is played, once the list holds something."""
    peaks, skies, play = [], {}, SimBoard.play

    def watched(board, words):
        play(board, words)
        if peaks and words is not None:
            if board not in skies:
                skies[board] = board.fields(SKY_DEG)
            powers = (np.abs(skies[board] @ board.truth().impairments.feed(board.array, words)) ** 2).sum(
                axis=1
            )
            peaks.append(float(board.eirp_dbm(words, SKY_DEG[[powers.argmax()]])[0]))

    monkeypatch.setattr(SimBoard, "play", watched)
    return peaks


@pytest.mark.parametrize("name", ARRAYS)
def test_no_beam_passes_the_limit_and_steered_ones_come_near(tmp_path, peaks_dbm, name):
    tables = calibrated(tmp_path, *ARRAYS[name], readings=400)
    tables["codebook"] = {"method": "dft", "regions": [4, 1]}
    peaks_dbm.append(-np.inf)
    with beamctl.open_bench(tables) as bench:
        for shape in ({}, {"taper": "taylor"}):
            result = bench.steer(20, polarization=45 if name == "dual" else None, **shape)
            assert LIMIT_DBM - 1 < peaks_dbm[-1] <= LIMIT_DBM
            assert result["eirp_dbm"] == pytest.approx(peaks_dbm[-1], abs=0.3)
            assert "turned down" in result["notes"][0]
        assert bench.align(readings=24)["azimuth_deg"] == pytest.approx(0, abs=2)
        assert peaks_dbm[-1] > LIMIT_DBM - 1.5
        bench.sweep()
        bench.scan(step_deg=20)
    assert max(peaks_dbm) <= LIMIT_DBM


@pytest.mark.parametrize("board", [{}, {"fixed_drive": True}])
def test_a_null_survives_the_back_off(tmp_path, board):
    tables = calibrated(tmp_path, PANEL, board, readings=400)
    with beamctl.open_bench(tables | {"protect": {"directions_deg": [[35, 0]], "depth_db": 35}}) as bench:
        for azimuth_deg in range(-40, 11, 10):
            assert bench.steer(azimuth_deg)["eirp_dbm"] > LIMIT_DBM - 1.5
            # The limit is 6 dB under the best beam, and the depth counts from there.
            assert bench.predict(35) < 10 * np.log10(16) - 6 - 35


@pytest.mark.parametrize("fixed_drive", [False, True])
def test_attenuators_that_were_not_measured_may_lose_less_than_stated(tmp_path, peaks_dbm, fixed_drive):
    tables = calibrated(tmp_path, PANEL, {"fixed_drive": fixed_drive, "attenuator_scale": 0.87})
    peaks_dbm.append(-np.inf)
    with beamctl.open_bench(tables) as bench:
        assert "attenuators were not measured" in bench.steer(20, taper="taylor")["notes"][1]
        bench.align(readings=24)
    assert LIMIT_DBM - 1 < max(peaks_dbm) <= LIMIT_DBM


def test_a_beam_of_the_users_own_meets_the_last_check(tmp_path):
    tables = calibrated(tmp_path, PANEL, {})
    with beamctl.open_bench(tables) as bench:
        bench.steer(20)
        allowed = bench.words
        with pytest.raises(InputError, match=r"EIRP may reach 27\.0 dBm, and limits\.eirp_dbm is 26"):
            bench.apply(replace(allowed, digital=allowed.digital * 10 ** (1.05 / 20)))
        assert bench.words is allowed


def test_a_limit_that_the_array_cannot_reach_changes_no_beam(tmp_path):
    tables = calibrated(tmp_path, PANEL | {"attenuator_bits": 0}, {"fixed_drive": True})
    beams = []
    for limits in ({}, {"eirp_dbm": 40}):
        with beamctl.open_bench(tables | {"limits": limits}) as bench:
            assert not bench.steer(20)["notes"]
            beams.append(bench.words)
    assert beams[0] == beams[1]


@pytest.mark.parametrize(
    ("array", "changes", "message"),
    [
        (PANEL, {"calibration": {}}, "absolute level is unknown"),
        (PANEL | {"attenuator_bits": 0}, {}, "has no attenuators"),
        (PANEL | {"attenuator_bits": 2}, {}, "cannot lose that much"),
        (PANEL, {"calibration": {}, "beams": {"count": 8}}, "cannot be kept on a board's own fixed beams"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused(tmp_path, array, changes, message):
    tables = calibrated(tmp_path, array, {"fixed_drive": True}) | changes
    config = write_config(tmp_path / "bench.toml", **tables)
    assert message in run("steer", "-c", config, status=2).stderr


def test_the_array_can_be_switched_off_with_no_calibration(tmp_path):
    config = write_config(tmp_path / "bench.toml", limits={"eirp_dbm": 30})
    assert run_json("off", "-c", config)["method"] == "board"


def test_a_recording_replays_to_the_same_beam(tmp_path):
    config = write_config(tmp_path / "bench.toml", **calibrated(tmp_path, PANEL, {}))
    found = run_json("align", "-c", config, "--readings", 24, "--record", tmp_path / "run.jsonl")
    again = run_json("replay", tmp_path / "run.jsonl")
    assert again["azimuth_deg"] == pytest.approx(found["azimuth_deg"], abs=0.2)
    assert '"limits":{"eirp_dbm":26.0}' in (tmp_path / "run.jsonl").read_text()


def limited(array, below_db, fixed_drive=False):
    response = replace(ArrayResponse.ideal(array), level=AbsoluteLevel(40.0, 0.0))
    return Device(array, response, fixed_drive, limits=LimitSettings(eirp_dbm=40 - below_db))


def test_a_tapered_beam_on_a_fixed_drive_comes_within_a_step_of_any_limit():
    array, rng = ArraySpec(**PANEL | {"rows": 4}), np.random.default_rng(0)
    steps_db = 0.5 * np.arange(64)
    attenuators = 10 ** (-0.9 * steps_db / 20) * np.exp(1j * np.radians(1.5 * steps_db))
    for below_db in np.arange(9, 14, 0.2):
        ports = np.exp(2j * np.pi * rng.random(array.ports) + 0.1 * rng.normal(size=array.ports))
        device = limited(array, below_db, fixed_drive=True)
        device = device.with_response(replace(device.response, ports=ports, attenuators=attenuators))
        assert 0 <= device.headroom_db(design_shaped(device, -31, 0, None, Shape("taylor")).words) < 1


def test_the_last_check_finds_a_peak_between_its_samples():
    array, rng = (
        ArraySpec(columns=16, rows=8, polarizations=1, rf_chains=1, phase_bits=8),
        np.random.default_rng(0),
    )
    device = limited(array, 6)
    for psi in rng.uniform(-2, 2, (20, 2)):
        words = device.unlimited().match(device.aperture.channel(psi, [1]))
        assert device.headroom_db(words) == pytest.approx(-6 - device.limit.margin_db, abs=0.04)


@pytest.mark.parametrize("reach_deg", [60, 90])
def test_coupled_elements_obey_too_and_beyond_their_patterns_all_counts_as_loud(
    tmp_path, peaks_dbm, reach_deg
):
    dipoles, angles = (
        Dipoles(grid_places(4, 2), (45, -45), coupling=0.3),
        range(-reach_deg, reach_deg + 1, 10),
    )
    array = PANEL | {"columns": 4, "polarizations": 2}
    array["patterns"] = str(dipoles.write(tmp_path / "patterns.csv", angles, angles))
    tables = calibrated(tmp_path, array, {"probe_deg": 0}) | {"limits": {"eirp_dbm": 20}}
    peaks_dbm.append(-np.inf)
    with beamctl.open_bench(tables) as bench:
        bench.align(readings=24)
        bench.steer(45)
    assert 19.5 < max(peaks_dbm) <= 20
    assert (peaks_dbm[-1] > 19.5) == (reach_deg == 90)


@pytest.mark.slow
@pytest.mark.parametrize("fixed_drive", [False, True])
def test_the_tracker_holds_a_link_as_on_an_array_that_is_simply_weaker(fixed_drive):
    array = ArraySpec(**PANEL | {"rows": 4})
    device = limited(array, 12, fixed_drive)
    back_off_db = -20 * np.log10(device.back_off)

    class Limited(Mast):
        @contextmanager
        def _open(self, response):
            self.board = SimBoard(self.array, self.clock, **self.options)
            yield Rig(device, self.board, self.board, clock=self.clock)

    knock = [{"kind": "knock", "at_s": 12, "turn_deg": (18, 5)}]
    site = {"sway_deg": 3, "reading_s": 0.01, "events": knock, "fixed_drive": fixed_drive, "sample_s": 0.05}
    more_db = [
        np.mean(Limited(array, seed=seed, snr_db=25, **site).run_until(20).losses_db(5) - back_off_db)
        - np.mean(Mast(array, seed=seed, snr_db=25 - back_off_db, **site).run_until(20).losses_db(5))
        for seed in seeds(4)
    ]
    assert abs(np.median(more_db)) < 0.3
