from tests.controller.daemon.running import Daemon
from tests.support import write_config

BOARD = '''
import random

class Switch:
    """Beams 10 to 18, from -40° to 40° of azimuth. The peer is on beam 16."""

    def __init__(self, array):
        self.beam = 10

    def select(self, index):
        self.beam = index

    def read_dbm(self):
        return -50 - min(8 * abs(self.beam - 16), 30) + random.gauss(0, 0.1)

    def close(self):
        pass
'''


def test_a_node_with_fixed_beams_tracks_runs_its_jobs_and_reloads(tmp_path):
    (tmp_path / "switch.py").write_text(BOARD)
    rows = [f"{10 + place},{10 * place - 40},0" for place in range(9)]
    (tmp_path / "beams.csv").write_text("\n".join(["beam,az_deg,el_deg", *rows]))
    tables = {"beams": {"table": "beams.csv"}, "board": {"driver": "switch.py:Switch"}}
    with Daemon(tmp_path, write_config(tmp_path / "node.toml", **tables)) as daemon:
        status = daemon.reach("tracking")
        assert (status["beam_index"], status["beam"]["azimuth_deg"]) == (16, 20)
        sweep = daemon.job("sweep")
        assert (sweep["result"]["best"]["beam"], sweep["total_readings"]) == (16, 9)
        assert daemon.job("calibrate")["exit_status"] == 2
        assert daemon.http.post("/v1/off").status_code == 409 and not daemon.status()["held"]
        assert daemon.job("steer", azimuth_deg=-29)["result"]["beam"] == 11
        assert daemon.reach("held")["beam_index"] == 11
        assert daemon.job("align")["result"]["beam"] == daemon.reach("held")["beam_index"] == 16
        daemon.call("POST", "resume")
        assert daemon.job("align")["state"] == "done" and daemon.reload()["event"] == "reloaded"
        assert daemon.reach("tracking")["beam_index"] == 16
