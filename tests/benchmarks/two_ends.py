"""How many readings two daemon processes take to find each other from cold."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.controller.daemon.running import wait_for
from tests.two_daemons import pair_losses_db, two_daemons

MOST_READINGS = 150


def readings_to_reach_1_db(seed):
    with tempfile.TemporaryDirectory() as name, two_daemons(folder := Path(name), seed):
        wait_for(lambda: len(pair_losses_db(folder)) >= MOST_READINGS)
        losses_db = np.array(pair_losses_db(folder)[:MOST_READINGS])
    # The last few readings include the beams themselves, between dithers.
    return np.argmax(losses_db <= 1) + 1 if losses_db[-6:].min() <= 1 else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    counts = np.array([readings_to_reach_1_db(seed) for seed in range(parser.parse_args().trials)])
    met = f"{np.isfinite(counts).sum()} of {len(counts)}"
    print(f"Within 1 dB of the best pair of beams at reading {MOST_READINGS}: {met} (target 90%)")
    print(f"  first within it after a median of {np.median(counts):.0f} readings, both ends' together")
    print(
        "  two processes over loopback, 8×8 hybrid at each end, the paper's K-factor, P/σ² 10 dB, any azimuth"
    )


if __name__ == "__main__":
    main()
