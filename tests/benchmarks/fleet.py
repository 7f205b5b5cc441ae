"""`beamctl status` on 200 nodes, of which some are dead: the whole command's time against its timeout.

One node is a real daemon. The other live ones repeat its status after a round trip of 50 to 500 ms.
"""

import json
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from tests.controller.daemon.fleet import Fleet
from tests.controller.daemon.running import Daemon, scripted_config
from tests.support import BEAMCTL

NODES, DEAD_OF_EACH_KIND, TIMEOUT_S = 200, 10, 5.0


def timed(folder, addresses):
    (folder / "nodes.txt").write_text("\n".join(addresses))
    started_s = time.monotonic()
    done = subprocess.run([*BEAMCTL, "status", folder / "nodes.txt", "--json"], capture_output=True)
    answered = sum(node["status"] is not None for node in json.loads(done.stdout)["nodes"])
    return f"{answered} of {len(addresses)} answered, in {time.monotonic() - started_s:.2f} s"


def main():
    with tempfile.TemporaryDirectory() as name, Fleet() as fleet:
        folder = Path(name)
        with Daemon(folder, scripted_config(folder)) as daemon:
            status, delays_s = (
                daemon.reach("tracking"),
                np.random.default_rng(0).uniform(0.05, 0.5, NODES - 1),
            )
            live = [daemon.url, *(fleet.answering(status, partial(time.sleep, each)) for each in delays_s)]
            kinds = (fleet.refusing, fleet.silent, fleet.trickling)
            dead = [kind() for kind in kinds for _ in range(DEAD_OF_EACH_KIND)]
            print(f"One node, which is mostly Python's start: {timed(folder, live[:1])}")
            print(f"All alive: {timed(folder, live)}")
            print(f"Some refusing, silent or trickling: {timed(folder, live[len(dead) :] + dead)}")
            print(f"  (target: one timeout of {TIMEOUT_S:g} s, and the start)")


if __name__ == "__main__":
    main()
