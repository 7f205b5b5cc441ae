"""100 SIGKILLs of a daemon that an operator keeps busy. It takes a few minutes."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.controller.daemon.kills import kill_repeatedly

KILLS = 100


def main():
    with tempfile.TemporaryDirectory() as folder:
        lost, changes = kill_repeatedly(Path(folder), KILLS, np.random.default_rng(0))
    print("Method: hold, resume, steer and calibrate in random order, with SIGKILL at a random moment, one")
    print("in five during start-up. Each restart's calibration, hold and first beam are checked.")
    print(f"{KILLS} kills, {changes} acknowledged changes, {len(lost)} lost (target: 0)", *lost, sep="\n")
    sys.exit(bool(lost))


if __name__ == "__main__":
    main()
