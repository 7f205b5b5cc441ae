"""Design, align, calibrate and hold the beams of a dual-polarized phased array.

The names here, and `beamctl.testing`, are the public Python API. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING

from beamctl.core.errors import BeamctlError, HardwareError, InputError, NoLinkError

if TYPE_CHECKING:
    from beamctl.controller.ask_tell.aligner import Aligner
    from beamctl.controller.ask_tell.keeper import Keeper
    from beamctl.controller.bench.session import Bench, open_bench
    from beamctl.drivers.contract.array import ArraySpec
    from beamctl.drivers.contract.words import Words

__version__ = "1.2.0"
__all__ = [
    "Aligner",
    "ArraySpec",
    "BeamctlError",
    "Bench",
    "HardwareError",
    "InputError",
    "Keeper",
    "NoLinkError",
    "Words",
    "open_bench",
]

_HOMES = {
    "Aligner": "controller.ask_tell.aligner",
    "Keeper": "controller.ask_tell.keeper",
    "ArraySpec": "drivers.contract.array",
    "Words": "drivers.contract.words",
    "Bench": "controller.bench.session",
    "open_bench": "controller.bench.session",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import numerical code on first use, so that `beamctl --help` stays quick."""
        if name not in _HOMES:
            raise AttributeError(f"module 'beamctl' has no attribute '{name}'")
        return getattr(importlib.import_module(f"beamctl.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
