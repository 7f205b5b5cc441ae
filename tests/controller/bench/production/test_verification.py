"""`verify` and `batch`."""

import json
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest

from beamctl.controller.bench.production.verification import Outputs, verify
from beamctl.controller.config.file import Config
from beamctl.controller.evaluation.batch import summarize
from beamctl.core.errors import HardwareError, InputError
from beamctl.sim_hw.board import SimBoard
from tests.chance import seeds
from tests.controller.bench.production.units import ARRAY, BOARD, PROBE, calibrated, rows_of
from tests.production_lines import true_figures, verdicts, write_spec
from tests.support import run, run_json

FLAWLESS = {"array": ARRAY, "board": BOARD | {"port_phase_error_deg": 0}, "calibration": PROBE}
TAPERED = {"azimuth_deg": 20, "taper": "taylor", "sidelobes_db": 25}


def verified(folder, beams, tables=FLAWLESS, points=(), restart=False, **keys):
    spec = write_spec(folder / "spec.toml", beams, points, **keys)
    return verify(Config.model_validate(tables), spec, None, Outputs(folder / "verdict.json"), restart)


def changed(tables=FLAWLESS, **board):
    return tables | {"board": tables["board"] | board}


@pytest.fixture
def moves(monkeypatch):
    """Each position that the simulated table takes."""
    positions, turn_to = [], SimBoard.turn_to

    def noted(board, *angles):
        positions.append(angles[:2])
        turn_to(board, *angles)

    monkeypatch.setattr(SimBoard, "turn_to", noted)
    return positions


def test_each_figure_is_the_true_one_within_its_uncertainty(tmp_path):
    tables = changed(port_phase_error_deg=8, jitter_db=0.05)
    truth = true_figures(tables, TAPERED)
    limits = {"max_pointing_error_deg": 2, "min_beamwidth_deg": 5, "min_sidelobe_db": 10, "min_eirp_dbm": -50}
    limits |= {"envelope_db": [[25, 0], [180, 0]], "nulls_deg": [55, 0], "min_null_db": 10}
    limits |= {"envelope_dbi": [[25, 40], [180, 40]], "input_power_dbm": 3}
    result = verified(tmp_path, [TAPERED | limits], tables)
    expected = [truth[key] for key in ("pointing_error_deg", "beamwidth_deg", "sidelobe_db", "envelope_db")]
    expected += [truth["envelope_db"] + truth["eirp_dbm"] - 3 - 40, truth["eirp_dbm"], truth["null_db"]]
    assert result["verdict"] == "pass"
    for line, value in zip(result["lines"], expected, strict=True):
        assert abs(line["value"] - value) <= line["uncertainty"] < 3, line


@pytest.mark.slow
def test_a_figure_just_beyond_its_limit_hardly_ever_passes_on_any_bench(tmp_path):
    counts = Counter(
        (ease, line["verdict"])
        for seed in seeds(40)
        for ease, lines in verdicts(tmp_path, seed, (-0.05, 0.05, 3)).items()
        for line in lines
    )
    lines = 40 * 6
    assert counts[-0.05, "pass"] <= 0.025 * lines and counts[0.05, "fail"] <= 0.04 * lines
    assert counts[3, "pass"] >= 0.2 * lines


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "beam", "reason"),
    [
        (changed(snr_db=12), {}, "noise floor"),
        (changed(sensitivity_dbm=-56), {}, "noise floor"),
        (changed(floor_dbm=-56), {}, "noise floor"),
        (changed(distance_m=0.1) | {"calibration": {"distance_m": 0.1}}, {}, "too near"),
        (FLAWLESS, {"step_deg": 12}, "step is too coarse"),
        (changed(saturation_dbm=-44), {}, "saturated"),
        (changed(snr_db=-30), {}, "No beam stands out"),
        (changed(sensitivity_dbm=0), {}, "No beam stands out"),
        (FLAWLESS, {"span_deg": [10, 30]}, "does not hold enough"),
    ],
)
def test_what_the_bench_cannot_measure_never_passes(tmp_path, tables, beam, reason):
    limited = TAPERED | {"min_sidelobe_db": 20}
    assert verified(tmp_path, [limited])["verdict"] == "pass"
    result = verified(tmp_path, [limited | beam], tables)
    assert result["verdict"] == "undecided" and reason in result["lines"][0]["reason"]


