"""Scans and patterns with a probe that is near or off axis, and their EIRP, against the simulator's truth."""

import csv

import numpy as np
import pytest

from beamctl import ArraySpec, InputError, open_bench
from beamctl.controller.link.survey.mount import Mount, OffsetMount
from beamctl.sim_hw.board import SimBoard
from tests.support import run, write_config

PANEL = {"columns": 16, "rows": 4, "polarizations": 1, "rf_chains": 1, "phase_bits": 6, "attenuator_bits": 6}
DUAL = {"columns": 8, "rows": 4, "rf_chains": 1, "phase_bits": 6, "switches": True}
RANGE = {"distance_m": 0.25, "probe_gain_dbi": 15, "cable_loss_db": 4}
QUIET = {"channel": "chamber", "step_db": 0, "drive_dbm": 10, "virtual_clock": True}
CUT = {"azimuth_deg": (-50, 50)}
# 64 ports that share 10 dBm.
BEST_DBM = 10 + 10 * np.log10(64)


def bench_of(array=PANEL, board=(), calibration=RANGE, **tables):
    board = QUIET | RANGE | dict(board)
    return open_bench({"array": array, "board": board, "calibration": calibration, **tables})


def worst_miss(points):
    measured, predicted = (
        10 ** (np.array(points[key], float) / 20) for key in ("level_dbm", "predicted_dbm")
    )
    return np.abs(measured - predicted).max() / measured.max()


def test_a_near_pattern_is_predicted_and_its_cost_is_what_moving_the_probe_back_gains():
    beam = {"beams": [(15, 0)], "taper": "taylor", **CUT}
    with bench_of() as near, bench_of(board={"distance_m": 100, "noise_dbm": -150}, calibration={}) as far:
        result, (distant,) = near.pattern(**beam), far.pattern(**beam)["beams"]
    (here,) = result["beams"]
    cost = here["near_field"]
    assert worst_miss(here["points"]) < 0.005 and "not the far-field pattern" in result["notes"][0]
    spreading_db = 20 * np.log10(100 / 0.25)
    gained_db = distant["measured"]["level_dbm"] + spreading_db - here["measured"]["level_dbm"]
    assert cost["gain_loss_db"] == pytest.approx(gained_db, abs=0.05) and gained_db > 0.5
    widths_deg = [each["measured"]["azimuth_beamwidth_deg"] for each in (here, distant)]
    assert cost["azimuth_widening_deg"] == pytest.approx(widths_deg[0] - widths_deg[1], abs=0.1)
    assert cost["far_sidelobe_db"] == pytest.approx(distant["measured"]["sidelobe_db"], abs=1)
    assert cost["sidelobe_db"] > cost["far_sidelobe_db"] + 5 and cost["null_db"] > cost["far_null_db"] + 15


def test_without_a_distance_it_says_how_far_is_enough_and_that_is_enough():
    beam = {"beams": [(0, 0)], "taper": "chebyshev", "sidelobes_db": 35, **CUT}
    with bench_of(calibration={}) as bench:
        (found,) = bench.pattern(**beam)["beams"]
    assert found["far_field_m"] == pytest.approx(2 * (7.5**2 + 1.5**2) * 0.010707, rel=1e-3)
    assert found["near_field"] is found["eirp_dbm"] is None and worst_miss(found["points"]) > 0.05

    def lift_db(distance_m):
        with bench_of(board={"distance_m": distance_m}, calibration={"distance_m": distance_m}) as bench:
            cost = bench.pattern(**beam)["beams"][0]["near_field"]
        return cost["sidelobe_db"] - cost["far_sidelobe_db"]

    assert lift_db(found["sidelobe_distance_m"]) <= 1 < lift_db(found["far_field_m"])


def test_a_near_probe_cannot_see_a_protected_null():
    with bench_of(protect={"directions_deg": [[12, 0]], "depth_db": 40}) as bench:
        cost = bench.pattern(beams=[(0, 0)], **CUT)["beams"][0]["near_field"]
    assert cost["far_protected_db"] < -35 and cost["protected_db"] > -20


@pytest.mark.parametrize(
    ("array", "slant_deg", "beam", "polarization_db"),
    [
        (PANEL, None, {}, 0.0),
        (PANEL, 30, {}, 1.25),
        (DUAL, 45, {"polarization": "V"}, 3.01),
        (DUAL, 45, {"polarization": "RHCP"}, 3.01),
        (DUAL, 45, {"polarization": "45"}, 0.0),
    ],
)
def test_eirp_is_the_true_one_whatever_the_probe_misses(array, slant_deg, beam, polarization_db):
    slanted = {} if slant_deg is None else {"probe_deg": slant_deg}
    stated = RANGE | ({} if slant_deg is None else {"slant_deg": slant_deg})
    with bench_of(array, slanted, stated) as bench:
        results = bench.scan(**CUT, **beam), bench.pattern(beams=[(25, 0)], **CUT, **beam)["beams"][0]
    for found in results:
        assert found["eirp_dbm"] == pytest.approx(10 + 10 * np.log10(ArraySpec(**array).elements), abs=0.15)
        assert found["eirp_terms"]["polarization_loss_db"] == pytest.approx(polarization_db, abs=0.02)
        assert max(found["points"]["eirp_dbm"]) == pytest.approx(found["eirp_dbm"], abs=0.2)


