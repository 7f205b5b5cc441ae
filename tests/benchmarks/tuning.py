"""What each number of the keeper's `Tuning` earns: the mean loss with it halved and doubled, mast by mast.

python -m tests.benchmarks.tuning [--masts N] [NAME ...]
"""

import argparse
from dataclasses import asdict
from unittest.mock import patch

import numpy as np

from beamctl.controller.link.track.tuning import Tuning
from beamctl.drivers.contract.array import ArraySpec
from tests.masts import SMALL, Mast, outdoors

ARRAYS = (SMALL, ArraySpec(columns=8, rows=4, rf_chains=1, phase_bits=5))
READINGS = 1500


def loss_db(seed, tuning):
    """Every mast meets rain, a knock and a blockage. Meters are fresh, late or averaged; some lose lock."""
    reading_s = (0.03, 0.1, 0.03, 0.01)[seed % 4]
    length_s = READINGS * reading_s
    options = outdoors(seed, length_s, reading_s) | {"bandwidth": None}
    rain, blockage, _, _, knock, _ = options["events"]
    options["events"] = [rain | {"at_s": 0.2 * length_s}, knock | {"at_s": 0.5 * length_s}]
    options["events"].append(blockage | {"at_s": 0.7 * length_s, "duration_s": 0.15 * length_s})
    if seed % 5 == 4:
        options |= {"lock_dbm": -84, "relock_s": 5 * reading_s}
    with patch("beamctl.controller.link.track.keeper.Tuning", lambda: tuning):
        mast = Mast(ARRAYS[seed % 2], sample_s=length_s / 300, **options).run_until(length_s)
    return np.minimum(mast.losses_db(length_s / 5), 30).mean()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--masts", type=int, default=10)
    arguments, usual = parser.parse_args(), asdict(Tuning())
    seeds = range(arguments.masts)
    before_db = np.array([loss_db(seed, Tuning()) for seed in seeds])
    print(f"As it is: {before_db.mean():.2f} dB")
    for name in arguments.names or usual:
        cells = []
        for factor in (0.5, 2):
            value = type(usual[name])(usual[name] * factor)
            tuning = Tuning(**{name: min(value, 0.95) if name.endswith("_chance") else value})
            more_db = np.array([loss_db(seed, tuning) for seed in seeds]) - before_db
            error_db = more_db.std(ddof=1) / np.sqrt(len(seeds))
            cells.append(
                f"×{factor}: {more_db.mean():+.2f} ± {error_db:.2f} dB, {np.count_nonzero(more_db)} changed"
            )
        print(f"{name:24}", "; ".join(cells), flush=True)


if __name__ == "__main__":
    main()
