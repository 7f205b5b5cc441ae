"""The daemon on a board's own clock: how fast time runs, and whether memory and history keep up."""

import os
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.controller.daemon.running import SMALL, Daemon
from tests.support import write_config

HOURS = 6


def usage(daemon):
    """Simulated seconds, processor seconds, resident megabytes and readings."""
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    readings = float(daemon.http.get("/metrics").text.split("\nbeamctl_readings_total ")[1].split()[0])
    return daemon.status()["uptime_s"], cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6, readings


def usage_at(daemon, uptime_s):
    while (now := usage(daemon))[0] < uptime_s:
        time.sleep(1)
    return now


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        board = {"driver": "sim", "channel": "chamber", "virtual_clock": True}
        config = write_config(folder / "node.toml", array=SMALL, board=board, daemon={"state_file": "state"})
        with Daemon(folder, config) as daemon:
            daemon.reach("tracking")
            daemon.call("POST", "hold")
            first = usage_at(daemon, daemon.status()["uptime_s"] + 3600)
            last = usage_at(daemon, first[0] + 3600 * HOURS)
            daemon.stop()
        with closing(sqlite3.connect(folder / "state")) as state:
            query = "SELECT max(gap) FROM (SELECT at_s - lag(at_s) OVER (ORDER BY at_s) gap FROM seconds)"
            (gap_s,) = state.execute(query).fetchone()
    simulated_s, cpu_s, _, readings = (after - before for before, after in zip(first, last, strict=True))
    print(f"Method: a 4×4 array on the simulator, held so that no tracker runs, for {HOURS} simulated hours.")
    print(f"{simulated_s / cpu_s:.0f} simulated seconds a processor second")
    print(f"{1e6 * cpu_s / readings:.0f} µs a step, with the simulator's reading and the store's thread")
    print(f"Resident memory: {first[2]:.1f} MB after the first hour, and {last[2]:.1f} MB at the end")
    print(f"The longest gap in the stored history: {gap_s:.1f} s")


if __name__ == "__main__":
    main()