def test_a_level_at_the_lowest_that_the_meter_reports_fails_no_unit(tmp_path):
    beam = TAPERED | {"min_sidelobe_db": 20}
    assert verified(tmp_path, [beam])["verdict"] == "pass"
    # The scatter makes each level a mean of many readings, which must not lend the floor any certainty.
    assert verified(tmp_path, [beam], changed(floor_dbm=-52, jitter_db=0.4))["verdict"] == "undecided"


def test_limits_that_need_what_was_not_given_are_undecided(tmp_path):
    result = verified(tmp_path, [{"min_eirp_dbm": -50}], FLAWLESS | {"calibration": {}}, max_dead_ports=0)
    assert [(line["verdict"], line["value"]) for line in result["lines"]] == [("undecided", None)] * 2
    assert "taken to be over" in result["notes"][0]


def test_a_unit_that_was_never_calibrated_fails(tmp_path):
    beam = {"max_pointing_error_deg": 2, "min_sidelobe_db": 10}
    for seed in seeds(3):
        assert verified(tmp_path, [beam], changed(port_phase_error_deg=360, seed=seed))["verdict"] == "fail"


def test_the_cross_polar_level_takes_a_second_short_lap(tmp_path, moves):
    tables = changed(probe_deg=45) | {"array": ARRAY | {"polarizations": 2}}
    beams = [
        {"polarization": "V", "min_cross_polar_db": limit_db, "span_deg": [-60, 60]} for limit_db in (25, 70)
    ]
    result = verified(tmp_path, beams, tables)
    assert [line["verdict"] for line in result["lines"]] == ["pass", "fail"]
    assert 61 < len(moves) < 61 + 30


def test_beams_and_frequencies_share_one_pass_of_the_table(tmp_path, moves):
    beams = [{"azimuth_deg": angle, "max_pointing_error_deg": 1} for angle in (-40, 0, 45)]
    points = [{"frequency": "26 GHz"}, {"frequency": "30 GHz"}]
    result = verified(tmp_path, beams, points=points, span_deg=[-60, 60], step_deg=2)
    assert result["verdict"] == "pass" and len(result["lines"]) == 6
    # Its zero is the first stop, and it goes back there.
    assert len(moves) == 61 + 1 and np.abs(np.diff(moves, axis=0)).sum() == 240


def test_each_mode_and_temperature_is_measured_as_itself(tmp_path):
    tables = calibrated(tmp_path, board={"chip_deg_per_c": 2, "chip_ports": 2, "mode": "tx"})
    points = [{"temperature_c": 25}, {"temperature_c": 85}]
    result = verified(tmp_path, [{"min_sidelobe_db": 11}], tables, points)
    assert [(line["point"], line["verdict"]) for line in result["lines"]] == [
        ("28 GHz, 25 °C, transmit", "pass"),
        ("28 GHz, 85 °C, transmit", "fail"),
    ]
    run("calibrate", "-c", "unit.toml", "--add", "--mode", "rx", cwd=tmp_path)
    points = [{"mode": "transmit"}, {"mode": "rx"}]
    result = verified(tmp_path, [{"min_sidelobe_db": 11, "min_eirp_dbm": -50}], tables, points)
    assert [line["verdict"] for line in result["lines"]] == ["pass"] * 3


def test_a_tables_beams_are_verified_as_they_are_stored(tmp_path):
    tables = calibrated(tmp_path)
    run("export", "-c", "unit.toml", "--azimuth=-20:20", "--step", 20, "--out", "table.csv", cwd=tmp_path)
    beams = [{"number": 0}, {"number": 2, "azimuth_deg": 25}]
    for named in (
        {"codebook": {"file": str(tmp_path / "table.csv")}},
        {"beams": {"table": str(tmp_path / "table.csv")}},
    ):
        result = verified(tmp_path, beams, tables | named, max_pointing_error_deg=1)
        assert [line["verdict"] for line in result["lines"]] == ["pass", "fail"]


