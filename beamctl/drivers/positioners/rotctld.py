"""The `rotctld` positioner: any rotator that Hamlib drives, through its daemon.

It uses the extended protocol of rotctld(1), in which a command that starts with + is answered by lines of
"Label: value" and then by "RPRT code". It was tested against Hamlib 4.5.4.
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
_CAUSES = {
    "-1": "an angle out of range",
    "-21": "an angle out of range",  # From Hamlib 4.6.
    "-4": "this model cannot do that",
    "-11": "this model cannot do that",
    "-5": "the rotator did not answer",
    "-6": "its port failed",
    "-8": "the rotator's answer was garbled",
}
_UNABLE = ("-4", "-11")
# Some controllers miss a query while their motor starts.
_POSITION_ATTEMPTS = 3
# Hamlib's model numbers. Both families take whole degrees and claim to reach -180°, but are sent a negative
# goal plus 360°, which they reach the long way round.
_GS_232, _HEATHKIT = range(600, 700), range(800, 900)
# A relay to another rotctld, which may have either behind it.
_RELAY = 2


class RotctldOptions(Settings):
    address: str = Field(description=f"rotctld's HOST or HOST:PORT; the usual port is {_USUAL_PORT}")
    timeout_s: float = Field(default=5.0, gt=0, le=3600, description="Longest wait for an answer")
    negative_azimuths: bool | None = Field(
        default=None,
        description="Whether the rotator can turn to -10° without going round to 350°; by default, "
        "judged by its model",
    )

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
        model = int(number) if (number := self._state.get("Rotor Model", "")).isdecimal() else 0
        is_compass = model in _GS_232 or model in _HEATHKIT
        self.resolution_deg = 1.0 if is_compass else 0.0
        self._goes_negative = options.negative_azimuths
        if self._goes_negative is None:
            self._goes_negative = not (is_compass or model == _RELAY)

    def limits_deg(self) -> tuple[Span, Span]:
        azimuth = self._angles(self._state, "Minimum Azimuth", "Maximum Azimuth")
        if not self._goes_negative:
            azimuth = max(azimuth[0], 0.0), azimuth[1]
        if self._state.get("rot_type") == "Az":
            return azimuth, (0.0, 0.0)
        return azimuth, self._angles(self._state, "Minimum Elevation", "Maximum Elevation")

    def move_to(self, azimuth_deg: float, elevation_deg: float) -> None:
        self._ask(f"P {azimuth_deg:z.2f} {elevation_deg:z.2f}")

    def position_deg(self) -> tuple[float, float]:
        for _ in range(_POSITION_ATTEMPTS):
            if (values := self._exchange("p"))["RPRT"] == "0":
                return self._angles(values, "Azimuth", "Elevation")
            if values["RPRT"] in _UNABLE:
                raise HardwareError(
                    f"The rotator at {self._options.address} cannot report its position ({values['RPRT']}). "
                    "To time its moves instead, set speed_deg_per_s under [positioner]."
                )
        raise self._refusal("p", values["RPRT"])

    def stop(self) -> None:
        self._ask("S")

    def close(self) -> None:
        self._port.close()

    def _ask(self, command: str) -> dict[str, str]:
        if (values := self._exchange(command))["RPRT"] != "0":
            raise self._refusal(command, values["RPRT"])
        return values

    def _refusal(self, command: str, code: str) -> HardwareError:
        return HardwareError(
            f"rotctld at {self._options.address} refused {command!r}: {_CAUSES.get(code, 'error')} ({code}). "
            "Check the rotator's power and cable, and rotctld's model and limits."
        )

    def _exchange(self, command: str) -> dict[str, str]:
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
