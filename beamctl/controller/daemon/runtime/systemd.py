"""Readiness and the watchdog, as sd_notify(3) defines them. Outside systemd these do nothing."""

import math
import os
import socket
import time
from contextlib import suppress

_FEEDS_PER_TIMEOUT = 20


def notify(message: str, wait_s: float = 0.0) -> None:
    """The message is dropped if systemd has no room for it within `wait_s`."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.settimeout(wait_s)
        channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


class Watchdog:
    """The control loop's pulse. If that loop stops, systemd restarts the daemon."""

    def __init__(self) -> None:
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        self._period_s = int(timeout_us) / 1e6 / _FEEDS_PER_TIMEOUT if timeout_us.isdigit() else math.inf
        self._fed, self._notified = time.monotonic(), -math.inf

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._fed

    def feed(self) -> None:
        self._fed = time.monotonic()
        if self._fed - self._notified > self._period_s:
            self._notified = self._fed
            notify("WATCHDOG=1")
