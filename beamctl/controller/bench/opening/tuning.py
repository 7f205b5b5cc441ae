"""Bringing open drivers to an operating point: telling them the frequency, and asking the temperature."""

import inspect
import logging
import numbers
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from beamctl.calibration.operating.point import OperatingPoint, Temperature, gigahertz
from beamctl.controller.bench.opening.registry import Role
from beamctl.controller.config.file import Config
from beamctl.controller.config.operating import COLDEST_C, HOTTEST_C
from beamctl.controller.link.calibrate.result import Calibration
from beamctl.controller.link.calibrate.warming import with_warming
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.core.errors import HardwareError

# These boards set phases and gains, at whatever frequency they are fed.
_BEAMFORMERS = ("serial", "text", "http", "adar1000", "bboard")
# No sensor has a code this large, so it is a placeholder or no number.
_LARGEST_CODE = 1e12
# A `tune` whose argument has such a name takes another unit, or a number from a list.
_NOT_HERTZ = re.compile(r"[kmg]hz|channel|index|band|code", re.IGNORECASE)

_log = logging.getLogger(__name__)


def can_tune(driver: Any) -> bool:
    """A driver that is older than the capability may have a `tune` that means something else."""
    try:
        signature = inspect.signature(driver.tune)
        (name,) = signature.bind(0.0).arguments
    except (AttributeError, TypeError, ValueError):
        return False
    optional = signature.parameters[name].default is not inspect.Parameter.empty
    return not _NOT_HERTZ.search(name) and (not optional or "freq" in name or "hz" in name)


def tune(driver: Any, role: Role, frequency_hz: float) -> None:
    if can_tune(driver):
        with driver_faults(f"tuning the {role} to {gigahertz(frequency_hz)}"):
            driver.tune(frequency_hz)


def tune_rig(rig: Rig, frequency_hz: float) -> None:
    for role, driver in _drivers(rig).items():
        tune(driver, role, frequency_hz)


def _drivers(rig: Rig) -> dict[Role, Any]:
    """Each once, though the board may be the meter and the receiver too."""
    drivers: dict[Role, Any] = {
        "board": rig.board,
        "meter": rig.meter,
        "receiver": rig.receiver,
        "source": rig.source,
    }
    return {
        role: one for role, one in drivers.items() if role == "board" or not (one is None or one is rig.board)
    }


def untunable(config: Config, rig: Rig) -> list[Role]:
    """The devices that may have a frequency of their own, and cannot be told it."""
    passive = config.board.driver in _BEAMFORMERS and rig.meter is not rig.board
    return [
        role for role, one in _drivers(rig).items() if not (can_tune(one) or (role == "board" and passive))
    ]


def left_to_the_user(config: Config, rig: Rig) -> list[Role]:
    """What a person must tune for a calibration at another frequency.

    With no `[source]`, the signal is taken to follow the other devices if they can all be tuned, unless
    the meter says that it `needs_source`: a power sensor would go on hearing the old frequency.
    """
    roles: list[Role] = [role for role in untunable(config, rig) if role != "receiver"]
    follows = not (roles or getattr(rig.meter, "needs_source", False))
    return roles if rig.source or follows else ["source", *roles]


def warn_of_what_stays(config: Config, rig: Rig) -> None:
    """Say what does not follow `operating.frequency` by itself."""
    here, nominal = config.array.frequency, config.nominal_array.frequency
    if here == nominal:
        return
    for role in untunable(config, rig):
        _log.warning(
            "The %s's driver cannot tune it. If it has a frequency of its own, set that to %s yourself.",
            role,
            gigahertz(here),
        )
    if config.beams and not config.steered and config.beams.beam_set.aimed.any():
        _log.warning(
            "The directions in [beams] are those at %s. At %s the beams may squint from them.",
            gigahertz(nominal),
            gigahertz(here),
        )


def read_temperature(board: Any) -> Temperature:
    """It is false if the board has no sensor. A sensor that fails raises HardwareError."""
    with driver_faults("reading the temperature"):
        if (celsius := _asked(board, "temperature_c")) is not None:
            return Temperature(celsius=_checked(celsius, COLDEST_C, HOTTEST_C, "a temperature in °C"))
        if (code := _asked(board, "temperature_code")) is not None:
            return Temperature(code=_checked(code, -_LARGEST_CODE, _LARGEST_CODE, "a sensor's code"))
    return Temperature()


def present_temperature(board: Any, stated_c: float | None, needed: bool) -> Temperature:
    """The stated one and the sensor's code, or else the sensor's own. Unless `needed`, a fault only warns."""
    try:
        sensed = read_temperature(board)
    except HardwareError as error:
        if needed and stated_c is None:
            raise HardwareError(f"{error} To do without the sensor, set operating.temperature_c.") from None
        if stated_c is None:
            _log.warning("The temperature is not known. %s", error)
        sensed = Temperature()
    return sensed if stated_c is None else Temperature(stated_c, sensed.code)


def allowing_for_warming(
    found: Calibration, began_at: OperatingPoint, rig: Rig, config: Config
) -> tuple[Calibration, OperatingPoint]:
    """A result that was measured just now, and its point, once the sensor has been asked again."""
    after = Temperature()
    if began_at.temperature and config.operating.temperature_c is None:
        with suppress(HardwareError):
            after = read_temperature(rig.board)
    found, temperature = with_warming(found, began_at.temperature, after)
    return found, replace(began_at, temperature=temperature)


def _asked(board: Any, name: str) -> Any:
    """A driver that is older than the capability may have this name for a value, or want a chip's number."""
    if isinstance(getattr(type(board), name, None), property):
        return None
    try:
        inspect.signature(method := getattr(board, name)).bind()
    except (AttributeError, TypeError, ValueError):
        return None
    return method()


def _checked(value: Any, lowest: float, highest: float, meaning: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and lowest < float(value) <= highest):
        raise HardwareError(f"The board's sensor gave {value!r}, which is not {meaning}. Check the sensor.")
    return float(value)