def test_a_crossed_lap_measures_a_polarization_that_was_not_predicted():
    """The V and H feeds are out of phase, so a beam that should be linear is elliptical."""
    array = DUAL | {"rf_chains": 2, "wiring": "sub-array"}
    with bench_of(array, {"chain_phase_error_deg": 60, "seed": 1}) as bench:
        (found,) = bench.pattern(beams=[(0, 0)], cross_polar=True, **CUT)["beams"]
    assert found["eirp_terms"]["polarization_loss_db"] > 0.5
    assert found["eirp_dbm"] == pytest.approx(10 + 10 * np.log10(32), abs=0.15)


def test_the_uncertainty_covers_the_error_and_is_not_much_wider():
    scores = []
    for seed in range(30):
        noisy = {"seed": seed, "jitter_db": 0.4, "step_db": 0.5, "distance_m": 2}
        with bench_of(board=noisy, calibration=RANGE | {"distance_m": 2}) as bench:
            (found,) = bench.pattern(beams=[(0, 0)], azimuth_deg=(-12, 12))["beams"]
        scores.append((found["eirp_dbm"] - BEST_DBM) / found["eirp_std_db"])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_the_uncertainty_allows_for_a_horn_that_tapers_the_array():
    with bench_of(board={"probe_beamwidth_deg": 30}) as bench:
        (found,) = bench.pattern(beams=[(0, 0)], **CUT)["beams"]
    assert 0.2 < BEST_DBM - found["eirp_dbm"] < 1.5 * found["eirp_std_db"]


def test_beams_that_a_limit_backs_off_are_predicted_as_they_are_played(tmp_path):
    with bench_of() as bench:
        bench.calibrate(readings=300, out=tmp_path / "array.json")
    calibrated = RANGE | {"file": str(tmp_path / "array.json")}
    with bench_of(calibration=calibrated, limits={"eirp_dbm": BEST_DBM - 6}) as bench:
        for found in (bench.scan(**CUT), bench.pattern(beams=[(20, 0)], **CUT)["beams"][0]):
            assert worst_miss(found["points"]) < 0.02 and 5.8 < BEST_DBM - found["eirp_dbm"] < 7


def test_an_array_that_is_focused_on_the_probe_is_found_out():
    with bench_of(board={"port_phase_error_deg": 360}) as bench:
        bench.calibrate(readings=300, distance_m=1e5, probe_gain_dbi=15)
        result = bench.pattern(beams=[(0, 0)], **CUT)
        true_dbm = bench._context.rig.board.eirp_dbm(bench.steer(0, 0) and bench.words, (0, 0))
    (found,) = result["beams"]
    assert "focused on the probe" in result["notes"][0]
    assert 1 < found["eirp_dbm"] - true_dbm < 2 * found["eirp_std_db"]


@pytest.mark.parametrize(
    ("board", "calibration", "reason"),
    [
        ({"mode": "rx"}, RANGE, "receiving"),
        ({}, {"probe_gain_dbi": 15}, "only with calibration.distance_m"),
        ({"probe_deg": 85}, RANGE | {"slant_deg": 85}, "so there is no EIRP"),
        ({"drive_dbm": -100}, RANGE, "stands out from the noise"),
    ],
)
def test_no_eirp_is_given_that_cannot_be_known(board, calibration, reason):
    with bench_of(board=board, calibration=calibration) as bench:
        result = bench.scan(**CUT)
    assert result["eirp_dbm"] is None and "eirp_dbm" not in result["points"]
    assert any(reason in note for note in result["notes"])


def test_a_probe_among_the_elements_is_refused():
    with bench_of(calibration={"distance_m": 0.03}) as bench, pytest.raises(InputError, match="among the"):
        bench.scan()


def test_a_scan_knows_a_probe_that_is_off_its_cut():
    place = {"azimuth_deg": 20, "elevation_deg": 10}
    with bench_of(board=place | {"azimuth_deg": 22}, calibration=RANGE | place) as bench:
        result = bench.scan(**CUT)
    assert worst_miss(result["points"]) < 0.03
    assert result["pointing_error_deg"] == pytest.approx([-2, 0], abs=0.2)


@pytest.mark.parametrize("on_top", ["azimuth", "elevation"])
def test_a_pattern_is_true_with_the_probe_off_axis_and_the_table_goes_home(on_top):
    place, table = {"azimuth_deg": 15, "elevation_deg": -20}, {"driver": "sim", "on_top": on_top}
    with bench_of(DUAL, place, RANGE | place, positioner=table) as bench:
        before_dbm = bench.steer(15, -20)["level_dbm"]
        result = bench.pattern(beams=[(30, 10)], polarization=20, elevation_deg=(-30, 30), step_deg=5, **CUT)
        assert bench.steer(15, -20)["level_dbm"] == pytest.approx(before_dbm, abs=0.05)
    assert worst_miss(result["beams"][0]["points"]) < 0.005


