"""Tracking on the simulator: a step's computing time, sway, knocks, and a whole day of weather.

The day takes about a quarter of an hour; `--hours 0` leaves it out.
"""

import argparse
import time
from collections import Counter

import numpy as np
import psutil

from beamctl.drivers.contract.array import ArraySpec
from tests.masts import SQUARE, Mast, weather_of

HYBRID = ArraySpec()


def step_times_ms(seed):
    """CPU time of each step that dithers, less what the simulator takes of it."""
    mast = Mast(HYBRID, seed=seed, snr_db=15, sway_deg=4, sample_s=1e9).run_until(4)
    simulator_s, times_s = [], []

    def timed(call):
        def wrapper(*arguments):
            started = time.process_time()
            result = call(*arguments)
            simulator_s.append(time.process_time() - started)
            return result

        return wrapper

    for name in ("apply", "read_dbm", "has_reset"):
        setattr(mast.board, name, timed(getattr(mast.board, name)))
    while len(times_s) < 200:
        simulator_s.clear()
        probed_s, started = mast.node.status.counters.probe_s, time.process_time()
        idle_s = mast.node.step()
        if mast.node.status.counters.probe_s > probed_s:
            times_s.append(time.process_time() - started - sum(simulator_s))
        mast.clock.sleep(idle_s)
    return 1e3 * np.array(times_s)


def report_step():
    median, high = np.percentile([step_times_ms(seed) for seed in range(5)], [50, 90])
    print(f"Tracking step: median {median:.2f} ms, 90th percentile {high:.2f} ms (target 2)")
    print(
        "  8×16 hybrid; the steps that read the level, play a pair, update and aim; simulator's time excluded"
    )


def report_motion(seeds=10):
    means_db, outages_s = [], []
    for seed in range(seeds):
        turn_deg = np.random.default_rng(seed).uniform(-1, 1, 2) * (40, 25)
        knock = {"kind": "knock", "at_s": 12, "turn_deg": tuple(turn_deg)}
        mast = Mast(HYBRID, seed=seed, snr_db=15, sway_deg=4, events=[knock], sample_s=0.005).run_until(13)
        means_db.append(mast.losses_db(4, 12).mean())
        outages_s.append(0.005 * (mast.losses_db(12) > 3).sum())
    print(f"Sway: mean loss {np.mean(means_db):.2f} dB, worst channel {max(means_db):.2f} dB (target 0.5)")
    print(f"Knock: median {np.median(outages_s):.3f} s over 3 dB, worst {max(outages_s):.3f} s (target 0.3)")
    print(
        f"  {seeds} channels, 8×16, P/σ² 15 dB, 1 ms readings, ±4° at 0.5 Hz, knocks to 40°; simulated clock"
    )


def report_day(hours, seed, snr_db):
    options = weather_of(3600) | {"seed": seed, "snr_db": snr_db, "reading_s": 0.004, "sample_s": 0.25}
    mast = Mast(SQUARE, {"check_s": 0.25}, **options)
    over, kinds, memory_mb = Counter(), Counter(), []
    mast.on_loss = lambda _, loss_db: over.update([loss_db > 3])
    mast.on_event, mast.on_beam = lambda event: kinds.update([event.kind]), lambda _: None
    for hour in range(hours):
        mast.run_until(3600 * (hour + 1))
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
        print(
            f"  hour {hour + 1}: {over[True] / 4:.1f} s over 3 dB so far, {memory_mb[-1]:.1f} MB", flush=True
        )
    share, first_mb, last_mb = over[False] / over.total(), memory_mb[0], memory_mb[-1]
    print(f"{hours} hours: within 3 dB of the best beam {share:.3%} of the hardware's uptime (target 99.9%)")
    print(f"  memory {first_mb:.1f} MB after an hour, {last_mb:.1f} MB at the end; events: {dict(kinds)}")
    print(f"  8×8 hybrid, P/σ² {snr_db:g} dB, 4 ms readings, check_s 0.25, gusts of ±3°; in each hour 15")
    print("  minutes of rain (12 dB), a 30 s blockage (25 dB), a 5 s driver fault and a reset")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--snr-db", type=float, default=15)
    arguments = parser.parse_args()
    report_step()
    report_motion()
    if arguments.hours:
        report_day(arguments.hours, arguments.seed, arguments.snr_db)


if __name__ == "__main__":
    main()
