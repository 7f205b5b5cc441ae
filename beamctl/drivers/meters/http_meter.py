"""The `http` meter: a level from a web server, by a request and a path into its JSON."""

from typing import Any

from pydantic import Field

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.transports.http.client import ATTEMPTS, Client
from beamctl.drivers.transports.http.options import HttpOptions, RequestLine
from beamctl.drivers.transports.http.radio import HttpRadio
from beamctl.drivers.transports.recovery import Recovery


class HttpMeterOptions(HttpOptions):
    read: RequestLine = Field(description='The request for the level, such as "GET /rssi"')


class HttpMeter:
    """A radio or a server that gives its level over HTTP, such as RouterOS."""

    Options = HttpMeterOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = HttpMeterOptions(**keys)
        self._client = Client(options, [options.read])
        self._radio = HttpRadio(self._client, options, options.read)
        self._recovery = Recovery(0.0, ATTEMPTS)

    def identify(self) -> str:
        return f"web server at {self._options.address}"

    def read_dbm(self) -> float | None:
        return self._recovery.measure(self._radio.read_dbm)

    def close(self) -> None:
        self._client.close()
