"""Finding the expected reply among all else that a text device prints."""

import time
from collections import deque
from collections.abc import Iterator, Sequence

from beamctl.core.errors import HardwareError
from beamctl.drivers.transports.decoration import is_complaint, looks_like_prompt
from beamctl.drivers.transports.lines import OVERLONG, Line
from beamctl.drivers.transports.recovery import BoardReset
from beamctl.drivers.transports.text.options import ConversationOptions
from beamctl.drivers.transports.text.replies import is_looser, matches

# After this silence a device has finished its reply. It is waited out only to learn a reply's shape.
_QUIET_S, _QUIET_BYTES = 0.05, 20
_LINES_KEPT = 64
_LINES_SHOWN = 3


class Listener:
    """Sends one command at a time, and waits for the line that fits.

    Lines that do not fit are passed over until the deadline, and then quoted; a complaint ends the wait at
    once. Nothing that the device began to print before a command can answer it.
    """

    def __init__(self, line: Line, options: ConversationOptions) -> None:
        self.watches_for_banner = False
        self.passed: deque[str] = deque(maxlen=_LINES_KEPT)
        self._line, self._options = line, options
        self._quiet_s = max(_QUIET_S, _QUIET_BYTES * options.byte_s)
        self._noise = [each for each in (options.hello_reply, options.banner, *options.ignore) if each]
        self._sent = ""
        self._lines_heard = 0
        self._is_mid_line = self._speaks_before_prompt = False
        done = options.done
        self.prompt_is_ack = looks_like_prompt(done) or (
            bool(done) and done == (options.prompt or "").strip()
        )

    def send(self, text: str, timeout_s: float, bare: bool = False) -> None:
        self.pass_unread()
        self._sent, self._lines_heard = text, 0
        self._line.write([text], timeout_s, bare)

    def forget(self) -> None:
        """Drop what has been taken from the port, which is starting afresh."""
        self._line.discard()
        self._is_mid_line = self._speaks_before_prompt = False

    def listen(self, timeout_s: float) -> None:
        """Drop what has arrived, and the rest of the line that may have been cut by that."""
        self._line.discard()
        self._line.deadline = time.monotonic() + timeout_s
        self._sent, self._is_mid_line = "", True
        self.passed.clear()

    def pass_unread(self) -> list[str]:
        """Drop what has arrived, and give its lines."""
        lines = [text for raw in self._line.unread() if (text := self._note(raw))]
        self._line.prompts.learn(tail := self._line.tail)
        # The rest of a number that is cut here must not pass for a number.
        self._is_mid_line |= any(each in "+-0123456789" for each in self._line.prompts.remove(tail))
        self._line.discard()
        self.passed.clear()
        return [self._line.prompts.remove(text) for text in lines]

    def expect(self, *patterns: str | None, heed_complaints: bool = True) -> str:
        """The next line that fits one of the patterns. The first is named if none does."""
        wanted = [pattern for pattern in patterns if pattern is not None]
        for line in self._lines():
            # A prompt that the device has just shown may explain a line before it.
            for text in [line] if line else list(self.passed):
                if (reply := self.fit(wanted, text)) is not None:
                    if not line:
                        self.passed.remove(text)
                    return reply
            if line and self._pass(line, wanted[0], heed_complaints):
                break
        raise self._failure(wanted[0])

    def await_ack(self, heed_complaints: bool = True) -> None:
        ack = self._options.done
        if not self.prompt_is_ack:
            self.expect(ack, heed_complaints=heed_complaints)
            return
        for line in self._lines(eager=True):
            # A prompt that comes before the usual echo is left over from an earlier command.
            is_due = self._lines_heard - bool(line) >= self._speaks_before_prompt
            if is_due and not line and matches(ack, self._line.tail):
                self._speaks_before_prompt = self._lines_heard > 0
                self._line.prompts.learn(self._line.tail)
                self._line.discard()
                return
            if is_due and line and matches(ack, line):
                return
            if line and self._pass(line, ack, heed_complaints):
                break
        raise self._failure(ack)

    def rest(self) -> list[str]:
        """The further lines of a reply: those before the device falls quiet, or the deadline."""
        if self._line.port.has_messages:
            return self.pass_unread()
        lines = []
        for line in self._lines():
            if line:
                lines.append(line)
            elif self._line.quiet_s >= self._quiet_s:
                break
        return [self._line.prompts.remove(line) for line in lines]

    def fit(self, patterns: Sequence[str], line: str) -> str | None:
        """The line, without its prompt if need be, if it is an expected reply."""
        for text in (self._line.prompts.remove(line), line):
            for pattern in patterns:
                if text and matches(pattern, text):
                    is_noise = any(is_looser(pattern, each) and matches(each, text) for each in self._noise)
                    return None if is_noise else text
        return None

    def _lines(self, eager: bool = False) -> Iterator[str]:
        """Each line but echoes, until the deadline. Between them "": if `eager`, or the device is quiet."""
        line = self._line
        while time.monotonic() < line.deadline:
            if (raw := line.poll()) is not None:
                if text := self._note(raw):
                    yield text
            elif (is_quiet := line.quiet_s >= self._quiet_s) or eager:
                if is_quiet:
                    line.prompts.learn(line.tail)
                yield ""

    def _note(self, raw: str) -> str:
        """The line, unless it is an echo or was begun too early. A banner raises."""
        was_mid_line, self._is_mid_line = self._is_mid_line, False
        self._lines_heard += bool(raw)
        if self._line.prompts.is_echo(raw, [self._sent]):
            return ""
        banner, whole = self._options.banner, raw.removesuffix(OVERLONG)
        if self.watches_for_banner and (
            matches(banner, whole) or matches(banner, self._line.prompts.remove(whole))
        ):
            raise BoardReset(f"The device at {self._options.address} has reset. Check its power supply.")
        return "" if was_mid_line else raw

    def _pass(self, line: str, awaited: str, heed_complaints: bool) -> bool:
        """Keep a line that does not fit, to quote it. True if it is a complaint."""
        text = self._line.prompts.remove(line)
        if not text or any(matches(each, line) or matches(each, text) for each in self._noise):
            return False
        # A reply with a level may well count errors too; an acknowledgement has no such lines.
        complains = heed_complaints and is_complaint(text, anywhere=awaited == self._options.done)
        if complains:
            self.passed.clear()
        self.passed.append(text)
        return complains

    def _failure(self, pattern: str) -> HardwareError:
        options, tail = self._options, self._line.prompts.remove(self._line.tail)
        if self.passed:
            cause = f"answered {self._sent[:40]!r} with" if self._sent else "printed"
            lines = list(dict.fromkeys(self.passed))
            shown = ", ".join(repr(line[:60]) for line in lines[:_LINES_SHOWN])
            return HardwareError(
                f"{options.address} {cause} {shown}{' and more' * (len(lines) > _LINES_SHOWN)}, which does "
                f"not fit {pattern!r}. Check the commands and replies in the configuration, and the baud "
                "rate and parity; put a harmless line in ignore."
            )
        remedy = f"It sent {tail[:40]!r} with no line end: check reply_end, prompt," if tail else None
        return HardwareError(
            f"{options.address} gave no whole reply within {options.timeout_s:g} s. "
            f"{remedy or 'Check its power and cable, line_end,'} and that it runs at {options.baud} baud."
        )
