"""The `zmq` meter: the power in samples from GNU Radio's ZeroMQ PUB sink, so that any SDR is a meter.

Samples wait in three places, and none may count. The sockets' queues: each reading subscribes afresh, and a
publisher keeps nothing for a subscriber yet to come. The SDR and the flowgraph: it first waits `stale_s`.
The message that was being filled: the first to arrive is dropped.
"""

import math
import re
import time
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from beamctl.core.errors import HardwareError
from beamctl.core.extras import require
from beamctl.core.settings import Settings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.meters.samples import ToneAtEdge, is_clipped, tone_power
from beamctl.drivers.transports.gnuradio import sample_bytes

# The type of each number, the numbers in a sample, and full scale.
_SAMPLE_TYPES = {
    "complex": ("<f4", 2, 1),
    "float": ("<f4", 1, 1),
    "sc16": ("<i2", 2, 2**15),
    "sc8": ("i1", 2, 2**7),
}
# No scaling in a flowgraph goes so far: such numbers are of another type.
_WILDEST = 1e9


class ZmqOptions(Settings):
    address: str = Field(description='The ZMQ PUB Sink, such as "tcp://127.0.0.1:5555"')
    key: str = Field(default="", description="The sink's filter key, if several share the address")
    sample_type: Literal["complex", "float", "sc16", "sc8"] = Field(
        default="complex", description="The sink's items: complex or real floats, or pairs of integers"
    )
    full_scale: float | None = Field(
        default=None,
        gt=0,
        description="The sample value at full scale, such as 2048 for 12 bits. By default, the sample type's",
    )
    samples: int = Field(default=4096, ge=64, le=2**24, description="Samples in each reading")
    measure: Literal["power", "tone"] = Field(
        default="power", description="Measure the total power, or that of the strongest tone away from 0 Hz"
    )
    stale_s: float = Field(
        default=0.1, ge=0, le=60, description="The longest that a sample takes from the antenna to the sink"
    )
    check_clipping: bool = Field(default=True, description="Refuse samples that pile up at a limit")
    offset_db: float = Field(
        default=0.0, ge=-200, le=200, description="Added to the level in dB of full scale, to give dBm"
    )
    timeout_s: float = Field(
        default=3.0, gt=0, le=3600, description="The longest wait for a reading's samples"
    )

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str) -> str:
        if not re.fullmatch(r"tcp://(\[[\w:.%]+\]|[\w.-]+):[0-9]{1,5}|ipc://.+", address):
            raise ValueError(
                'write the host that runs the flowgraph, as in "tcp://127.0.0.1:5555", or ipc://PATH'
            )
        return address


class ZmqMeter:
    """Any SDR, through GNU Radio's ZeroMQ PUB sink."""

    Options = ZmqOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = ZmqOptions(**keys)
        self._zmq = require("zmq", "zmq")
        self._context = self._zmq.Context()

    def identify(self) -> str:
        return f"ZeroMQ samples from {self._options.address}"

    def read_dbm(self) -> float | None:
        options = self._options
        number_type, parts, usual_scale = _SAMPLE_TYPES[options.sample_type]
        data = self._fresh_bytes(np.dtype(number_type).itemsize * parts)
        with np.errstate(invalid="ignore"):
            numbers = np.frombuffer(data, number_type, options.samples * parts).astype(float)
        full_scale = options.full_scale or usual_scale
        self._check(numbers, full_scale)
        samples = (numbers.view(complex) if parts == 2 else numbers) / full_scale
        try:
            power = tone_power(samples) if options.measure == "tone" else np.mean(abs(samples) ** 2)
        except ToneAtEdge as edge:
            raise self._fault(
                f"has its tone too near {edge}",
                "Retune the SDR to move the tone, or raise samples",
            ) from None
        return 10 * math.log10(power) + options.offset_db if power > 0 else None

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _fresh_bytes(self, sample_size: int) -> bytearray:
        options, zmq = self._options, self._zmq
        fresh_at = time.monotonic() + options.stale_s
        deadline, data, is_fresh = fresh_at + options.timeout_s, bytearray(), False
        time.sleep(options.stale_s)
        with self._context.socket(zmq.SUB) as link:
            link.linger, link.ipv6 = 0, "[" in options.address
            link.subscribe(options.key)
            try:
                link.connect(options.address)
            except zmq.ZMQError as error:
                raise HardwareError(
                    f"{options.address} cannot be reached ({error}). Check the address."
                ) from None
            while len(data) < options.samples * sample_size:
                if (wait_s := deadline - time.monotonic()) <= 0 or not link.poll(1000 * wait_s):
                    raise self._fault(
                        f"sent {len(data) // sample_size} of {options.samples} samples by timeout_s",
                        "Check that the flowgraph is running, with a PUB sink at this address and key",
                    )
                *key, message = link.recv_multipart()
                if options.key and key != [options.key.encode()]:
                    continue
                if is_fresh:
                    data += self._samples_in(message, sample_size)
                is_fresh = True
        return data

    def _samples_in(self, message: bytes, sample_size: int) -> bytes:
        try:
            data = sample_bytes(message)
        except ValueError as error:
            raise self._fault(f"sent {error}", "Turn off the sink's Pass Tags") from None
        if len(data) % sample_size:
            raise self._fault(f"sent {len(data)} bytes, which are not whole samples", "Check sample_type")
        return data

    def _check(self, numbers: np.ndarray, full_scale: float) -> None:
        if not (peak := abs(numbers).max()) < _WILDEST * max(full_scale, 1):
            raise self._fault(f"sent the sample {peak:g}", "Check sample_type, and the flowgraph")
        if self._options.check_clipping and is_clipped(numbers, full_scale):
            raise self._fault(
                "is overloaded: its samples are clipped",
                "Lower the SDR's gain, or set check_clipping = false",
            )

    def _fault(self, problem: str, remedy: str) -> HardwareError:
        return HardwareError(f"{self._options.address} {problem}. {remedy}.")
