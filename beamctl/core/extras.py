"""Optional packages, imported when first used."""

import importlib
from types import ModuleType

from beamctl.core.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the '{extra}' extra ({error}). "
            f'In the beamctl folder, run: python -m pip install ".[{extra}]"'
        ) from error
