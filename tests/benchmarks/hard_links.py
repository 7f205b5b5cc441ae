"""`align` where it does worst: among a street's strong echoes, and through a meter that is seconds late."""

import logging
import runpy
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

from beamctl import BeamctlError, open_bench

EXAMPLE = Path(__file__).parents[2] / "examples" / "ray_traced_street.py"
ARRAY = {"columns": 8, "rows": 8}


def aligned(board, readings=None):
    """The loss in dB, the readings taken and whether there was a note. A failed run loses everything."""
    with open_bench({"array": ARRAY, "board": board | {"virtual_clock": True}}) as bench:
        try:
            found = bench.align(readings=readings)
        except BeamctlError:
            return np.inf, np.nan, True
        return bench.truth.loss_db(bench.words), found["readings"], bool(found["notes"])


def report(label, runs):
    loss_db, readings, noted = np.array(runs).T
    median_db, high_db = np.percentile(loss_db, [50, 90], method="higher")
    found, within = np.isfinite(loss_db), loss_db <= 3
    taken = f"{np.median(readings[found]):.0f}" if found.any() else "no"
    print(
        f"{label}: {median_db:.2f} ({high_db:.2f}) dB in {taken} readings; of {len(runs)}, "
        f"{within.sum()} within 3 dB and {(~within & (noted == 0)).sum()} beyond it with no note",
        flush=True,
    )


def street(trials):
    """The example's street and radio, with the far end anywhere in it."""
    example = runpy.run_path(str(EXAMPLE))
    far_ends_m = np.random.default_rng(0).uniform([15, -6, 2], [140, 8, 10], (trials, 3))
    rows = [
        [link, *example["trace"](far_m, surface)]
        for link, far_m in enumerate(far_ends_m)
        for surface in (None, *example["SURFACES"])
    ]
    np.savetxt("links.csv", rows, fmt="%.9g", delimiter=",", header=example["COLUMNS"], comments="")
    board = {"channel": "paths", "paths": "links.csv", "absolute_levels": True, "noise_dbm": -85}
    for drive_dbm, readings in ((20, None), (20, 48), (20, 96), (20, 256), (15, None), (15, 256)):
        board["drive_dbm"] = drive_dbm
        runs = [aligned(board | {"link": link, "seed": link}, readings) for link in range(trials)]
        report(f"Street, {drive_dbm} dBm, readings {readings}", runs)


def late_meter(trials):
    for snr_db in (20, 10, 0):
        runs = [aligned({"lag_s": 2, "snr_db": snr_db, "seed": seed}) for seed in range(trials)]
        report(f"A meter 2 s late, {snr_db} dB", runs)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for part in (street, late_meter):
            part(int(sys.argv[1]) if sys.argv[1:] else 100)
