"""The fixed-beam search's losses, readings and computing time on kinds of board drawn at random."""

import time
from functools import partial

import numpy as np

from tests.controller.link import fixed_boards as boards

SEED = 7
ROWS = (
    ("2 to 6 dB of contrast", boards.low_contrast, None, 100),
    ("", boards.low_contrast, 16, 100),
    ("Narrow, with high sidelobes", boards.narrow, None, 60),
    ("", boards.narrow, 24, 100),
    ("An echo 5 to 12 dB down", boards.ordinary, None, 60),
    ("640 beams", boards.large, None, 8),
    ("640 beams, no peer", partial(boards.silent, count=640, noise_dbm=-90), None, 2),
)


def main():
    print(
        "| Board | Budget | Runs | Readings | Found | Mean loss, dB | Noted | 3 dB down, no note | Time, s |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for name, kind, budget, count in ROWS:
        started_s = time.process_time()
        runs = boards.runs_on(kind, count, budget, seed=SEED)
        each_s, found = (time.process_time() - started_s) / count, [run for run in runs if run.found]
        readings = [run.readings for run in runs]
        cells = (
            name,
            budget or "none",
            count,
            f"{np.median(readings):.0f} ({max(readings)})",
            len(found),
            f"{np.mean([run.loss_db for run in found]):.2f}" if found else "",
            sum(bool(run.said) for run in found),
            sum(run.loss_db > 3 and not run.said for run in found),
            f"{each_s:.2f}",
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
