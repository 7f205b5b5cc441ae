"""A conversation with one instrument that survives lost replies, hang-ups and restarts."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from beamctl.core.errors import HardwareError
from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.meters.scpi.profile import Profile
from beamctl.drivers.transports.visa import LineFault, VisaLine

T = TypeVar("T")

WAITS_IN_A_TIMEOUT = 3
_MOST_ATTEMPTS = 10
_PAUSE_S = 0.002
_POWER_ON = 0x80
_ERROR_BITS = 0x3C


class _Refusal(LineFault):
    """The instrument reported an error of its own."""


class Session:
    """Runs exchanges on an instrument that is known to be set up and in step.

    It gives up once the instrument has been silent for `WAITS_IN_A_TIMEOUT` of the line's timeouts, has
    reported the same error twice, or has failed too often in a row.
    """

    def __init__(self, line: VisaLine, profile: Profile, setup: Sequence[str]) -> None:
        self.line, self.identity = line, ""
        self._profile, self._setup = profile, setup
        self._in_step = self._is_set_up = False
        self._last_heard = 0.0

    def run(self, exchange: Callable[[], T]) -> T:
        """The result of `exchange`, from an attempt after which the instrument had nothing to report."""
        self._last_heard = time.monotonic()
        faults: list[str] = []
        while True:
            try:
                return self._attempt(exchange)
            except LineFault as fault:
                repeated = isinstance(fault, _Refusal) and str(fault) in faults
                faults.append(str(fault))
                if time.monotonic() >= self._patience_ends:
                    raise HardwareError(
                        f"{self.line.address} gave no whole reply for "
                        f"{WAITS_IN_A_TIMEOUT * self.line.timeout_s:g} s. Check the address, and the "
                        "instrument's power and cable. If it is only slow, raise meter.timeout_s."
                    ) from fault
                if repeated or len(faults) == _MOST_ATTEMPTS:
                    raise HardwareError(str(fault)) from fault
                time.sleep(_PAUSE_S * len(faults) ** 2)

    def ask(self, messages: Sequence[str], parse: Callable[[str], T]) -> T:
        """Send messages of which only the last is a query, and parse its reply."""
        with self._asking(messages):
            return parse(self._read_line())

    def ask_for_block(self, messages: Sequence[str], terminated: bool) -> np.ndarray:
        with self._asking(messages):
            numbers = replies.read_block(self.line.read_exactly, self._profile.binary_type)
            self._last_heard = time.monotonic()
            try:
                rest = self._read_line() if terminated else ""
            except LineFault as error:
                raise LineFault(
                    f"{self.line.address} sent no line end after a binary block. "
                    "Set meter.block_terminated = false."
                ) from error
            if rest:
                raise ValueError("a binary block that is longer than it says")
            return numbers

    def wait_until_clear(self, messages: Sequence[str], bit: int) -> None:
        """Send messages, and repeat the last, a query, until this bit of its reply is clear."""
        deadline = time.monotonic() + self.line.timeout_s
        while self.ask(messages, replies.parse_integer) >> bit & 1:
            if time.monotonic() > deadline:
                self._is_set_up = False
                raise _Refusal(
                    f"{self.line.address} was still measuring after {self.line.timeout_s:g} s. "
                    "Raise meter.timeout_s, or lower meter.averages."
                )
            messages = messages[-1:]
            time.sleep(_PAUSE_S)

    @property
    def _patience_ends(self) -> float:
        return self._last_heard + WAITS_IN_A_TIMEOUT * self.line.timeout_s

    def _attempt(self, exchange: Callable[[], T]) -> T:
        in_step, self._in_step = self._in_step, False
        if not in_step:
            self._greet()
            if self._is_set_up:
                self._check_status()
        if not self._is_set_up:
            self._set_up()
        result = exchange()
        self._check_status()
        self._in_step = True
        return result

    def _greet(self) -> None:
        """Ask for the identity, which no result resembles, and skip the late replies before it."""
        with self._asking(["*IDN?"]):
            while not re.search("[A-Za-z]{2}", reply := self.line.read_line()):
                pass
        self._last_heard = time.monotonic()
        self.identity = "".join(filter(str.isprintable, reply[:200]))

    def _set_up(self) -> None:
        unsent = ["*CLS"]
        for message in self._setup:
            unsent.append(message)
            if "?" in message:
                self.ask(unsent, str)
                unsent = []
            if self._profile.errors:
                if error := self.ask([*unsent, self._profile.errors], replies.parse_error):
                    raise _Refusal(
                        f"{self.line.address} ({self.identity}) refused `{message}`: {error}. Check that "
                        "meter.profile suits it, and that the frequency and bandwidth are within its range."
                    )
                unsent = []
        if unsent:
            self._send(unsent)
        self._is_set_up = True

    def _check_status(self) -> None:
        """A restart or an ignored trigger leaves a result that is well formed and wrong."""
        if not self._profile.status:
            return
        # Reading the register clears it, so a lost reply may have held the only news of a restart.
        self._is_set_up = False
        status = self.ask([self._profile.status], replies.parse_integer)
        if status & _POWER_ON:
            raise self.line.fault("keeps restarting")
        if status & _ERROR_BITS:
            error = self._profile.errors and self.ask([self._profile.errors], replies.parse_error)
            raise (_Refusal if error else LineFault)(
                f"{self.line.address} ({self.identity}) reported {error or f'event status {status}'} while "
                "measuring. Check its display, and that meter.profile suits it."
            )
        self._is_set_up = True

    def _send(self, messages: Sequence[str]) -> None:
        self.line.write_lines(messages, min(time.monotonic() + self.line.timeout_s, self._patience_ends))

    def _read_line(self) -> str:
        reply = self.line.read_line()
        self._last_heard = time.monotonic()
        return reply

    @contextmanager
    def _asking(self, messages: Sequence[str]) -> Iterator[None]:
        self._send(messages)
        try:
            yield
        except ValueError as error:
            self.line.resynchronize()
            raise LineFault(
                f"{self.line.address} answered `{messages[-1]}` with {error}. "
                "Check the cable, and that meter.profile suits the instrument."
            ) from None
