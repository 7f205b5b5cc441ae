"""What TMYTEK's single-polarized boards share: a mode, and a switch on each channel in place of standby."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from beamctl.core.clock import SystemClock
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import BoardOptions, PortMap
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.tlkcore_device import TlkcoreDevice, load_tlkcore

ALL_CHANNELS = 0
"""The library counts channels from 1."""


class TmytekOptions(BoardOptions):
    address: str = Field(pattern=r"\S", description="The board's IP address")
    serial_number: str = Field(pattern=r"\S", description="The serial number on the unit's label")
    mode: Literal["rx", "tx"] = Field(default="rx", description="Whether the array receives or transmits")
    timeout_s: float = Field(default=20.0, gt=0, le=3600, description="Wait this long for each answer")


class ChannelOptions(TmytekOptions):
    device_type: int | None = Field(
        default=None, ge=0, description="tlkcore's number for the model; otherwise that of the 28 GHz one"
    )


class ChannelBoard(ABC):
    """The library answers for the mode and the switches from its own memory, so a reset cannot be seen."""

    NAME: ClassVar[str]
    DEVICE_TYPE: ClassVar[int]
    CHANNELS: ClassVar[int]
    PHASE_BITS: ClassVar[int]
    fixed_drive = True

    def __init__(self, array: ArraySpec, options: ChannelOptions) -> None:
        self._array, self._common = array, options
        if needs := self._needs():
            raise InputError(f"The {self.NAME} does not fit [array]. It needs {'; '.join(needs)}.")
        self._port_map = PortMap(array, options)
        tlkcore = load_tlkcore()
        self._mode = tlkcore.RFMode[options.mode.upper()]
        self._sent: Words | None = None
        device_type = self.DEVICE_TYPE if options.device_type is None else options.device_type
        self._device = TlkcoreDevice(tlkcore, options.serial_number, options.timeout_s)
        self._device.connect(options.address, device_type)

    def identify(self) -> str:
        return f"{self.NAME} {self._common.serial_number}, firmware {self._device.call('queryFWVer')}"

    def apply(self, words: Words) -> None:
        words = self._port_map.to_board(words)
        # Only changes are sent, so after any failure everything must be sent again.
        sent, self._sent = self._sent, None
        if sent is None:
            self.off()
            self._set_up()
        self._send(words, sent)
        was_on = np.zeros(self.CHANNELS, bool) if sent is None else sent.enabled[0]
        if words.enabled.all() and not was_on.all():
            self._device.call("switchChannel", ALL_CHANNELS, False)
        else:
            for channel in np.flatnonzero(words.enabled[0] != was_on).tolist():
                self._device.call("switchChannel", channel + 1, bool(was_on[channel]))
        self._sent = words
        SystemClock().sleep(self._common.settle_s)

    def off(self) -> None:
        """A switch acts on the present mode, so that comes first."""
        self._sent = None
        self._device.call("setRFMode", self._mode)
        self._device.call("switchChannel", ALL_CHANNELS, True)

    def close(self) -> None:
        self._device.close()

    def _needs(self) -> list[str]:
        """What `[array]` lacks."""
        array, needs = self._array, []
        if (array.elements, array.polarizations) != (self.CHANNELS, 1):
            needs.append(f"columns × rows = {self.CHANNELS} and polarizations = 1")
        if array.rf_chains > 1:
            needs.append("rf_chains = 1")
        if array.phase_bits > self.PHASE_BITS:
            needs.append(f"phase_bits of {self.PHASE_BITS} or less")
        return needs

    @abstractmethod
    def _set_up(self) -> None:
        """Whatever must precede the first beam, while every channel is off."""

    @abstractmethod
    def _send(self, words: Words, sent: Words | None) -> None:
        """Set the gains and phases, given what the board has."""


def attenuator_span_db(array: ArraySpec) -> float:
    return round((2**array.attenuator_bits - 1) * array.attenuator_step_db, 6)


def whole_degrees(array: ArraySpec, words: Words) -> np.ndarray:
    """The phases as the library takes them, from 0 to 359."""
    return np.round(words.phase * 360 / 2**array.phase_bits).astype(int)
