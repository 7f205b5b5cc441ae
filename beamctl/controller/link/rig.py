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

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.core.clock import Clock, SystemClock
from beamctl.core.errors import BeamctlError, HardwareError, Terminated
from beamctl.drivers.contract.protocols import BeamTable, Board, CoherentMeter, Meter, TableMeter, Tunable
from beamctl.drivers.contract.words import Words

# A number outside these is a placeholder or in another unit, and no level.
PLAUSIBLE_DBM = (-400.0, 200.0)
# So many NaNs in a row are a fault. With fewer, a search through a weak link's nulls would be one too.
_MOST_NANS_IN_A_ROW = 24
# A wait can be cancelled this often. A longer slice makes Ctrl-C sluggish.
_PULSE_S = 0.2
# The time of a call may grow by at most this factor at once. A larger one lets one stall set the pace.
_SLOWING = 2.0
_CALLERS = ("beamctl.controller.", "contextlib", "typing")


@dataclass(frozen=True)
class Reading:
    """A level, or None if nothing was detected; and the amplitude in √mW, if the meter has phase.

    `calls` is how many calls to the meter were made since the reading before. `anew` says that the meter has
    turned out to be slow, so that the readings before this one are void.
    """

    level_dbm: float | None
    iq: complex | None = None
    calls: int = 1
    anew: bool = False


