"""The `scpi` source: a signal generator, each of whose settings is read back.

A generator may round or clip a setting without an error, and a calibration at the wrong frequency looks
like any other. Its output is never switched on at a level that the configuration does not give.
"""

import math
from typing import Annotated, Any

from pydantic import Field

from beamctl.core.clock import SystemClock
from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.tuning import MixerOptions, gigahertz
from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.meters.scpi.exchange import Exchanges
from beamctl.drivers.meters.scpi.profile import Message, Profile, fill
from beamctl.drivers.meters.scpi.session import WAITS_IN_A_TIMEOUT, Session
from beamctl.drivers.transports.lines import LineOptions
from beamctl.drivers.transports.visa import VisaPort

# As a share. It passes a reply of eight digits, and keeps a 100 GHz tone inside a 100 kHz filter.
_FREQUENCY_TOLERANCE = 1e-7
# It passes a generator that sets its level in tenths of a dB.
_LEVEL_TOLERANCE_DB = 0.06

_Header = Annotated[str, Field(pattern=r"^:?[A-Za-z][A-Za-z0-9:]*$")]


class SourceOptions(MixerOptions, LineOptions):
    address: str = Field(min_length=1, description='A VISA address, such as "TCPIP0::HOST::5025::SOCKET"')
    level_dbm: float | None = Field(
        default=None,
        ge=-150,
        le=40,
        description="Set this level and switch the output on. By default, neither is changed",
    )
    leave_on: bool = Field(
        default=False, description="Leave on an output that was off when the command began"
    )
    multiplier: int = Field(
        default=1,
        ge=1,
        le=128,
        description="A frequency extender multiplies the generator's frequency by this",
    )
    settle_s: float = Field(default=0.0, ge=0, le=600, description="Wait after each change of frequency")
    setup: tuple[Message, ...] = Field(default=(), description='Your own commands, such as "FREQ:MODE CW"')
    frequency_header: _Header = Field(
        default="FREQ", description="The SCPI command that sets the frequency in hertz, and with ? reads it"
    )
    level_header: _Header = Field(
        default="POW", description="The SCPI command that sets the level in dBm, and with ? reads it"
    )
    output_header: _Header = Field(
        default="OUTP",
        description="The SCPI command that takes ON or OFF for the output, and with ? reads it",
    )
    baud: int = Field(default=9600, ge=300, description="The speed of a serial (ASRL) line")
    timeout_s: float = Field(
        default=15.0,
        gt=0,
        le=3600,
        description="Give up after this long with no answer. One reply may take a third of it",
    )


class ScpiSource:
    """A signal generator, over VISA."""

    Options = SourceOptions

    def __init__(self, array: ArraySpec, **options: Any) -> None:
        self._array, self._options = array, (given := SourceOptions(**options))
        port = VisaPort(given.address, given, given.baud)
        line = Exchanges(port, given, given.timeout_s / WAITS_IN_A_TIMEOUT, "source", "[source]")
        self._session, self._has_switched_on = Session(line, Profile(fetch="*OPC?"), ()), False
        try:
            self._was_on = self._session.run(self._is_on)
        except BaseException:
            line.close()
            raise

    def identify(self) -> str:
        return self._session.identity

    def tune(self, frequency_hz: float) -> None:
        options = self._options
        wanted_hz = options.instrument_hz(frequency_hz, self._array.frequency, "source") / options.multiplier
        settings = [fill(message, {"frequency_hz": wanted_hz}) for message in options.setup]
        changes = [f"{options.frequency_header} {wanted_hz:.15g}"]
        if options.level_dbm is not None:
            # The level goes first, in case the output is on at a higher one.
            changes.insert(0, f"{options.level_header} {options.level_dbm:g} dBm")
        self._session.change(settings + changes, settings + changes)
        self._session.run(lambda: self._go_on_air(wanted_hz))
        SystemClock().sleep(options.settle_s)

    def close(self) -> None:
        try:
            if self._has_switched_on and not (self._was_on or self._options.leave_on):
                self._has_switched_on = False
                self._switch_off()
        finally:
            self._session.line.close()

    def _go_on_air(self, wanted_hz: float) -> None:
        options, line = self._options, self._session.line
        line.ask(["*OPC?"], replies.parse_integer)
        found_hz = self._read(options.frequency_header)
        if not math.isclose(found_hz, wanted_hz, rel_tol=_FREQUENCY_TOLERANCE):
            raise self._fault(
                f"is at {gigahertz(found_hz)} after being set to {gigahertz(wanted_hz)}",
                "Check its range, that it is not sweeping, and source.multiplier",
            )
        if options.level_dbm is not None:
            if abs((found_dbm := self._read(options.level_header)) - options.level_dbm) > _LEVEL_TOLERANCE_DB:
                raise self._fault(
                    f"reads {found_dbm:g} after being set to {options.level_dbm:g} dBm",
                    "Check its level limit and that its unit is dBm, or change source.level_dbm",
                )
            self._has_switched_on = True
            line.ask([f"{options.output_header} ON", "*OPC?"], replies.parse_integer)
        is_on = self._is_on()
        self._session.check_status()
        if not is_on:
            raise self._fault(
                "has its RF output off",
                "Switch it on, or set source.level_dbm so that beamctl may"
                if options.level_dbm is None
                else "Check whether its protection has tripped",
            )

    def _switch_off(self) -> None:
        try:
            if self._session.run(lambda: self._is_on(f"{self._options.output_header} OFF")):
                raise self._fault("did not switch off", "Check source.output_header")
        except HardwareError as error:
            raise HardwareError(f"The source's RF output may still be on: {error}") from error

    def _read(self, header: str) -> float:
        """Twice, as SCPI has no checksum."""
        line = self._session.line
        first, second = (line.ask([f"{header}?"], replies.parse_number) for _ in range(2))
        if first != second:
            raise line.fault(
                f"gave two answers to `{header}?`", "Check the cable, and that it is not sweeping"
            )
        return first

    def _is_on(self, *before: str) -> bool:
        return self._session.line.ask([*before, f"{self._options.output_header}?"], _parse_switch)

    def _fault(self, problem: str, remedy: str) -> HardwareError:
        return HardwareError(f"{self._options.address} ({self.identify()}) {problem}. {remedy}.")


def _parse_switch(reply: str) -> bool:
    state = {"OFF": 0, "ON": 1}.get(reply.strip().upper())
    if state is None and (state := replies.parse_integer(reply)) not in (0, 1):
        raise ValueError(f"{reply[:40]!r}, which is neither on nor off")
    return bool(state)
