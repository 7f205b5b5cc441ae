"""Finding a driver by name, and building it from its table of the configuration."""

import difflib
import hashlib
import importlib.util
import inspect
import pkgutil
import sys
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

from beamctl.controller.config import Config
from beamctl.controller.link.rig import driver_faults
from beamctl.drivers.errors import BeamctlError, InputError
from beamctl.drivers.settings import validate

Role = Literal["board", "meter"]

ENTRY_POINT_GROUP = "beamctl.drivers"
BUILT_IN: dict[Role, dict[str, str]] = {
    "board": {
        "sim": "beamctl.sim_hw.board:SimBoard",
        "serial": "beamctl.drivers.serial_board:SerialBoard",
        "text": "beamctl.drivers.text_board:TextBoard",
        "adar1000": "beamctl.drivers.adar1000.bridge_board:Adar1000Board",
        "adar1000-iio": "beamctl.drivers.adar1000.iio_board:Adar1000IioBoard",
        "bbox-duo": "beamctl.drivers.bbox_duo:BBoxDuo",
    },
    "meter": {
        "scpi": "beamctl.drivers.scpi.meter:ScpiMeter",
        "pluto": "beamctl.drivers.pluto:PlutoMeter",
        "text": "beamctl.drivers.text_meter:TextMeter",
        "peer": "beamctl.drivers.peer:PeerMeter",
    },
}


def driver_names(role: Role) -> dict[str, str]:
    """Each name that the role accepts, with the `module:Class` that it stands for."""
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)} | BUILT_IN[role]


def driver_class(config: Config, role: Role) -> Any:
    name = getattr(config, role).driver
    where = f"{config.label}: {role}.driver"
    file, _, class_name = name.rpartition(":")
    try:
        if file.lower().endswith(".py"):
            folder = config.source.parent if config.source else Path()
            return _class_from_file(folder / Path(file.replace("\\", "/")).expanduser(), class_name, where)
        if target := BUILT_IN[role].get(name) or driver_names(role).get(name):
            return pkgutil.resolve_name(target)
    except BeamctlError:
        raise
    except Exception as error:
        raise InputError(
            f"{where}: {name} failed to load: {type(error).__name__}: {error}. Fix that."
        ) from error
    names = sorted(driver_names(role))
    hint = "".join(f" Did you mean '{near}'?" for near in difflib.get_close_matches(name, names, 1))
    raise InputError(
        f"{where}: no {role} driver is named '{name}'.{hint} Use {', '.join(names)} or file.py:Class."
    )


def _class_from_file(path: Path, class_name: str, where: str) -> Any:
    if not path.is_file():
        raise InputError(
            f"{where}: {path} does not exist. A relative path starts at the configuration's folder."
        )
    path = path.resolve()
    module_name = f"_beamctl_driver_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if module_name not in sys.modules:
        # Last on the path: the driver can import its neighbours, and they cannot shadow a library.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        spec = importlib.util.spec_from_file_location(module_name, path)
        assert spec and spec.loader
        sys.modules[module_name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[module_name])
        except BaseException:
            del sys.modules[module_name]
            raise
    classes = {
        name: value for name, value in vars(sys.modules[module_name]).items() if inspect.isclass(value)
    }
    if class_name not in classes:
        raise InputError(
            f"{where}: {path} has no class '{class_name}'. It has: {', '.join(classes) or 'none'}."
        )
    return classes[class_name]


def driver_options(config: Config, role: Role, driver: Any) -> dict[str, Any]:
    """The role's options, checked against the driver's `Options` model or else its signature."""
    options = getattr(config, role).options
    if model := getattr(driver, "Options", None):
        checked = validate(model, options, config.source, role)
        return {key: getattr(checked, key) for key in checked.model_fields_set}
    signature = inspect.signature(driver)
    try:
        signature.bind(config.array, **options)
    except TypeError as error:
        keys = list(signature.parameters)[1:]
        typos = (
            near for key in options if key not in keys for near in difflib.get_close_matches(key, keys, 1)
        )
        hint = "".join(f" Did you mean '{near}'?" for near in typos)
        raise InputError(
            f"{config.label}: [{role}]: {error}.{hint} "
            f"{driver.__name__} takes: {', '.join(keys) or 'no keys'}."
        ) from None
    return options


def open_driver(config: Config, role: Role) -> Any:
    driver = driver_class(config, role)
    options = driver_options(config, role, driver)
    with driver_faults(f"opening the {role}"):
        return driver(config.array, **options)