def levels_dbm(readings: Sequence[Reading]) -> np.ndarray:
    """The readings' levels, with NaN where nothing was detected."""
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
    """The only way from an algorithm to the hardware. Its state changes through its methods alone.

    `on_reading` callbacks get each beam and its reading; they record, show progress, or raise to cancel.
    `on_keep` callbacks get each beam that is declared good.
    `on_pulse` callbacks run at every call to the meter and throughout a `wait`; they too may raise to cancel.
    `output` is what beams are sent through: the board, or an adapter in front of it.
    """

    def __init__(
        self,
        device: Device | BeamSwitch,
        board: Board,
        meter: Meter | None,
        output: Board | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.board, self.meter, self.array = board, meter, device.array
        self.output = board if output is None else output
        self.coherent = isinstance(meter, CoherentMeter) and bool(getattr(meter, "coherent", True))
        self.on_reading: list[Callable[[Words, Reading], None]] = []
        self.on_keep: list[Callable[[Words], None]] = []
        self.on_pulse: list[Callable[[], None]] = []
        self.source: Tunable | None = None
        self._device, self._clock = device, clock or _clock_of(board)
        self._receiver: Meter | None = board if isinstance(board, Meter) else None
        self._on_air: Words | None = None
        self._good: Words | None = None
        self._meter_response: MeterResponse | None = None
        self._under_test = self._streaming = self._anew = False
        self._applied_at_s = self._read_at_s = self._failed_wait_at_s = -math.inf
        self._call_s = 0.0
        self._shown_dbm: float | None = None
        self._held_dbm: tuple[float | None, ...] = ()
        self._readings = self._announced = self._nans_in_a_row = 0

    @property
    def device(self) -> Device | BeamSwitch:
        return self._device

    def use_device(self, device: Device | BeamSwitch) -> None:
        """The hardware has been tuned to another frequency, at which the earlier beams mean nothing."""
        self._device, self.array = device, device.array
        self.forget_beams()

    def use_calibration(self, response: ArrayResponse | None) -> None:
        """Make and judge beams under this calibration from now on. The beam on the air stays.

        Fixed beams have no ports to calibrate, so they take only None.
        """
        if response is not None or isinstance(self._device, Device):
            self._device = phased_array_of(self._device).with_response(response)

    @property
    def clock(self) -> Clock:
        """The one given, or else the board's own, or else the system's."""
        return self._clock

    def use_clock(self, clock: Clock | None) -> None:
        """Take the time from this clock, if there is one. It must come before the first beam."""
        self._clock = clock or self._clock

    @property
    def receiver(self) -> Meter | None:
        """This end's own, which the far end of a link asks for its readings. By default, the board."""
        return self._receiver

    def use_receiver(self, receiver: Meter) -> None:
        self._receiver = receiver

    @property
    def on_air(self) -> Words | None:
        """None while the beam is unknown."""
        return self._on_air

    @property
    def applied_at_s(self) -> float:
        return self._applied_at_s

    @property
    def good(self) -> Words | None:
        """The beam to return to after a fault or an interruption."""
        return self._good

    def fall_back_on(self, words: Words | None) -> None:
        """Make this the good beam, or have none, without playing it or telling `on_keep`."""
        self._good = words

    def forget_beams(self) -> None:
        """For a board that was switched off behind the rig's back, to which no beam may be restored."""
        self._good = self._on_air = None

    @property
    def readings(self) -> int:
        """The calls to the meter so far."""
        return self._readings

    @property
    def streaming(self) -> bool:
        """Whether the board is sweeping by itself. No callback may use it meanwhile."""
        return self._streaming

    @property
    def call_s(self) -> float:
        """About how long one call to the meter takes."""
        return self._call_s

    @property
    def held_dbm(self) -> tuple[float | None, ...]:
        """What a slow meter showed at each call of the last reading."""
        return self._held_dbm

    @property
    def meter_response(self) -> MeterResponse | None:
        """None until `link.meter` has found it out. From then on, each reading allows for it."""
        return self._meter_response

    @property
    def cost(self) -> int:
        """The calls to the meter that each reading takes."""
        return self._meter_response.calls if self._meter_response else 1

    @property
    def reading_s(self) -> float:
        """About how long it takes to read a new beam."""
        return self.cost * self._call_s + (self._meter_response.settle_s if self._meter_response else 0.0)

    def adopt(self, response: MeterResponse) -> None:
        """Allow for this response from now on. If the meter is slow, the readings so far are void."""
        self._meter_response, self._anew = response, not response.fresh

    def revise(self, response: MeterResponse | None) -> None:
        """As `adopt`, but the readings so far stand. None has the meter tested again at the next chance."""
        self._meter_response = response

    @property
    def meter_under_test(self) -> bool:
        return self._under_test

    @contextmanager
    def testing_meter(self) -> Iterator[None]:
        """Mark a block whose readings are watched for a slow meter, so that nothing within it tests too."""
        before, self._under_test = self._under_test, True
        try:
            yield
        finally:
            self._under_test = before

    @property
    def since_failed_wait_s(self) -> float:
        """How long ago the longest pauses failed to make the meter follow the beam."""
        return self._clock.now() - self._failed_wait_at_s

    def note_failed_wait(self) -> None:
        self._failed_wait_at_s = self._clock.now()

    def apply(self, words: Words) -> None:
        self._device.guard(words)
        self._on_air = None
        with driver_faults("applying a beam"):
            self.output.apply(words)
        self._on_air, self._applied_at_s = words, self._clock.now()

    def keep(self, words: Words) -> None:
        """Put this beam on the air as the one to return to after a fault or an interruption."""
        if self._on_air is not words:
            self.apply(words)
        self._good = words
        for callback in self.on_keep:
            callback(words)

    def restore(self) -> None:
        """Put back the last good beam, if there is one and it is not on the air."""
        if self._good is not None and self._on_air is not self._good:
            self.apply(self._good)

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
        """The level of the beam on the air, allowing for the meter's response as far as it is known."""
        response = self._meter_response
        if response is None or response.fresh:
            return self._announce(self._call())
        self.wait(max(self._applied_at_s, self._read_at_s) + response.settle_s - self._clock.now())
        before_dbm = self._shown_dbm
        self._held_dbm = tuple(self._call().level_dbm for _ in range(response.calls))
        self._read_at_s = self._clock.now()
        return self._announce(Reading(response.level_dbm([before_dbm, *self._held_dbm])))

    def read_raw(self) -> Reading:
        """One call to the meter and no wait, for a caller that allows for the response itself."""
        return self._announce(self._call())

    def read_unannounced(self) -> float | None:
        """As `read_raw`, to test the meter. It is counted, but no callback hears of it."""
        return self._call().level_dbm

    def wait(self, duration_s: float) -> None:
        """Sleep on the rig's clock, in a way that `on_pulse` callbacks can cancel."""
        slices = math.ceil(max(duration_s, 0) / _PULSE_S)
        for _ in range(slices):
            self._clock.sleep(duration_s / slices)
            self._pulse()

    def measure(self, words: Words) -> Reading:
        self.apply(words)
        return self.read()

    def sweep(self, beams: Sequence[Words]) -> list[Reading]:
        """Read each beam in turn, by index where the board can store them all."""
        if (
            len(beams) > self.table_size
            or not beams
            or (self._meter_response and not self._meter_response.fresh)
        ):
            return [self.measure(words) for words in beams]
        board = self.output
        self.store(beams)
        at_once = (
            isinstance(board, TableMeter) and self.meter is cast(Meter, self.board) and not self.coherent
        )
        if at_once and hasattr(board, "sweep_stored_dbm"):
            return self._sweep_ahead(board.sweep_stored_dbm(len(beams)), beams)
        readings = []
        for index, words in enumerate(beams):
            if at_once:
                self._on_air = None
                with driver_faults("selecting a stored beam"):
                    level_dbm = self._checked_level(cast(TableMeter, board).read_stored_dbm(index))
                self._on_air, self._applied_at_s = words, self._clock.now()
            else:
                self.select(index, words)
            readings.append(self._announce(self._counted(Reading(level_dbm)) if at_once else self._call()))
        return readings

    @property
    def table_size(self) -> int:
        """How many beams the board can store."""
        with driver_faults("asking how many beams the board stores"):
            return self.output.table_size if isinstance(self.output, BeamTable) else 0

    def store(self, beams: Sequence[Words]) -> None:
        """Put up to `table_size` beams in the board's memory, at indices from 0."""
        for words in beams:
            self._device.guard(words)
        with driver_faults("storing beams"):
            cast(BeamTable, self.output).store(beams)

    def select(self, index: int, words: Words) -> None:
        """As `apply`, for the `words` that were stored at this index."""
        self._on_air = None
        with driver_faults("selecting a stored beam"):
            cast(BeamTable, self.output).select(index)
        self._on_air, self._applied_at_s = words, self._clock.now()

    def _sweep_ahead(self, levels: Any, beams: Sequence[Words]) -> list[Reading]:
        """The board is a beam ahead of these readings, so its beam is unknown if they are cut short."""
        readings, self._on_air, self._streaming = [], None, True
        try:
            for words in beams:
                with driver_faults("selecting a stored beam"):
                    level_dbm = self._checked_level(next(levels))
                self._on_air, self._applied_at_s = words, self._clock.now()
                readings.append(self._announce(self._counted(Reading(level_dbm))))
        except BaseException:
            self._on_air = None
            raise
        finally:
            self._streaming = False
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
        assert self._on_air is not None and self.meter is not None, "a reading needs a beam and a meter"
        started_s = self._clock.now()
        with driver_faults("reading the meter"):
            if self.coherent:
                reading = self._checked_iq(cast(CoherentMeter, self.meter).read_iq())
            else:
                reading = Reading(self._checked_level(self.meter.read_dbm()))
            took_s = self._clock.now() - started_s
            # One slow call is a stall, and not the meter's pace.
            self._call_s = min(took_s, _SLOWING * self._call_s) if self._call_s else took_s
            return self._counted(reading)

    def _counted(self, reading: Reading) -> Reading:
        self._readings += 1
        self._shown_dbm = reading.level_dbm
        self._pulse()
        return reading

    def _pulse(self) -> None:
        for callback in self.on_pulse:
            callback()

    def _announce(self, reading: Reading) -> Reading:
        words, calls = cast(Words, self._on_air), self._readings - self._announced
        if calls > 1 or self._anew:
            reading = replace(reading, calls=calls, anew=self._anew)
        self._announced, self._anew = self._readings, False
        for callback in self.on_reading:
            callback(words, reading)
        return reading

    def _checked_iq(self, iq: complex | None) -> Reading:
        if not iq:
            return Reading(None)
        level_dbm = self._checked_level(math.nan if cmath.isnan(iq) else 20 * math.log10(abs(iq)))
        return Reading(level_dbm, None if level_dbm is None else complex(iq))

    def _checked_level(self, level: Any) -> float | None:
        """None and -inf mean that nothing was detected. So does NaN, until the meter gives nothing else."""
        is_number = isinstance(level, (float, numbers.Real)) and not isinstance(level, bool)
        self._nans_in_a_row = self._nans_in_a_row + 1 if is_number and math.isnan(level) else 0
        if level is None or level == -math.inf or 0 < self._nans_in_a_row < _MOST_NANS_IN_A_ROW:
            return None
        if not (is_number and PLAUSIBLE_DBM[0] < level < PLAUSIBLE_DBM[1]):
            raise HardwareError(
                f"The meter returned {level!r}, which is not a level in dBm. Check it for overload, and that "
                "the driver's read_dbm returns dBm, or None when nothing is heard."
            )
        return float(level)
