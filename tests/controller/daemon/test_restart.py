"""What a node does with the board, and with its log, before anything else."""

import socket
import time
from datetime import datetime

import numpy as np
import pytest

from tests.controller.daemon.running import SMALL, Daemon, json_lines, wait_for
from tests.support import write_config

BOARD = """
import json
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

class Logged:
    def __init__(self, array, log, simulated=False):
        self._log, clock = log, ManualClock()
        self._board = SimBoard(array, clock, azimuth_deg=0, elevation_deg=0, snr_db=30, reading_s=0.01)
        if simulated:
            self.clock = clock

    def apply(self, words):
        self._board.apply(words)
        with open(self._log, "a") as log:
            print(json.dumps(words.phase.ravel().tolist()), file=log)

    def read_dbm(self):
        return self._board.read_dbm()

    def close(self):
        pass
"""


def config(folder, board=None, **tables):
    (folder / "board.py").write_text(BOARD)
    board = {"driver": "board.py:Logged", "log": str(folder / "beams.log")} | (board or {})
    return write_config(folder / "node.toml", array=SMALL, board=board, **tables)


def toward_boresight_db(phases):
    fields = np.exp(2j * np.pi * np.reshape(phases, (2, -1)) / 64).mean(axis=1)
    return 10 * np.log10(np.mean(np.abs(fields) ** 2) + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("protected", [False, True])
def test_the_board_gets_a_safe_beam_though_the_meter_cannot_be_opened(tmp_path, protected):
    log = tmp_path / "beams.log"
    with Daemon(tmp_path, config(tmp_path)) as daemon:
        daemon.reach("tracking")
        daemon.call("POST", "hold")
        good = json_lines(log)[-1]
    log.unlink()
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"socket://127.0.0.1:{unanswered.getsockname()[1]}"
        tables = {"meter": {"driver": "text", "address": address, "read": "R?"}}
        if protected:
            tables["protect"] = {"directions_deg": [[0, 0]], "depth_db": 25}
        with Daemon(tmp_path, config(tmp_path, **tables)) as daemon:
            daemon.reach("fault")
            played = json_lines(log)
    assert toward_boresight_db(good) > -1 and played
    assert all(toward_boresight_db(beam) < -22 if protected else beam == good for beam in played)


@pytest.mark.slow
def test_the_log_follows_the_boards_clock(tmp_path):
    with Daemon(tmp_path, config(tmp_path, {"simulated": True})) as daemon:
        wait_for(lambda: daemon.status()["time_s"] > time.time() + 30)
        daemon.call("POST", "hold")
        line = wait_for(
            lambda: [each for each in json_lines(daemon.log_path) if each.get("event") == "hold"]
        )[0]
        events = daemon.call("GET", "history?span_s=86400")["events"]
    held_s = next(event["time_s"] for event in events if event["kind"] == "hold")
    assert datetime.fromisoformat(line["time"]).timestamp() == pytest.approx(held_s, abs=0.01)
