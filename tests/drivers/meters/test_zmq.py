"""The `zmq` meter on a real ZeroMQ publisher that sends what GNU Radio's sink does."""

import struct
import threading
import time
from collections import deque
from contextlib import closing, contextmanager

import numpy as np
import pytest

from beamctl.core.errors import HardwareError
from beamctl.drivers.meters.zmq_meter import ZmqMeter
from beamctl.drivers.transports.gnuradio import sample_bytes
from tests.support import ANALOG

zmq = pytest.importorskip("zmq")
TONE = np.exp(2j * np.pi * 0.1234 * np.arange(1500))
STEADY = np.exp(2j * np.pi * 0.1234 * np.arange(4096)) / 2


def symbol(name):
    return b"\x02" + struct.pack(">H", len(name)) + name


def header(*tags):
    return struct.pack("<HBQQ", 0x5FF0, 1, 123456, len(tags)) + b"".join(bytes(8) + tag for tag in tags)


RX_TIME = symbol(b"rx_time") + b"\x0c\0\0\0\2" + b"\x0b" + bytes(8) + b"\x04" + bytes(8) + b"\x01"
TAPS = symbol(b"taps") + b"\x07\x06" + b"\x0a\x08\0\0\0\3\1\0" + bytes(12) + symbol(b"usrp")


@contextmanager
def sink(messages, **keys):
    """A meter on a publisher that sends `messages()`, each a list of frames, every 2 ms."""
    done = threading.Event()

    def publish():
        while not done.wait(0.002):
            for frames in messages():
                publisher.send_multipart(frames)

    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.linger = 0
        address = f"tcp://127.0.0.1:{publisher.bind_to_random_port('tcp://127.0.0.1')}"
        thread = threading.Thread(target=publish)
        thread.start()
        try:
            with closing(
                ZmqMeter(ANALOG, address=address, **{"stale_s": 0, "timeout_s": 20} | keys)
            ) as meter:
                yield meter
        finally:
            done.set()
            thread.join()


def floats(samples):
    return samples.astype("<c8").tobytes()


@pytest.mark.parametrize(
    ("frames", "keys"),
    [
        ([[floats(TONE / 2)]], {}),
        ([[header() + floats(TONE / 2)], [header(RX_TIME, TAPS) + floats(TONE / 2)]], {}),
        ([[b"rx", floats(TONE / 2)], [b"rx2", floats(TONE / 9)]], {"key": "rx"}),
        ([[(TONE * 2**14).view(float).round().astype("<i2").tobytes()]], {"sample_type": "sc16"}),
        ([[floats(TONE / 2 + 0.3)]], {"measure": "tone", "samples": 1024}),
    ],
    ids=["bare", "tags", "keys", "sc16", "tone"],
)
def test_half_of_full_scale_is_6_db_down(frames, keys):
    with sink(lambda: frames, offset_db=-30, **keys) as meter:
        assert meter.read_dbm() == pytest.approx(-36.02, abs=0.01)


@pytest.mark.parametrize("latency_s", [0, 0.05])
def test_no_sample_from_before_the_beam_counts(latency_s):
    changes, filling = deque([(0, 0.9)]), [0.9]

    def messages():
        """Each holds the level of the one before it, and that is `latency_s` old."""
        old = [amplitude for at, amplitude in list(changes) if at <= time.monotonic() - latency_s]
        filling.append(old[-1])
        return [[floats(filling.pop(0) * TONE)]]

    with sink(messages, stale_s=latency_s + 0.03) as meter:
        for level_db in (-60, -6, -80):
            time.sleep(0.1)
            changes.append((time.monotonic(), 10 ** (level_db / 20)))
            assert meter.read_dbm() == pytest.approx(level_db, abs=0.01)


def test_zeros_are_nothing_heard():
    with sink(lambda: [[floats(0 * TONE)]]) as meter:
        assert meter.read_dbm() is None


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([[floats((2 * TONE).view(float).clip(-1, 1).view(complex))]], "overloaded"),
        ([[floats(np.nan * TONE)]], "sample nan"),
        ([[floats(TONE)[:-4]]], "not whole samples"),
        ([[header(b"\x63") + floats(TONE)]], "Pass Tags"),
        ([], "sent 0 of 4096 samples"),
    ],
    ids=["clipped", "nan", "cut", "tags", "silent"],
)
def test_what_is_no_level_is_refused(frames, message):
    with (
        sink(lambda: frames, timeout_s=20 if frames else 0.2) as meter,
        pytest.raises(HardwareError, match=message),
    ):
        meter.read_dbm()


@pytest.mark.parametrize("measure", ["tone", "power"])
@pytest.mark.parametrize(
    ("message", "keys"),
    [
        (floats(STEADY), {}),
        ((2**0.5 * STEADY.real).astype("<f4").tobytes(), {"sample_type": "float"}),
        ((2**7 * STEADY).view(float).round().astype("i1").tobytes(), {"sample_type": "sc8"}),
        (
            (2**11 * STEADY).view(float).round().astype("<i2").tobytes(),
            {"sample_type": "sc16", "full_scale": 2048},
        ),
    ],
    ids=["complex", "real", "8 bits", "12 bits"],
)
def test_a_tone_has_the_same_power_in_any_type_of_sample(message, keys, measure):
    with sink(lambda: [[message]], measure=measure, **keys) as meter:
        assert meter.read_dbm() == pytest.approx(-6.02, abs=0.03)


def test_12_bit_samples_that_clip_and_a_tone_at_0_hz_are_refused():
    clipped = (2**13 * STEADY).view(float).clip(-2048, 2047).astype("<i2").tobytes()
    with (
        sink(lambda: [[clipped]], sample_type="sc16") as meter,
        pytest.raises(HardwareError, match="clipped"),
    ):
        meter.read_dbm()
    slow = floats(np.exp(2j * np.pi * 1.5 * np.arange(4096) / 4096) / 2)
    with sink(lambda: [[slow]], measure="tone") as meter, pytest.raises(HardwareError, match="near 0 Hz"):
        meter.read_dbm()


def test_samples_that_begin_like_a_header_are_samples():
    data = b"\xf0\x5f\x01" + floats(TONE)[3:]
    assert sample_bytes(data) == data
