"""Who can reach the daemon: its token, its listening socket and its certificate."""

import ipaddress
import os
import re
import socket
import ssl

from beamctl.controller.config.daemon import DaemonSettings, split_address
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.textfiles import read_text

TOKEN_VARIABLE = "BEAMCTL_TOKEN"
_MAKE_A_TOKEN = 'Make one with: python -c "import secrets; print(secrets.token_urlsafe())"'


def load_token(settings: DaemonSettings) -> str | None:
    """The token from the environment or else the configured file; None if there is neither."""
    token, source = os.environ.get(TOKEN_VARIABLE, "").strip(), TOKEN_VARIABLE
    if not token:
        if settings.token_file is None:
            return None
        token, source = read_text(settings.token_file, MAX_CONFIG_BYTES).strip(), str(settings.token_file)
    if not re.fullmatch(r"[!-~]{16,512}", token):
        raise InputError(
            f"The token in {source} must be 16 to 512 ASCII characters, no spaces. {_MAKE_A_TOKEN}"
        )
    return token


def open_listener(address: str, has_token: bool) -> socket.socket:
    """Listen on "HOST:PORT". Without a token, only on loopback."""
    try:
        host, port = split_address(address)
        family, _, _, _, resolved = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        if not (has_token or ipaddress.ip_address(resolved[0]).is_loopback):
            raise InputError(
                f"Listening on {address} lets other machines steer the array, so it needs a token in "
                f"{TOKEN_VARIABLE} or daemon.token_file. {_MAKE_A_TOKEN}"
            )
        listener = socket.create_server(resolved, family=family)
    except ValueError as error:
        raise InputError(f"Cannot listen on '{address}': {error}.") from None
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {address}: {cause}. Give --listen an address of this machine and a free port."
        ) from None
    # Connections inherit this. Without it a reply's body waits 40 ms for the ACK of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def server_tls(settings: DaemonSettings) -> ssl.SSLContext | None:
    if settings.tls_certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would ask for one at a terminal that nobody watches.
        context.load_cert_chain(settings.tls_certificate, settings.tls_key, password="")
    except OSError as error:
        raise InputError(
            f"Cannot serve TLS with {settings.tls_certificate}: {error.strerror}. Set daemon.tls_certificate "
            "and daemon.tls_key to a readable PEM certificate and its key, with no passphrase."
        ) from None
    return context


def client_tls(settings: DaemonSettings) -> ssl.SSLContext:
    """Trusts the system's authorities, and the configured certificate."""
    context = ssl.create_default_context()
    if settings.tls_certificate is not None:
        try:
            context.load_verify_locations(settings.tls_certificate)
        except OSError as error:
            raise InputError(
                f"Cannot trust {settings.tls_certificate}: {error.strerror}. "
                "Set daemon.tls_certificate to a readable PEM certificate."
            ) from None
    return context
