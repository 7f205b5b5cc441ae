"""Requests to one device's web server, with a deadline and a length cap, and no credential in any message."""

import json
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import httpx

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.transports.credentials import basic, hidden, read_secret
from beamctl.drivers.transports.http.options import HttpOptions
from beamctl.drivers.transports.http.requests import Request, credentials_in, parse_request
from beamctl.drivers.transports.recovery import Upset

ATTEMPTS = 2
_MOST_REPLY_BYTES = 2**22
_SHOWN = 120
# A shorter cookie is a preference, and hiding it would garble a message.
_SHORTEST_SESSION = 8
_FAILED = ("error", "fail", "failed", "failure")


class Client:
    """A fault that may pass raises `Upset`, and the set-up is sent again before the next request.

    `lines` are all the requests that will be sent, to check that their credentials are at hand.
    """

    def __init__(self, options: HttpOptions, lines: Sequence[str]) -> None:
        self._options, self._is_set_up = options, False
        user, password, token = options.user, read_secret(options, "password"), read_secret(options, "token")
        given = {"user": user, "password": password, "token": token}
        self._credentials = {name: value for name, value in given.items() if value is not None}
        in_bodies = set().union(*map(credentials_in, (*options.setup, *lines)))
        for name in sorted(in_bodies - self._credentials.keys()):
            keys = name if name == "user" else f"{name}_file or {name}_env"
            raise InputError(f"A request has {{{name}}} in it. Set {keys}.")
        headers = {"Cache-Control": "no-cache", "Accept-Encoding": "identity"}
        self._secrets = [password, token]
        if password is not None and "password" not in in_bodies:
            if user is None:
                raise InputError("A password is given, and no user. Set user.")
            self._secrets.append(basic(user, password))
            headers["Authorization"] = f"Basic {self._secrets[-1]}"
        if token is not None and "token" not in in_bodies:
            if not (token and token.isascii()):
                raise InputError("The token is not one line of ASCII. Copy it again.")
            headers[options.token_header] = (
                "Bearer " * (options.token_header.lower() == "authorization") + token
            )
        # No proxy from the environment and no redirect: either would take the credentials elsewhere.
        self._http = httpx.Client(
            base_url=options.address,
            headers=headers,
            verify=_trust(options),
            timeout=options.timeout_s,
            trust_env=False,
        )

    def send(self, request: Request) -> str:
        """The body of a successful answer."""
        if not self._is_set_up:
            for line in self._options.setup:
                self._exchange(parse_request(line))
        self._is_set_up = False
        body = self._exchange(request)
        self._is_set_up = True
        return body

    def shown(self, body: str) -> str:
        """The start of a reply, fit for a message."""
        cookies = [
            cookie.value for cookie in self._http.cookies.jar if len(cookie.value or "") >= _SHORTEST_SESSION
        ]
        return " ".join(hidden(body, *self._secrets, *cookies).split())[:_SHOWN]

    def refusal(self, request: Request, body: str, problem: str) -> HardwareError:
        return HardwareError(
            f"{self._options.address} answered {request.label} with {self.shown(body)!r}, {problem}."
        )

    def close(self) -> None:
        self._http.close()

    def _exchange(self, request: Request) -> str:
        status, body = self._transfer(request)
        where = f"{self._options.address} answered {request.label} with HTTP {status}"
        if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            # A session that has lapsed is mended by logging in again; a wrong password is not tried twice.
            raise (Upset if self._options.setup and request.label not in self._logins else HardwareError)(
                f"{where}. Check user and the password or token, and that user's rights."
            )
        if httpx.codes.is_redirect(status):
            raise HardwareError(f"{where}, a redirect. Check the address, http or https, and the path.")
        if not httpx.codes.is_success(status):
            raise (Upset if httpx.codes.is_server_error(status) else HardwareError)(
                f"{where}: {self.shown(body)!r}. Check the request in the configuration."
            )
        if _reports_failure(body):
            raise self.refusal(request, body, "which reports a failure. Check the request")
        return body

    @property
    def _logins(self) -> list[str]:
        return [parse_request(line).label for line in self._options.setup]

    def _transfer(self, request: Request) -> tuple[int, str]:
        options, data = self._options, bytearray()
        kind = "application/json" if request.is_json else "application/x-www-form-urlencoded"
        deadline = time.monotonic() + options.timeout_s
        try:
            with self._http.stream(
                request.method,
                request.target,
                content=request.content(self._credentials) or None,
                headers={"Content-Type": kind} if request.body else None,
            ) as response:
                for chunk in response.iter_bytes():
                    data += chunk
                    if len(data) > _MOST_REPLY_BYTES or time.monotonic() > deadline:
                        raise httpx.ReadTimeout("")
                return response.status_code, data.decode("utf-8-sig", "replace")
        except httpx.TimeoutException:
            raise Upset(
                f"{options.address} gave no whole answer to {request.label} within {options.timeout_s:g} s. "
                "Check the address and the network, and that the request ever ends; or raise timeout_s."
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            remedy = "Check the address, the network, and that its web service is on"
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                remedy = "Put its certificate in tls_certificate, and see tls_check_name"
            raise Upset(
                f"{options.address} cannot be reached ({self.shown(str(error))}). {remedy}."
            ) from None


def parse_json(body: str) -> Any:
    """The document, or the text itself if it is not JSON."""
    with suppress(ValueError, RecursionError):
        return json.loads(body)
    return body.strip()


def _reports_failure(body: str) -> bool:
    """Small servers answer 200 whatever happened, and say so in the body."""
    document = parse_json(body)
    if isinstance(document, str):
        return document.lower().partition(" ")[0].rstrip(":.!") in _FAILED
    if not isinstance(document, dict):
        return False
    # A fraction is a measurement, such as an error rate.
    error = None if isinstance(error := document.get("error"), float) else error
    return (
        str(error or "0").lower() not in ("0", "none", "ok", "false", "no error")
        or any(document.get(key) is False for key in ("ok", "success"))
        or any(str(document.get(key)).lower() in _FAILED for key in ("status", "result"))
    )


def _trust(options: HttpOptions) -> ssl.SSLContext | bool:
    if httpx.URL(options.address).scheme != "https":
        return False
    try:
        context = ssl.create_default_context(cafile=options.tls_certificate)
    except OSError as error:
        raise InputError(
            f"Cannot trust {options.tls_certificate}: {error.strerror}. "
            "Set tls_certificate to a readable PEM certificate."
        ) from None
    context.check_hostname = options.tls_check_name
    return context
