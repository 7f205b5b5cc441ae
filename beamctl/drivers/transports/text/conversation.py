"""Commands and replies with a text device, kept in step although nothing numbers them."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from beamctl.core.errors import HardwareError
from beamctl.drivers.transports.recovery import BoardReset, Upset
from beamctl.drivers.transports.text.lines import LONGEST_LINE, SerialLine, open_line
from beamctl.drivers.transports.text.options import TextOptions
from beamctl.drivers.transports.text.replies import matches, number_in

ATTEMPTS = 4
_HELLOS = 4
_LAST_CHANCE_S = 1.0
_LARGEST_LEVEL_DBM = 300.0


class Conversation:
    """A failed exchange raises `Upset` if the device has a `hello` to get back in step by.

    Without one a retry could take a late reply for its own, so the failure is final.
    """

    def __init__(self, options: TextOptions) -> None:
        self._options = options
        self._line = open_line(options)
        self._serial = self._line if isinstance(self._line, SerialLine) else None
        self.identity = f"text device at {options.address}"
        self._in_step = self._timed_out = self._has_started = False
        self._deadline = self._late_replies_until = 0.0
        self._sent = ""
        try:
            self._get_in_step()
        except BaseException:
            self.close()
            raise
        self._has_started = True

    def tell(self, commands: Sequence[str]) -> None:
        """Return once the device has acted on the commands or, if it never answers, has been sent them."""
        options = self._options
        self._get_in_step()
        with self._exchange():
            self._pass_unread()
        start = time.monotonic()
        for text in commands:
            self._command(text)
        if not options.ack:
            if self._line.is_serial:
                sending_s = options.byte_s * sum(len(text + options.line_end) for text in commands)
                time.sleep(max(0.0, start + sending_s - time.monotonic()))
            self.check()

    def ask_level(self) -> float | None:
        return _mean_level_dbm([self._ask_once() for _ in range(self._options.averages)])

    def await_level(self, stale: int) -> float | None:
        """The level from lines that the device prints unasked, after the first `stale`."""
        assert self._serial is not None
        self._get_in_step()
        count = self._options.averages
        levels: list[float | None] = []
        with self._exchange():
            self._deadline = time.monotonic() + self._options.timeout_s * count
            self._serial.listen(self._deadline)
            passed = None
            while len(levels) < stale + count:
                try:
                    line = self._reply()
                except HardwareError as error:
                    if passed is None or isinstance(error, Upset):
                        raise
                    raise self._unexpected(passed, self._options.level_reply) from None
                if self._is_reading(line):
                    levels.append(self._level(line))
                elif not levels:
                    passed = line
        return _mean_level_dbm(levels[stale:])

    def check(self) -> None:
        """Raise if the device has printed its banner, or does not answer its hello."""
        self._get_in_step()
        with self._exchange():
            self._pass_unread()
            if self._options.hello is not None:
                self._say_hello(self._options.timeout_s)

    def close(self) -> None:
        self._line.close()

    def _ask_once(self) -> float | None:
        assert self._options.read is not None
        self._get_in_step()
        with self._exchange():
            if (wait_s := self._late_replies_until - time.monotonic()) > 0:
                time.sleep(wait_s)
            self._pass_unread()
            self._send(self._options.read)
            if not self._is_reading(line := self._reply()):
                raise self._unexpected(line, self._options.level_reply)
            return self._level(line)

    def _get_in_step(self) -> None:
        if self._in_step:
            return
        options = self._options
        if self._serial:
            self._serial.connect()
        if options.hello is not None:
            # After a timeout the wait is short, so that a dead device does not cost a second one.
            self._say_hello(min(options.timeout_s, _LAST_CHANCE_S) if self._timed_out else options.timeout_s)
        elif self._serial:
            self._serial.discard_input()
        for text in options.setup:
            self._command(text)
        self._in_step, self._timed_out = True, False

    def _say_hello(self, patience_s: float) -> None:
        """Pass over all that comes before the answer. A serial device may be booting, so ask it again."""
        options = self._options
        assert options.hello is not None and options.hello_reply is not None
        deadline, passed = time.monotonic() + patience_s, None
        interval_s = options.timeout_s / (_HELLOS if self._line.is_serial else 1)
        while True:
            resend_at = min(deadline, time.monotonic() + interval_s)
            try:
                self._line.write(options.hello, resend_at)
                while not matches(options.hello_reply, line := self._read_line()):
                    passed = line
            except BoardReset:
                raise
            except HardwareError as error:
                time.sleep(max(0.0, resend_at - time.monotonic()))
                if resend_at >= deadline:
                    self._timed_out, self._sent = True, options.hello
                    raise (self._unexpected(passed, options.hello_reply) if passed else error) from None
            else:
                self.identity = line
                return

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            now = time.monotonic()
            self._in_step, self._timed_out = False, now >= self._deadline
            if self._options.hello is None:
                self._late_replies_until = now + self._options.timeout_s
            elif isinstance(error, HardwareError) and not isinstance(error, Upset):
                raise Upset(str(error)) from error
            raise

    def _command(self, text: str) -> None:
        with self._exchange():
            self._send(text)
            if self._options.ack and not matches(self._options.ack, line := self._reply()):
                raise self._unexpected(line, self._options.ack)

    def _send(self, text: str) -> None:
        self._sent, self._deadline = text, time.monotonic() + self._options.timeout_s
        self._line.write(text, self._deadline)

    def _read_line(self) -> str:
        line = self._line.read_line()
        self._watch_for_banner(line)
        return line if len(line) <= LONGEST_LINE else line[:LONGEST_LINE] + "\n…"

    def _reply(self) -> str:
        """The next line that is not blank, an echo, a banner, a spare answer to hello, or to be ignored."""
        options = self._options
        noise = (options.hello_reply, options.banner, *options.ignore)
        while (line := self._read_line()) in ("", self._sent) or any(matches(each, line) for each in noise):
            pass
        return line

    def _pass_unread(self) -> None:
        for line in self._serial.unread_lines() if self._serial else ():
            self._watch_for_banner(line)

    def _watch_for_banner(self, line: str) -> None:
        # Opening the port resets many boards, before they hold anything.
        if self._has_started and matches(self._options.banner, line[:LONGEST_LINE]):
            raise BoardReset(f"The device at {self._options.address} has reset. Check its power supply.")

    def _is_reading(self, line: str) -> bool:
        return matches(self._options.silent_reply, line) or matches(self._options.level_reply, line)

    def _level(self, line: str) -> float | None:
        options = self._options
        number = None if matches(options.silent_reply, line) else number_in(options.level_reply, line)
        if number is None:
            return None
        if not abs(level_dbm := number * options.scale_db + options.offset_dbm) < _LARGEST_LEVEL_DBM:
            raise HardwareError(
                f"{options.address} gave {line!r}, which is no level in dBm. "
                "Check the receiver for overload, and scale_db and offset_dbm."
            )
        return level_dbm

    def _unexpected(self, line: str, pattern: str) -> HardwareError:
        cause = f"answered {self._sent[:40]!r} with" if self._sent else "printed"
        return HardwareError(
            f"{self._options.address} {cause} {line[:60]!r}, which does not fit {pattern!r}. "
            "Check the commands and replies in the configuration, and the baud rate."
        )


def _mean_level_dbm(levels: list[float | None]) -> float | None:
    """The mean power of the readings in which something was heard."""
    heard = [level for level in levels if level is not None]
    if len(heard) < 2:
        return heard[0] if heard else None
    return 10 * math.log10(sum(10 ** (level / 10) for level in heard) / len(heard))
