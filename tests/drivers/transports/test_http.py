"""The `http` board and meter on the standard library's web server."""

import base64
import gzip
import hashlib
import json
import logging
import shutil
import ssl
import subprocess
import threading
import time
import tracemalloc
import zlib
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import pytest

from beamctl.controller.bench.opening.registry import open_driver
from beamctl.controller.config.file import load_config
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.http_board import HttpBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.drivers.meters.http_meter import HttpMeter
from beamctl.drivers.meters.peer import PeerMeter
from tests.support import write_config

PAIR = ArraySpec(columns=2, rows=1, polarizations=1, rf_chains=1)
WORDS = Words(np.array([[1, 12]]), np.zeros((1, 2), int), PAIR.wired, fixed_digital(PAIR))
SECRET = 's3cret "&ü'
BASIC = "Basic " + base64.b64encode(f"admin:{SECRET}".encode()).decode()


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    monkeypatch.setenv("PASSWORD", SECRET)
    monkeypatch.setenv("TOKEN", "s3cret-token")


@contextmanager
def serving(answer, tls=None):
    """`answer(request)` gives a body, or a status, a body and headers; None hangs up. Requests are kept."""
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            self.line = f"{self.command} {self.path} {self.body}".strip()
            heard.append(self)
            if (reply := answer(self)) is not None:
                status, body, headers = reply if isinstance(reply, tuple) else (200, reply, {})
                self.send_response_only(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else body.encode())

        do_POST = do_PATCH = do_PUT = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_address[1]}", heard
        finally:
            server.shutdown()


@contextmanager
def talking(driver, answer, tls=None, **keys):
    keys = {"read": "/rssi", "timeout_s": 20} | keys
    with serving(answer, tls) as (address, heard), closing(driver(PAIR, address=address, **keys)) as it:
        yield it, heard


def test_routeros_transcript():
    keys = {
        "user": "admin",
        "password_env": "PASSWORD",
        "select": 'PATCH /rest/interface/w60g/wlan60-1 {"tx-sector":"{index}"}',
        "read": 'POST /rest/interface/w60g/monitor {"numbers":"wlan60-1","once":""}',
        "level_path": "0.rssi",
    }
    with talking(HttpBoard, lambda request: '[{"signal":"80","rssi":"-58"}]', **keys) as (board, heard):
        board.select(27)
        assert board.read_dbm() == -58
    assert [request.line for request in heard] == [keys["select"].replace("{index}", "27"), keys["read"]]
    for request in heard:
        assert (request.headers["Authorization"], request.headers["Content-Type"]) == (
            BASIC,
            "application/json",
        )


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ({"beam": 'POST /beam {"a":{"p":[{phases}]}}'}, ['POST /beam {"a":{"p":[1,12]}}']),
        (
            {"beam": ["/set?c={channel}&p={phase:02X}", "POST /go"]},
            ["GET /set?c=0&p=01", "GET /set?c=1&p=0C", "POST /go"],
        ),
        ({"beam": "/set?p={phases}", "separator": " ", "port_map": [1, 0]}, ["GET /set?p=12%201"]),
    ],
)
def test_beam_transcripts(keys, lines):
    with talking(HttpBoard, lambda request: "", off="POST /off", **keys) as (board, heard):
        board.apply(WORDS)
        board.off()
    assert [request.line for request in heard] == [*lines, "POST /off"]


