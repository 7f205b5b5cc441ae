"""`export` of beams by their directions, and tables of words read back."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.controller.bench.opening.word_tables import codebook_table
from beamctl.controller.config.file import Config, load_config
from beamctl.core.errors import InputError
from beamctl.drivers.boards.adar1000 import registers
from beamctl.sim_hw.board import SimBoard
from tests.controller.bench.production import units
from tests.controller.bench.production.units import ARRAY, calibrated, rows_of
from tests.controller.daemon.running import Daemon, wait_for
from tests.support import run, run_json, write_config

FIXTURES = Path(__file__).parents[3] / "fixtures"
LISTED = """beam,az_deg,el_deg,polarization,taper,sidelobes_db,beamwidth_deg
7,-30,0,H,,,
2,0,5,,taylor,22,
40,30,0,45,,,30
"""
STEERED = {
    7: {"azimuth_deg": -30, "polarization": "H"},
    2: {"azimuth_deg": 0, "elevation_deg": 5, "taper": "taylor", "sidelobes_db": 22},
    40: {"azimuth_deg": 30, "polarization": "45", "beamwidth_deg": 30},
}
WIRED = {"driver": f"{units.__file__}:Miswired", "probe_deg": 45}
WIRED |= {"port_map": [port ^ 1 for port in range(32)], "phase_sign": -1}
GRID = ("--azimuth=-40:40", "--step", 10)


def export(folder, *flags, status=0):
    return run("export", "-c", "unit.toml", *flags, cwd=folder, status=status)


def steered_words(tables):
    with beamctl.open_bench(tables) as bench:
        return {number: bench.steer(**keys) and bench.words for number, keys in STEERED.items()}


@pytest.mark.slow
@pytest.mark.parametrize("wiring", [{}, {"rf_chains": 2, "wiring": "sub-array"}, {"rf_chains": 2}], ids=str)
@pytest.mark.parametrize("name", ["table.csv", "table.json"])
def test_a_table_in_the_boards_order_reads_back_as_what_steer_plays(tmp_path, wiring, name):
    protect = {"directions_deg": [[-55, 0]], "depth_db": 25}
    tables = calibrated(tmp_path, {"polarizations": 2} | wiring, WIRED, protect=protect)
    (tmp_path / "beams.csv").write_text(LISTED)
    export(tmp_path, "--beams", "beams.csv", "--order", "board", "--out", name)
    table = codebook_table(Config.model_validate(tables), tmp_path / name)
    assert dict(zip(table.beams.indices.tolist(), table.words, strict=True)) == steered_words(tables)
    assert (table.unit, table.aim_deg(0)) == ("A1", (0, 5))


@pytest.mark.slow
def test_the_boards_order_is_what_the_board_receives_and_predictions_are_true(tmp_path):
    tables = calibrated(tmp_path, {"polarizations": 2}, WIRED)
    (tmp_path / "beams.csv").write_text(LISTED)
    export(tmp_path, "--beams", "beams.csv", "--order", "board", "--out", "table.csv")
    rows = [row for row in rows_of(tmp_path / "table.csv") if row["beam"] == "2"]
    with beamctl.open_bench(tables) as bench:
        bench.steer(**STEERED[2])
        board = bench._rig.board
    assert [int(row["phase"]) for row in rows] == board.received.phase[0].tolist()
    peak_deg = [float(rows[0][f"predicted_{axis}_deg"]) for axis in ("azimuth", "elevation")]
    assert float(rows[0]["predicted_eirp_dbm"]) == pytest.approx(
        board.eirp_dbm(board.words, np.array(peak_deg)), abs=0.2
    )
    assert peak_deg == pytest.approx([0, 5], abs=1)
    assert (rows[0]["unit"], rows[0]["frequency_hz"], rows[0]["temperature_c"]) == (
        "A1",
        "28000000000.0",
        "25.0",
    )
    assert rows[0]["calibration"].startswith("unit.json (") and beamctl.__version__ in rows[0]["release"]


def test_each_operating_point_gets_its_own_words(tmp_path):
    board = {"port_delay_ps": 20, "chip_deg_per_c": 0.5, "chip_ports": 4}
    tables = calibrated(tmp_path, board=board, calibrate={"frequencies": [27e9, 29e9]})
    with beamctl.open_bench(tables | {"board": tables["board"] | {"temperature_c": 65}}) as bench:
        bench.calibrate(out=tmp_path / "unit.json", frequencies=[27e9, 29e9], add=True)
    assert "several temperatures" in export(tmp_path, *GRID, "--out", "table.csv", status=2).stderr
    points = ("--frequencies", "27.5,29GHz", "--temperatures", "30,60")
    export(tmp_path, *GRID, *points, "--out", "table.csv")
    seen = []
    for operating in ({"frequency": f, "temperature_c": t} for f in (27.5e9, 29e9) for t in (30, 60)):
        with beamctl.open_bench(there := tables | {"operating": operating}) as bench:
            bench.steer(30)
            assert (
                codebook_table(Config.model_validate(there), tmp_path / "table.csv").words[7] == bench.words
            )
            assert bench.words not in seen
            seen.append(bench.words)
    with pytest.raises(InputError, match=r"has beams for 27\.5, 29 GHz"):
        codebook_table(Config.model_validate(tables), tmp_path / "table.csv")


def test_a_limit_on_eirp_binds_a_table_when_it_is_made_and_when_it_is_played(tmp_path):
    tables = calibrated(tmp_path)
    export(tmp_path, *GRID, "--out", "loud.csv")
    limit_dbm = float(rows_of(tmp_path / "loud.csv")[0]["predicted_eirp_dbm"]) - 5
    tables |= {"limits": {"eirp_dbm": limit_dbm}}
    write_config(tmp_path / "unit.toml", **tables)
    export(tmp_path, *GRID, "--out", "quiet.csv")
    assert all(
        -0.5 < float(row["predicted_eirp_dbm"]) - limit_dbm < 0 for row in rows_of(tmp_path / "quiet.csv")
    )
    assert "may not be played" in export(tmp_path, "loud.csv", "--out", "loud.h", status=2).stderr
    with (
        pytest.raises(InputError, match="Beam 0 of the table may not be played"),
        beamctl.open_bench(tables | {"beams": {"table": str(tmp_path / "loud.csv")}}),
    ):
        pass


def test_a_table_written_again_keeps_its_origin_its_points_and_its_order(tmp_path):
    calibrated(tmp_path, {"polarizations": 2}, WIRED, calibrate={"frequencies": [27e9, 29e9]})
    export(tmp_path, *GRID, "--frequencies", "27,29GHz", "--order", "board", "--out", "table.csv")
    export(tmp_path, "table.csv", "--out", "again.csv")
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "table.csv").read_text()
    write_config(tmp_path / "unit.toml", array=ARRAY | {"polarizations": 2})
    done = export(tmp_path, "table.csv", "--frequencies", "29GHz", "--out", "one.csv")
    assert "were made with the calibration unit.json" in done.stderr
    kept = ("unit", "calibration", "order", "frequency_hz", "temperature_c", "port", "phase")
    one, both = (
        [[row[key] for key in kept] for row in rows_of(tmp_path / n)] for n in ("one.csv", "table.csv")
    )
    assert one == both[len(both) // 2 :]
    assert (
        "not made for" in export(tmp_path, "table.csv", "--temperatures", 70, "--out", "t.h", status=2).stderr
    )


def test_a_board_that_ignores_digital_weights_is_held_to_what_it_would_send(tmp_path):
    tables = calibrated(tmp_path)
    export(tmp_path, *GRID, "--out", "loud.csv")
    tables |= {"limits": {"eirp_dbm": float(rows_of(tmp_path / "loud.csv")[0]["predicted_eirp_dbm"]) - 5}}
    write_config(tmp_path / "unit.toml", **tables)
    export(tmp_path, *GRID, "--out", "quiet.csv")
    tables |= {"board": tables["board"] | {"fixed_drive": True}}
    with beamctl.open_bench(tables | {"codebook": {"file": str(tmp_path / "quiet.csv")}}) as bench:
        for play in (bench.sweep, lambda: bench.select(1)):
            with pytest.raises(InputError, match=r"change \[limits\]"):
                play()
    (tmp_path / "hybrid.csv").write_text(
        "beam,chain,digital_re,port,phase\n"
        + "".join(f"0,{chain},{0.1 + 0.1 * chain},{port},0\n" for chain in range(2) for port in range(4))
    )
    tables = {"array": LINE | {"rf_chains": 2}, "board": {"fixed_drive": True}}
    with (
        beamctl.open_bench(tables | {"codebook": {"file": str(tmp_path / "hybrid.csv")}}) as bench,
        pytest.raises(InputError, match="needs digital weights"),
    ):
        bench.select(0)


def test_an_export_is_still_read_after_a_spreadsheet_has_rounded_it(tmp_path):
    config = load_config(write_config(tmp_path / "unit.toml", array={"columns": 6, "rows": 2}))
    export(tmp_path, *GRID, "--modes", "tx", "--out", "table.csv")
    rows = rows_of(tmp_path / "table.csv")
    for row in rows:
        row |= {key: f"{float(row[key]):.4f}" for key in ("digital_re", "digital_im")}
        row |= {"frequency_hz": "2.80E+10", "mode": "Transmit"}
    (tmp_path / "saved.csv").write_text("\n".join(map(";".join, [rows[0], *(row.values() for row in rows)])))
    exact, saved = (
        codebook_table(config.at(mode="tx"), tmp_path / name) for name in ("table.csv", "saved.csv")
    )
    for one, other in zip(exact.words, saved.words, strict=True):
        assert (one.phase == other.phase).all() and other.digital == pytest.approx(one.digital, abs=3e-4)


def test_an_adar1000s_registers_follow_its_layout(tmp_path):
    array = ARRAY | {"rows": 1, "phase_bits": 7}
    write_config(tmp_path / "unit.toml", array=array, board={"driver": "phaser"})
    export(
        tmp_path, "--azimuth", 20, "--taper", "taylor", "--order", "board", "--registers", "--out", "t.json"
    )
    export(tmp_path, "--azimuth", 20, "--taper", "taylor", "--out", "plain.json")
    (beam,), (plain,) = (
        json.loads((tmp_path / name).read_text())["beams"] for name in ("t.json", "plain.json")
    )
    # The Phaser's leftmost element is on the third channel of its second chip.
    gain = 0xFF - 4 * plain["attenuation"][0][0]
    assert beam["registers"][1][2] == [gain, *registers.phase_bytes(plain["phase"][0][0])]
    assert (
        "--order board" in export(tmp_path, "--azimuth", 20, "--registers", "--out", "t.h", status=2).stderr
    )


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs the gcc package")
@pytest.mark.parametrize("serial", ['=HYPERLINK("x") */ ??/ \\', "007", "Größe 1"])
def test_a_serial_stays_text(tmp_path, serial):
    write_config(tmp_path / "unit.toml", array=ARRAY)
    for name in ("t.csv", "t.h"):
        export(tmp_path, "--azimuth", 0, "--unit", serial, "--out", name)
    assert rows_of(tmp_path / "t.csv")[0]["unit"] == "'" * (not serial.startswith("G")) + serial
    assert codebook_table(load_config(tmp_path / "unit.toml"), tmp_path / "t.csv").unit == serial
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "t.h"\nint main(void) { return puts(T_UNIT) < 0; }'
    )
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"]).decode() == serial + "\n"


def test_a_calibration_of_another_unit_draws_a_warning_and_takes_no_addition(tmp_path):
    calibrated(tmp_path)
    warning = "is for unit A1, and this is unit B2"
    assert export(tmp_path, *GRID, "--unit", "B2", "--out", "t.csv").stderr.count(warning) == 1
    assert warning not in export(tmp_path, *GRID, "--unit", "A1", "--out", "t.csv").stderr
    assert (
        warning in run("calibrate", "-c", "unit.toml", "--add", "--unit", "B2", cwd=tmp_path, status=2).stderr
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam,az_deg\n1,0\n1,10\n", "line 3: beam 1: give each beam a number of its own"),
        ("beam,az_deg\n1,100\n", "line 2: The azimuth is 100°"),
        ("beam,az_deg,taper\n1,0,hann\n", "line 2: There is no taper 'hann'"),
        ("beam,az_deg,pol\n1,0,up\n", "line 2: 'up' is not a polarization"),
        (
            "beam,az_deg,pol\n4,0,H\n",
            "Beam 4, toward azimuth 0°, elevation 0°: This array has one polarization",
        ),
        ("beam,x\n1,0\n", "gives no directions"),
    ],
)
def test_a_wrong_list_of_beams_is_refused_by_its_line(tmp_path, text, message):
    write_config(tmp_path / "unit.toml", array=ARRAY)
    (tmp_path / "beams.csv").write_text(text)
    assert message in export(tmp_path, "--beams", "beams.csv", "--out", "t.csv", status=2).stderr
    assert not (tmp_path / "t.csv").exists()


LINE = ARRAY | {"columns": 4, "rows": 1}


def vendors(tmp_path, text, **board):
    (tmp_path / "vendor.csv").write_text(text)
    return codebook_table(Config.model_validate({"array": LINE, "board": board}), tmp_path / "vendor.csv")


@pytest.mark.parametrize(
    "text",
    [
        "Beam ID;CH1 Phase (deg);CH2 Phase (deg);CH3 Phase (deg);CH4 Phase (deg);CH1 Att (dB);CH2 Att (dB);"
        "CH3 Att (dB);CH4 Att (dB)\n3;0;90;180;-90;1,5;0;0;1,5\n",
        "beam,code_0,code_1,code_2,code_3,att_0,att_1,att_2,att_3\n3,0x00,0x10,0x20,0x30,3,0,0,3\n",
        "beam,channel,phase (rad),gain (dB)\n3,4,4.712,8.5\n3,1,0,8.5\n3,2,1.571,10\n3,3,3.142,10\n",
    ],
)
def test_a_vendors_table_is_in_the_boards_own_terms(tmp_path, text):
    table = vendors(tmp_path, text)
    (words,), (undone,) = table.words, vendors(tmp_path, text, port_map=[1, 0, 2, 3], phase_sign=-1).words
    assert (words.phase.tolist(), words.attenuation.tolist()) == ([[0, 16, 32, 48]], [[3, 0, 0, 3]])
    assert (undone.phase.tolist(), undone.attenuation.tolist()) == ([[48, 0, 32, 16]], [[0, 3, 0, 3]])
    assert table.beams.indices.tolist() == [3] and table.aim_deg(0) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam,phase_0,phase_1,phase_2,phase_3\n0,0,90,180,270\n", r"90 is not a code.*add \(deg\)"),
        ("beam,phase_0,phase_1,phase_2\n0,0,1,2\n", "has no port 3"),
        ("beam,port,phase\n0,0,1\n0,1,1\n0,2,1\n0,3,1\n1,0,1\n", "in beam 1, port 1 .* is listed nowhere"),
        ("beam,port,phase\n0,0,1\n0,1,1\n0,2,1\n0,3,1\n0,3,2\n", "port 3 .* is listed more than once"),
        ("beam,port,phase,gain\n0,0,1,9\n0,1,1,9\n0,2,1,9\n0,3,1,9\n", "could be a code, a ratio or dB"),
        ("beam,port,phase,enabled\n0,0,1,0\n0,1,1,1\n0,2,1,1\n0,3,1,1\n", "a switch that this array lacks"),
        ("beam,port,phase,phase_bits\n0,0,1,4\n0,1,1,4\n0,2,1,4\n0,3,1,4\n", "made for phase_bits = 4"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        vendors(tmp_path, text)


def test_the_exports_of_earlier_releases_open_as_tables():
    config = Config.model_validate({"array": json.loads((FIXTURES / "export-v1.json").read_text())["array"]})
    tables = [codebook_table(config, FIXTURES / f"export-v1.{kind}") for kind in ("csv", "json")]
    stored = json.loads((FIXTURES / "export-v1.json").read_text())["beams"]
    assert tables[0].words == tables[1].words
    assert [words.phase.tolist() for words in tables[0].words] == [beam["phase"] for beam in stored]


class Storing(SimBoard):
    table_size = 16

    def store(self, beams):
        self.stored = list(beams)

    def select(self, index):
        self.apply(self.stored[index])


@pytest.mark.slow
def test_a_table_as_the_codebook_is_stored_swept_steered_measured_and_drawn(tmp_path):
    tables = calibrated(tmp_path)
    export(tmp_path, *GRID, "--out", "table.csv")
    tables |= {"codebook": {"file": str(tmp_path / "table.csv")}}
    words = codebook_table(Config.model_validate(tables)).words
    with beamctl.open_bench(tables | {"board": tables["board"] | {"driver": f"{__file__}:Storing"}}) as bench:
        assert bench.select(6)["azimuth_deg"] == 20 and bench.words == words[6]
        assert bench.sweep(record=tmp_path / "run.jsonl")["best"]["beam"] == 4
        assert bench._rig.board.stored == words and bench._rig.board.words == words[6]
        assert bench.align(method="sweep")["beam"] == 4 and bench.words == words[4]
    with beamctl.open_bench(tables) as bench:
        assert bench.pattern(beams=[1])["beams"][0]["measured"]["azimuth_deg"] == pytest.approx(-30, abs=0.5)
        with pytest.raises(InputError, match="There is no beam 9"):
            bench.select(9)
    assert run_json("replay", "run.jsonl", cwd=tmp_path)["best"]["beam"] == 4
    for source in (["run.jsonl"], ["-c", write_config(tmp_path / "swept.toml", **tables)]):
        run("plot", "sweep", *source, "--out", "sweep.svg", cwd=tmp_path)
        assert "beam 4 reads" in (tmp_path / "sweep.svg").read_text()
    for subject in ("beam", "coverage"):
        run("plot", subject, "table.csv", "-c", "unit.toml", "--out", f"{subject}.svg", cwd=tmp_path)
        assert "of the table" in (tmp_path / f"{subject}.svg").read_text()


@pytest.mark.slow
def test_a_node_plays_only_its_table_and_steers_by_number(tmp_path):
    tables = calibrated(tmp_path)
    export(tmp_path, *GRID, "--out", "table.csv")
    (tmp_path / "noting.py").write_text(
        "from beamctl.sim_hw.board import SimBoard\n"
        "class Noting(SimBoard):\n"
        "    def apply(self, words):\n"
        f"        print(words.phase[0].tolist(), file=open({str(tmp_path / 'played')!r}, 'a'))\n"
        "        super().apply(words)\n"
    )
    board = tables["board"] | {"driver": "noting.py:Noting", "azimuth_deg": 21, "reading_s": 0.002}
    config = write_config(
        tmp_path / "node.toml", **tables | {"board": board, "beams": {"table": "table.csv"}}
    )
    verified = codebook_table(Config.model_validate(tables), tmp_path / "table.csv").words
    with Daemon(tmp_path, config) as daemon:
        assert daemon.reach("tracking")["beam_index"] == 6
        assert daemon.job("steer", beam=2)["result"]["azimuth_deg"] == -20
        assert daemon.reach("held")["beam_index"] == 2
        assert daemon.job("steer", beam=99)["exit_status"] == 2
        assert daemon.http.post("/v1/steer", json={"beam": 2, "azimuth_deg": 5}).status_code == 422
        export(tmp_path, *GRID, "--taper", "taylor", "--out", "table.csv")
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "the words in beams.table takes a restart" in daemon.log_path.read_text())
        daemon.call("POST", "off")
    assert set((tmp_path / "played").read_text().splitlines()) <= {str(w.phase[0].tolist()) for w in verified}
