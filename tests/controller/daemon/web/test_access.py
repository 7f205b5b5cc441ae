import json
import logging
import socket

import pytest

from beamctl.controller.config.daemon import DaemonSettings
from beamctl.controller.daemon.runtime.logs import LineFormatter
from beamctl.controller.daemon.web.access import Access, open_listener, server_tls
from beamctl.controller.daemon.web.tokens import load_tokens
from beamctl.core.errors import InputError
from tests.controller.daemon.running import TOKEN


@pytest.mark.parametrize(
    ("address", "remedy"),
    [
        ("0.0.0.0:0", "needs a token"),
        ("[::]:0", "needs a token"),
        ("8470", "HOST:PORT"),
        (":8470", "HOST:PORT"),
        ("127.0.0.1:70000", "HOST:PORT"),
        ("http://127.0.0.1:8470", "HOST:PORT"),
    ],
)
def test_addresses_that_are_refused(address, remedy):
    with pytest.raises(InputError, match=remedy):
        open_listener(address, has_token=False)


def test_a_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="free port"):
        open_listener(f"127.0.0.1:{taken.getsockname()[1]}", has_token=False)


def test_a_weak_token_is_refused_without_being_repeated(monkeypatch):
    monkeypatch.setenv("BEAMCTL_TOKEN", "hunter2")
    with pytest.raises(InputError, match="16 to 512") as refusal:
        load_tokens(DaemonSettings())
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(("operator", "remedy"), [("", "guards nothing"), (TOKEN, "must differ")])
def test_a_lesser_token_that_would_not_be_lesser(monkeypatch, operator, remedy):
    monkeypatch.setenv("BEAMCTL_TOKEN", operator)
    monkeypatch.setenv("BEAMCTL_READ_TOKEN", TOKEN)
    with pytest.raises(InputError, match=remedy):
        load_tokens(DaemonSettings())


def test_a_reload_cannot_take_the_token_from_an_exposed_daemon(tmp_path, monkeypatch):
    monkeypatch.delenv("BEAMCTL_TOKEN", raising=False)
    (tmp_path / "token").write_text(TOKEN)
    access = Access(DaemonSettings(token_file=tmp_path / "token"))
    access.exposed = True
    with pytest.raises(InputError, match="token_file"):
        access.prepare(DaemonSettings())
    assert access.tokens.operator == TOKEN


def test_a_file_that_is_not_a_certificate(tmp_path):
    (tmp_path / "node.pem").write_text("hello")
    with pytest.raises(InputError, match="PEM certificate"):
        server_tls(DaemonSettings(tls_certificate=tmp_path / "node.pem"))


@pytest.mark.parametrize("as_json", [True, False])
def test_the_token_never_reaches_the_log(as_json):
    error = ValueError(f"header {TOKEN}")
    record = logging.makeLogRecord(
        {"msg": "sent %s", "args": (TOKEN,), "levelname": "ERROR", "exc_info": (ValueError, error, None)}
    )
    line = LineFormatter(as_json, ["another-token", TOKEN]).format(record)
    assert TOKEN not in line and "header [token]" in line
    assert not as_json or json.loads(line)["message"] == "sent [token]"
