"""Keeping a board's beam true through resets and upsets, so that no reading goes to the wrong beam."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from beamctl.core.errors import HardwareError

_log = logging.getLogger(__name__)

Result = TypeVar("Result")
Action = Callable[[], None]


class RetryableError(HardwareError):
    """An exchange failed, and starting the work again is safe."""


class BoardReset(RetryableError):
    """The board has restarted, and has lost its beam and its table."""


class Recovery:
    """Runs a board's work, starting again after an `RetryableError`, with the beam put back first.

    After any failure nothing on the board is trusted, and `forget` tells the driver so.
    """

    def __init__(self, settle_s: float, attempts: int, forget: Action = lambda: None) -> None:
        self._settle_s, self._attempts, self._forget = settle_s, attempts, forget
        self._put: Action | None = None
        self._on_air = False
        self._is_meter = False

    def play(self, put: Action) -> None:
        """Change the beam with `put`, which must work from any state, and let it settle."""
        watched = self._watched_from_outside
        self._put, self._on_air = put, False
        self._run(lambda: None, watched)

    def stop(self, silence: Action) -> None:
        """As `play`, but whatever has happened to the last beam."""
        self._on_air = False
        self.play(silence)

    def measure(self, read: Callable[[], Result]) -> Result:
        """Take the board's own reading. `read` must raise if the board has reset."""
        self._is_meter = True
        return self.run(read)

    def play_and_measure(self, put: Action, both: Callable[[], Result]) -> Result:
        """As `measure`, where `both` first does what `put` does."""
        self._put, self._on_air = put, True
        return self.measure(both)

    def run(self, work: Callable[[], Result]) -> Result:
        """Do work that leaves the beam as it is."""
        return self._run(work, self._watched_from_outside)

    def has_reset(self, check: Action) -> bool:
        """Whether the beam may be lost. `check` raises an `RetryableError` if so."""
        try:
            check()
        except HardwareError as error:
            self._distrust()
            if not isinstance(error, RetryableError):
                raise
        return self._put is not None and not self._on_air

    @property
    def _watched_from_outside(self) -> bool:
        """Whether a separate meter may have been read, in the belief that the beam was on the air."""
        return self._on_air and not self._is_meter

    def _distrust(self) -> None:
        self._on_air = False
        self._forget()

    def _run(self, work: Callable[[], Result], watched: bool) -> Result:
        attempts_left = self._attempts
        while True:
            try:
                if self._put is not None and not self._on_air:
                    self._put()
                    self._on_air = True
                    if self._settle_s:
                        time.sleep(self._settle_s)
                return work()
            except BaseException as error:
                self._distrust()
                attempts_left -= 1
                if watched and isinstance(error, BoardReset):
                    raise HardwareError(
                        f"{error} The last reading may not be of its beam, so run the command again."
                    ) from None
                if not (attempts_left and isinstance(error, RetryableError)):
                    raise
                _log.info("%s Starting again.", error)
