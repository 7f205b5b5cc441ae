"""A real daemon under `[limits]`, judged by the true EIRP of every beam that it plays."""

from pathlib import Path

import pytest

import beamctl
from tests.controller.daemon.running import Daemon, json_lines, wait_for
from tests.support import write_config

ARRAY = {"columns": 16, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6, "attenuator_bits": 6}
PROBE = {"distance_m": 1, "probe_gain_dbi": 15}
BOARD = {"channel": "chamber", "drive_dbm": 20, "port_phase_error_deg": 360, "step_db": 0} | PROBE
BOARD |= {"heat_db_per_c": -0.05, "chip_deg_per_c": 0.5, "attenuator_scale": 0.9}
LIMIT_DBM = 22.0


@pytest.mark.slow
@pytest.mark.parametrize("fixed_drive", [False, True])
def test_no_beam_passes_it_through_a_search_a_hold_a_cold_restart_and_a_reload(tmp_path, fixed_drive):
    board = BOARD | {"fixed_drive": fixed_drive}
    for celsius in (25, 75):
        tables = {"array": ARRAY, "board": board | {"temperature_c": celsius}, "calibration": PROBE}
        with beamctl.open_bench(tables) as bench:
            bench.calibrate(out=tmp_path / "cal.json", readings=400, add=celsius > 25)
    driver = {"driver": f"{Path(__file__).with_name('oven_board.py')}:OvenBoard", "folder": str(tmp_path)}
    tables = {
        "array": ARRAY,
        "board": board | driver | {"reading_s": 0.01},
        "limits": {"eirp_dbm": LIMIT_DBM},
    }
    config = write_config(tmp_path / "node.toml", calibration={"file": "cal.json"}, **tables)

    def beams():
        return json_lines(tmp_path / "beams.jsonl")

    def set_oven(celsius):
        (tmp_path / "next").write_text(str(celsius))
        (tmp_path / "next").replace(tmp_path / "oven")

    def settled_dbm(celsius):
        """Of the beam on the air, once the node has had two readings of this temperature."""
        set_oven(celsius)
        wait_for(lambda: [each[0] for each in beams()[-3:]] == [celsius] * 3)
        return beams()[-1][1]

    set_oven(75)
    with Daemon(tmp_path, config) as daemon:
        daemon.reach("tracking")
        assert daemon.job("align", readings=24)["state"] == "done"
        assert "cannot obey [limits]" in daemon.job("calibrate", azimuth_deg=0)["error"]
        assert daemon.job("steer", azimuth_deg=20, beamwidth_deg=30)["state"] == "done"
        assert settled_dbm(75) > LIMIT_DBM - 1.2 and settled_dbm(72) > LIMIT_DBM - 1.2
        assert daemon.stop() == 0
    set_oven(25)
    with Daemon(tmp_path, config) as daemon:
        daemon.reach("held")
        assert settled_dbm(25) > LIMIT_DBM - 1.2
        write_config(config, **tables)
        assert "absolute level is unknown" in daemon.reload()["message"]
        daemon.call("POST", "resume")
        daemon.reach("tracking")
    assert len(beams()) > 50 and max(peak_dbm for _, peak_dbm in beams()) <= LIMIT_DBM
