"""Commands and replies with a text device, kept in step although nothing numbers them."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from beamctl.core.errors import HardwareError
from beamctl.drivers.transports.levels import ImplausibleLevel
from beamctl.drivers.transports.lines import Line
from beamctl.drivers.transports.recovery import BoardReset, RetryableError
from beamctl.drivers.transports.serial_port import SerialPort
from beamctl.drivers.transports.text.listener import Listener
from beamctl.drivers.transports.text.options import ConversationOptions

if TYPE_CHECKING:
    from beamctl.drivers.transports.visa import VisaPort

ATTEMPTS = 4
_LONGEST_LINE = 512
_HELLOS = 4
_RECONNECT_S = 0.25
_LAST_CHANCE_S = 1.0


def _open_port(options: ConversationOptions) -> "SerialPort | VisaPort":
    if not options.is_visa:
        return SerialPort(options.address, options)
    from beamctl.drivers.transports.visa import VisaPort  # pyvisa is slow to import.

    return VisaPort(options.address, options, options.baud)


class Conversation:
    """A failed exchange raises `RetryableError` if the device has a `hello` to get back in step by.

    Without one a retry could take a late reply for its own, so the failure is final; but VISA, which can
    clear or reconnect, gets one more try.
    """

    def __init__(self, options: ConversationOptions) -> None:
        self._options = options
        self._port = port = _open_port(options)
        self._line = Line(port, options, _LONGEST_LINE, options.byte_s if port.is_serial else 0.0)
        self._listener = Listener(self._line, options)
        self.identity = f"text device at {options.address}"
        self._in_step = self._timed_out = self._has_failed = False
        self._late_replies_until, self._visa_clears = 0.0, 0
        try:
            self.get_in_step()
        except BaseException:
            self.close()
            raise
        # Opening the port resets many boards, before they hold anything.
        self._listener.watches_for_banner = True

    @property
    def connections(self) -> int:
        """A count that rises whenever the device may have been connected afresh, which resets some."""
        return self._port.openings if isinstance(self._port, SerialPort) else self._visa_clears

    def tell(self, commands: Sequence[str], gap_s: float = 0.0) -> None:
        """Return once the device has acted on the commands or, if it never answers, has been sent them.

        `gap_s` is the pause between them, unless the options give one.
        """
        options = self._options
        if options.gap_s is None:
            self._line.gap_s = gap_s
        with self._exchange():
            start = time.monotonic()
            for text in commands:
                self._command(text)
        if not options.done:
            if self._port.is_serial:
                sending_s = options.byte_s * sum(len(text + options.line_end) for text in commands)
                # The device needs its pause after the last command too.
                busy_s = max(start + sending_s - time.monotonic(), self._line.gap_s - self._line.quiet_s)
                time.sleep(max(0.0, busy_s))
            self.check()

    def ask(self, command: str, pattern: str, bare: bool = False) -> str:
        """The first line of the reply that fits. A `bare` command is sent without a line end."""
        with self._exchange():
            self._listener.send(command, self._options.timeout_s, bare)
            return self._listener.expect(pattern)

    def interrupt(self, commands: Sequence[str | bytes]) -> None:
        """Send commands at once, in step or not, and wait for no answer. This is for a stop."""
        self._line.write(commands, self._options.timeout_s)
        # The port may be closed next, so let the bytes leave.
        time.sleep(max(0.0, -self._line.quiet_s))
        self._in_step = False
        self._expect_late_replies()

    def check(self) -> None:
        """Raise if the device has printed its banner, or does not answer its hello."""
        with self._exchange(expects_reply=False):
            self._listener.pass_unread()
            if self._options.hello is not None:
                self._say_hello(self._options.timeout_s)

    def close(self) -> None:
        self._line.close()

    def get_in_step(self) -> None:
        """Connect, or recover from the last failure. Each exchange begins with this."""
        if self._in_step:
            return
        options, port = self._options, self._port
        time.sleep(max(0.0, self._late_replies_until - time.monotonic()))
        if isinstance(port, SerialPort) and not port.is_open:
            port.open()
            time.sleep(options.start_s)
        if options.hello is not None:
            # After a timeout the wait is short, so that a dead device does not cost a second one.
            self._say_hello(min(options.timeout_s, _LAST_CHANCE_S) if self._timed_out else options.timeout_s)
        else:
            self._listener.forget()
            if isinstance(port, SerialPort):
                port.discard_input()
            if self._listener.prompt_is_ack:
                self._pass_greeting()
        for text in options.setup:
            with self._faults():
                self._command(text)
        self._in_step, self._timed_out = True, False

    def _pass_greeting(self) -> None:
        """A shell's first prompt must not pass for the end of the first command."""
        self._line.write([], min(self._options.timeout_s, _LAST_CHANCE_S))
        self._listener.rest()

    def _say_hello(self, wait_s: float) -> None:
        """Pass over all that comes before the answer. A serial device may be booting, so ask it again."""
        options = self._options
        assert options.hello is not None
        deadline, quoted = time.monotonic() + wait_s, None
        interval_s = options.timeout_s / (_HELLOS if self._port.is_serial else 1)
        while True:
            resend_at = min(deadline, time.monotonic() + interval_s)
            try:
                self._listener.send(options.hello, resend_at - time.monotonic())
                self.identity = self._listener.expect(options.hello_reply, heed_complaints=False)
            except BoardReset:
                raise
            except HardwareError as error:
                quoted = error if self._listener.passed else quoted
                self._give_up_on_replies()
                time.sleep(max(0.0, min(_RECONNECT_S, resend_at - time.monotonic())))
                if time.monotonic() >= deadline:
                    self._timed_out = True
                    raise quoted or error from None
            else:
                if self._listener.prompt_is_ack:
                    self._listener.rest()
                return

    @contextmanager
    def _exchange(self, expects_reply: bool = True) -> Iterator[None]:
        """Work that starts in step, and after which a failure is not taken for the next reply."""
        is_retry = self._has_failed
        self.get_in_step()
        with self._faults():
            yield
        self._has_failed = False
        if is_retry and expects_reply and self._options.is_visa:
            # The reply that was taken may have been the first try's.
            self._expect_late_replies()

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except ImplausibleLevel:
            raise
        except BaseException as error:
            options = self._options
            may_retry = options.hello is not None or (options.is_visa and not self._has_failed)
            self._in_step, self._has_failed = False, True
            self._timed_out = time.monotonic() >= self._line.deadline
            self._give_up_on_replies()
            if not isinstance(error, BoardReset):
                self._expect_late_replies()
            if may_retry and isinstance(error, HardwareError) and not isinstance(error, RetryableError):
                raise RetryableError(str(error)) from error
            raise

    def _expect_late_replies(self) -> None:
        if self._options.hello is None and self._port.is_serial:
            self._in_step, self._late_replies_until = False, time.monotonic() + self._options.timeout_s

    def _give_up_on_replies(self) -> None:
        if not isinstance(self._port, SerialPort):
            self._visa_clears += 1
            self._port.resynchronize()
            self._listener.forget()

    def _command(self, text: str) -> None:
        self._listener.send(text, self._options.timeout_s)
        if self._options.done:
            self._listener.await_ack()
