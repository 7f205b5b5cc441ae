"""The checks that every request passes before any route sees it: Host, Origin, size and the token."""

import ipaddress
import socket
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Scope

from beamctl.controller.daemon.web.access import Access
from beamctl.controller.daemon.web.connections import Pool
from beamctl.controller.daemon.web.tokens import TOKEN_VARIABLE, permits

MAX_BODY_BYTES = 16_384


def _host_name(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_ip_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Guards:
    """They stand before `app`. Only `open_paths` are served without the token, if there is one.

    A web page can point a DNS name of its own at this node, and so become its origin. That is why only
    known names are answered. It cannot do so with an IP address.
    """

    def __init__(self, app: ASGIApp, access: Access, listen_host: str, open_paths: Collection[str]) -> None:
        self._app, self._access, self._open_paths = app, access, open_paths
        self._own_names = ("localhost", socket.gethostname(), listen_host)

    def admit(self, scope: Scope) -> tuple[ASGIApp, Pool]:
        """What answers this request, and the pool in which it earns its connection a place."""
        method, path = scope["method"], scope["path"]
        if refusal := self._refusal(method, path, Headers(scope=scope)):
            return refusal, Pool.ANONYMOUS
        if path in self._open_paths:
            return self._app, Pool.ANONYMOUS
        return self._app, Pool.READERS if permits("reader", method, path) else Pool.ORDERS

    def _refusal(self, method: str, path: str, headers: Headers) -> JSONResponse | None:
        host = headers.get("host", "").lower()
        name = _host_name(host)
        known = map(_host_name, (*self._own_names, *self._access.host_names))
        if not (_is_ip_address(name) or (name and name in known)):
            detail = (
                "The node does not go by that name. Use its IP address, or add the name to daemon.host_names."
            )
            return JSONResponse({"detail": detail}, 421)
        if "origin" in headers and headers["origin"].lower() not in (f"http://{host}", f"https://{host}"):
            return JSONResponse(
                {"detail": "Pages from other sites may not call this node. Use its own."}, 403
            )
        if "transfer-encoding" in headers:
            return JSONResponse({"detail": "Send the body whole, with a Content-Length."}, 411)
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return JSONResponse({"detail": f"The body is over the limit of {MAX_BODY_BYTES} bytes."}, 413)
        tokens = self._access.tokens
        if tokens.operator is None or path in self._open_paths:
            return None
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and (role := tokens.role_of(given.strip())):
            if permits(role, method, path):
                return None
            return JSONResponse(
                {"detail": f"The {role}'s token does not allow this. Use the operator's."}, 403
            )
        detail = f"The token is missing or wrong. Put the node's in {TOKEN_VARIABLE} or daemon.token_file."
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