@pytest.mark.parametrize(
    ("body", "keys", "level_dbm"),
    [
        ("-47.5\n", {}, -47.5),
        ("Radio 1\nRSSI: -47\n", {"level_reply": "RSSI: {level}"}, -47),
        ('{"a": {"b.c": [1, "-47 dBm"]}}', {"level_path": '$.a["b.c"][1]'}, -47),
        ('{"a": [{"rssi": -470}]}', {"level_path": "/a/0/rssi", "scale_db": 0.1}, -47),
        ('[{"name": "x", "rssi": -9}, {"name": "y", "rssi": -47}]', {"level_path": "name=y.rssi"}, -47),
        ('[{"rssi": "-60,-47"}]', {"level_path": "rssi", "level_reply": "*,{level}"}, -47),
        ('{"rssi": null}', {"level_path": "rssi"}, None),
        ('{"rssi": 127}', {"level_path": "rssi", "silent_reply": "127"}, None),
        (
            '[{"connected": "false", "rssi": "-47"}]',
            {"level_path": "rssi", "connected_path": "connected"},
            None,
        ),
        ("[]", {"level_path": "0.rssi", "connected_path": "0.connected"}, None),
    ],
)
def test_levels(body, keys, level_dbm):
    with talking(HttpMeter, lambda request: body, **keys) as (meter, _):
        assert meter.read_dbm() == pytest.approx(level_dbm)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ('{"rssi": 127}', "'127', which is no level"),
        ('{"rssi": "-60,-47"}', "'-60,-47', which is not one level"),
        ('{"rssi": true}', "not one level"),
        ('{"rssi": NaN}', "not one level"),
        ('[{"rssi": -60}, {"rssi": -47}]', "has no 'rssi'"),
        ("<html>Log in</html>", "Log in.*has no 'rssi'"),
        ('{"rssi": -47, "error": "stale"}', "reports a failure"),
        ((404, "no such item", {}), "HTTP 404: 'no such item'"),
        ((302, "", {"Location": "/login"}), "a redirect"),
        ((401, "", {}), "Check user and the password"),
    ],
)
def test_what_is_no_level_is_refused_and_shown(reply, message):
    with talking(HttpMeter, lambda request: reply, level_path="rssi") as (meter, heard):
        with pytest.raises(HardwareError, match=message):
            meter.read_dbm()
        assert len(heard) == 1


@pytest.mark.parametrize(
    ("body", "keys"), [('{"ok": false}', {}), ("Error: no kit", {}), ("?", {"ack": "done*"})]
)
def test_a_beam_that_is_refused_with_status_200_is_a_fault(body, keys):
    with (
        talking(HttpBoard, lambda request: body, select="/setbeam?index={index}", **keys) as (board, _),
        pytest.raises(HardwareError, match="answered GET /setbeam with"),
    ):
        board.select(1)


@pytest.mark.parametrize("mishap", [lambda: None, lambda: (503, "", {}), lambda: time.sleep(1.5) or "-1"])
def test_one_mishap_is_survived(mishap):
    replies = [lambda: "-47", mishap]
    with talking(HttpMeter, lambda request: replies.pop()(), timeout_s=1) as (meter, _):
        assert meter.read_dbm() == -47


def test_a_login_is_repeated_when_its_session_lapses():
    sessions = []

    def answer(request):
        if request.path == "/login":
            assert json.loads(request.body) == {"name": "admin", "pass": SECRET}
            sessions.append(f"id=session{len(sessions)}")
            return 200, "", {"Set-Cookie": sessions[-1]}
        return "-47" if request.headers["Cookie"] == "id=session1" else (403, "", {})

    keys = {
        "user": "admin",
        "password_env": "PASSWORD",
        "setup": '/login {"name":"{user}","pass":"{password}"}',
    }
    with talking(HttpMeter, answer, **keys) as (meter, heard):
        assert meter.read_dbm() == -47
    assert not any("Authorization" in request.headers for request in heard)


@pytest.mark.parametrize("status", [200, 400, 500])
@pytest.mark.parametrize(
    "keys",
    [
        {"user": "admin", "password_env": "PASSWORD"},
        {"token_env": "TOKEN"},
        {"password_env": "PASSWORD", "read": "POST /rssi key={password}"},
        {"password_env": "PASSWORD", "read": 'POST /rssi ["{password}"]'},
    ],
)
def test_a_server_that_repeats_a_credential_does_not_get_it_into_a_message(caplog, status, keys):
    caplog.set_level(logging.DEBUG)

    def answer(request):
        return status, f"{request.headers['Authorization']} {request.body}", {}

    with (
        talking(HttpMeter, answer, **keys) as (meter, _),
        pytest.raises(HardwareError, match="hidden") as raised,
    ):
        meter.read_dbm()
    assert not any(form in f"{raised.value}{caplog.text}" for form in ("s3cret", BASIC[6:]))


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"password": SECRET}, "password_"),
        ({"address": "http://admin:s3cret@127.0.0.1:1"}, "no credentials"),
        ({"user": "admin", "password_env": "s3cret"}, "is not set"),
        ({"user": "admin", "password_file": "s3cret"}, "names no text file"),
    ],
)
def test_a_credential_in_the_configuration_is_refused_and_not_shown(tmp_path, keys, remedy):
    with serving(lambda request: "-47") as (address, _):
        meter = {"driver": "http", "address": address, "read": "/rssi"} | keys
        config = write_config(tmp_path / "b.toml", array={"columns": 2, "rows": 2}, meter=meter)
        with pytest.raises(InputError, match=remedy) as raised:
            open_driver(load_config(config), "meter")
    assert "s3cret" not in str(raised.value)


