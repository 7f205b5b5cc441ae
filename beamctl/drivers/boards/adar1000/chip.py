"""One chip's sequences, as SPI transactions. Nothing here touches a wire."""

from collections.abc import Iterable
from dataclasses import dataclass

from beamctl.drivers.boards.adar1000 import registers as reg
from beamctl.drivers.boards.adar1000.bridge_options import BridgeOptions
from beamctl.drivers.boards.adar1000.channels import Channels
from beamctl.drivers.boards.adar1000.layouts import CHANNELS_PER_CHIP
from beamctl.drivers.transports.board_protocol.spi import Transaction

MARK = 0xB5
"""Written to the scratch pad after set-up. A chip that has lost it has reset."""

# The chip's own currents, as pyadi-iio sets them. These are not the bias of external amplifiers.
_CURRENTS = (0x08, 0x55, 0x2D, 0x06)
_PHASER_CURRENTS = (0x08, 0x16, 0x16, 0x06)
_TR_SWITCH = {"off": 0, "normal": reg.TR_DRIVER_ON, "inverted": reg.TR_DRIVER_ON | reg.TR_DRIVER_INVERTED}
_CHANNELS = range(CHANNELS_PER_CHIP)


@dataclass(frozen=True)
class Chip:
    """The chip that has row `number` of a beam's `Channels`."""

    number: int
    select: int
    address: int
    options: BridgeOptions

    def reset(self) -> list[Transaction]:
        return self._writes([(reg.INTERFACE, reg.SOFT_RESET)])

    def set_up(self) -> list[Transaction]:
        """Everything but a beam; one that is on the air stays.

        The bias RAM is undefined after power-up. The registers that replace it are filled before it is
        bypassed, so that no gate passes through 0 V on the way.
        """
        currents = _PHASER_CURRENTS if self.options.layout == "phaser" else _CURRENTS
        return self._writes(
            [
                *reg.REGULATOR_TRIM,
                *self._bias(),
                *enumerate(currents, reg.BIAS_CURRENTS),
                (reg.MEMORY_CONTROL, reg.FROM_REGISTERS),
                (reg.SCRATCH_PAD, MARK),
            ]
        )

    def read_mark(self) -> list[Transaction]:
        return self._read(reg.SCRATCH_PAD)

    def convert_temperature(self) -> list[Transaction]:
        return self._writes([(reg.ADC_CONTROL, reg.CONVERT_TEMPERATURE)])

    def read_conversion(self) -> list[Transaction]:
        """The converter's status, and then its result."""
        return self._read(reg.ADC_CONTROL, reg.ADC_OUTPUT)

    def _read(self, *registers: int) -> list[Transaction]:
        """Only one chip of a select may drive SDO, and a write to chip 0's INTERFACE reaches all four."""
        others = [reg.write(other, reg.INTERFACE, 0) for other in (1, 2, 3) if self.address == 0]
        return [
            *self._writes([(reg.INTERFACE, reg.DATA_OUT_ON)]),
            *self._each(others),
            *(Transaction(self.select, reg.read(self.address, each), read=True) for each in registers),
            *self._writes([(reg.INTERFACE, 0)]),
        ]

    def stage(self, beam: Channels) -> list[Transaction]:
        settings = (reg.set_channel(self.address, self._path, n, *self._setting(beam, n)) for n in _CHANNELS)
        accesses = [access for setting in settings for access in setting]
        return self._writes([(reg.MEMORY_CONTROL, reg.FROM_REGISTERS)]) + self._each(accesses)

    def store(self, position: int, beam: Channels) -> list[Transaction]:
        return self._each(
            reg.store_channel(self.address, self._path, position, n, *self._setting(beam, n))
            for n in _CHANNELS
        )

    def fetch(self, position: int) -> list[Transaction]:
        fetches = [(self._path.position + n, reg.FETCH | position) for n in _CHANNELS]
        clocks = [b"\xff"] * self.options.fetch_clock_bytes
        return self._writes([(reg.MEMORY_CONTROL, reg.FROM_BEAM_RAM), *fetches]) + self._each(clocks)

    def load(self) -> list[Transaction]:
        """Put what was staged or fetched into effect."""
        return self._writes([(reg.LOAD, self._path.load)])

    def enable(self, beam: Channels) -> list[Transaction]:
        channels = sum(reg.FIRST_CHANNEL_ON >> n for n in _CHANNELS if beam.enabled[self.number, n])
        switch = self._path.switch | _TR_SWITCH[self.options.tr_switch]
        return self._writes(
            [(self._path.enables, channels | reg.AMPLIFIERS_ON), (reg.SWITCH_CONTROL, switch)]
        )

    def disable(self) -> list[Transaction]:
        enables = [(path.enables, 0) for path in reg.PATHS.values()]
        return self._writes([*enables, (reg.SWITCH_CONTROL, _TR_SWITCH[self.options.tr_switch])])

    @property
    def _path(self) -> reg.SignalPath:
        return reg.PATHS[self.options.mode]

    def _setting(self, beam: Channels, channel: int) -> tuple[int, int]:
        return int(beam.phase[self.number, channel]), int(beam.gain[self.number, channel])

    def _bias(self) -> list[tuple[int, int]]:
        """Only what the configuration gives: a guessed gate voltage can destroy an amplifier."""
        pa, lna = self.options.pa_bias_v, self.options.lna_bias_v
        volts: list[tuple[int, float]] = []
        if pa:
            volts += [
                (first + n, v)
                for first, v in ((reg.PA_BIAS_OFF, pa[1]), (reg.PA_BIAS_ON, pa[0]))
                for n in _CHANNELS
            ]
        if lna:
            volts += [(reg.LNA_BIAS_OFF, lna[1]), (reg.LNA_BIAS_ON, lna[0])]
        control = [(reg.BIAS_CONTROL, reg.BIAS_FOLLOWS_TR | reg.LNA_BIAS_OUT * bool(lna))] if volts else []
        return [(register, reg.bias_code(v)) for register, v in volts] + control

    def _writes(self, values: Iterable[tuple[int, int]]) -> list[Transaction]:
        return self._each(reg.write(self.address, register, value) for register, value in values)

    def _each(self, accesses: Iterable[bytes]) -> list[Transaction]:
        return [Transaction(self.select, access) for access in accesses]
