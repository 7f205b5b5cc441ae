"""The `peer` meter against a scripted server on loopback."""

import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.contract.turns import PeerBusyError, PeerUnreachableError
from beamctl.drivers.meters.peer import PeerMeter
from tests.support import HYBRID


class Scripted(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.heard.append((self.command, self.path, body.decode().replace(" ", "")))
        status, text = self.server.replies.pop(0)
        if status:
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text.encode())

    do_PUT = do_POST = do_DELETE = answer

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.heard, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_bench_command_waits_for_its_turn_and_gives_it_back(server):
    server.replies = [
        (409, ""),
        (204, ""),
        (200, '{"level_dbm": -51.5}'),
        (200, '{"level_dbm": null}'),
        (204, ""),
    ]
    with closing(PeerMeter(HYBRID, address=server.url, timeout_s=30)) as meter:
        assert [meter.read_dbm(), meter.read_dbm()] == [-51.5, None]
    assert server.heard == [
        *[("PUT", "/v1/peer/turn", '{"beam":"wide"}')] * 2,
        *[("POST", "/v1/peer/reading", '{"in_turn":true}')] * 2,
        ("DELETE", "/v1/peer/turn", ""),
    ]


@pytest.mark.parametrize(
    ("reply", "error", "message"),
    [
        ((409, ""), PeerBusyError, "using the link"),
        ((503, '{"detail": "The board is unplugged."}'), PeerUnreachableError, "The board is unplugged.$"),
        ((404, "<html>"), PeerUnreachableError, "HTTP 404"),
        ((200, "<html>"), PeerUnreachableError, "not a reading"),
        ((None, ""), PeerUnreachableError, "Check meter.address"),
    ],
)
def test_a_failed_reading_is_never_a_number(server, reply, error, message):
    server.replies = [reply]
    with closing(PeerMeter(HYBRID, address=server.url, timeout_s=30)) as meter:
        meter.waits_for_turn = False
        with pytest.raises(error, match=message):
            meter.read_dbm()


def test_bad_options_are_refused_before_anything_is_sent(server, tmp_path):
    with pytest.raises(ValueError, match="no token in it"):
        PeerMeter(HYBRID, address=server.url.replace("//", "//me:secret@"))
    with pytest.raises(InputError, match="Cannot trust"):
        PeerMeter(HYBRID, address=server.url.replace("http", "https"), tls_certificate=tmp_path / "none.pem")
    assert not server.heard
