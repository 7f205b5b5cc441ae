"""What every emulated SCPI instrument shares: dispatch, status reporting and the trigger model."""

import inspect
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.device import LineEmulator
from beamctl.sim_hw.emulators.instruments.syntax import ScpiError, boolean, number, pattern, units

Commands = dict[str, Callable[..., str | bytes | None]]
"""Handlers by their header in a manual's notation. Each takes its parameters as text."""

NOT_A_NUMBER = 9.91e37
_POWER_ON, _COMMAND_ERROR, _EXECUTION_ERROR = 0x80, 0x20, 0x10
_QUEUE_LENGTH = 30
# The array passes a tone within this share of its own frequency, and nothing further off.
_PASSBAND = 0.25


def frequency(text: str) -> float:
    return number(text, 9e3, 110e9)


class Instrument(LineEmulator):
    """An instrument that the simulated link's receiver feeds, with a tone at the simulator's frequency.

    Results are as stale as a real instrument's can be. A measurement replaces `result` only once it has
    been waited for, and while the instrument runs freely each result dates from the fetch before.
    """

    model: str
    defaults: ClassVar[dict[str, Any]]

    def __init__(self, board: SimBoard) -> None:
        self.board = board
        common: Commands = {
            "*IDN?": lambda: f"beamctl,{self.model} emulator,0,1",
            "*RST": self.preset,
            ":SYSTem:PRESet": self.preset,
            "*CLS": self._clear_status,
            "*ESR?": self._read_status,
            "*WAI": self.finish,
            "*OPC?": self._report_completion,
            ":SYSTem:ERRor[:NEXT]?": lambda: self._errors.popleft() if self._errors else '+0,"No error"',
            ":INITiate#[:IMMediate]": self.initiate,
            ":INITiate#:CONTinuous": self.setter("continuous", boolean),
        }
        self._commands = [
            (pattern(notation), handler, inspect.signature(handler).parameters.values())
            for notation, handler in (common | self.commands()).items()
        ]
        self.reset()

    @abstractmethod
    def commands(self) -> Commands: ...

    @abstractmethod
    def measure(self) -> Any:
        """One measurement of the beam that is on the air."""

    def reset(self) -> None:
        self.preset()
        self._clear_status()
        self._status = _POWER_ON

    def preset(self) -> None:
        self.settings: dict[str, Any] = {"continuous": True} | self.defaults
        self.result: Any = None
        self.under_way: Any = None

    def answer(self, line: str) -> str | bytes | None:
        replies = []
        try:
            for header, parameters in units(line):
                if (reply := self._execute(header, parameters)) is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
        except ScpiError as error:
            self.report(error)
        return b";".join(replies) + self.terminator if replies else None

    def setter(self, name: str, parse: Callable[..., Any], *allowed: Any) -> Callable[[str], None]:
        """A handler that stores its one parameter, as `parse(text, *allowed)` reads it."""
        return partial(self._set, name, parse, allowed)

    def initiate(self) -> None:
        if self.settings["continuous"]:
            raise ScpiError(-213)
        self.under_way = self.measure()

    def finish(self) -> None:
        if self.under_way is not None:
            self.result, self.under_way = self.under_way, None

    def latest(self) -> Any:
        """What a fetch finds: None if nothing has been measured."""
        if self.settings["continuous"]:
            self.finish()
            self.under_way = self.measure()
        return self.result

    def level_dbm(self, tuned_hz: float, width_hz: float) -> float:
        """The level in a band: the link's if the tone is in it, and otherwise the noise."""
        level = self.board.read_dbm() if abs(tuned_hz - self.board.frequency_hz) <= width_hz / 2 else None
        return self.board.options.noise_dbm if level is None else level

    def excite(self, frequency_hz: float) -> bool:
        """Send the array a tone, as an instrument with a source does. False if the array does not pass it."""
        if passes := abs(frequency_hz / self.board.array.frequency - 1) <= _PASSBAND:
            self.board.tune(frequency_hz)
        return passes

    def report(self, error: ScpiError) -> None:
        self._status |= _COMMAND_ERROR if error.is_command_error else _EXECUTION_ERROR
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(str(error))

    def _execute(self, header: str, parameters: list[str]) -> str | bytes | None:
        for accepted, handler, expected in self._commands:
            if not accepted.fullmatch(header):
                continue
            if len(parameters) > len(expected):
                raise ScpiError(-108)
            if len(parameters) < sum(one.default is one.empty for one in expected):
                raise ScpiError(-109)
            try:
                return handler(*parameters)
            except ScpiError as error:
                if error.is_command_error:
                    raise
                self.report(error)
                return None
        raise ScpiError(-113)

    def _set(self, name: str, parse: Callable[..., Any], allowed: tuple[Any, ...], text: str) -> None:
        self.settings[name] = parse(text, *allowed)

    def _clear_status(self) -> None:
        self._status = 0
        self._errors: deque[str] = deque()

    def _read_status(self) -> str:
        status, self._status = self._status, 0
        return f"{status:+d}"

    def _report_completion(self) -> str:
        self.finish()
        return "1"
