"""A board that takes whole beams by the board protocol."""

import struct
import zlib

import numpy as np

from beamctl.sim_hw.emulators import framed
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.framed import BAD_BEAM, BAD_REQUEST, FramedDevice, Refusal, unpack


class SerialBoardEmulator(FramedDevice):
    def __init__(self, aperture: Aperture, table_size: int = 1024, longest_payload: int = 1024) -> None:
        self._aperture, self._table_size = aperture, table_size
        array = aperture.array
        self._width = array.phase_bits + array.attenuator_bits + array.switches
        self._word_bytes = (aperture.shifters * self._width + 7) // 8
        self._digital = not aperture.board.fixed_drive
        self._staged = bytearray(self._word_bytes + 8 * len(aperture.chains) * self._digital)
        self._table: list[bytes] = []
        abilities = framed.HAS_RSSI | framed.HAS_OFF | framed.DIGITAL * self._digital
        abilities |= framed.SWITCHES * array.switches | framed.SUB_ARRAY * (array.wiring == "sub-array")
        greeting = struct.pack(
            "<BBHBBBHHHB",
            *(
                1,
                abilities,
                len(aperture.ports),
                len(aperture.chains),
                array.phase_bits,
                array.attenuator_bits,
            ),
            *(round(1000 * array.attenuator_step_db), table_size, longest_payload, 0),
        )
        handlers = {
            framed.STAGE: self._stage,
            framed.LATCH: self._latch,
            framed.STORE: self._store,
            framed.SELECT: self._select,
            framed.TABLE: self._sum_table,
            framed.RSSI: self._read,
            framed.OFF: self._off,
        }
        super().__init__(greeting + b"beamctl emulated board", longest_payload, handlers)

    def reset(self) -> None:
        super().reset()
        self._staged, self._table = bytearray(len(self._staged)), []
        self._aperture.silence()

    def _stage(self, payload: bytes) -> bytes:
        (offset,), data = unpack("<I", payload[:4]), payload[4:]
        if offset + len(data) > len(self._staged):
            raise Refusal(BAD_REQUEST)
        self._staged[offset : offset + len(data)] = data
        return b""

    def _whole_beam(self, checksum: int) -> bytes:
        if checksum != zlib.crc32(self._staged):
            raise Refusal(BAD_BEAM)
        return bytes(self._staged)

    def _latch(self, payload: bytes) -> bytes:
        self._play(self._whole_beam(*unpack("<I", payload)))
        return b""

    def _store(self, payload: bytes) -> bytes:
        index, checksum = unpack("<HI", payload)
        if index > len(self._table) or index >= self._table_size:
            raise Refusal(BAD_REQUEST)
        self._table[index:] = [self._whole_beam(checksum)]
        return b""

    def _select(self, payload: bytes) -> bytes:
        (index,) = unpack("<H", payload)
        if index >= len(self._table):
            raise Refusal(BAD_REQUEST)
        self._play(self._table[index])
        return b""

    def _sum_table(self, payload: bytes) -> bytes:
        (count,) = unpack("<H", payload)
        return (
            b"" if count > len(self._table) else struct.pack("<I", zlib.crc32(b"".join(self._table[:count])))
        )

    def _read(self, payload: bytes) -> bytes:
        if payload:
            self._select(payload)
        return framed.level_payload(self._aperture.board.read_dbm())

    def _off(self, payload: bytes) -> bytes:
        unpack("", payload)
        self._aperture.silence()
        return b""

    def _play(self, image: bytes) -> None:
        array, count = self._aperture.array, self._aperture.shifters
        bits = np.unpackbits(np.frombuffer(image, np.uint8), count=count * self._width, bitorder="little")
        fields = bits.reshape(count, self._width) @ 2 ** np.arange(self._width)
        above, phase = np.divmod(fields, 2**array.phase_bits)
        switch, attenuation = np.divmod(above, 2**array.attenuator_bits)
        digital = np.frombuffer(image[self._word_bytes :], "<c8") if self._digital else None
        self._aperture.play(phase, attenuation, switch | (not array.switches), digital)
