"""Idle and stalled clients: the rules on a clock that the test moves, and then a real daemon."""

import socket
import ssl
from contextlib import ExitStack, suppress

import httpx
import pytest

from beamctl.controller.daemon.web.connections import FIRST_REQUEST_S, POOL_SIZES, QUIET_S, Connections, Pool
from beamctl.sim_hw.clocks import ManualClock
from tests.controller.daemon.running import (
    READ_TOKEN,
    TIMEOUT_S,
    TOKEN,
    Daemon,
    json_lines,
    make_certificate,
    needs_openssl,
    scripted_config,
    wait_for,
)

SCHEMES = ["http", pytest.param("https", marks=[needs_openssl, pytest.mark.slow])]


class Socket:
    def __init__(self):
        self.dropped, self.descriptor = False, 7

    def fileno(self):
        return self.descriptor

    def shutdown(self, _how):
        self.dropped = True


class Door:
    def __init__(self):
        self.clock = ManualClock()
        self.connections = Connections(self.clock)

    def enter(self, pool=Pool.ANONYMOUS, host="office"):
        self.clock.sleep(0.001)
        connection = self.connections.add(Socket(), host)
        self.connections.promote(connection, pool)
        return connection

    def wait(self, seconds):
        self.clock.sleep(seconds)
        self.connections.drop_stalled()


def test_a_connection_lasts_only_while_it_makes_progress():
    door = Door()
    silent, stalled, streaming = door.enter(), door.enter(), door.enter()
    door.wait(FIRST_REQUEST_S - 1)
    assert not silent.socket.dropped
    door.connections.progressed(stalled)
    for second in range(1, 3 * int(QUIET_S)):
        door.connections.progressed(streaming)
        door.wait(1.001)
        assert silent.socket.dropped and stalled.socket.dropped == (second >= QUIET_S)
    assert not streaming.socket.dropped


@pytest.mark.parametrize("crowded", Pool)
def test_a_full_pool_drops_its_own_quietest_and_nobody_else(crowded, caplog):
    door = Door()
    others = [door.enter(pool) for pool in Pool if pool is not crowded]
    far_off = door.enter(crowded, host="roof")
    crowd = [door.enter(crowded) for _ in range(POOL_SIZES[crowded] + 9)]
    assert [each.socket.dropped for each in crowd] == [True] * 10 + [False] * (POOL_SIZES[crowded] - 1)
    assert not any(each.socket.dropped for each in (*others, far_off))
    (warning,) = caplog.messages
    assert f"Check office, which holds {POOL_SIZES[crowded] - 1}" in warning


def test_closed_connections_take_no_room():
    door = Door()
    waiting = door.enter()
    for _ in range(2 * POOL_SIZES[Pool.ANONYMOUS]):
        door.enter().socket.descriptor = -1
    assert not waiting.socket.dropped


def start(folder, scheme):
    config = scripted_config(folder, daemon=make_certificate(folder) if scheme == "https" else {})
    return Daemon(folder, config, TOKEN, {"BEAMCTL_READ_TOKEN": READ_TOKEN})


def connect(stack, daemon, request=None):
    """With no request it is bare TCP, which to a TLS server is a handshake that never starts."""
    url = httpx.URL(daemon.url)
    client = stack.enter_context(socket.create_connection((url.host, url.port), TIMEOUT_S))
    if request is not None:
        if url.scheme == "https":
            trust = ssl.create_default_context(cafile=daemon.folder / "node.pem")
            client = stack.enter_context(trust.wrap_socket(client, server_hostname=url.host))
        client.sendall(request.encode())
    return client


def head(route, token=TOKEN, body_bytes=0):
    headers = (
        f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\nContent-Length: {body_bytes}"
    )
    return f"{route} HTTP/1.1\r\nHost: 127.0.0.1\r\n{headers}\r\n\r\n"


def rest_of(client):
    """What the node sends before it hangs up."""
    received = b""
    with suppress(ConnectionError, ssl.SSLError):
        while data := client.recv(65_536):
            received += data
    return received


def complaints(daemon):
    return [line for line in json_lines(daemon.log_path) if line["level"] == "error" or "exception" in line]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_off_gets_through_idle_clients_and_stalled_ones_do_not_spoil_the_shutdown(tmp_path, scheme):
    with start(tmp_path, scheme) as daemon, ExitStack() as stack:
        daemon.reach("tracking")
        reader = connect(stack, daemon, head("GET /v1/events", READ_TOKEN))
        assert b" 200 " in reader.recv(100)
        idle = [connect(stack, daemon) for _ in range(450)]
        answer = httpx.post(
            f"{daemon.url}/v1/off", headers=daemon.http.headers, verify=False, trust_env=False
        )
        assert answer.json()["held"] and daemon.status()["off"]
        assert rest_of(idle[0]) == b""

        connect(stack, daemon, "GET /v1/sta")
        unread = connect(stack, daemon, head("GET /v1/openapi.json") * 300)
        half_sent = connect(stack, daemon, head("POST /v1/hold", body_bytes=20) + "{")
        assert unread.recv(1) and daemon.status()
        assert daemon.stop() == 0
        assert b"stopped before it could answer" in rest_of(half_sent)
        assert rest_of(reader).endswith(b"\r\n0\r\n\r\n"), (
            "the stream should last, and then end in good order"
        )
    assert not complaints(daemon)
    assert daemon.log_path.read_text().count("have shown no token") == 1


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_idle_and_stalled_clients_are_closed_and_a_stream_is_not(tmp_path, scheme):
    with start(tmp_path, scheme) as daemon, ExitStack() as stack:
        stream = connect(stack, daemon, head("GET /v1/events", READ_TOKEN))
        requests = (None, "", "GET /v1/sta", head("POST /v1/off", body_bytes=20) + "{}")
        for client in [connect(stack, daemon, request) for request in requests]:
            assert rest_of(client) == b""
        assert not daemon.status()["off"]
        daemon.call("POST", "hold")
        wait_for(lambda: b'"held":true' in stream.recv(65_536), 10)
    assert not complaints(daemon)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_off_gets_through_more_readers_than_the_node_keeps(tmp_path, scheme):
    with start(tmp_path, scheme) as daemon, ExitStack() as stack:
        for _ in range(POOL_SIZES[Pool.READERS] + 20):
            assert b" 200 " in connect(stack, daemon, head("GET /v1/events", READ_TOKEN)).recv(100)
        assert daemon.call("POST", "off")["held"]
        assert daemon.stop() == 0
    assert "400 connections only read" in daemon.log_path.read_text() and not complaints(daemon)
