"""The `[daemon]` table."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from beamctl.core.settings import FilePath, Settings

DEFAULT_PORT = 8470


def split_address(address: str) -> tuple[str, int]:
    """The host and port of "HOST:PORT", or a ValueError."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.netloc == address and parts.hostname and parts.port is not None and "@" not in address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f'write HOST:PORT, such as "127.0.0.1:{DEFAULT_PORT}" or "[::1]:{DEFAULT_PORT}"')


def _check_address(address: str) -> str:
    split_address(address)
    return address


class DaemonSettings(Settings):
    """`beamctl serve`. The token and the certificate also serve `beamctl status` and `--node`."""

    name: str | None = Field(
        default=None, min_length=1, max_length=80, description="The node's name; by default, the machine's"
    )
    listen: Annotated[str, AfterValidator(_check_address)] = Field(
        default=f"127.0.0.1:{DEFAULT_PORT}", description="HOST:PORT. Any address but loopback needs a token"
    )
    host_names: tuple[str, ...] = Field(
        default=(), description="DNS names that clients use for this node, besides the machine's own"
    )
    token_file: FilePath | None = Field(
        default=None, description="A file that holds the operator's token. BEAMCTL_TOKEN overrides it"
    )
    read_token_file: FilePath | None = Field(
        default=None,
        description="A file with a token that can only read, as for Prometheus. BEAMCTL_READ_TOKEN "
        "overrides it",
    )
    peer_token_file: FilePath | None = Field(
        default=None,
        description="A file with a token for the far end's peer meter alone. BEAMCTL_PEER_TOKEN overrides it",
    )
    tls_certificate: FilePath | None = Field(
        default=None, description="A PEM certificate: the daemon serves HTTPS with it, and clients trust it"
    )
    tls_key: FilePath | None = Field(
        default=None,
        description="The certificate's private key, unless the certificate's file holds that too",
    )
    target_dbm: float | None = Field(
        default=None, ge=-200, le=100, description="The level that an installation must reach to be accepted"
    )
    scan_limit_deg: float = Field(
        default=60.0,
        gt=0,
        le=90,
        description="The largest usable angle off boresight. The web page warns when the peer is near it",
    )
    scan_loss_exponent: float = Field(
        default=1.3,
        ge=0,
        le=10,
        description="Without array.patterns, the web page takes the gain to fall as cos θ to this power",
    )
    state_file: FilePath | None = Field(
        default=None,
        description="The node's SQLite file; by default, one for each configuration, in the state folder",
    )
    history_days: float = Field(
        default=7.0, gt=0, le=90, description="For how many days of running the level of each second is kept"
    )
    log_format: Literal["auto", "json", "text"] = Field(
        default="auto",
        description='The log\'s format. "auto" is text on a terminal, and JSON lines elsewhere',
    )

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate; give both or neither")
        return self
