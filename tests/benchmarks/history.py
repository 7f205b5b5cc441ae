"""How long `beamctl history` takes over 90 days of a troubled link, with a sample for every second.

python -m tests.benchmarks.history [OUTAGES_A_DAY]
"""

import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from beamctl.controller.daemon.node.conditions import Cause, Condition, Ending
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.daemon.store.database import open_database
from beamctl.controller.daemon.store.entries import Entries, Sample
from beamctl.controller.daemon.store.excerpt import Window, read_excerpt
from beamctl.controller.daemon.web.history import history_of
from tests.support import BEAMCTL

DAYS, DAY_S, RUN_S = 90, 86_400, 86_000


def one_day(day, start_s, outages, rng):
    """The daemon is restarted daily. Each outage is followed by a degraded spell."""
    levels_dbm, stretches, up_s = rng.normal(-50, 0.3, RUN_S), [], 0
    for at_s in np.sort(rng.choice(RUN_S // 60 - 1, outages, replace=False)) * 60 + 1:
        down_s, weak_s = (at_s + np.cumsum(rng.integers(1, 25, 2))).tolist()
        levels_dbm[at_s:down_s], levels_dbm[down_s:weak_s] = -80, -62
        stretches += [
            Stretch(up_s, int(at_s), Condition.UP),
            Stretch(int(at_s), down_s, Condition.DOWN, Cause.SUDDEN_FALL, Ending.OTHER_PATH, -80, 30),
            Stretch(down_s, weak_s, Condition.DEGRADED, Cause.BLOCKAGE, Ending.RETURNED, -62, 12),
        ]
        up_s = weak_s
    samples = [Sample(at_s, level, level - 1, 10.0, 2.0) for at_s, level in enumerate(levels_dbm.tolist())]
    return Entries(day, start_s + day * DAY_S, samples, [], [*stretches, Stretch(up_s, RUN_S, Condition.UP)])


def timed(name, work):
    """The best of three, in processor time and by the wall, since other programs may share the machine."""
    times_s = []
    for _ in range(3):
        wall_s, processor_s = time.perf_counter(), sum(os.times()[:4])
        found = work()
        times_s.append((time.perf_counter() - wall_s, sum(os.times()[:4]) - processor_s))
    wall_s, processor_s = np.min(times_s, axis=0)
    print(f"{name:<28}{wall_s:6.2f} s, {processor_s:.2f} s of processor time; {found} outages")


def main(outages_a_day=50):
    start_s, rng = time.time() - DAYS * DAY_S, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "state.sqlite"
        for day in range(DAYS):
            with open_database(path, create=True) as database:
                database.append(one_day(day, start_s, outages_a_day, rng), DAYS * DAY_S)
        with closing(sqlite3.connect(path)) as file:
            print(f"{file.execute('SELECT count(*) FROM seconds').fetchone()[0]:,} samples", end=", ")
        print(f"{path.stat().st_size / 1e6:.0f} MB")

        def query(window):
            with open_database(path) as database, database.history() as tables:
                history = history_of(read_excerpt(tables, window, time.time()), "mast")
            return json.loads(history.model_dump_json())["outage_count"]

        def command():
            done = subprocess.run(
                [*BEAMCTL, "history", "--state-file", path, "--json"], capture_output=True, check=True
            )
            return json.loads(done.stdout)["outage_count"]

        timed("90 days", lambda: query(Window()))
        timed("the last day", lambda: query(Window(span_s=DAY_S)))
        timed("one night, 60 days ago", lambda: query(Window(start_s + 30 * DAY_S, span_s=8 * 3600)))
        timed("90 days, the whole command", command)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
