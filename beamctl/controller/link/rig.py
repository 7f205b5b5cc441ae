"""A board and a meter as the algorithms see them: play a beam, get a checked reading."""

import cmath
import math
import numbers
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from beamctl.calibration.meter.habits import Habits
from beamctl.controller.design.device import Device
from beamctl.core.clock import Clock, SystemClock
from beamctl.core.errors import BeamctlError, HardwareError, Terminated
from beamctl.drivers.contract.protocols import BeamTable, Board, CoherentMeter, Meter, TableMeter
from beamctl.drivers.contract.words import Words

_PLAUSIBLE_DBM = (-400.0, 200.0)
_MOST_NANS_IN_A_ROW = 24
_PULSE_S, _SLOWING = 0.2, 2.0
_CALLERS = ("beamctl.controller.", "contextlib", "typing")


@dataclass(frozen=True)
class Reading:
    """A level, or None if nothing was heard; and the amplitude in √mW, if the meter has phase.

    `calls` is how many calls to the meter were made since the reading before. `anew` says that the meter has
    turned out to be slow, so that the readings before this one are void.
    """

    level_dbm: float | None
    iq: complex | None = None
    calls: int = 1
    anew: bool = False


def levels_dbm(readings: Sequence[Reading]) -> np.ndarray:
    """The readings' levels, with NaN where nothing was heard."""
    return np.array([np.nan if reading.level_dbm is None else reading.level_dbm for reading in readings])


@contextmanager
def driver_faults(doing: str) -> Iterator[None]:
    """Turn whatever a driver raises into one HardwareError."""
    try:
        yield
    except (BeamctlError, Terminated):
        raise
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}".rstrip(".: ")
        raise HardwareError(
            f"The driver failed while {doing}: {cause}{_users_line(error)}. "
            "Check the device's power and cable, then run `beamctl doctor`."
        ) from error


