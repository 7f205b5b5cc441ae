"""Reaching Analog Devices' boards through libiio, for the drivers that are built on pyadi-iio."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator

from beamctl.core.errors import BeamctlError, HardwareError, InputError
from beamctl.core.extras import require


def _check_address(address: str) -> str:
    # Given no host, libiio searches the network, and pyadi-iio tries a host of its own choice.
    if not re.fullmatch(r"(ip|usb|serial):[\w/\[][!-~]*|local:", address, re.ASCII):
        raise ValueError('write an IIO address in full: "ip:HOST", "usb:1.2.5", "serial:PORT" or "local:"')
    return address


IioAddress = Annotated[str, AfterValidator(_check_address)]


def load_adi() -> ModuleType:
    try:
        return require("adi", "adi")
    except (OSError, AttributeError, TypeError) as error:
        raise InputError(
            f"pyadi-iio cannot load the libiio library ({error}). "
            "Install libiio 0.x (on Debian: apt install libiio0), and keep pylibiio at 0.25."
        ) from error


def open_context(address: str, timeout_s: float) -> Any:
    """Connect here, as pyadi-iio turns every cause of failure into "No device found"."""
    context = require("iio", "adi").Context(address)
    context.set_timeout(round(1000 * timeout_s))
    return context


@contextmanager
def iio_faults(address: str, doing: str) -> Iterator[None]:
    try:
        yield
    except BeamctlError:
        raise
    except Exception as error:  # pyadi-iio raises plain Exception.
        reason = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise HardwareError(
            f"{address} failed while {doing} ({reason}). "
            "Check the address, the device's power and cable, and that iiod runs on it."
        ) from error
