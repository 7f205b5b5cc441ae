"""One board's share of an array: checking its greeting, and packing and sending its part of a beam."""

import struct
from collections.abc import Sequence

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import PortMap
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.board_protocol.frames import checksum
from beamctl.drivers.transports.board_protocol.link import Link
from beamctl.drivers.transports.board_protocol.messages import Ability, Command

_OFFSET = struct.Struct("<I")
_INDEX = struct.Struct("<H")


class Tile:
    """The board on `link`, whose channels start at `first`."""

    def __init__(self, link: Link, array: ArraySpec, port_map: PortMap, first: int) -> None:
        self.link, self._array = link, array
        chain, channel = port_map.shifters
        own = (first <= channel) & (channel < first + link.greeting.channels)
        self._shifters, self._chains = (chain * array.ports + channel)[own], np.unique(chain[own])
        self._check_greeting()
        width = array.phase_bits + array.attenuator_bits + array.switches
        self._bit_masks = 1 << np.arange(width, dtype=np.uint32)[:, None]

    def pack(self, words: Words) -> bytes:
        """This board's image of a beam that is in channel order."""
        array = self._array
        fields = words.phase.astype(np.uint32)
        if array.attenuator_bits:
            fields |= words.attenuation.astype(np.uint32) << array.phase_bits
        if array.switches:
            fields |= words.enabled.astype(np.uint32) << (array.phase_bits + array.attenuator_bits)
        bits = (fields.take(self._shifters) & self._bit_masks) != 0
        image = np.packbits(bits.T, bitorder="little").tobytes()
        if Ability.DIGITAL in self.link.greeting.abilities:
            image += words.digital[self._chains].astype("<c8").tobytes()
        return image

    def stage(self, image: bytes) -> None:
        step = self.link.greeting.longest_payload - _OFFSET.size
        for offset in range(0, len(image), step):
            self.link.request(Command.STAGE, _OFFSET.pack(offset) + image[offset : offset + step])

    def latch(self, image: bytes) -> None:
        self.link.request(Command.LATCH, checksum(image))

    def load_table(self, images: Sequence[bytes]) -> None:
        """Store beams, unless the board already holds them."""
        if self.link.request(Command.TABLE, _INDEX.pack(len(images))) == checksum(b"".join(images)):
            return
        for index, image in enumerate(images):
            self.stage(image)
            self.link.request(Command.STORE, _INDEX.pack(index) + checksum(image))

    def select(self, index: int) -> None:
        self.link.request(Command.SELECT, _INDEX.pack(index))

    def _check_greeting(self) -> None:
        array, greeting = self._array, self.link.greeting
        stated: dict[str, tuple[object, object]] = {
            "rf_chains": (greeting.rf_chains, len(self._chains)),
            "phase_bits": (greeting.phase_bits, array.phase_bits),
            "attenuator_bits": (greeting.attenuator_bits, array.attenuator_bits),
            "switches": (Ability.SWITCHES in greeting.abilities, array.switches),
        }
        if greeting.attenuator_bits:
            stated["attenuator_step_db"] = (greeting.attenuator_step_db, round(array.attenuator_step_db, 3))
        if greeting.rf_chains > 1:
            wiring = "sub-array" if Ability.SUB_ARRAY in greeting.abilities else "fully-connected"
            stated["wiring"] = (wiring, array.wiring)
        differences = [
            f"{key} is {board} on the board and {configured} here".lower()
            for key, (board, configured) in stated.items()
            if board != configured
        ]
        if differences:
            raise InputError(
                f"The board at {self.link.address} ({greeting.name}) is not the configured array: "
                f"{'; '.join(differences)}. Correct [array], or the address."
            )
