"""Raw SPI through a board, which keeps each transaction under one chip select."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from beamctl.core.errors import HardwareError
from beamctl.drivers.transports.board_protocol.link import Link
from beamctl.drivers.transports.board_protocol.messages import Command

_WANT_REPLY = 0x80


@dataclass(frozen=True)
class Transaction:
    """Bytes clocked out while one chip select is low. With `read`, those clocked in come back."""

    chip_select: int
    data: bytes
    read: bool = False


def transfer(link: Link, transactions: Sequence[Transaction]) -> bytes:
    """Run transactions in order, in as few requests as fit. Gives what those marked `read` clocked in."""
    received = b"".join(
        link.request(Command.SPI, batch) for batch in _batches(transactions, link.greeting.longest_payload)
    )
    if len(received) != sum(len(each.data) for each in transactions if each.read):
        raise HardwareError(
            f"The board at {link.address} returned the wrong count of SPI bytes. Mend its firmware."
        )
    return received


def _batches(transactions: Sequence[Transaction], longest: int) -> Iterator[bytes]:
    batch = b""
    for each in transactions:
        encoded = bytes([each.chip_select | _WANT_REPLY * each.read, len(each.data)]) + each.data
        if len(batch) + len(encoded) > longest:
            yield batch
            batch = b""
        batch += encoded
    if batch:
        yield batch
