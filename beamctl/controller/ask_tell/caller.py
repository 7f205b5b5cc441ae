"""The caller's hardware as a rig sees it, and the checks on what the caller tells."""

import logging
import math
import numbers
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from beamctl.controller.bench.opening.connect import declares_fixed_drive, rig_of
from beamctl.controller.bench.opening.registry import driver_class, driver_options
from beamctl.controller.bench.opening.word_tables import port_map_of
from beamctl.controller.config.file import Config
from beamctl.controller.link.rig import PLAUSIBLE_DBM, Rig
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.core.clock import Clock
from beamctl.core.errors import InputError
from beamctl.core.settings import validate
from beamctl.drivers.contract.board_options import BoardOptions
from beamctl.drivers.contract.words import Words

Beam = Words | int
"""Words for a board that takes them, or the number of a fixed beam."""
Order = Literal["port", "board"]

_log = logging.getLogger(__name__)


class CallersBoard:
    """It plays nothing. It keeps the last `beam` that it was given, for the caller to play.

    `read` gets the level of that beam from the caller.
    """

    def __init__(
        self, config: Config, order: Order | None, read: Callable[[Beam], float | None] | None = None
    ) -> None:
        if order not in (None, "port", "board"):
            raise InputError(f'There is no order {order!r}. Use "port" or "board".')
        config = config.steered or config
        # No driver is opened, but a mistyped key such as `fixed_drve` must not pass in silence.
        driver_options(config, "board", driver_class(config, "board"))
        self.fixed_drive, self._read = declares_fixed_drive(config), read
        wiring = {key: value for key, value in config.board.options.items() if key == "settle_s"}
        self.settle_s = validate(BoardOptions, wiring, config.source, "board").settle_s
        self._port_map = None if config.beams or order == "port" else port_map_of(config)
        if order is None and self._port_map:
            if not self._port_map.is_plain:
                _log.warning(
                    "The words are in beamctl's port order, without the port map and phase sign of [board]. "
                    'Give order="board" to have those applied, or order="port" if your code applies them.'
                )
            self._port_map = None
        self.beam: Beam | None = None

    def apply(self, words: Words) -> None:
        self.beam = self._port_map.to_board(words) if self._port_map else words

    def select(self, index: int) -> None:
        self.beam = index

    def read_dbm(self) -> float | None:
        assert self._read and self.beam is not None
        return self._read(self.beam)

    def close(self) -> None:
        """The hardware is the caller's to close."""


def callers_rig(config: Config, calibration: Path | None, board: CallersBoard, clock: Clock | None) -> Rig:
    """The rig that `open_bench` would make, with `board` in place of every driver."""
    rig = rig_of(config, load_response(config, calibration), board, board, BoardOptions())
    rig.use_clock(clock)
    return rig


def checked_level(level_dbm: object) -> float | None:
    """NaN and -inf are the other ways in which a radio says that it has no reading."""
    if level_dbm is None:
        return None
    if isinstance(level_dbm, numbers.Real) and not isinstance(level_dbm, bool):
        level = float(level_dbm)
        if math.isnan(level) or level == -math.inf:
            return None
        if PLAUSIBLE_DBM[0] < level < PLAUSIBLE_DBM[1]:
            return level
    raise InputError(f"{level_dbm!r} is not a level. Tell one number in dBm, or None for a missing reading.")


def asked_twice() -> InputError:
    return InputError(
        "ask() was called out of turn: the last beam has no reading yet. Call tell(level_dbm) first, "
        "or tell(None) if the reading is missing."
    )


def told_unasked() -> InputError:
    return InputError("tell() was called out of turn: no beam is waiting for a reading. Call ask() first.")
