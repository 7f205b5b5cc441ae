"""Which of its clients' connections the node keeps, and for how long.

Every connection costs a file descriptor, and a service gets about a thousand. If they were given out first
come, first served, a port scanner or a leaking script could keep an operator from switching the array off.
So connections are counted in three separate pools, and a pool that is full drops a member to take a new one.
Nobody is ever refused at the door, because a newcomer has had no chance yet to show its token.
"""

import logging
import math
import socket
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

from beamctl.core.clock import Clock

FIRST_REQUEST_S = 10.0
"""The time for a TLS handshake and a request's headers, which allows for a few lost packets."""
QUIET_S = 30.0
"""The time allowed between answers, or between the parts of one. It is longer than any route works."""

_WARN_EVERY_S = 60.0

_log = logging.getLogger(__name__)


class Pool(IntEnum):
    """The most that a connection has been allowed to do. `ORDERS` includes the far end's calls."""

    ANONYMOUS = 0
    READERS = 1
    ORDERS = 2


# Together they leave a third of the usual 1,024 descriptors to the drivers and the state file.
POOL_SIZES = {Pool.ANONYMOUS: 200, Pool.READERS: 400, Pool.ORDERS: 50}
_MEMBERS = {Pool.ANONYMOUS: "have shown no token", Pool.READERS: "only read", Pool.ORDERS: "give orders"}


@dataclass(eq=False)
class Connection:
    """`active_s` is when it last made progress, and it is dropped `timeout_s` after that."""

    socket: socket.socket
    host: str
    active_s: float
    timeout_s: float = FIRST_REQUEST_S
    pool: Pool = Pool.ANONYMOUS


class Connections:
    """The open connections. Use it from the web server's thread alone."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._warned_s = clock, -math.inf
        self._open: set[Connection] = set()

    def add(self, accepted: socket.socket, host: str) -> Connection:
        self._make_room(Pool.ANONYMOUS)
        self._open.add(connection := Connection(accepted, host, self._clock.now()))
        return connection

    def promote(self, connection: Connection, pool: Pool) -> None:
        if pool > connection.pool:
            self._make_room(pool)
            connection.pool = pool

    def progressed(self, connection: Connection) -> None:
        """A request's headers are in, or a part of an answer is out. Trickled bytes do not count."""
        connection.active_s, connection.timeout_s = self._clock.now(), QUIET_S

    def drop_stalled(self) -> None:
        now_s = self._clock.now()
        for connection in self._still_open():
            if now_s - connection.active_s > connection.timeout_s:
                self.drop(connection)

    def drop_all(self) -> None:
        for connection in self._still_open():
            self.drop(connection)

    def drop(self, connection: Connection) -> None:
        """The server sees a client that has hung up, and closes the socket, even during a TLS handshake."""
        self._open.discard(connection)
        with suppress(OSError):
            connection.socket.shutdown(socket.SHUT_RDWR)

    def _still_open(self) -> list[Connection]:
        self._open = {connection for connection in self._open if connection.socket.fileno() >= 0}
        return list(self._open)

    def _make_room(self, pool: Pool) -> None:
        """The machine that holds the most loses its quietest, so one machine cannot crowd out the others."""
        members = [connection for connection in self._still_open() if connection.pool is pool]
        if len(members) < POOL_SIZES[pool]:
            return
        held = Counter(connection.host for connection in members)
        dropped = min(members, key=lambda connection: (-held[connection.host], connection.active_s))
        self.drop(dropped)
        if self._clock.now() - self._warned_s >= _WARN_EVERY_S:
            self._warned_s = self._clock.now()
            _log.warning(
                "%d connections %s, so the quietest are being closed. Check %s, which holds %d of them.",
                *(len(members), _MEMBERS[pool], dropped.host, held[dropped.host]),
            )
