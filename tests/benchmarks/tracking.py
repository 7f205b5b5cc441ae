"""Tracking on the simulator: sway and knocks, and masts in every weather at once.

The masts take about six minutes of one core for each; `--masts 0` leaves them out.
"""

import argparse
from collections import Counter

import numpy as np
import psutil

from beamctl.drivers.contract.array import ArraySpec
from tests.masts import Mast, outdoors
from tests.support import ANALOG

HYBRID = ArraySpec()
SAMPLE_S = 0.5


def report_motion(seeds):
    means_db, outages_s = [], []
    for seed in range(seeds):
        turn_deg = np.random.default_rng(seed).uniform(-1, 1, 2) * (40, 25)
        knock = {"kind": "knock", "at_s": 12, "turn_deg": tuple(turn_deg)}
        mast = Mast(HYBRID, seed=seed, snr_db=15, sway_deg=4, events=[knock], sample_s=0.01).run_until(13)
        means_db.append(mast.losses_db(4, 12).mean())
        outages_s.append(0.01 * (mast.losses_db(12) > 3).sum())
    print(f"Sway: mean loss {np.mean(means_db):.2f} dB, worst channel {max(means_db):.2f} dB (target 0.5)")
    print(f"Knock: median {np.median(outages_s):.2f} s over 3 dB, worst {max(outages_s):.2f} s (target 0.3)")
    print(f"  {seeds} channels, 8×16, P/σ² 15 dB, 1 ms readings, ±4° at 0.5 Hz, knocks to 40°")


def report_mast(seed, hours, check_s, reading_s):
    """The share of the hardware's uptime, from the first link, that was within 3 dB of the best beam."""
    options = outdoors(seed, 3600, reading_s)
    mast = Mast(ANALOG, {"check_s": check_s}, sample_s=SAMPLE_S, **options)
    totals, kinds, memory_mb = Counter(), Counter(), []
    mast.run_until_linked()
    mast.on_loss = lambda _, loss_db: totals.update(samples=1, over=int(loss_db > 3), loss_db=loss_db)
    mast.on_event, mast.on_beam = lambda event: kinds.update([event.kind]), lambda _: None
    for quarter in range(1, 5):
        mast.run_until(900 * hours * quarter)
        memory_mb.append(round(psutil.Process().memory_info().rss / 1e6, 1))
    share = 1 - totals["over"] / totals["samples"]
    print(f"Mast {seed}: within 3 dB {share:.3%}, mean loss {totals['loss_db'] / totals['samples']:.2f} dB")
    print(f"  MB after each quarter: {memory_mb}; dead ports {mast.node.status.dead_ports}", flush=True)
    print(f"  events: {dict(kinds)}", flush=True)
    return share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=10, help="for sway and knocks; 0 leaves them out")
    parser.add_argument("--masts", type=int, default=6)
    parser.add_argument("--hours", type=float, default=4)
    parser.add_argument("--seed", type=int, default=0, help="of the first mast")
    parser.add_argument("--check-s", type=float, default=0.25)
    parser.add_argument("--reading-s", type=float, default=0.01)
    arguments = parser.parse_args()
    if arguments.channels:
        report_motion(arguments.channels)
    seeds = range(arguments.seed, arguments.seed + arguments.masts)
    if shares := [
        report_mast(seed, arguments.hours, arguments.check_s, arguments.reading_s) for seed in seeds
    ]:
        print(f"Worst of {len(shares)} masts, {arguments.hours:g} h each: {min(shares):.3%} (target 99.9%)")


if __name__ == "__main__":
    main()
