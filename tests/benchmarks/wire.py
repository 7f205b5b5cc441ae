"""How fast a sweep runs on an emulated 115200-baud line.

The emulator runs in a process of its own, behind a pty, and holds each reply until the request and the
reply would have crossed the line at ten bits a byte. A sweep sets 36 beams and reads a level after each.
A time is the best of 3 sweeps that send each beam, or of 30 from the table, which is stored once.
The share of the line is the time that a sweep's bytes take, over the sweep's own. A bare loop of writes and
reads shows how much of the rest is the system's, in waking each process.
"""

import multiprocessing
import os
import select
import time
from contextlib import closing

from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Rig
from beamctl.drivers.boards.serial_board import SerialBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.transports.board_protocol.frames import Frame, encode
from beamctl.drivers.transports.board_protocol.messages import Command
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.bench import BenchPlan, serve_bench
from tests.drivers.wires import random_beams

BAUD = 115_200
BEAMS = 36
ARRAYS = {
    "256 ports, 4 chains, 4 bits (the default array)": ArraySpec(),
    "256 ports, 1 chain, 6 bits and 5-bit attenuators": ArraySpec(
        rf_chains=1, phase_bits=6, attenuator_bits=5
    ),
    "256 ports, 1 chain, 6 bits": ArraySpec(rf_chains=1, phase_bits=6),
}


def serve(array, pipe):
    """Send the address, and then the count of bytes whenever it is asked for."""
    with serve_bench(SimBoard(array), BenchPlan(wire="pty", baud=BAUD)) as bench:
        pipe.send(bench.board["address"])
        while pipe.recv():
            pipe.send(bench.servers[0].bytes_carried)


def timed(work, pipe):
    """The seconds that `work` takes, and the seconds that its bytes take."""
    pipe.send(True)
    before, start = pipe.recv(), time.perf_counter()
    work()
    elapsed_s = time.perf_counter() - start
    pipe.send(True)
    return elapsed_s, (pipe.recv() - before) * 10 / BAUD


def bare_loop(address, pipe):
    """The same exchanges with nothing between one reply and the next request."""
    requests = [encode(Frame(index, Command.RSSI, index.to_bytes(2, "little"))) for index in range(BEAMS)]
    line = os.open(address, os.O_RDWR | os.O_NOCTTY)

    def sweep():
        for request in requests:
            os.write(line, request)
            select.select([line], [], [])
            os.read(line, 64)

    try:
        return min(timed(sweep, pipe) for _ in range(30))
    finally:
        os.close(line)


def measure(array):
    pipe, far_end = multiprocessing.Pipe()
    emulator = multiprocessing.Process(target=serve, args=(array, far_end), daemon=True)
    emulator.start()
    beams = random_beams(array, BEAMS, fixed_drive=False)
    with closing(SerialBoard(array, address=(address := pipe.recv()), baud=BAUD)) as board:
        rig = Rig(Device(array), board, board)
        sent = min(timed(lambda: [rig.measure(words) for words in beams], pipe) for _ in range(3))
        first = timed(lambda: rig.sweep(beams), pipe)
        stored = min(timed(lambda: rig.sweep(beams), pipe) for _ in range(30))
        bare = bare_loop(address, pipe)
    pipe.send(False)
    emulator.join()
    return {
        "sending each beam": sent,
        "storing, then sweeping": first,
        "from the stored table": stored,
        "a bare loop": bare,
    }


def main():
    print(__doc__)
    for name, array in ARRAYS.items():
        print(name)
        sweeps = measure(array)
        for label, (elapsed_s, line_s) in sweeps.items():
            print(f"  {label:24}{elapsed_s:6.3f} s, {line_s / elapsed_s:4.0%} of the line")
        ratio = sweeps["sending each beam"][0] / sweeps["from the stored table"][0]
        print(f"  the stored table is {ratio:.1f} times faster (targets: 10 times, and 92% of the line)")


if __name__ == "__main__":
    main()