def test_a_request_needs_the_credential_that_it_names():
    with (
        pytest.raises(InputError, match="Set token_file or token_env"),
        talking(HttpMeter, None, read="/a {token}"),
    ):
        pass


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_devices_own_certificate_must_be_trusted_by_name(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "radio.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=radio"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with (
        talking(HttpMeter, lambda request: "-47", tls, tls_certificate=certificate) as (meter, _),
        pytest.raises(HardwareError, match="tls_check_name"),
    ):
        meter.read_dbm()
    with talking(
        HttpMeter, lambda request: "-47", tls, tls_certificate=certificate, tls_check_name=False
    ) as (meter, _):
        assert meter.read_dbm() == -47


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_devices_certificate_is_trusted_without_its_authority_but_its_siblings_is_not(tmp_path):
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, more in (("ca", ""), ("radio", signed), ("sibling", signed)):
        command = f"{make} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(command.split(), check=True, capture_output=True, cwd=tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "radio.pem", tmp_path / "radio.key")

    def level_dbm(trusted):
        keys = {"tls_certificate": tmp_path / trusted, "tls_check_name": False}
        with talking(HttpMeter, lambda request: "-47", tls, **keys) as (meter, _):
            return meter.read_dbm()

    assert level_dbm("radio.pem") == level_dbm("ca.pem") == -47
    with pytest.raises(HardwareError, match="Put its certificate in tls_certificate"):
        level_dbm("sibling.pem")


LOGIN = {"user": "admin", "password_env": "PASSWORD", "setup": "POST /login name={user}&pass={password}"}


@pytest.mark.parametrize("auth", [None, "digest"])
def test_digest_follows_a_changing_nonce_and_can_keep_the_password_off_the_wire(auth):
    nonces = ["first"]

    def digest(*parts):
        return hashlib.sha256(":".join(parts).encode()).hexdigest()

    def answer(request):
        scheme, _, rest = request.headers.get("Authorization", "").partition(" ")
        if scheme == "Digest":
            given = parse_keqv_list(parse_http_list(rest))
            secret, target = digest("admin", "mast", SECRET), digest("GET", request.path)
            if given["response"] == digest(secret, nonces[-1], given["nc"], given["cnonce"], "auth", target):
                return "-47"
        challenge = f'Digest realm="mast", qop="auth", algorithm=SHA-256, nonce="{nonces[-1]}"'
        return 401, "", {"WWW-Authenticate": challenge}

    with talking(HttpMeter, answer, user="admin", password_env="PASSWORD", auth=auth) as (meter, heard):
        assert meter.read_dbm() == meter.read_dbm() == -47
        nonces.append("second")
        assert meter.read_dbm() == -47
    assert len(heard) == 5
    assert sum(request.headers["Authorization"] == BASIC for request in heard) == (auth is None)


def test_a_digest_challenge_that_cannot_be_met_is_one_message():
    reply = 401, "", {"WWW-Authenticate": 'Digest realm="a", nonce="b", algorithm=ROT13'}
    with (
        talking(HttpMeter, lambda request: reply, user="admin", password_env="PASSWORD") as (meter, _),
        pytest.raises(HardwareError, match="Digest challenge"),
    ):
        meter.read_dbm()


@pytest.mark.parametrize(
    "lapsed", [(302, "", {"Location": "/login"}), (403, "", {}), '<form><input type="password"></form>']
)
@pytest.mark.parametrize(
    ("header", "keys"), [("X-CSRF-ID", {}), ("X-Ticket", {"session_headers": ["x-ticket"]})]
)
def test_a_login_may_redirect_and_return_a_token_in_a_header(lapsed, header, keys):
    tokens = []

    def answer(request):
        if request.path == "/login":
            tokens.append(f"s3cret-{len(tokens)}")
            return 303, "", {header: tokens[-1], "Location": "/home"}
        return "-47" if request.headers[header] == tokens[-1] else lapsed

    with talking(HttpMeter, answer, **LOGIN, **keys) as (meter, heard):
        assert meter.read_dbm() == -47
        tokens.append("s3cret-forgotten")
        assert meter.read_dbm() == -47
    assert [request.path for request in heard] == ["/login", "/rssi", "/rssi", "/login", "/rssi"]


@pytest.mark.parametrize("keys", [LOGIN, {"setup": "POST /power 10"}])
def test_a_login_that_fails_or_a_setting_that_is_redirected_is_a_fault(keys):
    with (
        talking(HttpMeter, lambda request: (302, "-47", {"Location": "/login"}), **keys) as (meter, _),
        pytest.raises(HardwareError, match=r"a redirect.*the login in setup"),
    ):
        meter.read_dbm()


def test_a_session_token_reaches_no_message():
    with (
        talking(HttpMeter, lambda request: (200, "s3cret-99", {"X-Auth-Token": "s3cret-99"})) as (meter, _),
        pytest.raises(HardwareError, match=r"'\[hidden\]'"),
    ):
        meter.read_dbm()


def endless(start, piece, pause_s):
    """An answer that never ends, so that only the client's limits can end the test."""

    def answer(request):
        request.wfile.write(start)
        while True:
            request.wfile.write(piece)
            time.sleep(pause_s)

    return answer


CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n"


@pytest.mark.parametrize(
    ("start", "piece"),
    [
        (b"HTTP/1.1 200 OK\r\nServer: ", b"x"),
        (b"", b"HTTP/1.1 102 Processing\r\n\r\n"),
        (CHUNKED + b"\r\n1;", b"x"),
        (CHUNKED + b"Content-Encoding: gzip\r\n\r\n", b"1\r\n\0\r\n"),
    ],
    ids=["header", "interim answers", "chunk header", "compressed body"],
)
def test_an_answer_that_trickles_for_ever_ends_at_the_deadline(start, piece):
    with serving(endless(start, piece, 0.02)) as (address, _):
        for meter in (
            HttpMeter(PAIR, address=address, read="/rssi", timeout_s=0.2),
            PeerMeter(PAIR, address=address, timeout_s=0.2),
        ):
            with closing(meter), pytest.raises(HardwareError, match=r"answer.* 0\.2 s"):
                meter.read_dbm()


def test_a_login_counts_toward_the_deadline():
    with (
        talking(HttpMeter, lambda request: time.sleep(0.3) or "-47", **LOGIN, timeout_s=0.5) as (meter, _),
        pytest.raises(HardwareError, match="no whole answer"),
    ):
        meter.read_dbm()


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(b"-47", mtime=0)),
        ("deflate", zlib.compress(b"-47")),
        ("deflate", zlib.compress(b"-47", wbits=-15)),
    ],
)
def test_a_compressed_level_is_read(encoding, body):
    with talking(HttpMeter, lambda request: (200, body, {"Content-Encoding": encoding})) as (meter, _):
        assert meter.read_dbm() == -47


def test_what_is_too_large_or_cut_short_is_refused_without_being_unfolded():
    packed = gzip.compress(bytes(2**26), 1)
    answers = [
        (endless(b"HTTP/1.1 200 OK\r\n\r\n", bytes(2**16), 0), "larger than 4 MiB"),
        (lambda request: (200, packed, {"Content-Encoding": "gzip"}), "larger than 4 MiB"),
        (lambda request: (200, gzip.compress(packed), {"Content-Encoding": "gzip, gzip"}), "larger than"),
        (lambda request: (200, gzip.compress(b"-47", 0)[:-9], {"Content-Encoding": "gzip"}), "cut short"),
        (lambda request: (200, "-47", {"Content-Encoding": "br"}), "compressed with br"),
    ]
    tracemalloc.start()
    try:
        for answer, words in answers:
            with talking(HttpMeter, answer) as (meter, _), pytest.raises(HardwareError, match=words):
                meter.read_dbm()
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
