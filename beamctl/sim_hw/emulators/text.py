"""A home-made board that takes lines of text, and a radio that prints its RSSI."""

import numpy as np

from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.device import LineEmulator


class RadioEmulator(LineEmulator):
    """Answers `ID?` and `RSSI?`, and prints `READY` after a reset.

    A `streaming` radio also prints levels unasked, each measured when the one before it was printed.
    """

    terminator = b"\r\n"
    name = "radio"

    def __init__(self, board: SimBoard, streaming: bool = False) -> None:
        self._board, self._streaming = board, streaming
        self._unasked: list[str] = []

    def receive(self, data: bytes) -> list[bytes]:
        unasked, self._unasked = self._unasked, [self._level()] if self._streaming else []
        return [line.encode() + self.terminator for line in unasked] + super().receive(data)

    def reset(self) -> None:
        self._unasked = ["READY"]

    def answer(self, line: str) -> str | None:
        if line == "ID?":
            return f"beamctl emulated {self.name}"
        return self._level() if line == "RSSI?" else "ERROR no such command"

    def _level(self) -> str:
        level_dbm = self._board.read_dbm()
        return "NO SIGNAL" if level_dbm is None else f"RSSI {level_dbm:.2f} dBm"


class TextBoardEmulator(RadioEmulator):
    """Also stages settings for `LATCH`, and takes `OFF`, and `BEAM n` if the simulator has fixed beams.

    `PHASE`, `ATTENUATION` and `ENABLE` take a list with commas for all shifters, or the number of one
    shifter, from 1, and its value.
    """

    name = "text board"

    def __init__(self, aperture: Aperture) -> None:
        super().__init__(aperture.board)
        self._aperture = aperture
        array = aperture.array
        self._codes = {
            "PHASE": range(2**array.phase_bits),
            "ATTENUATION": range(2**array.attenuator_bits),
            "ENABLE": range(not array.switches, 2),
        }
        self._clear()

    def reset(self) -> None:
        super().reset()
        self._clear()
        self._aperture.silence()

    def answer(self, line: str) -> str | None:
        match line.split(" "):
            case ["LATCH"]:
                self._aperture.play(*self._staged.values())
            case ["OFF"]:
                self._aperture.silence()
            case ["BEAM", number] if number in map(str, range(len(self._board.fixed_beams))):
                self._board.select(int(number))
            case [name, *arguments] if name in self._codes:
                try:
                    self._stage(name, arguments)
                except ValueError:
                    return "ERROR out of range"
            case _:
                return super().answer(line)
        return "OK"

    def _clear(self) -> None:
        self._staged = {name: np.full(self._aperture.shifters, int(name == "ENABLE")) for name in self._codes}

    def _stage(self, name: str, arguments: list[str]) -> None:
        count = self._aperture.shifters
        *number, values = arguments
        shifters = [range(1, count + 1).index(int(each)) for each in number] or list(range(count))
        codes = [int(value) for value in values.split(",")]
        if (
            len(number) > 1
            or len(codes) != len(shifters)
            or any(code not in self._codes[name] for code in codes)
        ):
            raise ValueError
        self._staged[name][shifters] = codes
