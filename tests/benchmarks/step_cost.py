"""The processor time of a node's steps, beside that of another commit, by turns in one run.

The simulator's own time is left out. A step that plays a pair of dithers is the costly kind.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
SCENES = {
    "8×16 hybrid, sway, 1 ms readings": ({}, {"snr_db": 15, "sway_deg": 4}, 10),
    "8×8 analog, calm, 10 ms readings": (
        {"rows": 8, "rf_chains": 1, "phase_bits": 6},
        {"reading_s": 0.01},
        30,
    ),
    "8×8 analog, wind, averaged 30 ms readings": (
        {"rows": 8, "rf_chains": 1, "phase_bits": 6},
        {"snr_db": 20, "wind_deg": 1, "reading_s": 0.03, "average_s": 0.06, "average": "exponential"},
        60,
    ),
}


def measure(name, seed):
    """Milliseconds for the mean step, and for each simulated second."""
    from beamctl.drivers.contract.array import ArraySpec
    from tests.masts import Mast

    array, options, length_s = SCENES[name]
    mast = Mast(ArraySpec(**array), seed=seed, sample_s=1e9, **options).run_until(length_s)
    simulator_s, steps, total_s = [], 0, 0.0

    def timed(call):
        def wrapper(*arguments):
            started = time.process_time()
            result = call(*arguments)
            simulator_s.append(time.process_time() - started)
            return result

        return wrapper

    for method in ("apply", "read_dbm", "has_reset"):
        setattr(mast.board, method, timed(getattr(mast.board, method)))
    while mast.clock.now() < 2 * length_s:
        started = time.process_time()
        idle_s = mast.node.step()
        steps, total_s = steps + 1, total_s + time.process_time() - started
        mast.clock.sleep(idle_s)
    total_ms = 1e3 * (total_s - sum(simulator_s))
    return total_ms / steps, total_ms / length_s


def measured_in(tree, name, seed):
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", __file__, "--measure", name, "--seeds", str(seed)]
    return json.loads(subprocess.check_output(command, cwd=tree, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="4914c73", help="a commit; by default that of release 1.1")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure, arguments.seeds)))
        return
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", arguments.against], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        for name in SCENES:
            runs = [
                [measured_in(tree, name, seed) for tree in (ROOT, other)] for seed in range(arguments.seeds)
            ]
            (step_ms, second_ms), (other_step_ms, other_second_ms) = np.mean(runs, axis=0)
            print(
                f"{name}: {step_ms:.2f} ms a step, {step_ms / other_step_ms:.2f} of {arguments.against}'s; "
                f"{second_ms:.1f} ms a simulated second, {second_ms / other_second_ms:.2f} of it"
            )


if __name__ == "__main__":
    main()
