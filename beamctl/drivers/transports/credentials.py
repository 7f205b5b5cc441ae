"""Credentials, which come from a file or the environment and so are in no configuration to be copied."""

import base64
import html
import json
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.textfiles import read_text


def read_secret(options: Any, name: str) -> str | None:
    """The secret that the keys `NAME_file` or `NAME_env` lead to, if either is given.

    Errors do not quote the keys' values, as a secret is easily put there by mistake.
    """
    file: Path | None = getattr(options, f"{name}_file")
    variable: str | None = getattr(options, f"{name}_env")
    if file is not None and variable is not None:
        raise InputError(f"Both {name}_file and {name}_env are given. Keep one.")
    if file is not None:
        try:
            secret = read_text(file, MAX_CONFIG_BYTES).strip()
        except InputError:
            raise InputError(
                f"{name}_file names no text file that this user can read. Give its path, from the "
                "configuration's folder."
            ) from None
    elif variable is not None:
        if variable not in os.environ:
            raise InputError(f"The environment variable that {name}_env names is not set. Export it.")
        secret = os.environ[variable].strip()
    else:
        return None
    if not secret.isprintable():
        raise InputError(
            f"{name}_{'file' if file else 'env'} leads to more than one line. Keep only the secret."
        )
    return secret


def basic(user: str, password: str) -> str:
    """The credentials as HTTP's basic scheme sends them."""
    return base64.b64encode(f"{user}:{password}".encode()).decode()


def hidden(text: str, *secrets: str | None) -> str:
    """The text without the secrets, in any form in which a server may repeat them."""
    forms = {
        form
        for secret in filter(None, secrets)
        for escaped in (json.dumps(secret)[1:-1], json.dumps(secret, ensure_ascii=False)[1:-1])
        for form in (
            secret,
            escaped,
            repr(secret)[1:-1],
            html.escape(secret),
            quote(secret),
            quote_plus(secret),
        )
    }
    for form in sorted(forms, key=len, reverse=True):
        text = text.replace(form, "[hidden]")
    return text
