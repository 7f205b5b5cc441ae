"""The daemon's keeper, for a caller that plays the beams, reads the meter and keeps the time."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller.ask_tell.caller import (
    Beam,
    CallersBoard,
    Order,
    asked_twice,
    callers_rig,
    checked_level,
    told_unasked,
)
from beamctl.controller.bench.runs.context import File
from beamctl.controller.bench.session import config_of
from beamctl.controller.daemon.node.keeping import check_tracking
from beamctl.controller.daemon.node.states import State, Trigger, next_state
from beamctl.controller.link.track import keeper as track
from beamctl.controller.link.track.exchange import Memory, Sample
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words

# A caller that never takes the events must not run out of memory.
_MOST_EVENTS = 1000

_log = logging.getLogger(__name__)


class Keeper:
    """Finds the peer and holds the link, from readings that the caller takes. It opens no driver.

    `clock` returns the time in seconds. The other arguments are as for `Aligner`.
    """

    def __init__(
        self,
        config: File | Mapping[str, Any] | None = None,
        *,
        clock: Callable[[], float] = time.monotonic,
        calibration: File | None = None,
        order: Order | None = None,
    ) -> None:
        self._config = config_of(config)
        check_tracking(self._config)
        self._board = CallersBoard(self._config, order)
        self._rig = callers_rig(self._config, Path(calibration) if calibration else None, self._board, None)
        if not callable(clock):
            raise InputError("The clock must be a function that returns seconds, such as time.monotonic.")
        self._clock, self._now_s = clock, -math.inf
        # A run can be repeated, but two ends that share only the link must not probe in step.
        self._rng = np.random.default_rng(None if self._config.tracking.end else 0)
        self._keeper = self._new_keeper(self._read_clock(), None, Memory())
        self._state, self._reason = State.ACQUIRING, "Looking for the peer."
        self._events = deque[dict[str, Any]](maxlen=_MOST_EVENTS)
        self._played: Words | None = None
        self._applied_s = self._asked_s = self._read_at_s = self._now_s
        self._asked = False

    def ask(self) -> Beam:
        """The beam to play now, and to read after `wait_s`. A fixed beam is its number."""
        if self._asked:
            raise asked_twice()
        request = self._keeper.ask()
        beam, now_s = self._for_caller(request.words), self._read_clock()
        if request.words is not self._played:
            self._played, self._applied_s = request.words, now_s + self._board.settle_s
        self._asked, self._asked_s = True, now_s
        self._read_at_s = max(request.at_s, self._applied_s, now_s)
        return beam

    @property
    def wait_s(self) -> float:
        """How long from now to leave the beam from `ask` on the air before reading it."""
        return max(self._read_at_s - self._read_clock(), 0.0)

    def tell(self, level_dbm: float | None) -> None:
        """Give the level that has just been read, or None if the reading is missing."""
        if not self._asked:
            raise told_unasked()
        level_dbm, now_s = checked_level(level_dbm), self._read_clock()
        self._asked = False
        self._applied_s = min(self._applied_s, now_s)
        # A reading that comes before it was due can have started at any time since it was asked for.
        started_s = self._read_at_s if self._read_at_s <= now_s else max(self._applied_s, self._asked_s)
        try:
            self._keeper.tell(Sample(level_dbm, self._applied_s, started_s, now_s))
        except (ArithmeticError, np.linalg.LinAlgError):
            # Months of readings may hold one set that no fit can digest. The beam is still good.
            _log.exception("An estimate failed. Starting it again.")
            self._keeper = self._new_keeper(now_s, self._keeper.beam, self._keeper.memory())
        for change, message in self._keeper.notices():
            self._note(now_s, Trigger(change.value), message)

    def interrupt(self) -> None:
        """Drop the search or probe under way, because the array was used for something else."""
        self._keeper.interrupt()
        self._asked, self._played = False, None

    @property
    def words(self) -> Beam | None:
        """The best beam known, which is the one to leave on the air. None until a peer has been found."""
        return None if self._keeper.beam is None else self._for_caller(self._keeper.beam)

    @property
    def status(self) -> dict[str, Any]:
        """`state`, `reason`, `level_dbm` and `beam`, as in the daemon's status."""
        direction_deg = self._keeper.view().direction_deg
        return {
            "state": self._state.value,
            "reason": self._reason,
            "level_dbm": self._keeper.level_dbm,
            "beam": direction_deg and dict(zip(("azimuth_deg", "elevation_deg"), direction_deg, strict=True)),
        }

    def take_events(self) -> list[dict[str, Any]]:
        """What has happened since the last call, oldest first: `time_s`, `kind`, `state` and `message`."""
        events = list(self._events)
        self._events.clear()
        return events

    def _new_keeper(self, now_s: float, beam: Words | None, memory: Memory) -> track.Keeper:
        config = self._config
        return track.Keeper(self._rig.device, config.sector, config.tracking, now_s, self._rng, beam, memory)

    def _for_caller(self, words: Words) -> Beam:
        """Through the rig, whose guard checks `[protect]` and `[limits]` a last time."""
        if self._rig.on_air is not words:
            self._rig.apply(words)
        assert self._board.beam is not None
        return self._board.beam

    def _note(self, time_s: float, trigger: Trigger, message: str) -> None:
        self._state, self._reason = next_state(self._state, trigger), message
        self._events.append(
            {"time_s": time_s, "kind": trigger.value, "state": self._state.value, "message": message}
        )

    def _read_clock(self) -> float:
        now_s = float(self._clock())
        if not (math.isfinite(now_s) and now_s >= self._now_s):
            raise InputError(
                f"The clock went from {self._now_s:g} s to {now_s:g} s. Give one that never runs backward, "
                "such as time.monotonic."
            )
        self._now_s = now_s
        return now_s
