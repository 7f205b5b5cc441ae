"""The web server: uvicorn's HTTP, on connections that the node accepts, times and closes itself.

Uvicorn alone would not see a connection until its TLS handshake is over, and sets no limit on the wait for a
first request, for a body, or for a client to read its answer.
"""

import asyncio
import socket
import ssl
from contextlib import suppress
from functools import partial

import uvicorn
from starlette.responses import JSONResponse
from starlette.types import Message, Receive, Scope, Send

from beamctl.controller.daemon.web.connections import QUIET_S, Connection, Connections
from beamctl.controller.daemon.web.guards import Guards
from beamctl.core.clock import SystemClock

# A burst of connections waits here. One that finds the queue full is retried only a second later.
_BACKLOG = 2048
_ACCEPT_AGAIN_S = 0.1
# At shutdown, requests get this long to end by themselves, and then as long again to say that they could not.
_GRACE_S = 0.5
_STOPPED = "The node stopped before it could answer. When it runs again, check `beamctl status`."
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]


class WebServer(uvicorn.Server):
    """It keeps no access log: the far end calls hundreds of times a second, and URLs can hold secrets."""

    def __init__(self, app: Guards, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._app, self._listener, self._tls = app, listener, tls
        self._connections = Connections(SystemClock())
        self._opening: set[asyncio.Task[None]] = set()
        config = uvicorn.Config(
            self._answer,
            interface="asgi3",
            # `Connections` needs asyncio to use the very socket that it is given, which uvloop need not do.
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            headers=_HEADERS,
            timeout_keep_alive=int(QUIET_S),
            timeout_graceful_shutdown=int(6 * _GRACE_S),
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        self._listener.setblocking(False)
        self._listener.listen(_BACKLOG)
        await super().startup(sockets=[])
        self._accepting = asyncio.create_task(self._accept())

    async def on_tick(self, counter: int) -> bool:
        if self._accepting.done():
            self._accepting.result()  # A server that accepts nothing must not look alive.
        self._connections.drop_stalled()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for task in (self._accepting, *self._opening):
            task.cancel()
        await asyncio.wait((self._accepting, *self._opening))
        self._listener.close()
        loop = asyncio.get_running_loop()
        loop.call_later(_GRACE_S, self._abandon_requests)
        loop.call_later(2 * _GRACE_S, self._connections.drop_all)
        await super().shutdown()

    def _abandon_requests(self) -> None:
        for task in self.server_state.tasks:
            task.cancel()

    async def _accept(self) -> None:
        while True:
            try:
                accepted, address = await asyncio.get_running_loop().sock_accept(self._listener)
            except OSError:
                # The client has gone already, or the process is short of descriptors for the moment.
                await asyncio.sleep(_ACCEPT_AGAIN_S)
                continue
            task = asyncio.create_task(self._open(self._connections.add(accepted, address[0])))
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)
            # In a burst, this lets each request be read before newer connections can displace it.
            await asyncio.sleep(0)

    async def _open(self, connection: Connection) -> None:
        protocol = partial(
            self.config.http_protocol_class,
            config=self.config,  # type: ignore[call-arg]
            server_state=self.server_state,
            app_state={"connection": connection},
        )
        # A handshake that fails is the client's to report, and asyncio closes its socket.
        with suppress(OSError):
            await asyncio.get_running_loop().connect_accepted_socket(
                protocol, connection.socket, ssl=self._tls
            )

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        connection, begun = scope["state"]["connection"], False

        async def send_and_note(message: Message) -> None:
            nonlocal begun
            await send(message)
            begun = True
            self._connections.progressed(connection)

        self._connections.progressed(connection)
        answer, pool = self._app.admit(scope)
        self._connections.promote(connection, pool)
        try:
            await answer(scope, receive, send_and_note)
        except asyncio.CancelledError:
            # Only shutdown cancels a request. Uvicorn would log that as a failure, with a traceback.
            if not begun:
                await JSONResponse({"detail": _STOPPED}, 503)(scope, receive, send)
            while (await receive())["type"] != "http.disconnect":
                pass
