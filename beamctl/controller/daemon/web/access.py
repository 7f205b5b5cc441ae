"""Who can reach the daemon: its tokens, its listening socket and its certificate."""

import ipaddress
import socket
import ssl
from collections.abc import Callable

from beamctl.controller.config.daemon import DaemonSettings, split_address
from beamctl.controller.daemon.web.tokens import MAKE_A_TOKEN, TOKEN_VARIABLE, Tokens, load_tokens
from beamctl.core.errors import InputError


class Access:
    """The tokens, names and certificate in force. A reload replaces them under the running server.

    `exposed` says that other machines can reach the daemon. `secrets` has every token that it has had.
    """

    def __init__(self, settings: DaemonSettings) -> None:
        self.tls, self.exposed = server_tls(settings), False
        self.secrets: set[str] = set()
        self._admit(load_tokens(settings), settings)

    def prepare(self, settings: DaemonSettings) -> Callable[[], None]:
        """Check new settings, and return what puts them in force."""
        tokens = load_tokens(settings)
        if self.exposed and not tokens.operator:
            raise InputError("Other machines can reach this daemon, so it needs daemon.token_file.")
        if (server_tls(settings) is None) != (self.tls is None):
            raise InputError("Turning TLS on or off takes a restart of the daemon.")

        def admit() -> None:
            self._admit(tokens, settings)
            if self.tls:
                server_tls(settings, self.tls)

        return admit

    def _admit(self, tokens: Tokens, settings: DaemonSettings) -> None:
        self.secrets.update(filter(None, vars(tokens).values()))
        self.tokens, self.host_names = tokens, settings.host_names


def open_listener(address: str, has_token: bool) -> socket.socket:
    """Listen on "HOST:PORT". Without a token, only on loopback."""
    try:
        host, port = split_address(address)
        family, _, _, _, resolved = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        if not (has_token or ipaddress.ip_address(resolved[0]).is_loopback):
            raise InputError(
                f"Listening on {address} lets other machines steer the array, so it needs a token in "
                f"{TOKEN_VARIABLE} or daemon.token_file. {MAKE_A_TOKEN}"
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


def server_tls(settings: DaemonSettings, context: ssl.SSLContext | None = None) -> ssl.SSLContext | None:
    """A new context with the certificate, or the given one, whose next connections then use it."""
    if settings.tls_certificate is None:
        return None
    context = context or ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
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
