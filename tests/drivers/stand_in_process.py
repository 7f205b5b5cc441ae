"""Running beamctl as its own process, with a stand-in under a vendor's library."""

import json
import subprocess
import sys
from pathlib import Path


def run_json_after(set_up, *arguments):
    """The JSON and the messages of a command, in a process that first runs the Python in `set_up`."""
    program = f"{set_up}\nfrom beamctl.controller.cli.app import main\nmain()"
    command = [sys.executable, "-c", program, *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout), done.stderr