def _users_line(error: BaseException) -> str:
    """Where the error left a driver of the user's own, who gets no traceback. Nothing for one of ours."""
    frames = [
        (frame.f_globals.get("__name__", ""), Path(frame.f_code.co_filename).name, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    frames = [frame for frame in frames if not frame[0].startswith(_CALLERS)]
    if not frames or frames[0][0].startswith("beamctl."):
        return ""
    _, file, line = [frame for frame in frames if frame[0] == frames[0][0]][-1]
    return f" ({file}, line {line})"


def _clock_of(board: Board) -> Clock:
    """A real board's `clock` may be something else, such as a reference oscillator."""
    clock = getattr(board, "clock", None)
    tells_time = all(callable(getattr(clock, method, None)) for method in ("now", "sleep"))
    return cast(Clock, clock) if tells_time else SystemClock()


class Rig:
    """The only way from an algorithm to the hardware.

    `on_reading` callbacks get each beam and its reading; they record, show progress, or raise to cancel.
    `on_keep` callbacks get each beam that is declared good. `on_air` is None while the beam is unknown.
    `receiver` is this end's own, which the far end of a link asks for its readings.
    `on_pulse` callbacks run at every call to the meter and throughout a `wait`; they too may raise to cancel.
    `output` is what beams are sent through: the board, or an adapter in front of it.
    `clock` is the one given, or else the board's own, or else the system's.
    `readings` counts calls to the meter. `habits` is None until `link.meter` has found them out; from then on
    each reading allows for them, and takes `cost` calls of `call_s` each, which last showed `held_dbm`.
    While `streaming`, no callback may use the board.
    """

    def __init__(
        self,
        device: Device,
        board: Board,
        meter: Meter | None,
        output: Board | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.device, self.board, self.meter = device, board, meter
        self.output = board if output is None else output
        self.array = device.array
        self.receiver: Meter | None = board if isinstance(board, Meter) else None
        self.coherent = isinstance(meter, CoherentMeter) and bool(getattr(meter, "coherent", True))
        self.readings = 0
        self.on_air: Words | None = None
        self.good: Words | None = None
        self.on_reading: list[Callable[[Words, Reading], None]] = []
        self.on_keep: list[Callable[[Words], None]] = []
        self.on_pulse: list[Callable[[], None]] = []
        self.clock: Clock = clock or _clock_of(board)
        self.habits: Habits | None = None
        self.guarded = self.streaming = False
        self.waited_at_s, self.call_s = -math.inf, 0.0
        self.applied_at_s = self._read_at_s = -math.inf
        self._shown_dbm: float | None = None
        self.held_dbm: list[float | None] = []
        self._announced, self._anew, self._nans_in_a_row = 0, False, 0

    @property
    def cost(self) -> int:
        """The calls to the meter that each reading takes."""
        return self.habits.calls if self.habits else 1

    @property
    def level_s(self) -> float:
        """About how long it takes to read a new beam."""
        return self.cost * self.call_s + (self.habits.settle_s if self.habits else 0.0)

    def adopt(self, habits: Habits) -> None:
        """Allow for these habits from now on. If the meter is slow, the readings so far are void."""
        self.habits, self._anew = habits, not habits.fresh

    def apply(self, words: Words) -> None:
        self.device.guard(words)
        self.on_air = None
        with driver_faults("applying a beam"):
            self.output.apply(words)
        self.on_air, self.applied_at_s = words, self.clock.now()

    def keep(self, words: Words) -> None:
        """Put this beam on the air as the one to return to after a fault or an interruption."""
        if self.on_air is not words:
            self.apply(words)
        self.good = words
        for callback in self.on_keep:
            callback(words)

    def restore(self) -> None:
        """Put back the last good beam, if there is one and it is not on the air."""
        if self.good is not None and self.on_air is not self.good:
            self.apply(self.good)

    @contextmanager
    def restoring(self) -> Iterator[None]:
        """`restore` after a block. If the block failed, its error is the one to report."""
        try:
            yield
        except BaseException:
            with suppress(HardwareError):
                self.restore()
            raise
        self.restore()

    def read(self) -> Reading:
        """The level of the beam on the air, allowing for the meter's habits as far as they are known."""
        habits = self.habits
        if habits is None or habits.fresh:
            return self._announce(self._call())
        self.wait(max(self.applied_at_s, self._read_at_s) + habits.settle_s - self.clock.now())
        before_dbm, self.held_dbm = self._shown_dbm, [self._call().level_dbm for _ in range(habits.calls)]
        self._read_at_s = self.clock.now()
        return self._announce(Reading(habits.level_dbm([before_dbm, *self.held_dbm])))

    def read_raw(self) -> Reading:
        """One call to the meter and no wait, for a caller that allows for the habits itself."""
        return self._announce(self._call())

    def glance(self) -> float | None:
        """As `read_raw`, to test the meter. It is counted, but no callback hears of it."""
        return self._call().level_dbm

    def wait(self, duration_s: float) -> None:
        """Sleep on the rig's clock, in a way that `on_pulse` callbacks can cancel."""
        slices = math.ceil(max(duration_s, 0) / _PULSE_S)
        for _ in range(slices):
            self.clock.sleep(duration_s / slices)
            self._pulse()

    def measure(self, words: Words) -> Reading:
        self.apply(words)
        return self.read()

    def sweep(self, beams: Sequence[Words]) -> list[Reading]:
        """Read each beam in turn, by index where the board can store them all."""
        with driver_faults("asking how many beams the board stores"):
            fits = isinstance(self.output, BeamTable) and len(beams) <= self.output.table_size
        if not fits or (self.habits and not self.habits.fresh):
            return [self.measure(words) for words in beams]
        board = cast(BeamTable, self.output)
        for words in beams:
            self.device.guard(words)
        with driver_faults("storing beams"):
            board.store(beams)
        at_once = (
            isinstance(board, TableMeter) and self.meter is cast(Meter, self.board) and not self.coherent
        )
        if at_once and hasattr(board, "sweep_stored_dbm"):
            return self._sweep_ahead(board.sweep_stored_dbm(len(beams)), beams)
        readings = []
        for index, words in enumerate(beams):
            self.on_air = None
            with driver_faults("selecting a stored beam"):
                if at_once:
                    level_dbm = self._checked_level(cast(TableMeter, board).read_stored_dbm(index))
                else:
                    board.select(index)
            self.on_air, self.applied_at_s = words, self.clock.now()
            readings.append(self._announce(self._counted(Reading(level_dbm)) if at_once else self._call()))
        return readings

    def _sweep_ahead(self, levels: Any, beams: Sequence[Words]) -> list[Reading]:
        """The board is a beam ahead of these readings, so its beam is unknown if they are cut short."""
        readings, self.on_air, self.streaming = [], None, True
        try:
            for words in beams:
                with driver_faults("selecting a stored beam"):
                    level_dbm = self._checked_level(next(levels))
                self.on_air, self.applied_at_s = words, self.clock.now()
                readings.append(self._announce(self._counted(Reading(level_dbm))))
        except BaseException:
            self.on_air = None
            raise
        finally:
            self.streaming = False
            levels.close()
        return readings

    @contextmanager
    def watching(self, callback: Callable[[Words, Reading], None]) -> Iterator[None]:
        """Add an `on_reading` callback for the length of a block."""
        self.on_reading.append(callback)
        try:
            yield
        finally:
            self.on_reading.remove(callback)

    def _call(self) -> Reading:
        assert self.on_air is not None and self.meter is not None, "a reading needs a beam and a meter"
        started_s = self.clock.now()
        with driver_faults("reading the meter"):
            if self.coherent:
                reading = self._checked_iq(cast(CoherentMeter, self.meter).read_iq())
            else:
                reading = Reading(self._checked_level(self.meter.read_dbm()))
            took_s = self.clock.now() - started_s
            # One slow call is a stall, and not the meter's pace.
            self.call_s = min(took_s, _SLOWING * self.call_s) if self.call_s else took_s
            return self._counted(reading)

    def _counted(self, reading: Reading) -> Reading:
        self.readings += 1
        self._shown_dbm = reading.level_dbm
        self._pulse()
        return reading

    def _pulse(self) -> None:
        for callback in self.on_pulse:
            callback()

    def _announce(self, reading: Reading) -> Reading:
        words, calls = cast(Words, self.on_air), self.readings - self._announced
        if calls > 1 or self._anew:
            reading = replace(reading, calls=calls, anew=self._anew)
        self._announced, self._anew = self.readings, False
        for callback in self.on_reading:
            callback(words, reading)
        return reading

    def _checked_iq(self, iq: complex | None) -> Reading:
        if not iq:
            return Reading(None)
        level_dbm = self._checked_level(math.nan if cmath.isnan(iq) else 20 * math.log10(abs(iq)))
        return Reading(level_dbm, None if level_dbm is None else complex(iq))

    def _checked_level(self, level: Any) -> float | None:
        """None and -inf mean that nothing was heard. So does NaN, until the meter gives nothing else."""
        is_number = isinstance(level, numbers.Real) and not isinstance(level, bool)
        self._nans_in_a_row = self._nans_in_a_row + 1 if is_number and math.isnan(level) else 0
        if level is None or level == -math.inf or 0 < self._nans_in_a_row < _MOST_NANS_IN_A_ROW:
            return None
        if not (is_number and _PLAUSIBLE_DBM[0] < level < _PLAUSIBLE_DBM[1]):
            raise HardwareError(
                f"The meter returned {level!r}, which is not a level in dBm. Check it for overload, and that "
                "the driver's read_dbm returns dBm, or None when nothing is heard."
            )
        return float(level)
