"""The daemon under HTTP load: its memory, how fast status answers, and what the load costs the link."""

import asyncio
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from tests.benchmarks.timed_board import record_type
from tests.controller.daemon.running import TOKEN, Daemon
from tests.support import HYBRID, write_config

CLIENTS, ROUNDS, PHASE_S = 20, 4, 6.0
SCENE = {"sway_deg": 4.0, "snr_db": 15.0, "reading_s": 0.001, "azimuth_deg": 20.0, "elevation_deg": 5.0}
PAUSES_S = {"no clients": None, "each 10 times a second": 0.1, "without a pause": 0.0}
REQUEST = f"GET /v1/status HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\r\n".encode()


async def poll(port, pause_s, offset_s, until_s, latencies_s):
    """A bare client, as a full one would take the cores that the daemon needs."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    await asyncio.sleep(offset_s)
    while (sent_s := time.monotonic()) < until_s:
        writer.write(REQUEST)
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
        latencies_s.append(time.monotonic() - sent_s)
        await asyncio.sleep(pause_s)
    writer.close()


async def phase(port, pause_s, latencies_s):
    until_s = time.monotonic() + PHASE_S
    offsets_s = [] if pause_s is None else np.random.default_rng(0).uniform(0, pause_s, CLIENTS)
    clients = (poll(port, pause_s, offset_s, until_s, latencies_s) for offset_s in offsets_s)
    await asyncio.gather(asyncio.sleep(PHASE_S), *clients)


def mean_loss_db(record, times_s):
    """Of whatever was on the air at these times, probes included."""
    clock = ManualClock()
    board, losses = SimBoard(HYBRID, clock, **SCENE), []
    for time_s, index in zip(times_s, np.searchsorted(record["time_s"], times_s) - 1, strict=True):
        clock.sleep(time_s - clock.now())
        truth = board.truth()
        losses.append(10 * np.log10(truth.best_power / abs(truth.gains @ record["weights"][index]) ** 2))
    return np.mean(losses)


def main():
    latencies_s, times_s = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        folder, driver = Path(name), f"{Path(__file__).with_name('timed_board.py')}:TimedBoard"
        config = write_config(
            folder / "node.toml", board=SCENE | {"driver": driver, "record": f"{name}/beams"}
        )
        with Daemon(folder, config, TOKEN) as daemon:
            daemon.reach("tracking")
            time.sleep(3)
            for load, pause_s in ROUNDS * list(PAUSES_S.items()):
                times_s[load].extend(time.monotonic() + np.arange(0, PHASE_S, 0.004))
                asyncio.run(phase(daemon.http.base_url.port, pause_s, latencies_s[load]))
            for job in ("sweep", "calibrate", "align"):
                daemon.job(job)
            peak_kb = Path(f"/proc/{daemon.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
            daemon.stop()
        record = np.fromfile(folder / "beams", record_type(HYBRID))
    print(f"Method: the 8×16 hybrid array on the simulator, {SCENE}; {CLIENTS} clients on loopback;")
    print(f"{ROUNDS} rounds of {PHASE_S:g} s under each load in turn; then sweep, calibrate and align.")
    print(f"Peak resident memory: {int(peak_kb) * 1024 / 1e6:.0f} MB (target: under 200)")
    losses_db = {load: mean_loss_db(record, times) for load, times in times_s.items()}
    print(f"Sway loss with no clients: {(quiet_db := losses_db.pop('no clients')):.3f} dB")
    for load, loss_db in losses_db.items():
        p50_ms, p99_ms = 1000 * np.percentile(latencies_s[load], [50, 99])
        print(f"Polling {load}, {len(latencies_s[load]) / (ROUNDS * PHASE_S):.0f} requests a second:")
        print(f"  status p50 {p50_ms:.1f} ms, p99 {p99_ms:.1f} ms (target: under 50)")
        print(f"  sway loss grows by {loss_db - quiet_db:+.3f} dB (target: under 0.1)")


if __name__ == "__main__":
    main()
