"""Working through a running daemon: its API, `hold` and `resume`, and the bench commands with `--node`."""

import re
import ssl
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

import httpx

from beamctl.controller.cli.terminal.output import note, progress
from beamctl.controller.config.daemon import DEFAULT_PORT
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.web.access import client_tls
from beamctl.controller.daemon.web.tokens import TOKEN_VARIABLE, client_token
from beamctl.core.errors import BeamctlError, HardwareError, InputError, NoLinkError

_TIMEOUT_S = 5.0
# Longer than a node waits for its own hardware and disk, so that its answer gets through.
_ORDER_TIMEOUT_S = 20.0
_POLL_S = 0.1
_RIDE_OUT_S = 15.0
_UNSAVED = "{} cannot write its state, so a restart would lose this. Check its disk."
_ERRORS = {error.exit_status: error for error in (InputError, HardwareError, NoLinkError)}


class UnreachableError(HardwareError):
    """No answer came from the node. `sent` says that the request may have reached it."""

    def __init__(self, message: str, sent: bool = True) -> None:
        super().__init__(message)
        self.sent = sent


def base_url(address: str) -> httpx.URL:
    """A URL as given, or HOST or HOST:PORT over plain HTTP."""
    try:
        url = httpx.URL(address if "://" in address else f"http://{address}")
        if url.scheme in ("http", "https") and url.host and not (url.userinfo or url.query):
            bare_host = "://" not in address and not re.search(r":\d+(/|$)", address)
            return url.copy_with(port=DEFAULT_PORT) if bare_host else url
    except httpx.InvalidURL:
        pass
    raise InputError(
        f"A node's address is like http://10.0.0.7:{DEFAULT_PORT}, with the token in {TOKEN_VARIABLE} "
        "and not in the URL."
    )


class NodeClient:
    """One daemon's API. A refusal or a failure to answer is raised as a BeamctlError.

    `trust` is `client_tls` of the configuration, if the caller has that already.
    """

    def __init__(self, address: str, config: Config, trust: ssl.SSLContext | None = None) -> None:
        url, token = base_url(address), client_token(config.daemon)
        self.url = str(url).rstrip("/")
        # Proxies in the environment are ignored: they would see the token, and cannot reach a mast.
        # Plain HTTP has nothing to verify, and loading the system's authorities is slow.
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            verify=(trust or client_tls(config.daemon)) if url.scheme == "https" else False,
            timeout=_TIMEOUT_S,
            trust_env=False,
        )

    def close(self) -> None:
        self._http.close()

    def call(
        self, method: str, path: str, body: dict[str, Any] | None = None, timeout_s: float = _TIMEOUT_S
    ) -> dict[str, Any]:
        try:
            response = self._http.request(method, f"/v1/{path}", json=body, timeout=timeout_s)
        except httpx.HTTPError as error:
            sent = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            raise self.unreachable(str(error), sent) from None
        except ValueError:
            raise InputError("A number is NaN or infinite. Give a finite one.") from None
        try:
            answer = dict(response.json())
            if response.is_success:
                return answer
            refusal = (
                InputError if response.is_client_error and response.status_code != 409 else HardwareError
            )
            raise refusal(f"{self.url}: {answer['detail']}")
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{self.url} is not a beamctl daemon (HTTP {response.status_code}). Check the port."
            ) from None

    def unreachable(self, cause: str, sent: bool = True) -> UnreachableError:
        remedy = "Check the address, http or https, and that `beamctl serve` is running there"
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            remedy = "Use a name that its certificate lists, and trust that with daemon.tls_certificate"
        return UnreachableError(
            f"Cannot reach {self.url}: {cause.rstrip('.') or 'no answer'}. {remedy}.", sent
        )


def own_address(config: Config) -> str:
    """That of the node which this configuration would serve."""
    host, _, port = config.daemon.listen.rpartition(":")
    host = {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host)
    return f"{'https' if config.daemon.tls_certificate else 'http'}://{host}:{port}"


def order_node(address: str | None, config: Config, name: str, duration_s: float | None) -> dict[str, Any]:
    """Give "hold", "resume" or "off" to this node, or to the one that the configuration would serve."""
    with closing(NodeClient(own_address(config) if address is None else address, config)) as node:
        if duration_s is not None and "resumes_in_s" not in node.call("GET", "status"):
            raise InputError(
                f"{node.url} is too old to end a hold by itself. Upgrade it, or leave out --for."
            )
        try:
            body = None if duration_s is None else {"duration_s": duration_s}
            answer = node.call("POST", name, body, _ORDER_TIMEOUT_S)
        except UnreachableError as error:
            if name == "off" and error.sent:
                raise UnreachableError(f"{error} {_cut_off(duration_s)}") from None
            raise
    if not answer["saved"]:
        note(_UNSAVED.format(node.url))
    return answer


def _cut_off(duration_s: float | None) -> str:
    cause = "If you reach the node over its own link, this has cut it"
    return f"{cause}." if duration_s is None else f"{cause}, and it tracks again after the {duration_s:g} s."


def run_on_node(url: str, config: Config, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run "align", "sweep", "calibrate" or "steer" as a job, and return the command's `--json` object.

    Arguments that are None are left to their defaults. Ctrl-C cancels the job.
    """
    with closing(NodeClient(url, config)) as node:
        job = node.call("POST", name, {key: value for key, value in arguments.items() if value is not None})
        try:
            job = _follow(node, job)
        except UnreachableError as error:
            if name == "steer":
                raise UnreachableError(f"{error} {_cut_off(arguments.get('duration_s'))}") from None
            raise
        except (KeyboardInterrupt, SystemExit):
            with suppress(BeamctlError):
                node.call("DELETE", f"jobs/{job['id']}")
                note(f"Cancelled {name} on {node.url}.")
            raise
    if job["state"] != "done":
        raise _ERRORS.get(job["exit_status"], BeamctlError)(f"{node.url}: {job['error']}")
    if not job["saved"]:
        note(_UNSAVED.format(node.url))
    return job["result"]


def _follow(node: NodeClient, job: dict[str, Any]) -> dict[str, Any]:
    """Poll a job to its end. The way to the node may run over the very link that the job disturbs."""
    with ExitStack() as stack:
        advance: Callable[[], None] | None = None
        shown, answered = 0, time.monotonic()
        while job["state"] == "running":
            time.sleep(_POLL_S)
            try:
                job, answered = node.call("GET", f"jobs/{job['id']}"), time.monotonic()
            except UnreachableError:
                if time.monotonic() - answered > _RIDE_OUT_S:
                    raise
            while shown < job["readings"]:
                advance = advance or stack.enter_context(progress(job["name"], job["total_readings"]))
                advance()
                shown += 1
    return job