def test_a_boards_own_fixed_beams_are_verified_by_number(tmp_path):
    (tmp_path / "beams.csv").write_text("beam,az_deg\n" + "".join(f"{n},{10 * n - 40}\n" for n in range(9)))
    tables = {"beams": {"table": str(tmp_path / "beams.csv")}, "board": {"channel": "chamber", "snr_db": 40}}
    result = verified(tmp_path, [{"number": 2}], tables, max_pointing_error_deg=2, min_sidelobe_db=30)
    assert [line["verdict"] for line in result["lines"]] == ["pass", "fail"]


def test_an_interrupted_run_resumes_unless_the_bench_has_changed(tmp_path, monkeypatch, moves):
    beam, read_dbm = {"min_sidelobe_db": 10, "step_deg": 2}, SimBoard.read_dbm

    def failing(board):
        if len(moves) > 60:
            raise HardwareError("The cable is out.")
        return read_dbm(board)

    with monkeypatch.context() as patch, pytest.raises(HardwareError):
        patch.setattr(SimBoard, "read_dbm", failing)
        verified(tmp_path, [beam])
    with pytest.raises(InputError, match="differs in specification"):
        verified(tmp_path, [beam | {"min_sidelobe_db": 11}])
    with pytest.raises(InputError, match=r"level has changed by -6\.0 dB"):
        verified(tmp_path, [beam], changed(snr_db=34))
    result = verified(tmp_path, [beam])
    assert (result["verdict"], result["resumed"], result["moves"]) == ("pass", 60, 91 - 60 + 1)
    assert not (tmp_path / "verdict.json.resume").exists()


