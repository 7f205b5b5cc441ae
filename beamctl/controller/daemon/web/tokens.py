"""The tokens, and what each lets its bearer do."""

import hmac
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from beamctl.controller.config.daemon import DaemonSettings
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.textfiles import read_text

TOKEN_VARIABLE, _READ_VARIABLE, _PEER_VARIABLE = "BEAMCTL_TOKEN", "BEAMCTL_READ_TOKEN", "BEAMCTL_PEER_TOKEN"
MAKE_A_TOKEN = 'Make one with: python -c "import secrets; print(secrets.token_urlsafe())"'


@dataclass(frozen=True)
class Tokens:
    """The operator's opens every route, the reader's those that change nothing, and the peer's /v1/peer."""

    operator: str | None = field(default=None, repr=False)
    reader: str | None = field(default=None, repr=False)
    peer: str | None = field(default=None, repr=False)

    def role_of(self, given: str) -> str | None:
        for role, token in vars(self).items():
            if token and hmac.compare_digest(given.encode(), token.encode()):
                return role
        return None


def permits(role: str, method: str, path: str) -> bool:
    if path.startswith("/v1/peer/"):
        return role != "reader"
    return role == "operator" or (role == "reader" and method in ("GET", "HEAD"))


def load_tokens(settings: DaemonSettings) -> Tokens:
    """All of a daemon's. Each comes from the environment, or else from its configured file."""
    tokens = Tokens(
        _load(TOKEN_VARIABLE, settings.token_file),
        _load(_READ_VARIABLE, settings.read_token_file),
        _load(_PEER_VARIABLE, settings.peer_token_file),
    )
    given = [token for token in vars(tokens).values() if token]
    if given and not tokens.operator:
        raise InputError(
            "A token for reading or for the peer guards nothing while steering needs none. Put an operator's "
            f"token in {TOKEN_VARIABLE} or daemon.token_file. {MAKE_A_TOKEN}"
        )
    if len(set(given)) < len(given):
        raise InputError(f"The operator's, the reader's and the peer's tokens must differ. {MAKE_A_TOKEN}")
    return tokens


def client_token(settings: DaemonSettings) -> str | None:
    """The operator's token or, failing that, the reader's."""
    return _load(TOKEN_VARIABLE, settings.token_file) or _load(_READ_VARIABLE, settings.read_token_file)


def _load(variable: str, file: Path | None) -> str | None:
    token, source = os.environ.get(variable, "").strip(), variable
    if not token:
        if file is None:
            return None
        token, source = read_text(file, MAX_CONFIG_BYTES).strip(), str(file)
    if not re.fullmatch(r"[!-~]{16,512}", token):
        raise InputError(
            f"The token in {source} must be 16 to 512 ASCII characters, no spaces. {MAKE_A_TOKEN}"
        )
    return token
