"""A lab's small web server around a board, and a radio that answers as RouterOS's REST interface does."""

import json
import re
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.text import TextBoardEmulator

MONITOR = "/rest/interface/w60g/monitor"
_LONGEST_REQUEST_BYTES = 2**22
_COMMANDS = {"phases": "PHASE", "attenuations": "ATTENUATION", "enables": "ENABLE"}


class WebEmulator:
    """Serves `POST MONITOR`; and with a board, `POST /beam`, `GET /setbeam?index=N` and `POST /off`."""

    def __init__(self, simulator: SimBoard, board: TextBoardEmulator | None = None) -> None:
        self._simulator, self._board = simulator, board
        self._pending = b""

    def receive(self, data: bytes) -> list[bytes]:
        self._pending = (self._pending + data)[:_LONGEST_REQUEST_BYTES]
        head, ended, rest = self._pending.partition(b"\r\n\r\n")
        stated = re.search(rb"(?im)^content-length: *([0-9]{1,9})", head)
        length = int(stated[1]) if stated else 0
        if not ended or len(rest) < length:
            return []
        self._pending = rest[length:]
        status, document = HTTPStatus.BAD_REQUEST, {"error": 400, "message": "Bad Request"}
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            method, target, _ = head.decode("latin-1").split(" ", 2)
            status, document = (
                HTTPStatus.OK,
                self._answer(f"{method} {target}", json.loads(rest[:length] or "{}")),
            )
        body = json.dumps(document)
        headers = f"Content-Type: application/json\r\nContent-Length: {len(body)}"
        return [f"HTTP/1.1 {status} {status.phrase}\r\n{headers}\r\n\r\n{body}".encode()]

    def disconnect(self) -> None:
        self._pending = b""

    def reset(self) -> None:
        if self._board:
            self._board.reset()

    def _answer(self, request: str, body: Any) -> Any:
        if request == f"POST {MONITOR}" and "once" in body:
            level_dbm = self._simulator.read_dbm()
            # RouterOS writes its numbers as text.
            link = (
                {"connected": "false"}
                if level_dbm is None
                else {"connected": "true", "rssi": f"{level_dbm:.2f}"}
            )
            return [{"name": body["numbers"], **link}]
        if request == "POST /beam":
            lines = [f"{_COMMANDS[key]} {','.join(map(str, codes))}" for key, codes in body.items()] + [
                "LATCH"
            ]
        elif request.startswith("GET /setbeam?index="):
            lines = [f"BEAM {request.partition('=')[2]}"]
        else:
            lines = {"POST /off": ["OFF"]}[request]
        if self._board is None or any(self._board.answer(line) != "OK" for line in lines):
            raise ValueError
        return {"ok": True}
