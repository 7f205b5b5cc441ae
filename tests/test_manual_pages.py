"""docs/configuration.md lists every key, and the driver in docs/drivers.md works over a socket."""

import re
import socketserver
import subprocess
import sys
import threading

import numpy as np
import pytest

from beamctl.controller.config.file import Config, load_config
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.options import SimOptions
from tests.configuration_manual import PAGE, remade
from tests.support import run_json


def test_the_manual_lists_every_key_as_it_is_today():
    page = PAGE.read_text(encoding="utf-8")
    assert page == remade(page), "run: python -m tests.configuration_manual"
    tables = {f"`[{name}]`": type(table) for name, table in Config() if table}
    for heading, model in (tables | {"`[board]` on the simulator": SimOptions}).items():
        section = page.partition(f"### {heading}\n")[2].partition("\n#")[0]
        for key, field in model.model_fields.items():
            assert f"| `{key}` |" in section and field.description, key


@pytest.fixture
def manual_bench(tmp_path):
    """The page's three files in a folder, and the simulator behind the protocol of the page's board."""
    page = PAGE.with_name("drivers.md").read_text(encoding="utf-8")
    driver, config, suite = re.findall(r"(?s)```\w+\n(.*?)```", page)

    class Board(socketserver.StreamRequestHandler):
        def handle(self):
            while command := self.rfile.read(1):
                if command == b"B":
                    phase = np.array([list(self.rfile.read(array.ports))])
                    sim.apply(Words(phase, 0 * phase, array.wired, fixed_digital(array)))
                self.wfile.write(f"{sim.read_dbm() if command == b'R' else 'OK'}\n".encode())

    with socketserver.TCPServer(("127.0.0.1", 0), Board) as server:
        address = f"socket://127.0.0.1:{server.server_address[1]}"
        (tmp_path / "bench.toml").write_text(config.replace("COM3", address))
        (tmp_path / "my_board.py").write_text(driver)
        (tmp_path / "test_my_board.py").write_text(suite)
        array = load_config(tmp_path / "bench.toml").array
        sim = SimBoard(array, channel="chamber", azimuth_deg=30, snr_db=30, fixed_drive=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield tmp_path
        server.shutdown()


def test_the_manuals_driver_aligns(manual_bench):
    assert run_json("align", "--config", "bench.toml", cwd=manual_bench)["azimuth_deg"] == pytest.approx(
        30, abs=2
    )


@pytest.mark.slow
def test_the_manuals_driver_conforms(manual_bench):
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=manual_bench, capture_output=True, text=True)
    assert "6 passed, 4 skipped" in done.stdout, done.stdout
