"""One ADAR1000's registers and beam RAM, as its SPI port sees them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

_RAM = 0x1000
_TX_RAM = 0x0800
_RAM_POSITIONS = 121
_LAST_REGISTER = 0x055
_TRIM_REGISTERS = (0x400, 0x401)
_BIAS_STEP_V = -0.018824


@dataclass(frozen=True)
class _Side:
    gain: int
    phase: int
    enables: int
    position: int
    ram: int
    load_bit: int
    channel_fetch_bit: int
    switch_bits: int


_SIDES = {
    "rx": _Side(0x010, 0x014, 0x02E, 0x03D, _RAM, 0x01, 0x01, 0x20),
    "tx": _Side(0x01C, 0x020, 0x02F, 0x041, _RAM | _TX_RAM, 0x02, 0x02, 0x42),
}


class Adar1000Chip:
    """`registers` holds what was written. Gain and phase act only once they are loaded.

    `sensor` gives the temperature sensor's code.
    """

    def __init__(self, sensor: Callable[[], int]) -> None:
        self._sensor = sensor
        self.reset()

    def reset(self) -> None:
        self.registers: dict[int, int] = {}
        self._polls_to_convert = 0
        self._ram: dict[int, int] = {}
        self._loaded = {name: [(0, 0, 0)] * 4 for name in _SIDES}
        self._fetched = dict(self._loaded)

    @property
    def drives_data_out(self) -> bool:
        return self[0x000] & 0x18 == 0x18

    @property
    def gates_v(self) -> list[float] | None:
        """The four PA gates and the LNA gate, or None while they come from the undefined bias RAM."""
        if not self[0x038] & 0x20:
            return None
        follows, transmitting = self[0x030] & 0x40, self[0x031] & 0x02
        pa = 0x046 if follows and not transmitting else 0x029
        lna = 0x04A if follows and transmitting else 0x02D
        return [_BIAS_STEP_V * self[register] for register in (*range(pa, pa + 4), lna)]

    def __getitem__(self, register: int) -> int:
        return self.registers.get(register, 0)

    def read(self, register: int) -> int:
        """A conversion ends only after a poll has found it busy. Until then its result is the last one's."""
        value = self[register]
        if register == 0x032 and self._polls_to_convert:
            self._polls_to_convert -= 1
            if not self._polls_to_convert:
                self.registers |= {0x032: value | 0x01, 0x033: 0 if value & 0x0E else self._sensor()}
        return value

    def write(self, register: int, value: int) -> None:
        if register == 0x000 and value & 0x81 == 0x81:
            self.reset()
        elif register == 0x028:
            self._load(value)
        elif register == 0x032:
            self.registers[register] = value & 0xEE
            self._polls_to_convert = 2 * (value & 0x70 == 0x70)
        elif register <= _LAST_REGISTER or register in _TRIM_REGISTERS:
            self.registers[register] = value

    def write_ram(self, writes: dict[int, int]) -> None:
        """Those made under one chip select. A channel is stored only if all three of its bytes are there."""
        for start in {address & ~3 for address in writes}:
            triple = range(start, start + 3)
            if start % _TX_RAM // 16 < _RAM_POSITIONS and all(address in writes for address in triple):
                self._ram.update({address: writes[address] for address in triple})

    def clock(self) -> None:
        """Spare clock cycles, which a fetch from the beam RAM needs to finish."""
        for name, side in _SIDES.items():
            if self[0x038] & side.channel_fetch_bit:
                self._fetched[name] = [self._fetch(side, n, old) for n, old in enumerate(self._fetched[name])]

    def channels(self, mode: str) -> list[tuple[float, float, bool]]:
        """Each channel's phase in degrees, its loss in dB, and whether it passes a signal."""
        side = _SIDES[mode]
        powered = (
            self[0x400] == 0x55
            and self.gates_v is not None  # The bias RAM holds the chip's own currents too.
            and self[side.enables] & 0x07 == 0x07
            and self[0x031] & 0x62 == side.switch_bits
        )
        return [
            (
                math.degrees(math.atan2(_signed(q), _signed(i))),
                0.125 * (127 - gain % 128) + 16 * (gain < 128),
                powered and bool(self[side.enables] & 0x40 >> n),
            )
            for n, (gain, i, q) in enumerate(self._loaded[mode])
        ]

    def _fetch(self, side: _Side, channel: int, old: tuple[int, int, int]) -> tuple[int, int, int]:
        wanted, position = divmod(self[side.position + channel], 0x80)
        gain, i, q = (self._ram.get(side.ram + 16 * position + 4 * channel + byte, 0) for byte in range(3))
        return (gain, i, q) if wanted else old

    def _load(self, strobes: int) -> None:
        for name, side in _SIDES.items():
            if strobes & side.load_bit:
                written = [
                    (self[side.gain + n], self[side.phase + 2 * n], self[side.phase + 2 * n + 1])
                    for n in range(4)
                ]
                self._loaded[name] = written if self[0x038] & 0x40 else self._fetched[name]


def _signed(byte: int) -> int:
    return (byte & 0x1F) * (1 if byte & 0x20 else -1)
