"""The `adar1000` driver: ADAR1000 chips at register level, behind a board that bridges to SPI."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.adar1000.bridge_options import BridgeOptions
from beamctl.drivers.boards.adar1000.channels import ChannelMap, Channels
from beamctl.drivers.boards.adar1000.chip import MARK, Chip
from beamctl.drivers.boards.adar1000.registers import CONVERSION_DONE, RAM_POSITIONS
from beamctl.drivers.boards.adar1000.thermometer import ChipThermometer
from beamctl.drivers.boards.stored_beams import StoredBeams
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.board_protocol.link import RESETS_SURVIVED, Link
from beamctl.drivers.transports.board_protocol.messages import Command
from beamctl.drivers.transports.board_protocol.spi import Transaction, transfer
from beamctl.drivers.transports.recovery import BoardReset, Recovery

Step = Callable[[Chip], list[Transaction]]

# How long a temperature may take: as in ADI's Linux driver, though it should take microseconds.
_CONVERSION_POLLS, _POLL_S = 100, 0.001


class Adar1000Board(ChipThermometer):
    """ADAR1000 chips at register level, through an SPI bridge that speaks the board protocol."""

    Options = BridgeOptions
    fixed_drive = True
    _options: BridgeOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = BridgeOptions(**keys)
        self._map = ChannelMap(array, options)
        self._chips = _place_chips(self._map.chips, options)
        self.table_size = RAM_POSITIONS if options.beam_ram else 0
        self._table = StoredBeams(self.table_size, self._load_table)
        self._is_set_up = False
        self._recovery = Recovery(options.settle_s, RESETS_SURVIVED, self._forget)
        self._link = Link(options.address, options)
        try:
            self._check_bridge()
            self._recovery.run(self._start)
        except BaseException:
            self.close()
            raise

    def identify(self) -> str:
        return (
            f"{len(self._chips)} × ADAR1000 ({self._options.mode.upper()}) behind {self._link.greeting.name}"
        )

    def apply(self, words: Words) -> None:
        beam = self._map.encode(words)
        self._recovery.play(lambda: self._send(beam))

    def store(self, beams: Sequence[Words]) -> None:
        self._table.replace([self._map.encode(words) for words in beams])
        self._recovery.run(self._table.load)

    def select(self, index: int) -> None:
        self._recovery.play(self._table.player(index, self._recall, self._send))

    def read_dbm(self) -> float | None:
        return self._recovery.measure(self._read)

    def off(self) -> None:
        self._recovery.stop(self._silence)

    def has_reset(self) -> bool:
        return self._recovery.has_reset(self._check)

    def close(self) -> None:
        self._link.close()

    def _check_bridge(self) -> None:
        needed, selects = 1 + max(chip.select for chip in self._chips), self._link.greeting.chip_selects
        if needed > selects:
            raise InputError(
                f"The bridge at {self._link.address} has {selects} chip selects, and these chips need "
                f"{needed}. Correct [array] or board.chips, or add selects to the firmware."
            )

    def _each_chip(self, *steps: Step) -> bytes:
        """Take every chip through one step before any starts the next."""
        return transfer(self._link, [each for step in steps for chip in self._chips for each in step(chip)])

    def _unmarked(self, *first: Step) -> list[Chip]:
        """The chips that do not hold the mark once the `first` steps are done."""
        if not self._options.read_back:
            self._each_chip(*first)
            return []
        marks = self._each_chip(*first, Chip.read_mark)[2::3]
        return [chip for chip, mark in zip(self._chips, marks, strict=True) if mark != MARK]

    def _require_marks(self, *first: Step) -> None:
        for chip in self._unmarked(*first):
            # Its bias goes back now, as the command may end with this error.
            self._each_chip(Chip.set_up)
            raise BoardReset(f"ADAR1000 chip {chip.number} has reset. Check its power supply.")

    def _start(self) -> None:
        """Chips that an earlier run set up are not reset, so that their beam and bias stay."""
        new = self._unmarked() if self._options.read_back else self._chips
        in_use = {chip.select for chip in self._chips if chip not in new}
        # A reset sent to address 0 reaches its whole select, so beside healthy chips that one goes without.
        resets = [
            chip for chip in new if chip.address or chip.select not in in_use
        ] * self._options.soft_reset
        self._set_up(lambda chip: chip.reset() if chip in resets else [])

    def _set_up(self, *first: Step) -> None:
        if not self._is_set_up:
            for chip in self._unmarked(*first, Chip.set_up):
                raise HardwareError(
                    f"ADAR1000 chip {chip.number} (select {chip.select}, address {chip.address}) does not "
                    "answer. Check its supplies, the SPI wiring and level shifters, and board.chips."
                )
            self._is_set_up = True

    def _forget(self) -> None:
        self._is_set_up = False
        self._table.forget()

    def _play(self, prepare: Step, beam: Channels) -> None:
        self._set_up()
        self._require_marks(prepare)
        self._each_chip(Chip.load, lambda chip: chip.enable(beam))

    def _send(self, beam: Channels) -> None:
        self._play(lambda chip: chip.stage(beam), beam)

    def _load_table(self, beams: list[Channels]) -> None:
        self._set_up()
        self._require_marks(lambda chip: [each for entry in enumerate(beams) for each in chip.store(*entry)])

    def _recall(self, index: int, beam: Channels) -> None:
        self._play(lambda chip: chip.fetch(index), beam)

    def _silence(self) -> None:
        self._is_set_up = False
        self._set_up(Chip.disable)

    def _read(self) -> float | None:
        self._set_up()
        level_dbm = self._link.read_dbm()
        self._require_marks()
        return level_dbm

    def _temperature_codes(self) -> Sequence[int]:
        return self._recovery.run(self._convert) if self._options.read_back else ()

    def _convert(self) -> bytes:
        self._set_up()
        self._require_marks(Chip.convert_temperature)
        for _ in range(_CONVERSION_POLLS):
            received = self._each_chip(Chip.read_conversion)
            busy = [number for number, status in enumerate(received[2::6]) if not status & CONVERSION_DONE]
            if not busy:
                return received[5::6]
            time.sleep(_POLL_S)
        raise HardwareError(
            f"ADAR1000 chip {busy[0]} does not finish reading its temperature. Check its supplies."
        )

    def _check(self) -> None:
        self._link.request(Command.PING)
        self._require_marks()


def _place_chips(count: int, options: BridgeOptions) -> list[Chip]:
    places = options.chips or [divmod(number, 4) for number in range(count)]
    if not len(set(places)) == len(places) == count:
        raise InputError(
            f"The array needs {count} chips. Give board.chips that many different [select, address]."
        )
    return [Chip(number, select, address, options) for number, (select, address) in enumerate(places)]
