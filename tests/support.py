"""What tests in several folders share."""

import json
import sys

from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from tests.forked import run_forked

BEAMCTL = [sys.executable, "-m", "beamctl"]
HYBRID = ArraySpec()
ANALOG = ArraySpec(rows=8, rf_chains=1, phase_bits=6, power_limit="per-element")


def sim_rig(array=HYBRID, response=None, **options):
    """A rig on the simulator. `rig.board.truth()` judges its beams."""
    board = SimBoard(array, **options)
    return Rig(Device(array, response, board.fixed_drive), board, board)


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml_value(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(toml_value, value))}]" if isinstance(value, list) else json.dumps(value)


def write_config(path, **tables):
    """Write tables of plain values as TOML."""
    lines = []
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {toml_value(value)}" for key, value in table.items())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def run(*arguments, status=0, cwd=None):
    """Run beamctl as its own process, and check its exit status and that it shows no traceback."""
    done = run_forked([*map(str, arguments)], cwd, timeout_s=300)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, cwd=None):
    return json.loads(run(*arguments, "--json", cwd=cwd).stdout)
