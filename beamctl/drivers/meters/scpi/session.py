"""A conversation with one instrument that survives lost replies, hang-ups and restarts."""

import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

from beamctl.core.errors import HardwareError
from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.meters.scpi.exchange import Exchanges, Silence
from beamctl.drivers.meters.scpi.profile import Profile
from beamctl.drivers.transports.visa import LineFault, Unreachable

_log = logging.getLogger(__name__)

T = TypeVar("T")

WAITS_IN_A_TIMEOUT = 3
_MOST_ATTEMPTS = 10
_MOST_ERRORS = 32
_PAUSE_S, _LONGEST_PAUSE_S = 0.002, 0.25
# An overload register that has never been read gets this long, this often, before it counts as absent.
_REGISTER_WAIT_S, _REGISTER_TRIES = 1.0, 2
_POWER_ON = 0x80
_ERROR_BITS = 0x3C
# How sensors say that their watts were zero or less, which have no logarithm.
_BELOW_ZERO = re.compile(r"log(arithm)?\s*error|under\s*-?range", re.IGNORECASE)


class _Refusal(LineFault):
    """The instrument reported an error of its own."""


class Session:
    """Runs exchanges on an instrument that is known to be set up and in step.

    It gives up once the instrument has been silent for `WAITS_IN_A_TIMEOUT` of the line's timeouts, has
    reported the same error twice, or has failed too often in a row. A first fault always gets a retry.
    """

    def __init__(self, line: Exchanges, profile: Profile, setup: Sequence[str]) -> None:
        self.line, self.identity = line, ""
        self._profile, self._setup = profile, setup
        self._in_step = self._is_set_up = False
        self._polled_status = 0
        self._overload = dict(profile.overload_registers)
        self._has_answered: set[str] = set()
        self._misses: Counter[str] = Counter()

    def run(self, exchange: Callable[[], T]) -> T:
        """The result of `exchange`, from the first attempt in which it raises no LineFault."""
        self.line.heard_at = time.monotonic()
        faults: list[LineFault] = []
        while True:
            try:
                return self._attempt(exchange, is_first_retry=len(faults) == 1)
            except LineFault as fault:
                repeated = isinstance(fault, _Refusal) and str(fault) in map(str, faults)
                faults.append(fault)
                if len(faults) > 1 and self._retry_left_s <= 0:
                    raise self._silence(fault) from fault
                # An instrument that has hung up may take all of the patience to come back.
                counted = [each for each in faults if not (self.identity and isinstance(each, Unreachable))]
                if repeated or len(counted) == _MOST_ATTEMPTS:
                    raise HardwareError(str(fault)) from fault
                time.sleep(min(_LONGEST_PAUSE_S, _PAUSE_S * len(faults) ** 2))

    def change(self, setup: Sequence[str], messages: Sequence[str]) -> None:
        """Send `messages`, which bring the instrument to a new `setup`. If that fails, the old one stands."""
        old, self._setup = self._setup, setup
        try:
            self.run(lambda: self._send_checked(messages))
        except BaseException:
            self._setup, self._is_set_up = old, False
            raise

    def poll(self, before: Sequence[str] = ()) -> int:
        """The profile's polled register, read after some commands."""
        profile = self._profile
        bits = self.line.ask([*before, profile.poll], replies.parse_integer)
        if profile.poll.upper() == profile.status.upper():
            self._polled_status |= bits
        return bits

    def await_bit(self, bit: int, is_set: bool, before: Sequence[str] = ()) -> bool:
        """Poll until the bit is as wanted. False if the line's timeout passes first."""
        deadline = time.monotonic() + self.line.timeout_s
        while (self.poll(before) >> bit & 1) != is_set:
            if time.monotonic() > deadline:
                return False
            before = ()
            time.sleep(_PAUSE_S)
        return True

    def still_measuring(self) -> LineFault:
        self._is_set_up = False
        return _Refusal(
            f"{self.line.address} was still measuring after {self.line.timeout_s:g} s. Raise "
            "meter.timeout_s, or lower meter.averages; and check the profile's busy_bit or done_bit."
        )

    def check_overload(self) -> None:
        """An overloaded analyzer gives a compressed level, and says so only in a register of its own."""
        for query, bits in list(self._overload.items()):
            register = self._read_register(query)
            if any(register >> bit & 1 for bit in bits):
                raise HardwareError(
                    f"{self.line.address} ({self.identity}) reports an overload (`{query}` is {register}), "
                    "so its level is too low. Add attenuation or raise its reference level, in meter.setup."
                )

    def check_status(self, is_suspect: bool = False) -> bool:
        """Raise after a restart or an ignored trigger, which leave a result that is well formed and wrong.

        True if all that the instrument has to report is a power below its zero.
        """
        profile = self._profile
        # Reading the register clears it, so a lost reply may have held the only news of a restart.
        self._is_set_up = False
        status, self._polled_status = self._polled_status, 0
        if profile.status:
            status |= self.line.ask([profile.status], replies.parse_register)
        if status & _POWER_ON:
            raise self.line.fault("keeps restarting")
        errors = self._drain_errors() if status & _ERROR_BITS or is_suspect else []
        error = next((each for each in errors if not _BELOW_ZERO.search(each)), None)
        if error or (status & _ERROR_BITS and not errors):
            raise (_Refusal if error else LineFault)(
                f"{self.line.address} ({self.identity}) reported {error or f'event status {status}'} while "
                f"working. Check its display, for overload too, and that {self.line.dialect} suits it."
            )
        self._is_set_up = True
        return bool(errors)

    @property
    def _retry_left_s(self) -> float:
        return self.line.heard_at + WAITS_IN_A_TIMEOUT * self.line.timeout_s - time.monotonic()

    def _silence(self, fault: LineFault) -> HardwareError:
        if not isinstance(fault, Silence):
            return HardwareError(str(fault))
        return HardwareError(
            f"{self.line.address} gave no whole reply for {WAITS_IN_A_TIMEOUT * self.line.timeout_s:g} s. "
            "Check the address, and the instrument's power and cable. If it is only slow, raise "
            f"{self.line.table}.timeout_s; if it drops commands, set {self.line.table}.gap_s."
        )

    def _attempt(self, exchange: Callable[[], T], is_first_retry: bool) -> T:
        in_step, self._in_step = self._in_step, False
        if not in_step:
            timeout_s = self.line.timeout_s
            self.identity = self.line.greet(
                timeout_s if is_first_retry else min(timeout_s, self._retry_left_s)
            )
            if self._is_set_up:
                self.check_status()
        if not self._is_set_up:
            self._set_up()
        result = exchange()
        self._in_step = True
        return result

    def _set_up(self) -> None:
        self._polled_status = 0
        self._send_checked(self._setup, "*CLS")
        self._is_set_up = True

    def _send_checked(self, messages: Sequence[str], *first: str) -> None:
        """Ask the error queue after each message."""
        unsent = list(first)
        for message in messages:
            unsent.append(message)
            if "?" in message:
                self.line.ask(unsent, str)
                unsent = []
            if self._profile.errors:
                error = self.line.ask([*unsent, self._profile.errors], replies.parse_error)
                if error and not _BELOW_ZERO.search(error):
                    raise _Refusal(
                        f"{self.line.address} ({self.identity}) refused `{message}`: {error}. Check that "
                        f"{self.line.dialect} suits it, and that each setting is within its range."
                    )
                unsent = []
        if unsent:
            self.line.send(unsent)

    def _drain_errors(self) -> list[str]:
        errors: list[str] = []
        while self._profile.errors and len(errors) < _MOST_ERRORS:
            if not (error := self.line.ask([self._profile.errors], replies.parse_error)):
                break
            errors.append(error)
        return errors

    def _read_register(self, query: str) -> int:
        is_new = query not in self._has_answered
        try:
            wait_s = min(self.line.timeout_s, _REGISTER_WAIT_S) if is_new else None
            register = self.line.ask([query], replies.parse_register, wait_s)
        except LineFault as fault:
            if is_new and not isinstance(fault, Unreachable):
                # Setting up again clears the error that an unknown query leaves.
                self._is_set_up = False
                self._misses[query] += 1
                if self._misses[query] == _REGISTER_TRIES:
                    del self._overload[query]
                    level = logging.INFO if self._profile.overload is None else logging.WARNING
                    _log.log(level, "%s does not answer `%s`: watch its display.", self.line.address, query)
            raise
        self._has_answered.add(query)
        return register
