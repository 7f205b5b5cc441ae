"""The keys that the `http` board and meter share."""

from contextlib import suppress
from typing import Annotated, Literal, Self

import httpx
from pydantic import AfterValidator, Field, field_validator, model_validator

from beamctl.core.settings import FilePath
from beamctl.drivers.transports.http.requests import check_request
from beamctl.drivers.transports.levels import LevelOptions
from beamctl.drivers.transports.text.options import LevelPattern, Pattern
from beamctl.drivers.transports.text.templates import Templates

Requests = Annotated[Templates, AfterValidator(lambda lines: tuple(map(check_request, lines)))]
RequestLine = Annotated[str, AfterValidator(check_request)]
_HEADER = r"^[A-Za-z0-9_-]+$"


class HttpOptions(LevelOptions):
    address: str = Field(description='The server, such as "https://192.168.88.1"')
    user: str | None = Field(default=None, description="The user, for HTTP's authentication or {user}")
    auth: Literal["basic", "digest"] | None = Field(
        default=None, description="How the password is sent; by default basic, or digest if the server asks"
    )
    password_file: FilePath | None = Field(default=None, description="A file that holds the password")
    password_env: str | None = Field(
        default=None, description="An environment variable that holds it, in place of the file"
    )
    token_file: FilePath | None = Field(default=None, description="A file that holds a token")
    token_env: str | None = Field(
        default=None, description="An environment variable that holds it, in place of the file"
    )
    token_header: str = Field(
        default="Authorization",
        pattern=_HEADER,
        description="The header for the token; Authorization gets Bearer before it",
    )
    session_headers: tuple[Annotated[str, Field(pattern=_HEADER)], ...] = Field(
        default=("X-CSRF-ID", "X-CSRF-Token", "X-XSRF-Token", "X-Auth-Token"),
        description="Headers in which a login returns a token; each is sent back with later requests",
    )
    tls_certificate: FilePath | None = Field(
        default=None,
        description="The device's own PEM certificate, or its authority's, in place of the system's",
    )
    tls_check_name: bool = Field(
        default=True, description="false if tls_certificate is the device's own, and lacks its address"
    )
    timeout_s: float = Field(
        default=3.0, gt=0, le=3600, description="The longest wait for an answer, with any login before it"
    )
    setup: Requests = Field(default=(), description="Requests sent at the start and after a fault")
    read: RequestLine | None = Field(
        default=None, description='The request for the level, such as "GET /rssi"'
    )
    level_path: str = Field(
        default="", description='Where the level is in the JSON, such as "0.rssi"; by default the whole reply'
    )
    level_reply: LevelPattern | None = Field(
        default=None,
        description="A pattern for the text at level_path, if it is more than a number and dBm, such "
        'as "*,{level}"',
    )
    silent_reply: Pattern | None = Field(
        default=None, description="The text at level_path when there is no signal"
    )
    connected_path: str | None = Field(
        default=None, description="A place in the JSON that is false or missing when there is no signal"
    )

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str) -> str:
        with suppress(httpx.InvalidURL):
            url = httpx.URL(address)
            if url.scheme in ("http", "https") and url.host and not (url.userinfo or url.query):
                return address
        raise ValueError(
            'write a URL such as "http://192.168.88.1", with no credentials or query in it; '
            "use user, and password_file or password_env"
        )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.user is not None and self.password_file is None and self.password_env is None:
            raise ValueError("user needs password_file or password_env")
        if self.auth and self.user is None:
            raise ValueError("auth needs user, and password_file or password_env")
        if not (self.tls_check_name or self.tls_certificate):
            raise ValueError("tls_check_name = false needs tls_certificate, or any server could pose as it")
        return self
