"""What stands between the rig and a board's driver, where the driver does not take beams as they are."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import BoardOptions, PortMap
from beamctl.drivers.contract.protocols import BeamTable
from beamctl.drivers.contract.words import Words


def settling(board: Any, settle_s: float) -> Callable[[], None]:
    """A wait on the board's own clock, if it has one."""
    sleep = getattr(getattr(board, "clock", None), "sleep", time.sleep)
    return lambda: sleep(settle_s) if settle_s else None


class Rewired:
    """Applies `port_map`, `phase_sign` and `settle_s` for a driver that does not know them."""

    def __init__(self, board: Any, array: ArraySpec, options: BoardOptions) -> None:
        self._board, self._settle = board, settling(board, options.settle_s)
        port_map = PortMap(array, options)
        self.to_board, self.channels = port_map.to_board, port_map.channels

    def apply(self, words: Words) -> None:
        self._board.apply(self.to_board(words))
        self._settle()

    @property
    def table_size(self) -> int:
        return self._board.table_size if isinstance(self._board, BeamTable) else 0

    def store(self, beams: Sequence[Words]) -> None:
        self._board.store([self.to_board(words) for words in beams])

    def select(self, index: int) -> None:
        self._board.select(index)
        self._settle()

    def close(self) -> None:
        """The board is closed by whoever opened it."""


class Selector:
    """Plays a fixed-beam board's beams by their indices."""

    def __init__(self, board: Any, switch: BeamSwitch, options: BoardOptions) -> None:
        self._board, self._switch, self._settle = board, switch, settling(board, options.settle_s)

    def apply(self, words: Words) -> None:
        self._board.select(self._switch.index(words))
        self._settle()

    def close(self) -> None:
        """The board is closed by whoever opened it."""
