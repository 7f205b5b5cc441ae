"""An SDR behind GNU Radio's ZeroMQ PUB sink."""

import numpy as np

from beamctl.core.extras import require
from beamctl.sim_hw.board import SimBoard

_BLOCK_SAMPLES = 4096
_TONE = np.exp(2j * np.pi * np.arange(_BLOCK_SAMPLES) / 8)
_IDLE_MS, _BLOCK_MS = 50, 2


class Publisher:
    """The sink's end of the wire. It asks for samples only while somebody listens."""

    def __init__(self) -> None:
        zmq = require("zmq", "zmq")
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.bind("tcp://127.0.0.1:*")
        self.address = self.visa_address = self._socket.last_endpoint.decode()
        self._is_heard = False

    def read(self) -> bytes | None:
        while self._socket.poll(_BLOCK_MS if self._is_heard else _IDLE_MS):
            self._is_heard = self._socket.recv().startswith(b"\1")
        return b"more" * self._is_heard

    def write(self, data: bytes) -> None:
        self._socket.send(data)

    def hang_up(self) -> None:
        """ZeroMQ reconnects by itself, so this loses only the one message."""

    def close(self) -> None:
        self._context.destroy(linger=0)


class FlowgraphEmulator:
    """Blocks of a tone at the link's level, with 0 dBm at full scale."""

    def __init__(self, board: SimBoard) -> None:
        self._board = board

    def receive(self, data: bytes) -> list[bytes]:
        if not data:
            return []
        level_dbm = self._board.read_dbm()
        amplitude = 0.0 if level_dbm is None else 10 ** (level_dbm / 20)
        return [(amplitude * _TONE).astype("<c8").tobytes()]

    def disconnect(self) -> None:
        """A publisher keeps nothing of its subscribers."""

    def reset(self) -> None:
        """The flowgraph keeps nothing."""
