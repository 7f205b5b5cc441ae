"""An SPI bridge with ADAR1000 chips behind it, four to a chip select."""

import struct
from typing import Literal

import numpy as np

from beamctl.sim_hw.emulators import framed
from beamctl.sim_hw.emulators.adar1000_chip import Adar1000Chip
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.framed import BAD_REQUEST, FramedDevice, Refusal, unpack
from beamctl.sim_hw.heat import sensor_code

_LONGEST_PAYLOAD = 1024


class Adar1000Emulator(FramedDevice):
    """The array hears the chips' `mode` side. A phase is that of its I and Q, to the array's resolution.

    With no `mode`, it hears whichever side is switched in, with that side's errors.
    """

    def __init__(self, aperture: Aperture, mode: str | None = "rx") -> None:
        self._aperture, self._mode = aperture, mode
        self._side: Literal["tx", "rx"] | None = None
        self.chips = [Adar1000Chip(self._sensor_code) for _ in range(0, len(aperture.ports), 4)]
        self._selects = (len(self.chips) + 3) // 4
        greeting = struct.pack("<BB9xHB", 1, framed.HAS_RSSI, _LONGEST_PAYLOAD, self._selects)
        handlers = {framed.SPI: self._spi, framed.RSSI: self._read}
        super().__init__(greeting + b"beamctl emulated bridge", _LONGEST_PAYLOAD, handlers)

    def reset(self) -> None:
        super().reset()
        self.reset_chips()

    def reset_chips(self) -> None:
        """The chips lose power, and the bridge does not."""
        for chip in self.chips:
            chip.reset()
        self._radiate()

    def transact(self, select: int, data: bytes) -> bytes:
        """One fall and rise of a chip select. Gives the bytes clocked in."""
        chips = self.chips[4 * select : 4 * select + 4]
        received = bytearray(len(data))
        ram_writes: list[dict[int, int]] = [{} for _ in range(4)]
        for start in range(0, len(data) - 2, 3):
            header, value = struct.unpack_from(">HB", data, start)
            pins, address = header >> 13 & 3, header & 0x1FFF
            if header & 0x8000:
                # Any other chip that drives the line pulls it to zero.
                if [place for place, chip in enumerate(chips) if chip.drives_data_out] == [pins]:
                    received[start + 2] = chips[pins].read(address)
            elif address & 0x1000:
                ram_writes[pins][address] = value
            else:
                for chip in chips if address & 0x0800 or header == 0 else chips[pins : pins + 1]:
                    chip.write(address & 0x07FF, value)
        for chip, writes in zip(chips, ram_writes, strict=False):
            if writes:
                chip.write_ram(writes)
            if len(data) % 3:
                chip.clock()
        return bytes(received)

    def _spi(self, payload: bytes) -> bytes:
        transactions = []
        while payload:
            flags, length = unpack("BB", payload[:2])
            data, payload = payload[2 : 2 + length], payload[2 + length :]
            if not 0 < length == len(data) or flags & 0x7F >= self._selects:
                raise Refusal(BAD_REQUEST)
            transactions.append((flags, data))
        received = b"".join(self.transact(flags & 0x7F, data) * (flags >> 7) for flags, data in transactions)
        self._radiate()
        return received

    def _read(self, payload: bytes) -> bytes:
        unpack("", payload)
        return framed.level_payload(self._aperture.board.read_dbm())

    def _sensor_code(self) -> int:
        return sensor_code(self._aperture.board.chip_temperature_c)

    def _heard_side(self) -> str:
        if self._mode:
            return self._mode
        side: Literal["tx", "rx"] = "tx" if self.chips[0][0x031] & 0x02 else "rx"
        if side != self._side:
            self._side = side
            self._aperture.board.switch_to(side)
        return side

    def _radiate(self) -> None:
        array, side = self._aperture.array, self._heard_side()
        channels = [channel for chip in self.chips for channel in chip.channels(side)]
        phase_deg, loss_db, enabled = np.array(channels[: self._aperture.shifters]).T
        self._aperture.play(
            np.round(phase_deg / 360 * 2**array.phase_bits).astype(int) % 2**array.phase_bits,
            np.minimum(np.round(loss_db / array.attenuator_step_db), 2**array.attenuator_bits - 1).astype(
                int
            ),
            enabled.astype(bool),
        )
