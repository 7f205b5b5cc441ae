import csv
import re

import numpy as np
import pytest

from beamctl import InputError, open_bench
from beamctl.sim_hw.board import SimBoard

PANEL = {"columns": 8, "rows": 4, "rf_chains": 1, "phase_bits": 6}


def chamber(array=PANEL, **board):
    return {"array": array, "board": {"channel": "chamber", "snr_db": 25, "virtual_clock": True, **board}}


def test_a_cut_finds_the_source_and_is_saved(tmp_path):
    with open_bench(chamber(azimuth_deg=-23.4)) as bench:
        kept_dbm = bench.steer(-23.4, 0, 45)["level_dbm"]
        result = bench.scan(out=tmp_path / "scan.csv")
        assert bench.read_dbm() == pytest.approx(kept_dbm, abs=0.6)
    measured, predicted = result["measured"], result["predicted"]
    assert measured["azimuth_deg"] == pytest.approx(-23.4, abs=0.4) and not result["notes"]
    assert measured["level_dbm"] == pytest.approx(-65 + 10 * np.log10(32), abs=0.3)
    for key in ("azimuth_beamwidth_deg", "sidelobe_db"):
        assert measured[key] == pytest.approx(predicted[key], abs=0.8)
    with (tmp_path / "scan.csv").open() as file:
        assert [float(row["level_dbm"]) for row in csv.DictReader(file)] == result["points"]["level_dbm"]


def test_a_map_finds_the_source_on_scattered_elements(tmp_path):
    places = np.random.default_rng(1).uniform(-1.5, 1.5, (24, 2))
    (tmp_path / "places.csv").write_text(
        "element,left,up\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(places))
    )
    array = {"positions": str(tmp_path / "places.csv"), "polarizations": 1, "rf_chains": 1}
    with open_bench(chamber(array, azimuth_deg=31, elevation_deg=-17)) as bench:
        result = bench.scan(as_map=True)
    assert (result["measured"]["azimuth_deg"], result["measured"]["elevation_deg"]) == pytest.approx(
        (31, -17), abs=2
    )
    assert not result["notes"]


def test_a_column_is_cut_in_elevation():
    with open_bench(chamber(PANEL | {"columns": 1, "rows": 12}, elevation_deg=12)) as bench:
        assert bench.scan()["measured"]["elevation_deg"] == pytest.approx(12, abs=0.5)


def test_noise_is_given_no_peak_and_an_uncalibrated_array_no_credit():
    with open_bench(chamber(channel="none")) as bench:
        assert bench.scan(step_deg=4)["measured"] is None
    for seed in range(4):
        with open_bench(chamber(port_phase_error_deg=360, seed=seed)) as bench:
            assert re.search("Calibrate|either direction", " ".join(bench.scan(step_deg=4)["notes"]))


@pytest.mark.parametrize(
    "lag", [{"lag_s": 0.025, "reading_s": 0.01}, {"average_s": 0.05, "reading_s": 0.01}, {"refresh_s": 1}]
)
def test_a_slow_meter_does_not_shift_the_peak(lag):
    with open_bench(chamber(azimuth_deg=15, **lag)) as bench:
        assert bench.scan(step_deg=3)["measured"]["azimuth_deg"] == pytest.approx(15, abs=0.7)
    with open_bench(chamber(**lag)) as bench:
        (beam,) = bench.pattern(azimuth_deg=(-21, 21), step_deg=3)["beams"]
    assert beam["pointing_error_deg"][0] == pytest.approx(0, abs=0.7)


def test_a_peak_beyond_the_span_is_flagged():
    with open_bench(chamber(azimuth_deg=24)) as bench:
        assert "end of the azimuth span" in bench.scan(azimuth_deg=(-20, 20))["notes"][0]


def test_protected_directions_are_left_out_or_nulled():
    tables = chamber(PANEL | {"attenuator_bits": 6}, azimuth_deg=30, snr_db=60)
    with open_bench(tables | {"protect": {"directions_deg": [[30, 0]], "depth_db": 30}}) as bench:
        levels_dbm = np.array(bench.scan(step_deg=10)["points"]["level_dbm"], float)
    assert np.nanmax(levels_dbm) < -30 + 10 * np.log10(32) - 30 + 0.5


def test_a_watch_follows_the_source_and_keeps_the_last_whole_pass(monkeypatch):
    read, calls = SimBoard.read_dbm, iter(range(1000))

    def moving(board):
        count = next(calls)
        if count == 30:
            board.turn_to(10, 0)
        if count == 130:
            raise KeyboardInterrupt
        return read(board)

    monkeypatch.setattr(SimBoard, "read_dbm", moving)
    with open_bench(chamber()) as bench:
        result = bench.scan(azimuth_deg=(-30, 30), step_deg=3, watch=True)
    assert result["passes"] > 3 and result["measured"]["azimuth_deg"] == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize(
    "wrong",
    [
        {"azimuth_deg": (0, 91)},
        {"azimuth_deg": 5, "elevation_deg": 5},
        {"step_deg": 0},
        {"azimuth_deg": (1, 2, 3)},
        {"as_map": True, "step_deg": 0.01},
        {"polarization": "up"},
        {"out": "scan.png"},
    ],
)
def test_wrong_arguments_are_input_errors(wrong):
    with open_bench(chamber()) as bench, pytest.raises(InputError):
        bench.scan(**wrong)
