"""Stand-ins for a fleet's nodes, each on a loopback port that is held for as long as the fleet lasts."""

import json
import socket
import threading
from contextlib import ExitStack, suppress


class Fleet(ExitStack):
    """Each method adds a node, and returns its address."""

    def __enter__(self):
        self._over = threading.Event()
        self.callback(self._over.set)
        return self

    def refusing(self):
        """Its daemon is stopped."""
        return self._address(self._bound())

    def silent(self):
        """It takes the connection, and never answers."""
        (listener := self._bound()).listen()
        return self._address(listener)

    def answering(self, status, when=lambda: None):
        """It gives this status once `when` has returned."""

        def answer(client):
            when()
            body = json.dumps(status).encode()
            client.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

        return self._serve(answer)

    def trickling(self):
        """Its answer never ends, and never pauses for long enough to time a read out."""

        def answer(client):
            client.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 1000000\r\n\r\n")
            while not self._over.wait(0.05):
                client.sendall(b" ")

        return self._serve(answer)

    def _bound(self):
        (held := self.enter_context(socket.socket())).bind(("127.0.0.1", 0))
        return held

    def _address(self, held):
        return f"127.0.0.1:{held.getsockname()[1]}"

    def _serve(self, answer):
        def serve():
            with suppress(OSError):
                while True:
                    with listener.accept()[0] as client:
                        client.recv(65_536)
                        answer(client)

        def stop_accepting():
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)

        (listener := self._bound()).listen()
        self.callback(stop_accepting)
        threading.Thread(target=serve, daemon=True).start()
        return self._address(listener)
