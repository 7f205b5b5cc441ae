"""A TCP proxy on loopback that gives a connection a round trip of its own."""

import queue
import socket
import threading
import time
from contextlib import suppress


class DelayingProxy:
    """Bytes take half of `round_trip_s` each way. It may be changed at any time."""

    def __init__(self, port, round_trip_s):
        self.round_trip_s, self._port = round_trip_s, port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._server.getsockname()[1]}"
        _start(self._accept)

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                _start(self._relay, self._server.accept()[0])

    def _relay(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as far:
            for thread in [_start(self._carry, *ends) for ends in ((near, far), (far, near))]:
                thread.join()

    def _carry(self, source, sink):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        underway = queue.SimpleQueue()
        sender = _start(_deliver, underway, sink)
        with suppress(OSError):
            while data := source.recv(65536):
                underway.put((time.monotonic() + self.round_trip_s / 2, data))
        underway.put(None)
        sender.join()


def _deliver(underway, sink):
    with suppress(OSError):
        for due_s, data in iter(underway.get, None):
            time.sleep(max(due_s - time.monotonic(), 0))
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)


def _start(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
