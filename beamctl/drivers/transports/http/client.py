"""Requests to one device's web server, with a deadline and a length cap, and no credential in any message."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import httpx

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.transports.credentials import basic, hidden, read_secret
from beamctl.drivers.transports.http.bounded import BoundedTransport, UnreadableReply
from beamctl.drivers.transports.http.options import HttpOptions
from beamctl.drivers.transports.http.requests import Request, credentials_in, parse_request
from beamctl.drivers.transports.recovery import RetryableError
from beamctl.drivers.transports.text.replies import matches

ATTEMPTS = 2
_SHOWN = 120
_LONGEST_LINE = 512
# A shorter cookie is a preference, and hiding it would garble a message.
_SHORTEST_SESSION = 8
_FAILED = ("error", "fail", "failed", "failure")
_PASSWORD_BOX = re.compile(r"""type=["']?password""", re.IGNORECASE)
# These say that the request was not acted on, and should be sent again elsewhere.
_NOT_ACTED_ON = (httpx.codes.TEMPORARY_REDIRECT, httpx.codes.PERMANENT_REDIRECT)


class Client:
    """A fault that may pass raises `RetryableError`, and the set-up is sent again before the next request.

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
        self._session: dict[str, str] = {}
        self._digest: httpx.DigestAuth | None = None
        if password is not None and (options.auth or "password" not in in_bodies):
            if user is None:
                raise InputError("A password is given, and no user. Set user.")
            self._secrets.append(basic(user, password))
            if options.auth != "digest":
                headers["Authorization"] = f"Basic {self._secrets[-1]}"
            if options.auth != "basic":
                self._digest = httpx.DigestAuth(user, password)
        if token is not None and "token" not in in_bodies:
            if not (token and token.isascii()):
                raise InputError("The token is not one line of ASCII. Copy it again.")
            headers[options.token_header] = (
                "Bearer " * (options.token_header.lower() == "authorization") + token
            )
        # No proxy from the environment and no redirect: either would take the credentials elsewhere.
        self._transport = BoundedTransport(options.address, options.tls_certificate, options.tls_check_name)
        self._http = httpx.Client(
            base_url=options.address, headers=headers, transport=self._transport, trust_env=False
        )

    def send(self, request: Request) -> str:
        """The body of a successful answer. Any set-up that comes first counts toward its deadline."""
        self._transport.allow(self._options.timeout_s)
        if self._options.setup and not self._is_set_up:
            self._session.clear()
            self._http.cookies.clear()
            for line in self._options.setup:
                self._exchange(parse_request(line), is_setup=True)
        self._is_set_up = False
        body = self._exchange(request, is_setup=False)
        self._is_set_up = True
        return body

    def shown(self, body: str) -> str:
        """The start of a reply, fit for a message."""
        session = [*(cookie.value or "" for cookie in self._http.cookies.jar), *self._session.values()]
        secrets = [*self._secrets, *(value for value in session if len(value) >= _SHORTEST_SESSION)]
        return " ".join(hidden(body, *secrets).split())[:_SHOWN]

    def refusal(self, request: Request, body: str, problem: str) -> HardwareError:
        """The answer may be that of a lapsed session, so the next request logs in again."""
        self._is_set_up = False
        return HardwareError(
            f"{self._options.address} answered {request.label} with {self.shown(body)!r}, {problem}."
        )

    def close(self) -> None:
        self._http.close()

    def _exchange(self, request: Request, is_setup: bool) -> str:
        response = self._transfer(request)
        status, body = response.status_code, response.content.decode("utf-8-sig", "replace")
        where = f"{self._options.address} answered {request.label} with HTTP {status}"
        # A session that has lapsed is mended by logging in again; a login that is refused is not tried twice.
        may_have_lapsed = bool(self._options.setup) and not is_setup
        if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise (RetryableError if may_have_lapsed else HardwareError)(
                f"{where}. Check user and the password or token, that user's rights, and auth."
            )
        if httpx.codes.is_redirect(status):
            is_login = is_setup and (credentials_in(request.body) or self._starts_session(response))
            if is_login and status not in _NOT_ACTED_ON:
                return body
            raise (RetryableError if may_have_lapsed else HardwareError)(
                f"{where}, a redirect. Check the address, http or https, and the path; and if it leads to a "
                "login page, the login in setup, with its user and password."
            )
        if not httpx.codes.is_success(status):
            raise (RetryableError if httpx.codes.is_server_error(status) else HardwareError)(
                f"{where}: {self.shown(body)!r}. Check the request in the configuration."
            )
        if may_have_lapsed and self._is_login_page(body):
            raise RetryableError(
                f"{where} and a login page. Check the login in setup, with its user and password."
            )
        if _reports_failure(body):
            raise self.refusal(request, body, "which reports a failure. Check the request")
        return body

    def _starts_session(self, response: httpx.Response) -> bool:
        return any(name in response.headers for name in ("Set-Cookie", *self._options.session_headers))

    def _is_login_page(self, body: str) -> bool:
        """A status page may have a password box too, but then its level is there to be read."""
        pattern, lines = (
            self._options.level_reply,
            (line.strip()[:_LONGEST_LINE] for line in body.splitlines()),
        )
        return bool(_PASSWORD_BOX.search(body)) and not any(matches(pattern, line) for line in lines)

    def _transfer(self, request: Request) -> httpx.Response:
        options = self._options
        kind = "application/json" if request.is_json else "application/x-www-form-urlencoded"
        try:
            response = self._http.request(
                request.method,
                request.target,
                content=request.content(self._credentials) or None,
                headers=self._session | ({"Content-Type": kind} if request.body else {}),
                auth=self._digest,
            )
        except httpx.TimeoutException:
            raise RetryableError(
                f"{options.address} gave no whole answer to {request.label} within {options.timeout_s:g} s. "
                "Check the address and the network, and that the request ever ends; or raise timeout_s."
            ) from None
        except UnreadableReply as error:
            raise HardwareError(
                f"The answer of {options.address} to {request.label} is refused: {error}. Ask for a page "
                "that has only the status, uncompressed."
            ) from None
        except (httpx.ProtocolError, NotImplementedError, LookupError, ValueError) as error:
            raise HardwareError(
                f"{options.address} answered {request.label} with a Digest challenge or a redirect that "
                f"cannot be used ({self.shown(str(error))}). Check the path, and how its web service "
                "authenticates."
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            remedy = "Check the address, the network, and that its web service is on"
            if "expired" in str(error) or "not yet valid" in str(error):
                remedy = "Set its clock and this computer's, or give it a new certificate"
            elif "CERTIFICATE_VERIFY_FAILED" in str(error):
                remedy = "Put its certificate in tls_certificate, and see tls_check_name"
            raise RetryableError(
                f"{options.address} cannot be reached ({self.shown(str(error))}). {remedy}."
            ) from None
        for name in options.session_headers:
            if (token := response.headers.get(name, "")) and token.isascii():
                self._session[name] = token
        return response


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