def interrupt(monkeypatch, method, when, *arguments, **keys):
    """Verify until `when` holds for the arguments of one of the simulator's methods."""
    real = getattr(SimBoard, method)

    def failing(board, *given):
        if when(*given):
            raise KeyboardInterrupt
        return real(board, *given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(SimBoard, method, failing)
        verified(*arguments, **keys)


def test_a_run_that_stopped_in_the_noise_resumes_with_its_own_averaging_and_beams(tmp_path, monkeypatch):
    tables, beams = changed(snr_db=15, element_exponent=2), [{"max_pointing_error_deg": 1}]
    interrupt(monkeypatch, "turn_to", lambda azimuth, *_: -85 < azimuth < 0, tmp_path, beams, tables)
    with pytest.raises(InputError, match="differs in beams or stops"):
        verified(tmp_path, beams, tables | {"protect": {"directions_deg": [[22, 0]], "depth_db": 25}})
    result = verified(tmp_path, beams, changed(tables, seed=1))
    assert (result["verdict"], result["resumed"]) == ("pass", 4) and result["average"] > 1


def test_a_level_that_changed_between_two_laps_is_not_taken_for_cross_polar_purity(tmp_path, monkeypatch):
    tables = FLAWLESS | {"array": ARRAY | {"polarizations": 2}}
    beams = [{"polarization": "V", "min_cross_polar_db": 20, "span_deg": [-30, 30]}]
    interrupt(monkeypatch, "roll_probe", lambda slant_deg: abs(slant_deg) > 80, tmp_path, beams, tables)
    with pytest.raises(InputError, match="level has changed by -10"):
        verified(tmp_path, beams, changed(tables, snr_db=30))
    assert verified(tmp_path, beams, tables)["verdict"] == "pass"


def test_a_meter_that_scatters_is_averaged_at_no_cost_in_moves(tmp_path):
    tables, beams = changed(jitter_db=0.7), [{"max_pointing_error_deg": 0.7, "min_sidelobe_db": 10.5}]
    once, averaged = (verified(tmp_path, beams, tables, **keys) for keys in ({"average": 1}, {}))
    assert (once["verdict"], averaged["verdict"], averaged["average"]) == ("undecided", "pass", 16)
    assert once["moves"] == averaged["moves"]


@pytest.mark.slow
def test_an_averaged_noise_floor_neither_fails_nor_passes_a_sidelobe_under_it(tmp_path):
    for seed in seeds(2):
        tables = changed(snr_db=10, seed=seed)
        result = verified(tmp_path, [TAPERED | {"min_sidelobe_db": 20}], tables, average=16)
        assert result["verdict"] == "undecided" and "noise floor" in result["lines"][0]["reason"]


def test_a_mask_may_start_at_the_peak_but_not_end_beyond_the_tables_reach(tmp_path):
    beam = {"envelope_db": [[0, 0], [15, 0], [15, -11], [180, -11]]}
    assert verified(tmp_path, [beam])["verdict"] == "pass"
    short = FLAWLESS | {"positioner": {"driver": "sim", "azimuth_limits_deg": [-50, 50]}}
    assert "does not reach" in verified(tmp_path, [beam], short)["lines"][0]["reason"]
    assert verified(tmp_path, [beam | {"span_deg": [-50, 50]}], short)["verdict"] == "pass"


def test_words_that_correct_unknown_errors_are_judged_by_their_readings(tmp_path):
    tables = calibrated(tmp_path)
    grid = ("--azimuth=-20:20", "--step", 20, "--taper", "taylor")
    run("export", "-c", "unit.toml", *grid, "--out", "table.csv", cwd=tmp_path)
    tables |= {"calibration": PROBE, "codebook": {"file": str(tmp_path / "table.csv")}}
    beams = [{"number": number} for number in range(3)]
    result = verified(tmp_path, beams, tables, max_pointing_error_deg=1, min_sidelobe_db=20)
    assert result["verdict"] == "pass"


def test_a_calibration_without_its_figures_decides_nothing(tmp_path):
    tables = calibrated(tmp_path)
    document = json.loads((tmp_path / "unit.json").read_text())
    for entry in document.get("points", [document]):
        del entry["summary"]
    (tmp_path / "unit.json").write_text(json.dumps(document))
    assert verified(tmp_path, [], tables, max_dead_ports=0)["verdict"] == "undecided"


def test_passing_one_specification_does_not_undo_failing_another(tmp_path):
    verified(tmp_path, [{"min_sidelobe_db": 10}])
    document = json.loads((tmp_path / "verdict.json").read_text()) | {"unit": "U1"}
    (folder := tmp_path / "results").mkdir()
    yields = []
    for hour, (name, verdict) in enumerate([("hot", "fail"), ("cold", "pass"), ("hot", "pass")]):
        own = {"made": f"2030-01-01T0{hour}:00:00.000Z", "specification": name, "verdict": verdict}
        (folder / f"{hour}.json").write_text(json.dumps(document | own))
        yields.append(summarize(folder)["yield"])
    (folder / "verdict-U2.json.resume").write_text("")
    summary = summarize(folder)
    assert yields == [0, 0, 1] and summary["first_pass_yield"] == 0 and "U2" in summary["notes"][0]


@pytest.mark.parametrize(
    ("beam", "keys", "message"),
    [
        (
            {"min_sidelobes_db": 20},
            {},
            r"beam\[0\].min_sidelobes_db: unknown key. Did you mean 'min_sidelobe_db'",
        ),
        ({"min_sidelobe_db": -20}, {}, "min_sidelobe_db: -20 is not allowed"),
        (
            {"min_beamwidth_deg": 12},
            {"max_beamwidth_deg": 10},
            "min_beamwidth_deg is not below max_beamwidth_deg",
        ),
        ({"min_eirp_dbm": 40, "max_eirp_dbm": 30}, {}, "min_eirp_dbm is not below max_eirp_dbm"),
        ({"azimuth_deg": 5}, {}, "it has no limit"),
        ({"nulls_deg": [[0, 0]], "min_null_db": 30}, {}, "the beam's own direction"),
        ({"min_null_db": 30}, {}, "nulls_deg and min_null_db go together"),
        ({"envelope_dbi": [[5, 20], [90, 0]]}, {}, "needs input_power_dbm"),
        ({"envelope_db": [[50, -20], [10, -10]]}, {}, "envelope_db needs two corners or more"),
        ({"envelope_db": [[5, 20], [90, -5]]}, {}, "use envelope_dbi"),
        ({"number": 1, "taper": "taylor"}, {"min_sidelobe_db": 9}, "played as it is stored"),
        ({"polarization": "H"}, {"min_sidelobe_db": 9}, "has one polarization"),
        (
            {"azimuth_deg": 70, "span_deg": [-60, 60]},
            {"min_sidelobe_db": 9},
            "leaves out the beam's own azimuth",
        ),
    ],
)
def test_a_wrong_specification_is_refused_before_anything_moves(tmp_path, moves, beam, keys, message):
    with pytest.raises(InputError, match=message):
        verified(tmp_path, [beam], **keys)
    assert not moves and not (tmp_path / "verdict.json").exists()


def test_the_tables_travel_shortens_a_cut_but_not_one_that_was_asked_for(tmp_path, moves):
    tables = FLAWLESS | {"positioner": {"driver": "sim", "azimuth_limits_deg": [-50, 50]}}
    with pytest.raises(InputError, match="Its travel is -50° to 50°"):
        verified(tmp_path, [{"min_sidelobe_db": 10, "span_deg": [-60, 60]}], tables)
    assert not moves
    assert "azimuth -50° to 50°" in verified(tmp_path, [{"min_sidelobe_db": 10}], tables)["notes"][0]


def test_an_envelope_may_be_a_table_in_the_unit_that_its_key_names(tmp_path):
    (tmp_path / "mask.csv").write_text("Angle (deg);Level (dB)\n20;10,5\n180;10,5\n")
    (line,) = verified(tmp_path, [{"envelope_db": "mask.csv"}])["lines"]
    assert line["margin"] == pytest.approx(12.8 - 10.5, abs=0.3)
    with pytest.raises(InputError, match="Name it as envelope_db"):
        verified(tmp_path, [{"envelope_dbi": "mask.csv", "input_power_dbm": 0}])


def test_the_command_exits_by_its_verdict_and_keeps_names_as_text(tmp_path):
    calibrated(tmp_path, unit=(serial := "=1+<b>"))
    run("init", "--spec", cwd=tmp_path)
    assert run_json("verify", "spec.toml", "-c", "unit.toml", cwd=tmp_path)["unit"] == serial
    beams = [{"name": "$<i>", "min_sidelobe_db": 20, "min_cross_polar_db": 90, "max_pointing_error_deg": 1}]
    write_spec(tmp_path / "spec.toml", beams, name="Example")
    files = ("--junit", "junit.xml", "--report", "unit.html")
    assert "FAIL" in run("verify", "spec.toml", "-c", "unit.toml", *files, cwd=tmp_path, status=5).stdout
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert [suite.get(key) for key in ("name", "tests", "failures", "errors")] == [serial, "3", "1", "1"]
    assert len(suite.findall("*/failure")) == len(suite.findall("*/error")) == 1
    summary = run_json("batch", ".", "--out", "batch.csv", "--report", "batch.html", cwd=tmp_path)
    assert (summary["yield"], summary["first_pass_yield"], summary["units"][0]["runs"]) == (0, 1, 2)
    assert rows_of(tmp_path / "batch-units.csv")[0]["unit"] == f"'{serial}"
    for page in ("unit.html", "batch.html"):
        text = (tmp_path / page).read_text()
        assert "=1+&lt;b&gt;" in text and "<b>" not in text and "<i>" not in text


def test_a_batch_gives_the_spread_and_says_what_it_left_out(tmp_path):
    verified(tmp_path, [{"min_sidelobe_db": 10}])
    document = json.loads((tmp_path / "verdict.json").read_text())
    folder = tmp_path / "results"
    folder.mkdir()
    for number, value in enumerate([9, 12, 13, 14, 17]):
        verdict = {"verdict": "pass" if value > 10 else "fail"}
        unit = {"unit": f"U{number}", "dead_ports": [3] * (number < 2), "weak_ports": [number]}
        lines = [document["lines"][0] | {"value": value} | verdict]
        (folder / f"{number}.json").write_text(json.dumps(document | unit | verdict | {"lines": lines}))
    (folder / "cut.json").write_text(json.dumps(document)[:200])
    (folder / "other.json").write_text('{"format": "beamctl-calibration"}')
    summary = summarize(folder)
    (figure,), (note,) = summary["figures"], summary["notes"]
    assert summary["yield"] == 0.8 and "cut.json is damaged" in note
    assert [figure[key] for key in ("lowest", "mean", "highest", "worst_margin")] == [9, 13, 17, -1]
    assert figure["cpk"] == pytest.approx(3 / (3 * 8.5**0.5), abs=1e-3)
    assert summary["ports"][0] == {"port": 3, "dead": 2, "weak": 1, "units": "U0, U1, U3"}
    with pytest.raises(InputError, match="is not a folder"):
        summarize(tmp_path / "nowhere")
