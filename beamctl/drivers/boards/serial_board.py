"""The `serial` driver: one board, or several that tile an array, speaking the board protocol."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack
from typing import Annotated, Any

from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.drivers.boards.stored_beams import StoredBeams
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import BoardOptions, PortMap
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.board_protocol.link import RESETS_SURVIVED, Link, LinkOptions
from beamctl.drivers.transports.board_protocol.messages import Ability, Command
from beamctl.drivers.transports.board_protocol.tile import Tile
from beamctl.drivers.transports.recovery import Recovery


class SerialBoardOptions(BoardOptions, LinkOptions):
    address: str | Annotated[tuple[str, ...], Field(min_length=1)] = Field(
        description="A serial device, socket://HOST:PORT or rfc2217://HOST:PORT; "
        "or a list, for boards that take the channels in turn. The first reads the level"
    )
    fixed_drive: bool = Field(
        default=False,
        description="true if the board has no digital weights. Commands that do not connect cannot ask it",
    )


class SerialBoard:
    """A board that speaks beamctl's framed protocol, over a serial port or a socket."""

    Options = SerialBoardOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        options = SerialBoardOptions(**keys)
        addresses = [options.address] if isinstance(options.address, str) else options.address
        if len(set(addresses)) < len(addresses):
            raise InputError("board.address names one board twice. List each board once.")
        self._port_map, self._settle_s = PortMap(array, options), options.settle_s
        with ExitStack() as opened:
            self._links = []
            for address in addresses:
                self._links.append(Link(address, options))
                opened.callback(self._links[-1].close)
            self._tiles = self._share_out(array)
            opened.pop_all()
        self.fixed_drive = options.fixed_drive or not self._all_have(Ability.DIGITAL)
        self.table_size = min(link.greeting.table_size for link in self._links)
        self._table = StoredBeams(self.table_size, self._load_table)
        self._stored_contents: list[list[bytes]] = []
        self._recovery = Recovery(options.settle_s, RESETS_SURVIVED, self._table.forget)
        if self._all_have(Ability.OFF):
            self.off = lambda: self._recovery.stop(lambda: self._tell(self._links, Command.OFF))

    def identify(self) -> str:
        return " + ".join(f"{link.greeting.name} ({link.greeting.channels} channels)" for link in self._links)

    def apply(self, words: Words) -> None:
        images = self._pack(words)
        self._recovery.play(lambda: self._send(images))

    def store(self, beams: Sequence[Words]) -> None:
        # Packing a table again would take a twentieth as long as sweeping it.
        contents = [[part.tobytes() for part in vars(words).values()] for words in beams]
        if contents != self._stored_contents:
            self._table.replace([self._pack(words) for words in beams])
            self._stored_contents = contents
        self._recovery.run(self._table.load)

    def select(self, index: int) -> None:
        self._recovery.play(self._table.player(index, self._recall, self._send))

    def read_dbm(self) -> float | None:
        return self._recovery.measure(self._read)

    def read_stored_dbm(self, index: int) -> float | None:
        """`select` and `read_dbm`, in one exchange where nothing has to happen between them."""
        return self._read_stored(index, None)

    def sweep_stored_dbm(self, count: int) -> Generator[float | None, None, None]:
        """`read_stored_dbm` of the first `count` beams. Each is under way while the one before is used."""
        try:
            for index in range(count):
                yield self._read_stored(index, index + 1 if index + 1 < count else None)
        finally:
            self._links[0].abandon()

    def has_reset(self) -> bool:
        return self._recovery.has_reset(lambda: self._tell(self._links, Command.PING))

    def close(self) -> None:
        for link in self._links:
            link.close()

    def _share_out(self, array: ArraySpec) -> list[Tile]:
        counts = [link.greeting.channels for link in self._links]
        if sum(counts) != array.ports or not all(counts):
            raise InputError(
                f"The board has {' + '.join(map(str, counts))} channels, and the array {array.ports} ports. "
                "Correct columns, rows and polarizations in [array], or board.address."
            )
        return [
            Tile(link, array, self._port_map, sum(counts[:place])) for place, link in enumerate(self._links)
        ]

    def _all_have(self, ability: Ability) -> bool:
        return all(ability in link.greeting.abilities for link in self._links)

    def _pack(self, words: Words) -> list[bytes]:
        words = self._port_map.to_board(words)
        return [tile.pack(words) for tile in self._tiles]

    def _send(self, images: list[bytes]) -> None:
        for tile, image in zip(self._tiles, images, strict=True):
            tile.stage(image)
        for tile, image in zip(self._tiles, images, strict=True):
            tile.latch(image)

    def _load_table(self, beams: list[list[bytes]]) -> None:
        for place, tile in enumerate(self._tiles):
            tile.load_table([images[place] for images in beams])

    def _recall(self, index: int, _images: list[bytes]) -> None:
        for tile in self._tiles:
            tile.select(index)

    def _read_stored(self, index: int, then: int | None) -> float | None:
        if len(self._links) > 1 or self._settle_s:
            self.select(index)
            return self.read_dbm()

        def both() -> float | None:
            self._table.load()
            return self._links[0].read_dbm(index, then)

        return self._recovery.play_and_measure(self._table.player(index, self._recall, self._send), both)

    def _read(self) -> float | None:
        level_dbm = self._links[0].read_dbm()
        # The level counts only if the other boards still held the beam.
        self._tell(self._links[1:], Command.PING)
        return level_dbm

    @staticmethod
    def _tell(links: Sequence[Link], command: Command) -> None:
        for link in links:
            link.request(command)
