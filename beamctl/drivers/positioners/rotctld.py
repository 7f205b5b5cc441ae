"""The `rotctld` positioner: any rotator that Hamlib drives, through its daemon.

It uses the extended protocol of rotctld(1), in which a command that starts with + is answered by lines of
"Label: value" and then by "RPRT code". It was tested against Hamlib 4.5.4's dummy rotator.
"""

import math
import re
import time
from typing import Any

from pydantic import Field, field_validator

from beamctl.core.errors import HardwareError
from beamctl.core.settings import Settings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.positioner import Span
from beamctl.drivers.transports.serial_port import SerialOptions, SerialPort

_USUAL_PORT = 4533
_LONGEST_LINE = 256
_ADDRESS = re.compile(r"(?:socket://)?(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?")
_CAUSES = {"-1": "an angle out of range", "-5": "the rotator did not answer", "-6": "its port failed"}


class RotctldOptions(Settings):
    address: str = Field(description=f"rotctld's HOST or HOST:PORT; the usual port is {_USUAL_PORT}")
    timeout_s: float = Field(default=5.0, gt=0, le=3600, description="Longest wait for an answer")

    @field_validator("address")
    @classmethod
    def _with_port(cls, address: str) -> str:
        if not (match := _ADDRESS.fullmatch(address.strip())):
            raise ValueError(f'write the host that runs rotctld and its port, as in "HOST:{_USUAL_PORT}"')
        return f"{match[1]}:{match[2] or _USUAL_PORT}"


class Rotctld:
    """Any rotator that Hamlib drives, through its rotctld daemon."""

    Options = RotctldOptions
    on_top = "elevation"

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = RotctldOptions(**keys)
        self._port = SerialPort(f"socket://{options.address}", SerialOptions(timeout_s=options.timeout_s))
        self._state = self._ask("\\dump_state")

    def limits_deg(self) -> tuple[Span, Span]:
        azimuth = self._angles(self._state, "Minimum Azimuth", "Maximum Azimuth")
        if self._state.get("rot_type") == "Az":
            return azimuth, (0.0, 0.0)
        return azimuth, self._angles(self._state, "Minimum Elevation", "Maximum Elevation")

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        self._ask(f"P {azimuth_deg:z.2f} {elevation_deg:z.2f}")

    def position_deg(self) -> tuple[float, float]:
        return self._angles(self._ask("p"), "Azimuth", "Elevation")

    def stop(self) -> None:
        self._ask("S")

    def close(self) -> None:
        self._port.close()

    def _ask(self, command: str) -> dict[str, str]:
        address, deadline = self._options.address, time.monotonic() + self._options.timeout_s
        values: dict[str, str] = {}
        try:
            self._port.write(f"+{command}\n".encode())
            while "RPRT" not in values:
                line = self._port.read_until(b"\n", _LONGEST_LINE, deadline)
                if line is None or time.monotonic() > deadline:
                    raise HardwareError(
                        f"{address} gave no whole answer to {command!r} within {self._options.timeout_s:g} "
                        "s. Check that it is rotctld, and that the rotator is on."
                    )
                if match := re.fullmatch(
                    r"(RPRT|[^:=]+)[ :=]\s*(\S+)", line.decode("ascii", "replace").strip()
                ):
                    values[match[1]] = match[2]
        except BaseException:
            # A new connection cannot take the rest of this answer for the next one, which may be a stop's.
            self._port.close()
            raise
        if (code := values["RPRT"]) != "0":
            raise HardwareError(
                f"rotctld at {address} refused {command!r}: {_CAUSES.get(code, 'error')} ({code}). "
                "Check the rotator's power and cable, and rotctld's model and limits."
            )
        return values

    def _angles(self, values: dict[str, str], first: str, second: str) -> tuple[float, float]:
        try:
            angles = float(values[first]), float(values[second])
        except (KeyError, ValueError):
            angles = math.nan, math.nan
        if not math.isfinite(sum(angles)):
            raise HardwareError(
                f"{self._options.address} gave no {first} and {second}. Check that it is rotctld, from "
                "Hamlib 4."
            )
        return angles
