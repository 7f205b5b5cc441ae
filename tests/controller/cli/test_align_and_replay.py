import json
from pathlib import Path

import pytest

from tests.support import run, run_json, write_config

FIXTURES = Path(__file__).parents[2] / "fixtures"
SMALL = {"columns": 4, "rows": 4}


@pytest.fixture
def config(tmp_path):
    board = {"azimuth_deg": -20, "elevation_deg": 15, "snr_db": 25, "nlos_paths": 0, "phi_jitter_deg": 0}
    link = {"chi": 0.3, "phi_deg": 45}
    return write_config(
        tmp_path / "bench.toml", array=SMALL, codebook={"regions": [3, 3]}, link=link, board=board
    )


def test_people_see_direction_polarization_level_readings_and_gap(config):
    text = run("align", "--config", config).stdout
    for label in ("azimuth -20.", "Polarization", "ζhv / ζvv", "dBm", "Readings", "below the best possible"):
        assert label in text


def test_json_has_the_direction_and_zeta(config):
    result = run_json("align", "--config", config, "--readings", 40)
    assert (result["azimuth_deg"], result["elevation_deg"]) == pytest.approx((-20, 15), abs=1)
    assert result["polarization"]["zeta"]["ratio_db"] == pytest.approx(0, abs=1)
    assert result["readings"] <= 40 and result["simulator"]["gap_db"] < 0.1


@pytest.mark.parametrize("method", ["model", "sweep"])
def test_noise_exits_4(tmp_path, method):
    config = write_config(
        tmp_path / "none.toml", array=SMALL, board={"channel": "none", "virtual_clock": True}
    )
    done = run("align", "--config", config, "--method", method, "--json", status=4)
    assert done.stdout == "" and "No peer" in done.stderr


@pytest.mark.parametrize(
    "command", ["align", "align --method sweep", "sweep", "estimate", "calibrate --out c.json"]
)
def test_replay_repeats_the_estimates_without_the_configuration(config, command):
    live = run_json(*command.split(), "--config", config, "--record", "run.jsonl", cwd=config.parent)
    config.unlink()
    again = run_json("replay", "run.jsonl", cwd=config.parent)
    if command == "align":
        # The live fit also ran at moments that its budget chose, so it stops a hair elsewhere.
        for key, value in live["paths"][0].items():
            assert key == "polarization" or again["paths"][0][key] == pytest.approx(value, abs=0.05)
        assert again["polarization"]["stokes"] == pytest.approx(live["polarization"]["stokes"], abs=0.01)
        live |= {key: again[key] for key in ("paths", "polarization", "azimuth_deg", "elevation_deg")}
    assert again == {key: live[key] for key in live.keys() - {"elapsed_s", "simulator"}}


def test_a_failed_run_keeps_the_earlier_recording_and_its_own_readings(config, tmp_path):
    recording = tmp_path / "run.jsonl"
    run("align", "--config", config, "--record", recording)
    before = recording.read_bytes()
    silent = write_config(
        tmp_path / "none.toml", array=SMALL, board={"channel": "none", "virtual_clock": True}
    )
    done = run("align", "--config", silent, "--readings", 20, "--record", recording, status=4)
    assert recording.read_bytes() == before
    lines = (tmp_path / "run.jsonl.partial").read_text().splitlines()
    assert f"in {len(lines) - 1} readings" in done.stderr


def test_a_version_1_recording_opens():
    result = run_json("replay", FIXTURES / "recording-v1.jsonl")
    assert (result["azimuth_deg"], result["readings"]) == (pytest.approx(30, abs=1.5), 24)


def test_a_version_1_last_beam_opens(tmp_path):
    from beamctl.controller.storage.last_beam import LastBeam
    from beamctl.drivers.contract.array import ArraySpec

    (tmp_path / "state/beamctl/beams").mkdir(parents=True)
    (tmp_path / "state/beamctl/beams/key.json").write_bytes((FIXTURES / "beam-v1.json").read_bytes())
    words = LastBeam("key", ArraySpec(columns=4, rows=1, polarizations=1, rf_chains=1)).load()
    assert words.phase.tolist() == [[0, 4, 8, 12]] and words.digital.tolist() == [0.5]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace('"version":1', '"version":2'), "Upgrade beamctl"),
        (lambda text: text.replace('"level_dbm":', '"level_dbm":NaN,"was":', 1), "NaN"),
        (lambda text: text[:40], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: json.dumps({"format": "beamctl-codebook"}), "is a codebook"),
    ],
)
def test_a_damaged_recording_is_refused(tmp_path, spoil, message):
    path = tmp_path / "run.jsonl"
    path.write_text(spoil((FIXTURES / "recording-v1.jsonl").read_text()))
    assert message in run("replay", path, status=2).stderr


def test_a_recording_cut_in_mid_line_is_used_as_far_as_it_goes(tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_text((FIXTURES / "recording-v1.jsonl").read_text()[:-60])
    assert "uses its 23 readings" in run("replay", path).stderr
