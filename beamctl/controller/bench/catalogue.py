"""The drivers that can be named, and the keys that each takes."""

import inspect
import json
from dataclasses import dataclass
from typing import Any

from beamctl.controller.bench.opening.registry import BUILT_IN, Role, driver_class, driver_file, driver_names
from beamctl.controller.config.file import Config, DriverSettings
from beamctl.core.errors import InputError
from beamctl.core.schema import Key, documented_keys, schema_of

_METHOD_OF_ROLE: dict[Role, tuple[str, ...]] = {
    "board": ("apply", "select"),
    "meter": ("read_dbm",),
    "source": ("tune",),
    "positioner": ("move_to",),
}


@dataclass(frozen=True)
class DriverEntry:
    """`origin` is "built-in", "entry point" or "file". `error` says why a driver does not load."""

    name: str
    role: Role
    origin: str
    summary: str
    keys: tuple[Key, ...]
    error: str | None = None


def list_drivers(config: Config) -> list[DriverEntry]:
    """Every installed driver, and the files that `config` names. No hardware is opened."""
    entries = []
    for role, methods in _METHOD_OF_ROLE.items():
        origins = dict.fromkeys(BUILT_IN[role], "built-in")
        origins |= {name: "entry point" for name in driver_names(role) if name not in origins}
        if config.table(role) and driver_file(config, role):
            origins[config.table(role).driver] = "file"
        for name, origin in origins.items():
            try:
                driver = named_driver(config, role, name)
            except InputError as error:
                entries.append(DriverEntry(name, role, origin, "", (), str(error)))
                continue
            # Boards and meters tune too, and an entry point does not say which it is.
            other = role == "source" and any(
                hasattr(driver, method) for method in ("apply", "select", "read_dbm")
            )
            if not other and any(hasattr(driver, method) for method in methods):
                summary = " ".join((driver.__doc__ or "").split()).partition(". ")[0].rstrip(".")
                entries.append(DriverEntry(name, role, origin, summary, driver_keys(driver)))
    return entries


def named_driver(config: Config, role: Role, name: str) -> Any:
    """The class that `name` would stand for in this configuration."""
    field = "signal_source" if role == "source" else role
    return driver_class(config.model_copy(update={field: DriverSettings(driver=name)}), role)


def driver_keys(driver: Any) -> tuple[Key, ...]:
    """From the driver's `Options` model, or else its signature."""
    if model := getattr(driver, "Options", None):
        return tuple(documented_keys(schema_of(model)))
    keys = []
    for parameter in list(inspect.signature(driver).parameters.values())[1:]:
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            default = (
                json.dumps(parameter.default) if isinstance(parameter.default, str | int | float) else None
            )
            keys.append(Key(parameter.name, "", "any value", default, parameter.default is parameter.empty))
    return tuple(keys)
