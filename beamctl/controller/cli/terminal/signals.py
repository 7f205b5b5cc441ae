"""Signals that end a command unwind it as Ctrl-C does, so the last good beam goes back and drivers close."""

import os
import signal
import stat
from contextlib import suppress

from beamctl.core.errors import Terminated

# SIGHUP comes when a terminal closes or an SSH connection drops, and SIGBREAK from a Windows console.
_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)
]
_STDOUT, _STDERR = 1, 2


def unwind_on_signals() -> None:
    for number in _ENDINGS:
        # `nohup` ignores SIGHUP so that a long run outlives its terminal.
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _unwind)


def _unwind(number: int, _frame: object) -> None:
    # A closing session sends several signals, and a second one would cut the unwinding short.
    for each in _ENDINGS:
        signal.signal(each, signal.SIG_IGN)
    if number == getattr(signal, "SIGHUP", None):
        _abandon_terminal()
    raise Terminated(128 + number)


def _abandon_terminal() -> None:
    """Writing to a terminal that has gone is an error, which would stop a driver that prints as it works."""
    for descriptor in (_STDOUT, _STDERR):
        with suppress(OSError):
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