def test_a_stated_zero_already_faces_the_probe():
    place, table = {"azimuth_deg": 15}, {"driver": "sim", "zero_deg": [0, 0]}
    with bench_of(calibration=RANGE | place, positioner=table) as bench:
        assert worst_miss(bench.pattern(beams=[(0, 0)], **CUT)["beams"][0]["points"]) < 0.005


@pytest.mark.parametrize("elevation_on_top", [False, True])
def test_a_mount_with_no_offset_is_the_plain_one(elevation_on_top):
    directions_deg = np.random.default_rng(0).uniform(-1, 1, (50, 2)) * [170, 80]
    plain, offset = (kind((10, 5), (-1, 1), elevation_on_top) for kind in (Mount, OffsetMount))
    assert offset.table_deg(directions_deg) == pytest.approx(plain.table_deg(directions_deg))
    assert offset.probe(directions_deg, 30) == pytest.approx(plain.probe(directions_deg, 30))
    assert offset.direction_deg(plain.table_deg(directions_deg)) == pytest.approx(directions_deg)


@pytest.mark.parametrize("elevation_deg", [(-20, 20), 0])
def test_ports_measured_nearby_are_their_far_fields(tmp_path, elevation_deg):
    array, out = PANEL | {"columns": 12, "rows": 3}, tmp_path / "ports.csv"
    errors = {"port_phase_error_deg": 360, "scatter": 0.2}
    elsewhere = {"operating": {"frequency": "29 GHz"}}
    (truth := SimBoard(ArraySpec(**array), **errors)).tune(29e9)

    def likeness(calibration):
        with bench_of(
            array, errors | {"distance_m": 0.15, "probe_deg": 45}, calibration, **elsewhere
        ) as bench:
            bench.pattern(ports=True, elevation_deg=elevation_deg, out=out, **CUT)
        table = np.loadtxt(out, delimiter=",", skiprows=1).reshape(36, -1, 8)
        assert (table[..., 7] == 29e9).all()
        found, true = (table[..., 3] + 1j * table[..., 4]).T, truth.fields(table[0, :, 1:3])[:, 0]
        return np.min(np.abs((found * true.conj()).sum(axis=1)) / np.linalg.norm(found, axis=1) / 6)

    assert likeness({"distance_m": 0.15}) > 0.999 and likeness({}) < 0.95


def test_fixed_beams_have_an_eirp_that_says_what_it_leaves_out(tmp_path):
    (tmp_path / "beams.csv").write_text(
        "beam,az_deg,el_deg\n" + "".join(f"{n},{10 * n - 30},0\n" for n in range(7))
    )
    far = RANGE | {"distance_m": 20}
    tables = {"beams": {"table": str(tmp_path / "beams.csv")}, "board": QUIET | far, "calibration": far}
    with open_bench(tables) as bench:
        scanned, turned = bench.scan(), bench.pattern(beams=[3], **CUT)
        board = bench._context.rig.board
        true_dbm = board.eirp_dbm(board.fixed_beams[3], (0, 0))
    assert max(scanned["beams"]["eirp_dbm"]) == pytest.approx(true_dbm, abs=0.1)
    assert turned["beams"][0]["eirp_dbm"] == pytest.approx(true_dbm, abs=0.1)
    assert "does not allow for the near field" in turned["notes"][-1]


def test_the_command_shows_saves_and_draws_it(tmp_path):
    config = write_config(tmp_path / "bench.toml", array=PANEL, board=QUIET | RANGE)
    flags = ["--distance", "25cm", "--probe-gain", 15, "--cable-loss", 4, "--plot", "pattern.svg"]
    shown = run("pattern", "-c", config, "--azimuth", "-40:40", *flags, cwd=tmp_path).stdout
    assert "EIRP            28.1 ±" in shown and "Far away" in shown and "first nulls read" in shown
    with (tmp_path / "pattern.csv").open() as file:
        assert max(float(row["eirp_dbm"]) for row in csv.DictReader(file)) == pytest.approx(BEST_DBM, abs=0.1)
    assert "EIRP (dBm)" in (tmp_path / "pattern.svg").read_text(encoding="utf-8")


def test_ports_that_cannot_be_told_from_their_aliases_are_doubted(tmp_path):
    """A column 8 wavelengths tall, which is declared only as a count, is seen in steps of 10°."""
    (tmp_path / "true.csv").write_text("element,left,up\n" + "".join(f"{n},0,{n / 2}\n" for n in range(17)))
    truth, spans = {"true_positions": str(tmp_path / "true.csv")}, {"elevation_deg": (-20, 20), **CUT}
    with bench_of(PANEL | {"columns": 17, "rows": 1}, truth) as bench:
        assert "too far apart to place" in bench.pattern(ports=True, **spans)["notes"][0]
    with bench_of(PANEL | {"columns": 1, "rows": 17}) as bench:
        result = bench.pattern(ports=True, **spans)
    assert [port["up"] for port in result["ports"]] == pytest.approx(4 - np.arange(17) / 2, abs=0.05)
    assert not result["notes"]
