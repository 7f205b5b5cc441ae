"""The `peer` meter: fresh readings from the daemon at the link's far end."""

import os
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import httpx
from pydantic import Field, field_validator

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.settings import FilePath, Settings
from beamctl.core.textfiles import read_text
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.turns import (
    LEASE_S,
    TICKET_HEADER,
    FarBeam,
    PeerBusyError,
    PeerUnreachableError,
    PendingRequest,
)
from beamctl.drivers.transports.http.bounded import BoundedTransport, UnreadableReply

_RETRY_S = 0.005


class PeerOptions(Settings):
    address: str = Field(description='The far daemon, such as "https://10.0.0.8:8470"')
    token_file: FilePath | None = Field(
        default=None,
        description="A file that holds the far daemon's token; otherwise BEAMCTL_PEER_TOKEN or BEAMCTL_TOKEN",
    )
    tls_certificate: FilePath | None = Field(
        default=None, description="A PEM certificate to trust, instead of the system's authorities"
    )
    timeout_s: float = Field(default=2.0, gt=0, le=60, description="The longest wait for an answer")

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str) -> str:
        with suppress(httpx.InvalidURL):
            url = httpx.URL(address)
            if url.scheme in ("http", "https") and url.host and not (url.userinfo or url.query):
                return address
        raise ValueError('write a URL such as "http://10.0.0.8:8470", with no token in it')


def _headers(options: PeerOptions) -> dict[str, str]:
    file = options.token_file
    variable = "BEAMCTL_PEER_TOKEN" if os.environ.get("BEAMCTL_PEER_TOKEN") else "BEAMCTL_TOKEN"
    token = (read_text(file, MAX_CONFIG_BYTES) if file else os.environ.get(variable, "")).strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"The token in {file or variable} is not one line of ASCII. Copy it again.")
    return {"Authorization": f"Bearer {token}"} if token else {}


class PeerMeter:
    """The far node's level, from its daemon. It connects when first used, so either end may start first."""

    Options = PeerOptions

    def __init__(self, array: ArraySpec, **options: Any) -> None:
        self._options = PeerOptions(**options)
        self.waits_for_turn, self._in_turn = True, False
        self.waiting: Callable[[PendingRequest], AbstractContextManager[float | None]] = lambda _: (
            nullcontext()
        )
        self._transport = BoundedTransport(self._options.address, self._options.tls_certificate)
        # Proxies in the environment are ignored: they would see the token, and cannot reach a mast.
        self._http = httpx.Client(
            base_url=self._options.address,
            headers=_headers(self._options),
            transport=self._transport,
            trust_env=False,
        )

    def identify(self) -> str:
        return f"the beamctl daemon at {self._options.address}"

    def claim(self, beam: FarBeam) -> None:
        if not self._in_turn:
            self._call("urgent-claim" if self.waits_for_turn else "claim", "PUT", "turn", {"beam": beam})
            self._in_turn = True

    def release(self) -> None:
        if self._in_turn:
            self._in_turn = False
            with suppress(PeerBusyError, PeerUnreachableError):
                self._call("reading", "DELETE", "turn")

    def read_dbm(self) -> float | None:
        if self.waits_for_turn:
            self.claim("wide")
        response = self._call(
            "turn" if self._in_turn else "reading", "POST", "reading", {"in_turn": self._in_turn}
        )
        try:
            level_dbm = response.json()["level_dbm"]
            return None if level_dbm is None else float(level_dbm)
        except (ValueError, TypeError, KeyError):
            raise self._unreachable("its answer is not a reading. Check the port") from None

    def close(self) -> None:
        self.release()
        self._http.close()

    def _call(
        self, pending: PendingRequest, method: str, route: str, body: dict[str, Any] | None = None
    ) -> httpx.Response:
        deadline = time.monotonic() + self.waits_for_turn * LEASE_S
        while (response := self._send(pending, method, route, body)).status_code == httpx.codes.CONFLICT:
            if time.monotonic() >= deadline:
                raise PeerBusyError(
                    f"The peer at {self._options.address} is using the link. Try again later."
                )
            time.sleep(_RETRY_S)
        if response.is_success:
            return response
        if response.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            sent = "refuses the token" if "Authorization" in self._http.headers else "asks for a token"
            raise self._unreachable(f"it {sent}. Put its peer token in meter.token_file")
        try:
            cause = str(response.json()["detail"])[:300]
        except (ValueError, TypeError, KeyError):
            cause = f"HTTP {response.status_code}. Check that a beamctl daemon listens there"
        raise self._unreachable(cause)

    def _send(
        self, pending: PendingRequest, method: str, route: str, body: dict[str, Any] | None
    ) -> httpx.Response:
        try:
            with self.waiting(pending) as ticket:
                headers = {} if ticket is None else {TICKET_HEADER: repr(ticket)}
                self._transport.allow(self._options.timeout_s)
                return self._http.request(method, f"/v1/peer/{route}", json=body, headers=headers)
        except httpx.HTTPError as error:
            self._in_turn = False
            raise self._unreachable(self._cause(error)) from None

    def _cause(self, error: httpx.HTTPError) -> str:
        text = re.sub(r" \(_ssl\.c:\d+\)", "", str(error)).rstrip(".")
        if isinstance(error, httpx.TimeoutException):
            return f"no answer in {self._options.timeout_s:g} s. Check the network, or raise meter.timeout_s"
        if isinstance(error, UnreadableReply):
            return f"its answer is refused, as {text}. Check that a beamctl daemon listens there"
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return f"{text}. Use a name that its certificate lists, and trust that with meter.tls_certificate"
        if "[SSL" in text:
            return f"{text}. If it serves no TLS, write http:// in meter.address"
        if isinstance(error, httpx.ConnectError):
            return f"{text}. Check meter.address, the network, and that `beamctl serve` is running there"
        return "it closed the connection. Check meter.address, which needs https:// if it serves TLS"

    def _unreachable(self, cause: str) -> PeerUnreachableError:
        return PeerUnreachableError(
            f"No reading from the peer at {self._options.address}: {cause.rstrip('.')}."
        )
