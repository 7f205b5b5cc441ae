import time

import pytest
import serial

from beamctl.sim_hw.emulators.faults import Fault
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.wires import Scripted


def replies(server, *lines):
    with serial.serial_for_url(server.address, timeout=30) as port:
        port.write(b"".join(line + b"\n" for line in (*lines, b"end")))
        return port.read_until(b"END\n").removesuffix(b"END\n")


@pytest.mark.parametrize("wire", ["loopback", "pty"])
def test_each_fault_does_what_it_says(wire):
    with Server(Scripted(str.upper), wire) as server:
        server.faults.cue(Fault.DROP, Fault.CUT, Fault.SPLIT, Fault.DELAY, Fault.CORRUPT)
        received = replies(server, b"aaa", b"bbb", b"ccc", b"ddd", b"eee")
    assert received[:-4] == b"BBCCC\nDDD\n"
    assert (int.from_bytes(received[-4:]) ^ int.from_bytes(b"EEE\n")).bit_count() == 1


@pytest.mark.parametrize("wire", ["loopback", "pty"])
def test_after_a_hang_up_the_same_address_answers(wire):
    with Server(Scripted(str.upper), wire) as server:
        server.faults.cue(Fault.HANG_UP)
        with pytest.raises(OSError):
            replies(server)
        assert replies(server, b"again") == b"AGAIN\n"


def test_a_paced_line_is_no_faster_than_its_baud_rate():
    with Server(Scripted(str.upper), "pty", baud=9600) as server:
        start = time.monotonic()
        replies(server, b"x" * 95)
        assert time.monotonic() - start >= 200 * 10 / 9600
    assert server.bytes_carried == 200
