"""The `scpi` meter: one fresh, checked measurement for each reading."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import Carrier, FilePath, Frequency, Settings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.meters.scpi.profile import Message, check_profile_name, fill, load_profile
from beamctl.drivers.meters.scpi.session import WAITS_IN_A_TIMEOUT, Session
from beamctl.drivers.transports.visa import LineFault, VisaLine

_MOST_DBM = 200


def _name_or_file(value: Any, info: ValidationInfo) -> str | Path:
    if isinstance(value, Path) or str(value).lower().endswith(".toml"):
        return TypeAdapter(FilePath).validate_python(value, context=info.context)
    return check_profile_name(str(value))


class ScpiOptions(Settings):
    address: str = Field(min_length=1, description='A VISA address, such as "TCPIP0::HOST::5025::SOCKET"')
    profile: Annotated[str | Path, BeforeValidator(_name_or_file)] = Field(
        description="A built-in profile's name, or your own .toml file"
    )
    frequency: Carrier | None = Field(
        default=None, description="Where to measure, if not at the array's frequency"
    )
    bandwidth: Frequency | None = Field(
        default=None, description="Resolution, channel or IF bandwidth, if not the profile's"
    )
    span: Frequency | None = Field(default=None, description="An analyzer's span, if not the profile's")
    averages: int = Field(default=1, ge=1, le=1024, description="Measurements averaged into each reading")
    offset_db: float = Field(default=0.0, ge=-200, le=200, description="Added to each level")
    peak_search: bool = Field(default=True, description="false holds a marker at the frequency instead")
    coherent: bool = Field(default=True, description="false ignores a network analyzer's phase")
    setup: tuple[Message, ...] = Field(default=(), description="Your own commands, sent after the profile's")
    binary: bool = Field(default=False, description="Fetch results as binary blocks")
    block_terminated: bool = Field(default=True, description="Whether a line end follows a binary block")
    fetch_twice: bool = Field(default=True, description="Fetch each result twice, and require the same")
    baud: int = Field(default=9600, ge=300, description="The speed of a serial (ASRL) line")
    timeout_s: float = Field(
        default=15.0, gt=0, le=3600, description="Give up after this silence; one reply may take a third"
    )


class ScpiMeter:
    """A spectrum analyzer, power sensor or network analyzer, over VISA."""

    Options = ScpiOptions

    def __init__(self, array: ArraySpec, **options: Any) -> None:
        self._options = given = ScpiOptions(**options)
        self._profile = profile = load_profile(given.profile)
        if given.binary and not profile.binary:
            raise InputError(f"The profile {given.profile} has no binary form. Remove meter.binary.")
        self.coherent = given.coherent and profile.unit == "complex"
        bandwidth = given.bandwidth or profile.bandwidth
        self._values = {
            "frequency_hz": given.frequency or array.frequency,
            "bandwidth_hz": bandwidth,
            "span_hz": given.span or profile.span * bandwidth / profile.bandwidth,
            "averages": given.averages,
        }
        setup = self._filled(
            *profile.setup,
            *(() if given.peak_search else profile.fixed_marker),
            *(profile.binary if given.binary else profile.ascii),
            *given.setup,
        )
        line = VisaLine(given.address, given.timeout_s / WAITS_IN_A_TIMEOUT, baud=given.baud)
        self._session = Session(line, profile, setup)
        try:
            self._session.run(lambda: None)
        except BaseException:
            self.close()
            raise

    def identify(self) -> str:
        return self._session.identity

    def read_dbm(self) -> float | None:
        """None if a sensor's average is at or below its zero."""
        values = self._measurements()
        if self._profile.unit == "dBm":
            power_mw = np.mean(10 ** (values / 10))
        elif self._profile.unit == "W":
            power_mw = 1000 * values.mean()
        else:
            power_mw = abs(values.mean()) ** 2 if self.coherent else np.mean(abs(values) ** 2)
        return 10 * math.log10(power_mw) + self._options.offset_db if power_mw > 0 else None

    def read_iq(self) -> complex:
        """S21, which is the amplitude in √mW when `offset_db` is the source's level in dBm."""
        if not self.coherent:
            raise InputError("This meter gives no phase. Use a network analyzer's profile.")
        return complex(self._measurements().mean()) * 10 ** (self._options.offset_db / 20)

    def close(self) -> None:
        self._session.line.close()

    def _filled(self, *messages: str) -> list[str]:
        return [fill(message, self._values) for message in messages if message]

    def _measurements(self) -> np.ndarray:
        """The values that make up one reading, in the profile's unit."""
        count = 1 if self._profile.averages_itself else self._options.averages
        return np.concatenate([self._checked(self._session.run(self._measure)) for _ in range(count)])

    def _measure(self) -> np.ndarray:
        profile, session = self._profile, self._session
        unsent = self._filled(profile.trigger)
        if "?" in profile.trigger:
            session.ask(unsent, _require_complete)
            unsent = []
        if profile.poll:
            session.wait_until_clear([*unsent, profile.poll], profile.busy_bit)
            unsent = []
        if self._options.peak_search:
            unsent += self._filled(profile.peak_search)
        numbers = self._fetch(unsent)
        # SCPI has no checksum. Without a trigger of its own, each fetch is a new measurement.
        if self._options.fetch_twice and profile.trigger and self._fetch([]).tobytes() != numbers.tobytes():
            session.line.resynchronize()
            raise LineFault(
                f"{session.line.address} gave two results for one measurement. Check the cable, and that it "
                "is not sweeping continuously; or set meter.fetch_twice = false."
            )
        return numbers

    def _fetch(self, before: list[str]) -> np.ndarray:
        messages = before + self._filled(self._profile.fetch)
        if self._options.binary:
            return self._session.ask_for_block(messages, self._options.block_terminated)
        return self._session.ask(messages, replies.parse_numbers)

    def _checked(self, numbers: np.ndarray) -> np.ndarray:
        unit, address = self._profile.unit, self._options.address
        values = numbers if unit == "complex" else numbers[:1]
        for value in values:
            if not abs(value) < replies.NOT_A_READING:
                raise HardwareError(
                    f"{address} returned {value:g}, which means overload or no result. "
                    "Add attenuation or raise its reference level, and check its display."
                )
        if (unit == "complex" and values.size % 2) or (unit == "dBm" and values[0] > _MOST_DBM):
            raise HardwareError(
                f"{address} returned {values[0]:g} and {numbers.size - 1} more, which does not fit the "
                f'profile\'s unit = "{unit}". Check its fetch and unit.'
            )
        return values.view(complex) if unit == "complex" else values


def _require_complete(reply: str) -> None:
    if replies.parse_integer(reply) != 1:
        raise ValueError(f"{reply[:40]!r} instead of 1")
