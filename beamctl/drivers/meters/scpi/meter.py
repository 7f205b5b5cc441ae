"""The `scpi` meter: one fresh, checked measurement for each reading."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import Frequency
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.tuning import MixerOptions
from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.meters.scpi.exchange import Exchanges
from beamctl.drivers.meters.scpi.profile import PROFILES, Message, fill
from beamctl.drivers.meters.scpi.results import parse_result, pick_from_block
from beamctl.drivers.meters.scpi.session import WAITS_IN_A_TIMEOUT, Session
from beamctl.drivers.transports.levels import HIGHEST_DBM, LevelRange
from beamctl.drivers.transports.lines import LineOptions
from beamctl.drivers.transports.visa import VisaPort

# So near 0, a number is watts from an instrument in the wrong unit, not dBm.
_LIKELY_WATTS = 1e-5
# No sensor's zero is this far out: a more negative number is dBm, not watts.
_LARGEST_ZERO_ERROR_W = 0.1
_FIXED_FREQUENCY = re.compile(r"FREQ(UENCY)?(:(CENT(ER)?|CW|FIX(ED)?))?\s+[+.0-9]", re.IGNORECASE)
# These undo other settings, so one that also sets the frequency cannot be sent again alone.
_PRESET = re.compile(r"\*RST|\*RCL|PRES|CONF", re.IGNORECASE)


class ScpiOptions(MixerOptions, LineOptions):
    address: str = Field(min_length=1, description='A VISA address, such as "TCPIP0::HOST::5025::SOCKET"')
    profile: Annotated[str | Path, BeforeValidator(PROFILES.name_or_file)] = Field(
        description="A built-in profile's name, or your own .toml file"
    )
    bandwidth: Frequency | None = Field(
        default=None, description="Resolution, channel or IF bandwidth, if not the profile's"
    )
    span: Frequency | None = Field(default=None, description="An analyzer's span, if not the profile's")
    averages: int = Field(default=1, ge=1, le=1024, description="Measurements averaged into each reading")
    offset_db: float = Field(default=0.0, ge=-200, le=200, description="Added to each level")
    level_range_dbm: LevelRange = (-400.0, HIGHEST_DBM)
    peak_search: bool = Field(default=True, description="false holds a marker at the frequency instead")
    coherent: bool = Field(default=True, description="false ignores a network analyzer's phase")
    setup: tuple[Message, ...] = Field(default=(), description="Your own commands, sent after the profile's")
    binary: bool = Field(default=False, description="Fetch results as binary blocks")
    block_terminated: bool = Field(default=True, description="Whether a line end follows a binary block")
    fetch_twice: bool = Field(default=True, description="Fetch each result twice, and require the same")
    baud: int = Field(default=9600, ge=300, description="The speed of a serial (ASRL) line")
    timeout_s: float = Field(
        default=15.0,
        gt=0,
        le=3600,
        description="Give up after this long with no answer. One reply may take a third of it",
    )


class ScpiMeter:
    """A spectrum analyzer, power sensor or network analyzer, over VISA.

    It has `tune` only if its commands take the frequency from {frequency_hz}.
    """

    Options = ScpiOptions

    def __init__(self, array: ArraySpec, **options: Any) -> None:
        self._options = given = ScpiOptions(**options)
        self._profile = profile = PROFILES.load(given.profile)
        if given.binary and not profile.binary:
            raise InputError(f"The profile {given.profile} has no binary form. Remove meter.binary.")
        self.coherent = given.coherent and profile.unit == "complex"
        self.needs_source, self._array_hz = profile.unit != "complex", array.frequency
        bandwidth = given.bandwidth or profile.bandwidth
        self._values = {
            "frequency_hz": given.frequency or array.frequency,
            "bandwidth_hz": bandwidth,
            "span_hz": given.span or profile.span * bandwidth / profile.bandwidth,
            "averages": given.averages,
        }
        self._setup = (
            *profile.setup,
            *(() if given.peak_search else profile.fixed_marker),
            *(profile.binary if given.binary else profile.ascii),
            *given.setup,
        )
        commands = "\n".join((*self._setup, profile.trigger, profile.peak_search, profile.fetch))
        if "{frequency_hz}" in commands and not _FIXED_FREQUENCY.search(commands):
            self.tune = self._tune
        line = Exchanges(
            VisaPort(given.address, given, given.baud), given, given.timeout_s / WAITS_IN_A_TIMEOUT
        )
        self._session = Session(line, profile, self._filled(*self._setup))
        self._set_when_done: bool | None = None if profile.done_bit is None else True
        self._knows_reply = False
        try:
            self._session.run(self._session.check_status)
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

    def _tune(self, frequency_hz: float) -> None:
        """Only the commands with the frequency go again: the others may zero a sensor, with the RF now on."""
        wanted_hz = self._options.instrument_hz(frequency_hz, self._array_hz, "meter")
        if wanted_hz == self._values["frequency_hz"]:
            return
        values = self._values | {"frequency_hz": wanted_hz}
        setup = [fill(message, values) for message in self._setup if message]
        changes = [fill(message, values) for message in self._setup if "{frequency_hz}" in message]
        self._session.change(setup, setup if any(map(_PRESET.search, changes)) else changes)
        self._values = values

    def _filled(self, *messages: str) -> list[str]:
        return [fill(message, self._values) for message in messages if message]

    def _measurements(self) -> np.ndarray:
        """The values that make up one reading, in the profile's unit."""
        count = 1 if self._profile.averages_itself else self._options.averages
        return np.concatenate([self._checked(self._session.run(self._measure)) for _ in range(count)])

    def _measure(self) -> np.ndarray | None:
        """None if a sensor says that it is below its zero."""
        profile, session, line = self._profile, self._session, self._session.line
        unsent = self._trigger()
        if self._options.peak_search:
            unsent += self._filled(profile.peak_search)
        numbers = self._fetch(unsent)
        if not self._knows_reply:
            if line.count_strays():
                raise line.fault(
                    f"answered `{profile.fetch}` with numbers on several lines", "Use a fetch that gives one"
                )
            self._knows_reply = True
        # SCPI has no checksum. Without a trigger of its own, each fetch is a new measurement.
        if self._options.fetch_twice and profile.trigger and self._fetch([]).tobytes() != numbers.tobytes():
            raise line.fault(
                "gave two results for one measurement",
                "Check the cable, and that it is not sweeping continuously; or set meter.fetch_twice = false",
            )
        session.check_overload()
        is_below_zero = session.check_status(is_suspect=not np.all(abs(numbers) < replies.NOT_A_READING))
        return None if is_below_zero and profile.unit != "complex" else numbers

    def _trigger(self) -> list[str]:
        """Start a measurement and wait for it. Gives the commands that can go with the next query."""
        profile, session = self._profile, self._session
        unsent = self._filled(profile.trigger)
        bit = profile.busy_bit if profile.done_bit is None else profile.done_bit
        is_set_at_rest = profile.poll and self._set_when_done is None and session.poll() >> bit & 1
        if "?" in profile.trigger:
            session.line.ask(unsent, _require_complete)
            unsent = []
        if not profile.poll:
            return unsent
        if not session.await_bit(bit, bool(self._set_when_done), unsent):
            raise session.still_measuring()
        if self._set_when_done is None:
            # A "busy" bit that is set at rest, clears at the trigger and sets again by itself means "done".
            self._set_when_done = bool(is_set_at_rest) and session.await_bit(bit, True)
        return []

    def _fetch(self, before: list[str]) -> np.ndarray:
        profile, line = self._profile, self._session.line
        messages = before + self._filled(profile.fetch)
        if not self._options.binary:
            return line.ask(messages, lambda reply: parse_result(reply, profile))
        numbers = line.ask_for_block(messages, profile.binary_type, self._options.block_terminated)
        try:
            return pick_from_block(numbers, profile)
        except ValueError as error:
            raise line.fault(f"sent {error}", "Check the profile's field") from None

    def _checked(self, values: np.ndarray | None) -> np.ndarray:
        unit, address = self._profile.unit, self._options.address
        if values is None:
            return np.array([0.0 if unit == "W" else -math.inf])
        for value in values:
            if not abs(value) < replies.NOT_A_READING:
                raise HardwareError(
                    f"{address} returned {value:g}, which means overload or no result. "
                    "Add attenuation or raise its reference level, and check its display."
                )
        if not self._is_plausible(values):
            raise HardwareError(
                f"{address} returned {', '.join(f'{value:g}' for value in values[:4])}, which does not fit "
                f'the profile\'s unit = "{unit}". Check its fetch, field and unit, and meter.level_range_dbm.'
            )
        return values.view(complex) if unit == "complex" else values

    def _is_plausible(self, values: np.ndarray) -> bool:
        unit, (lowest_dbm, highest_dbm) = self._profile.unit, self._options.level_range_dbm
        if unit == "dBm":
            return lowest_dbm <= values[0] <= highest_dbm and not 0 < abs(values[0]) < _LIKELY_WATTS
        if unit == "W":
            is_too_high = values[0] > 0 and 10 * math.log10(values[0]) + 30 > highest_dbm
            return values[0] > -_LARGEST_ZERO_ERROR_W and not is_too_high
        return values.size % 2 == 0 and 20 * math.log10(abs(values).max() or 1e-30) <= highest_dbm


def _require_complete(reply: str) -> None:
    if replies.parse_integer(reply) != 1:
        raise ValueError(f"{reply[:40]!r} instead of 1")
