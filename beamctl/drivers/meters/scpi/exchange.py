"""One query to an instrument, and its reply among whatever else the instrument sends."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.transports.decoration import is_complaint, plain
from beamctl.drivers.transports.lines import OVERLONG, Line, LineOptions
from beamctl.drivers.transports.visa import LineFault, VisaPort

T = TypeVar("T")

MAX_REPLY_BYTES = 2**16
_LONGEST_PREAMBLE_BYTES = 1024
_MOST_GREETING_LINES = 200
# After a line of words, the wait for the reply proper. A longer one slows the retry of a damaged reply.
_GRACE_S = 0.25
# The pause that is tried, without gap_s, on an instrument that has never answered commands sent together.
_FALLBACK_GAP_S = 0.05
_PROMPT_BEFORE_IDENTITY = re.compile(r"[^,>$#]{0,40}(?:>+|[$#](?= ))")


class Exchanges:
    """A failure raises LineFault, having given up on the replies that are owed. `heard_at` is monotonic.

    Messages name `table`, the instrument's in the configuration, and `dialect`, which picks its commands.
    """

    def __init__(
        self,
        port: VisaPort,
        options: LineOptions,
        timeout_s: float,
        table: str = "meter",
        dialect: str = "meter.profile",
    ) -> None:
        self.table, self.dialect = table, dialect
        self.address, self.timeout_s, self.heard_at = port.address, timeout_s, 0.0
        self._port, self._line = port, Line(port, options, MAX_REPLY_BYTES)
        self._may_need_gap = options.gap_s is None
        self._unanswered: list[str] = []
        self._greeting: set[str] = set()

    def greet(self, timeout_s: float) -> str:
        """The identity. It is asked for twice: no greeting, prompt or late reply comes twice."""
        seen: list[str] = []
        with self._asking(["*IDN?"], timeout_s):
            while True:
                line = self._read_line()
                if prompt := _PROMPT_BEFORE_IDENTITY.match(line):
                    self._line.prompts.learn(prompt[0])
                seen = [self._line.prompts.remove(each) for each in (*seen[-_MOST_GREETING_LINES:], line)]
                if not re.search("[A-Za-z]{2}", seen[-1]) or seen[-1] == "OK":
                    seen.pop()
                elif seen[-1] in seen[:-1]:
                    break
                elif self._unanswered.count("*IDN?") == 1:
                    self.send(["*IDN?"], self._line.deadline - time.monotonic())
        self._greeting = set(seen[seen.index(seen[-1]) :])
        return "".join(filter(str.isprintable, replies.without_header(seen[-1], "*IDN?")[:200]))

    def count_strays(self) -> int:
        """How many numbers the instrument has sent beyond those asked for."""
        strays = 0
        with self._asking(["*IDN?"]):
            while (line := self._read_line()) not in self._greeting:
                strays += _opens_with_number(line)
        return strays

    def send(self, messages: Sequence[str], timeout_s: float | None = None) -> None:
        self._unanswered += messages
        try:
            self._line.write(messages, self.timeout_s if timeout_s is None else timeout_s)
        except LineFault:
            self.resynchronize()
            raise

    def ask(self, messages: Sequence[str], parse: Callable[[str], T], timeout_s: float | None = None) -> T:
        """Send messages of which only the last is a query, and parse the first line that can be its reply."""
        passed: ValueError | None = None
        with self._asking(messages, timeout_s):
            while True:
                try:
                    line = self._read_line()
                except TimeoutError as silence:
                    raise passed or silence from None
                reply = replies.without_header(line, messages[-1])
                is_spare = line in self._greeting and "*IDN?" not in messages[-1].upper()
                if is_spare or (reply in ("", "OK") and parse is not str):
                    continue
                try:
                    return parse(reply)
                except ValueError as error:
                    if _opens_with_number(reply) or is_complaint(reply, anywhere=True):
                        raise
                    passed, self.heard_at = error, time.monotonic()
                    self._line.deadline = min(self._line.deadline, time.monotonic() + _GRACE_S)

    def ask_for_block(self, messages: Sequence[str], number_type: str, terminated: bool) -> np.ndarray:
        with self._asking(messages):
            start = [self._pass_preamble(messages[-1])]
            numbers = replies.read_block(
                lambda count: start.pop() if start else self._take(count), number_type
            )
            self.heard_at = time.monotonic()
            while terminated and (rest := self._line.poll()) != "":
                if rest:
                    raise ValueError("a binary block that is longer than it says")
                if time.monotonic() >= self._line.deadline:
                    raise self.fault(
                        "sent no line end after a binary block", "Set meter.block_terminated = false"
                    )
            return numbers

    def fault(self, problem: str, remedy: str = "Check the address, and its power and cable") -> LineFault:
        """Resynchronize, and word an error in which the instrument is the subject of `problem`."""
        self.resynchronize()
        return LineFault(f"{self.address} {problem}. {remedy}.")

    def resynchronize(self) -> None:
        self._port.resynchronize()
        self._line.discard()
        self._unanswered = []

    def close(self) -> None:
        self._line.close()

    def _read_line(self) -> str:
        """The next line that is not blank or an echo, without its prompts."""
        prompts = self._line.prompts
        while time.monotonic() < self._line.deadline:
            line = self._line.poll()
            if line and line.endswith(OVERLONG):
                raise ValueError(f"more than {MAX_REPLY_BYTES} bytes in one line")
            if line and not prompts.is_echo(line, self._unanswered) and (line := prompts.remove(line)):
                return line
        raise TimeoutError

    def _take(self, count: int) -> bytes:
        if (data := self._line.take(count)) is None:
            raise TimeoutError
        return data

    def _pass_preamble(self, query: str) -> bytes:
        """The first two bytes of a block, after any blank lines, echoes, prompts and header."""
        prompts, before = self._line.prompts, b""
        while (byte := self._take(1)) != b"#":
            before += byte
            if byte in b"\r\n" or len(before) > _LONGEST_PREAMBLE_BYTES:
                line, before = plain(before), b""
                if not prompts.is_echo(line, self._unanswered) and prompts.remove(line) not in ("", "OK"):
                    raise ValueError(f"{line[:60]!r}, which is not a binary block")
        if replies.without_header(prompts.remove(plain(before)), query):
            raise ValueError(f"{plain(before)[:60]!r} before its binary block")
        return b"#" + self._take(1)

    @contextmanager
    def _asking(self, messages: Sequence[str], timeout_s: float | None = None) -> Iterator[None]:
        self.send(messages, timeout_s)
        together = len(self._unanswered) > 1
        try:
            yield
        except TimeoutError:
            tail = self._line.prompts.remove(self._line.tail)
            if together and self._may_need_gap:
                self._line.gap_s = _FALLBACK_GAP_S
            if tail:
                raise self.fault(
                    f"answered `{messages[-1]}` with {tail[:60]!r} and no line end",
                    f"Check the cable, and {self.table}.reply_end and {self.table}.prompt",
                ) from None
            raise Silence(*self.fault(f"gave no whole reply to `{messages[-1]}`").args) from None
        except ValueError as error:
            self.heard_at = time.monotonic()
            raise self.fault(
                f"answered `{messages[-1]}` with {error}",
                f"Check the cable, and that {self.dialect} suits the instrument",
            ) from None
        except BaseException:
            self.resynchronize()
            raise
        self._may_need_gap &= not together
        self._unanswered, self.heard_at = [], time.monotonic()


class Silence(LineFault):
    """Nothing came by the deadline."""


def _opens_with_number(reply: str) -> bool:
    return re.match(r"\W{0,3}[0-9]", reply) is not None
