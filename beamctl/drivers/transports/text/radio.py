"""Levels from a text device, which gives them when asked or prints them all the time."""

from beamctl.drivers.transports.levels import ImplausibleLevel, Levels, mean_level_dbm
from beamctl.drivers.transports.serial_port import SerialPort
from beamctl.drivers.transports.text.conversation import Conversation
from beamctl.drivers.transports.text.options import TextOptions
from beamctl.drivers.transports.text.replies import matches, number_in


class RadioConversation(Conversation):
    """The first reply is read to its end, to learn what follows a level.

    If that is another level or an acknowledgement, which could answer the next command, every reply is.
    """

    _options: TextOptions

    def __init__(self, options: TextOptions) -> None:
        self._levels = Levels(options, options.address, "silent_reply")
        self._patterns = [each for each in (options.level_reply, options.silent_reply) if each is not None]
        self._reads_to_end, self._ends_with_ack = True, False
        super().__init__(options)

    def ask_level(self) -> float | None:
        return mean_level_dbm([self._level(self._ask_once()) for _ in range(self._options.averages)])

    def await_level(self, stale: int) -> float | None:
        """The level from lines that the device prints unasked, after the first `stale`."""
        assert isinstance(self._port, SerialPort)
        count = self._options.averages
        with self._exchange():
            self._port.discard_input()
            self._listener.listen(self._options.timeout_s * count)
            lines = []
            for _ in range(stale + count):
                lines.append(self._listener.expect(*self._patterns, heed_complaints=False))
                self._listener.passed.clear()
        return mean_level_dbm([self._level(line) for line in lines[stale:]])

    def _ask_once(self) -> str:
        options, listener = self._options, self._listener
        assert options.read is not None
        with self._exchange():
            listener.send(options.read, options.timeout_s)
            lines = [listener.expect(*self._patterns) for _ in range(options.level_line or 1)]
            if self._reads_to_end:
                self._read_to_end(lines[-1])
            elif self._ends_with_ack and not matches(options.silent_reply, lines[-1]):
                listener.await_ack(heed_complaints=False)
            elif self._ends_with_ack:
                listener.rest()
        return lines[-1]

    def _read_to_end(self, line: str) -> None:
        options = self._options
        rest = self._listener.rest()
        others = [text for text in rest if self._listener.fit(self._patterns, text)]
        if options.level_line is None and (other := next((each for each in others if each != line), None)):
            raise ImplausibleLevel(
                f"{options.address} answered {options.read!r} with both {line[:60]!r} and {other[:60]!r}. "
                "Choose one with level_line or level_reply; if it prints levels unasked, remove read."
            )
        self._reads_to_end = bool(others) or options.level_line is not None
        self._ends_with_ack = bool(options.done) and any(
            matches(options.done, text) for text in (*rest, self._line.tail)
        )

    def _level(self, line: str) -> float | None:
        options = self._options
        number = None if matches(options.silent_reply, line) else number_in(options.level_reply, line)
        return None if number is None else self._levels.dbm(number, line)
