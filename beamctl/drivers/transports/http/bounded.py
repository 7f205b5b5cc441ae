"""HTTP exchanges that end by a deadline and within a size, whatever the server sends.

httpx's own timeout starts again at each byte, so headers that trickle in never trip it, and it inflates a
compressed body whole. Here both limits are kept at the socket, and a body is inflated only up to the limit.
"""

import ssl
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpcore
import httpx

from beamctl.core.errors import InputError

MOST_REPLY_BYTES = 2**22
# As httpx has it. Small servers drop an idle connection soon after.
_KEEP_ALIVE_S = 5.0
_GZIP_OR_ZLIB, _BARE_DEFLATE = zlib.MAX_WBITS | 32, -zlib.MAX_WBITS
_MOST_ENCODINGS = 2


class UnreadableReply(httpx.HTTPError):
    """The answer is too large, or in an encoding that cannot be undone. Asking again would not help."""


@dataclass
class _Allowance:
    deadline: float = 0.0
    bytes_left: int = 0

    def seconds_left(self) -> float:
        if (left_s := self.deadline - time.monotonic()) <= 0:
            raise httpcore.ReadTimeout("the deadline has passed")
        return left_s


def _too_large() -> UnreadableReply:
    return UnreadableReply(f"it is larger than {MOST_REPLY_BYTES >> 20} MiB")


class _Stream(httpcore.NetworkStream):
    def __init__(self, stream: httpcore.NetworkStream, allowance: _Allowance) -> None:
        self._stream, self._allowance = stream, allowance

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        data = self._stream.read(max_bytes, self._allowance.seconds_left())
        self._allowance.bytes_left -= len(data)
        if self._allowance.bytes_left < 0:
            raise _too_large()
        return data

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._stream.write(buffer, self._allowance.seconds_left())

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.NetworkStream:
        secure = self._stream.start_tls(ssl_context, server_hostname, self._allowance.seconds_left())
        return _Stream(secure, self._allowance)

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)

    def close(self) -> None:
        self._stream.close()


class _Network(httpcore.NetworkBackend):
    def __init__(self, allowance: _Allowance) -> None:
        self._allowance = allowance

    def connect_tcp(self, host: str, port: int, *_: Any, **__: Any) -> httpcore.NetworkStream:
        stream = httpcore.SyncBackend().connect_tcp(host, port, self._allowance.seconds_left())
        return _Stream(stream, self._allowance)


class BoundedTransport(httpx.BaseTransport):
    """Call `allow` before each reading. Its requests then share one deadline and one size limit."""

    def __init__(self, address: str, certificate: Path | None, check_name: bool = True) -> None:
        self._allowance = _Allowance()
        self._pool = httpcore.ConnectionPool(
            _trust(certificate, check_name) if httpx.URL(address).scheme == "https" else None,
            keepalive_expiry=_KEEP_ALIVE_S,
            network_backend=_Network(self._allowance),
        )

    def allow(self, timeout_s: float) -> None:
        self._allowance.deadline, self._allowance.bytes_left = time.monotonic() + timeout_s, MOST_REPLY_BYTES

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        target = httpcore.URL(scheme=url.raw_scheme, host=url.raw_host, port=url.port, target=url.raw_path)
        with (
            _as_httpx_errors(),
            closing(
                self._pool.handle_request(
                    httpcore.Request(
                        request.method, target, headers=request.headers.raw, content=request.content
                    )
                )
            ) as answer,
        ):
            body = answer.read()
        headers = httpx.Headers(answer.headers)
        body = _decoded(body, headers.pop("Content-Encoding", ""))
        return httpx.Response(answer.status, headers=headers, stream=httpx.ByteStream(body))

    def close(self) -> None:
        self._pool.close()


@contextmanager
def _as_httpx_errors() -> Iterator[None]:
    try:
        yield
    except httpcore.TimeoutException as error:
        raise httpx.TimeoutException(str(error)) from None
    except httpcore.ConnectError as error:
        raise httpx.ConnectError(str(error)) from None
    except (httpcore.NetworkError, httpcore.ProtocolError, UnicodeError) as error:
        raise httpx.TransportError(str(error)) from None


def _decoded(body: bytes, encodings: str) -> bytes:
    """We ask for no encoding, but some servers hold their pages compressed and send them so."""
    names = [name for each in encodings.lower().split(",") if (name := each.strip()) not in ("", "identity")]
    if len(names) > _MOST_ENCODINGS:
        raise UnreadableReply(f"it is encoded {len(names)} times over")
    for name in reversed(names if body else []):
        if name in ("gzip", "x-gzip", "deflate"):
            body = _inflated(body)
        elif name in ("br", "zstd", "compress"):
            raise UnreadableReply(f"it is compressed with {name}, which was not asked for")
    return body


def _inflated(body: bytes) -> bytes:
    for framing in (_GZIP_OR_ZLIB, _BARE_DEFLATE):
        inflater = zlib.decompressobj(framing)
        try:
            data = inflater.decompress(body, MOST_REPLY_BYTES + 1)
        except zlib.error:
            continue
        if len(data) > MOST_REPLY_BYTES:
            raise _too_large()
        # What is cut short could end in the middle of a number.
        if inflater.eof and not inflater.unused_data:
            return data
    raise UnreadableReply("its compression is damaged or cut short")


def _trust(certificate: Path | None, check_name: bool) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=certificate)
    except OSError as error:
        raise InputError(
            f"Cannot trust {certificate}: {error.strerror}. "
            "Set tls_certificate to a readable PEM certificate."
        ) from None
    if certificate:
        # A device's own certificate is trusted as it stands, although whatever signed it is unknown, and
        # although it may lack the extensions on which Python insists from 3.13.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname = check_name
    return context
