"""A real daemon with a calibration of a band and two temperatures."""

import pytest

import beamctl
from tests.controller.daemon.running import Daemon, wait_for
from tests.support import run, write_config

ARRAY = {"columns": 4, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
BOARD = {
    "channel": "chamber",
    "snr_db": 40,
    "port_phase_error_deg": 360,
    "chip_ports": 2,
    "chip_deg_per_c": 0.5,
}


@pytest.mark.slow
def test_it_shows_the_temperature_and_takes_another_by_a_reload(tmp_path):
    for celsius in (25, 65):
        with beamctl.open_bench({"array": ARRAY, "board": BOARD | {"temperature_c": celsius}}) as bench:
            bench.calibrate(out=tmp_path / "cal.json", frequencies=[28e9, 29e9], add=celsius > 25)

    def configured(**operating):
        tables = {"array": ARRAY, "board": BOARD | {"temperature_c": 50}, "calibration": {"file": "cal.json"}}
        return write_config(tmp_path / "node.toml", operating={"frequency": 28.5e9} | operating, **tables)

    with Daemon(tmp_path, configured()) as daemon:
        status = daemon.reach("tracking")
        assert (status["frequency_hz"], status["temperature_c"]) == (28.5e9, 50)
        assert status["temperature_outside"] is False and status["calibration_problem"] is None
        assert "beamctl_temperature_celsius 50.0" in daemon.http.get("/metrics").text
        assert "50 °C" in run("status", daemon.url).stdout

        result = daemon.job("calibrate", azimuth_deg=0, force=True)["result"]
        assert (result["frequency_hz"], result["temperature_c"]) == (28.5e9, 50)
        assert daemon.call("GET", "calibration")["point"]["temperature_c"] == 50

        configured(temperature_c=90)
        assert daemon.reload()["event"] == "reloaded"
        assert "90 °C, outside the temperatures measured" in wait_for(
            lambda: daemon.status()["calibration_problem"]
        )
        assert "beamctl_calibration_ok 0.0" in daemon.http.get("/metrics").text
        configured(frequency=28e9)
        assert "operating.frequency takes a restart" in daemon.reload()["message"]
