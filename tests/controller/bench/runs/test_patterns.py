"""Patterns on the simulator's turntable: of beams, of ports, and through interruptions."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest

from beamctl import ArraySpec, HardwareError, InputError, NoLinkError, open_bench
from beamctl.drivers.antennas.pattern_table import write_pattern_table
from beamctl.drivers.antennas.samples import unit_vectors
from beamctl.sim_hw.board import SimBoard
from tests.benchmarks.pattern import gap_db, write_scattered

FIXTURE = Path(__file__).parents[3] / "fixtures" / "pattern-journal-v1.jsonl"
ANALOG = {"polarizations": 1, "rf_chains": 1, "phase_bits": 6}
LINE = ANALOG | {"columns": 8, "rows": 1}
CHAMBER = {"channel": "chamber", "snr_db": 30, "virtual_clock": True}
SHORT_CUT = {"azimuth_deg": (-20, 20), "step_deg": 5}


def write_places(path, places):
    path.write_text("element,left,up\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(places)))
    return str(path)


def test_a_squint_shows_as_pointing_error_beside_the_prediction():
    array = {"columns": 8, "rows": 4, "rf_chains": 1, "phase_bits": 6, "switches": True}
    with open_bench({"array": array, "board": CHAMBER | {"azimuth_deg": 2}}) as bench:
        result = bench.pattern(beams=[(20, 0), (-35, 0)], polarization="V", cross_polar=True)
        assert bench.steer(2, 0, 45)["level_dbm"] == pytest.approx(-60 + 15, abs=0.6), (
            "table and probe are back"
        )
    assert result["slants_deg"] == [0, 90] and not result["notes"]
    for beam, steered_deg in zip(result["beams"], (20, -35), strict=True):
        measured, predicted = beam["measured"], beam["predicted"]
        assert predicted["azimuth_deg"] == pytest.approx(steered_deg, abs=0.4)
        assert beam["pointing_error_deg"] == pytest.approx([-2, 0], abs=0.4)
        assert measured["azimuth_beamwidth_deg"] == pytest.approx(predicted["azimuth_beamwidth_deg"], abs=0.6)
        assert measured["sidelobe_db"] == pytest.approx(predicted["sidelobe_db"], abs=0.8)
        assert measured["cross_polar_db"] < -35


def test_pointing_error_is_against_the_angle_asked_for():
    """Two phase bits on four elements cannot point at 8°, and the prediction knows it."""
    with open_bench({"array": LINE | {"columns": 4, "phase_bits": 2}, "board": CHAMBER}) as bench:
        (beam,) = bench.pattern(beams=[(8, 0)])["beams"]
    missed_deg = beam["predicted"]["azimuth_deg"] - 8
    assert abs(missed_deg) > 1 and beam["aim_deg"] == [8, 0]
    assert beam["pointing_error_deg"][0] == pytest.approx(missed_deg, abs=0.5)


@pytest.mark.parametrize("azimuth_deg", [-35, 35])
def test_a_grating_lobe_is_named_and_not_taken_for_the_beam(azimuth_deg):
    with open_bench({"array": LINE | {"spacing": [0.9, 0.9]}, "board": CHAMBER}) as bench:
        result = bench.pattern(beams=[(azimuth_deg, 0)])
    assert result["beams"][0]["pointing_error_deg"][0] == pytest.approx(0, abs=0.4)
    assert "grating lobe" in result["notes"][0]


@pytest.mark.parametrize("on_top", ["azimuth", "elevation"])
def test_a_map_is_as_predicted_on_either_mount(on_top):
    tables = {"array": {"columns": 4, "rows": 4}, "positioner": {"driver": "sim", "on_top": on_top}}
    with open_bench(tables | {"board": CHAMBER | {"snr_db": 90, "step_db": 0}}) as bench:
        (beam,) = bench.pattern(
            beams=[(40, 25)], polarization=20, as_map=True, step_deg=15, azimuth_deg=(-75, 75)
        )["beams"]
    measured, predicted = (
        10 ** (np.array(beam["points"][key]) / 20) for key in ("level_dbm", "predicted_dbm")
    )
    assert np.abs(measured - predicted).max() < 0.01 * measured.max()


def test_an_array_known_only_by_its_number_of_ports_is_measured_and_then_aligned(tmp_path):
    rng, out = np.random.default_rng(0), tmp_path / "patterns.csv"
    places = write_scattered(tmp_path / "true.csv", rng, 32, 2.0)
    truth = {
        "true_positions": places,
        "port_phase_error_deg": 360,
        "port_gain_error_db": 1,
        "virtual_clock": True,
    }
    with open_bench({"array": LINE | {"columns": 32}, "board": CHAMBER | truth}) as bench:
        assert not bench.pattern(ports=True, azimuth_deg=(-50, 50), elevation_deg=(-20, 20), out=out)["notes"]
    gaps_db = [
        gap_db(
            ANALOG | {"patterns": str(out)},
            truth | {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg},
        )
        for azimuth_deg, elevation_deg in rng.uniform(-1, 1, (10, 2)) * [48, 18]
    ]
    assert np.mean(np.array(gaps_db) < 0.5) >= 0.9


@pytest.mark.parametrize(("coherent", "on_top"), [(False, "elevation"), (True, "azimuth")])
def test_both_polarizations_of_coupled_slanted_ports_are_recovered(tmp_path, coherent, on_top):
    rng, fine_deg = np.random.default_rng(3), np.arange(-90, 91, 5)
    places = np.tile([[0.6, 0, 0], [0, 0.3, 0], [-0.5, -0.4, 0]], (2, 1))
    leaks = np.eye(6) + 0.15 * (rng.normal(size=(6, 6)) + 1j * rng.normal(size=(6, 6)))
    slants = np.repeat([[0.8, 0.6], [-0.6, 0.8]], 3, axis=0)

    def true_fields(azimuths_deg, elevations_deg):
        alone = np.exp(2j * np.pi * unit_vectors(azimuths_deg[:, None], elevations_deg) @ places.T)
        return np.einsum("pq,aeq,qc->paec", leaks, alone, slants)

    write_pattern_table(tmp_path / "true.csv", fine_deg, fine_deg, true_fields(fine_deg, fine_deg))
    board = CHAMBER | {"true_patterns": str(tmp_path / "true.csv"), "coherent": coherent, "snr_db": 40}
    tables = {
        "array": {"columns": 3, "rows": 1, "rf_chains": 2},
        "positioner": {"driver": "sim", "on_top": on_top},
    }
    with open_bench(tables | {"board": board}) as bench:
        bench.pattern(
            ports=True,
            cross_polar=True,
            azimuth_deg=(-45, 45),
            elevation_deg=(-30, 30),
            step_deg=15,
            out=tmp_path / "out.csv",
        )
    found = ArraySpec(patterns=tmp_path / "out.csv").patterns
    true = true_fields(found.azimuth_deg, found.elevation_deg)
    overlaps = np.einsum("paec,paec->ae", true.conj(), found.fields)
    norms = [np.sqrt((np.abs(each) ** 2).sum(axis=(0, 3))) for each in (true, found.fields)]
    assert (np.abs(overlaps) / norms[0] / norms[1]).min() > 0.995
    assert np.abs(np.angle(overlaps[1:] / overlaps[:-1])).max() < 0.4, "the phase reference is smooth"


def test_a_long_line_on_a_table_that_does_not_tilt_gets_one_cut(tmp_path):
    places = write_places(tmp_path / "true.csv", [(0.6 * n, 0) for n in range(16)])
    tables = {"board": CHAMBER | {"true_positions": places, "dead_ports": 1, "azimuth_deg": 0}}
    table = {"driver": "sim", "elevation_limits_deg": (0, 0), "azimuth_limits_deg": (-70, 70)}
    with open_bench(tables | {"array": LINE | {"columns": 16}, "positioner": table}) as bench:
        result = bench.pattern(ports=True, out=tmp_path / "out.csv")
    assert result["shape"] == [1, 15] and len(result["notes"]) == 2
    assert "Weak or dead: port" in result["notes"][0] and "-70° to 70°" in result["notes"][1]
    (dead,) = (port for port in result["ports"] if port["left"] is None)
    assert dead["gain_db"] < -15
    tables["board"]["azimuth_deg"] = 35
    with open_bench(tables | {"array": ANALOG | {"patterns": str(tmp_path / "out.csv")}}) as bench:
        assert bench.align(readings=32)["simulator"]["gap_db"] < 0.3


@pytest.mark.parametrize(
    ("tables", "arguments", "error", "words"),
    [
        ({"board": {"channel": "none"}}, {}, NoLinkError, "mostly noise"),
        ({"protect": {"directions_deg": [[30, 0]], "depth_db": 15}}, {}, InputError, "cannot obey"),
        ({"array": LINE | {"phase_bits": 1}}, {}, InputError, "one phase bit"),
        ({}, {"readings": 20}, InputError, "at least 32"),
        ({}, {"slant_deg": 90}, InputError, "hardly hears"),
        ({}, {"taper": "taylor"}, InputError, "beams of its own"),
    ],
)
def test_ports_that_cannot_be_measured_give_no_table(tmp_path, tables, arguments, error, words):
    with open_bench({"array": LINE, "board": CHAMBER} | tables) as bench, pytest.raises(error, match=words):
        bench.pattern(ports=True, elevation_deg=0, out=tmp_path / "out.csv", **arguments)
    assert not (tmp_path / "out.csv").exists()


def interrupted(monkeypatch, out, board=CHAMBER):
    """A short cut whose meter fails once the table has passed boresight."""
    turn = SimBoard.turn_to

    def failing(self, azimuth_deg, *others):
        turn(self, azimuth_deg, *others)
        if azimuth_deg > 0:
            patch.setattr(SimBoard, "read_dbm", lambda self: 1 / 0)

    with monkeypatch.context() as patch, open_bench({"array": LINE, "board": board}) as bench:
        patch.setattr(SimBoard, "turn_to", failing)
        with pytest.raises(HardwareError):
            bench.pattern(out=out, **SHORT_CUT)
    return out.with_name(f"{out.name}.resume")


def finished(out, board=CHAMBER, **arguments):
    with open_bench({"array": LINE, "board": board}) as bench:
        return bench.pattern(out=out, **SHORT_CUT | arguments)


@pytest.mark.parametrize(("cut_short", "kept"), [(0, 5), (6, 4)])
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, cut_short, kept):
    journal = interrupted(monkeypatch, tmp_path / "out.csv")
    journal.write_bytes(journal.read_bytes()[: -cut_short or None])
    result = finished(tmp_path / "out.csv")
    assert result["resumed"] == kept and not result["notes"] and not journal.exists()
    assert result["beams"][0]["measured"]["azimuth_deg"] == pytest.approx(0, abs=0.4)


def test_another_runs_journal_is_kept_and_a_changed_level_is_noted(tmp_path, monkeypatch):
    out = tmp_path / "out.csv"
    before = (journal := interrupted(monkeypatch, out)).read_bytes()
    with pytest.raises(InputError, match="differs in beams"):
        finished(out, beams=[(5, 0)])
    assert journal.read_bytes() == before
    assert "changed by +" in finished(out, CHAMBER | {"snr_db": 36})["notes"][0]
    interrupted(monkeypatch, out)
    assert finished(out, beams=[(5, 0)], restart=True)["resumed"] == 0


def test_a_journal_of_version_1_resumes(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "out.csv.resume")
    with open_bench({"array": LINE | {"columns": 4}, "board": CHAMBER}) as bench:
        result = bench.pattern(ports=True, azimuth_deg=(-40, 40), elevation_deg=0, out=tmp_path / "out.csv")
    assert result["resumed"] == 5 and not result["notes"]
    assert [port["left"] for port in result["ports"]] == pytest.approx([0.75, 0.25, -0.25, -0.75], abs=0.13)


@pytest.mark.parametrize("step_deg", [None, 0.7, 3])
def test_a_coarse_table_gives_the_same_beam_at_any_step(step_deg):
    tables = {"array": LINE, "board": CHAMBER | {"snr_db": 60, "step_db": 0}}
    with open_bench(tables | {"positioner": {"driver": "sim", "resolution_deg": 2}}) as bench:
        (beam,) = bench.pattern(beams=[(3, 0)], azimuth_deg=(-30, 31), step_deg=step_deg)["beams"]
    assert all(azimuth_deg % 2 == 0 for azimuth_deg in beam["points"]["azimuth_deg"])
    assert beam["measured"]["azimuth_deg"] == pytest.approx(3, abs=0.3)
    assert beam["measured"]["azimuth_beamwidth_deg"] == pytest.approx(12.8, abs=0.5)


def test_a_person_is_asked_for_each_turn(monkeypatch, capsys, tmp_path):
    tables = {"array": LINE, "board": CHAMBER, "positioner": {"driver": "manual"}}
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * 4))
    with open_bench(tables) as bench, pytest.raises(InputError, match="needs a person"):
        bench.pattern(out=tmp_path / "out.csv", **SHORT_CUT)
    assert "Turn the table to azimuth -15.0°, then press Enter" in capsys.readouterr().err
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * 9))
    with open_bench(tables) as bench:
        result = bench.pattern(out=tmp_path / "out.csv", **SHORT_CUT)
    assert result["resumed"] == 3 and result["beams"][0]["measured"][
        "azimuth_beamwidth_deg"
    ] == pytest.approx(12.8, abs=1)


def test_fixed_beams_are_measured_and_then_scanned_and_aligned(tmp_path):
    aims = "".join(f"{10 + n},{azimuth},0\n" for n, azimuth in enumerate(range(-42, 43, 6)))
    (tmp_path / "beams.csv").write_text("beam,az_deg,el_deg\n" + aims)
    beams, out = {"table": str(tmp_path / "beams.csv")}, tmp_path / "patterns.csv"
    with open_bench({"beams": beams, "board": CHAMBER}) as bench:
        peaks = bench.pattern(ports=True, azimuth_deg=(-60, 60), elevation_deg=0, out=out)["peaks"]
    assert [peak["azimuth_deg"] for peak in peaks] == pytest.approx(range(-42, 43, 6), abs=2.5)
    beams["patterns"] = str(out)
    with open_bench({"beams": beams, "board": CHAMBER}) as bench:
        (beam,) = bench.pattern(beams=[20], azimuth_deg=(-21, 51))["beams"]
    assert (
        beam["measured"]["azimuth_deg"] == pytest.approx(18, abs=1)
        and abs(beam["pointing_error_deg"][0]) < 0.5
    )
    with open_bench({"beams": beams, "board": CHAMBER | {"azimuth_deg": -17}}) as bench:
        scan = bench.scan()
        assert (
            scan["best"] == 14
            and scan["predicted"]["azimuth_deg"] == pytest.approx(-17, abs=2)
            and not scan["notes"]
        )
        assert bench.align(readings=12)["simulator"]["gap_db"] < 0.5
