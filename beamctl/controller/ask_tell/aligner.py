"""`align`, turned inside out: the caller is asked for each reading.

The search itself is a generator, but the tests of a slow meter that surround it call the meter from within
callbacks. So that this is exactly the code of `Bench.align`, that method runs on a thread of its own, which
stops at each reading until the caller tells it.
"""

import threading
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal

from beamctl.controller.ask_tell.caller import (
    Beam,
    CallersBoard,
    Order,
    asked_twice,
    callers_rig,
    checked_level,
    told_unasked,
)
from beamctl.controller.bench.runs.context import Context, File, no_progress, no_view
from beamctl.controller.bench.session import Bench, config_of
from beamctl.core.errors import InputError
from beamctl.sim_hw.clocks import ManualClock

# The caller owns the time, so the search has a clock of its own, on which a reading takes this long and a
# wait takes no real time. The beams then depend on the readings alone.
_READING_S = 0.001


class _AbandonedError(BaseException):
    """Ends the thread of an aligner that was dropped before it had finished."""


@dataclass(frozen=True)
class _Found:
    words: Beam
    result: dict[str, Any]


class _Exchange:
    """The two queues between the caller and the search. It must not refer to the `Aligner`."""

    def __init__(self) -> None:
        self.steps = SimpleQueue[Beam | _Found | Exception]()
        self.levels = SimpleQueue[float | None | _AbandonedError]()
        self.clock = ManualClock()

    def read(self, beam: Beam) -> float | None:
        self.steps.put(beam)
        if isinstance(level_dbm := self.levels.get(), _AbandonedError):
            raise level_dbm
        self.clock.sleep(_READING_S)
        return level_dbm

    def run(self, bench: Bench, board: CallersBoard, **arguments: Any) -> None:
        try:
            result = bench.align(**arguments)
            assert board.beam is not None
            self.steps.put(_Found(board.beam, result))
        except _AbandonedError:
            pass
        except Exception as error:
            self.steps.put(error)


class Aligner:
    """Finds the peer in at most `readings` readings, which the caller takes. It opens no driver.

    `config` and `calibration` are as for `open_bench`, and `readings` and `method` as for `Bench.align`.
    With `order="board"`, words have the port map and phase sign of `[board]` applied.
    """

    def __init__(
        self,
        config: File | Mapping[str, Any] | None = None,
        readings: int | None = None,
        *,
        method: Literal["model", "sweep"] = "model",
        calibration: File | None = None,
        order: Order | None = None,
    ) -> None:
        checked, file = config_of(config), None if calibration is None else Path(calibration)
        exchange = self._exchange = _Exchange()
        board = CallersBoard(checked, order, exchange.read)
        rig = callers_rig(checked, file, board, exchange.clock)
        bench = Bench(Context(rig, checked, file, no_progress, no_view))
        arguments = {"method": method, "readings": readings}
        threading.Thread(
            target=exchange.run, args=(bench, board), kwargs=arguments, name="beamctl aligner", daemon=True
        ).start()
        weakref.finalize(self, exchange.levels.put, _AbandonedError()).atexit = False
        self._step: Beam | _Found | Exception | None = None
        self._asked, self._settle_s = False, board.settle_s
        self._next_step()  # So that wrong arguments are refused here.

    def ask(self) -> Beam | None:
        """The beam to play and read next, or None when the search is over. A fixed beam is its number.

        It raises NoLinkError if the search is over and found no peer.
        """
        if self._asked:
            raise asked_twice()
        if isinstance(step := self._next_step(), _Found):
            return None
        self._asked = True
        return step

    @property
    def wait_s(self) -> float:
        """How long to leave each beam on the air before reading it, which is `board.settle_s`."""
        return self._settle_s

    def tell(self, level_dbm: float | None) -> None:
        """Give the level of the beam from `ask`, or None if the reading is missing."""
        if not self._asked:
            raise told_unasked()
        level_dbm = checked_level(level_dbm)
        self._asked, self._step = False, None
        self._exchange.levels.put(level_dbm)

    @property
    def words(self) -> Beam:
        """The best beam, which the caller now puts on the air."""
        return self._found().words

    @property
    def result(self) -> dict[str, Any]:
        """What `Bench.align` returns."""
        return self._found().result

    def _next_step(self) -> Beam | _Found:
        if self._step is None:
            self._step = self._exchange.steps.get()
        if isinstance(self._step, Exception):
            raise self._step
        return self._step

    def _found(self) -> _Found:
        if not isinstance(step := self._next_step(), _Found):
            raise InputError(
                "The answer was asked for out of turn: the search is not over. Go on with ask() and tell() "
                "until ask() returns None."
            )
        return step
