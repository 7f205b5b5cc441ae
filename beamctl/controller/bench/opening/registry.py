"""Finding a driver by name, and building it from its table of the configuration."""

import hashlib
import importlib.util
import inspect
import pkgutil
import sys
import traceback
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, get_args

from beamctl.controller.bench.opening.board_keys import left_to_us
from beamctl.controller.bench.opening.simulated_beams import simulated_aims_deg, simulated_array
from beamctl.controller.config.file import Config
from beamctl.controller.config.operating import mode_named
from beamctl.controller.link.rig import driver_faults
from beamctl.core.errors import BeamctlError, InputError, Terminated
from beamctl.core.settings import did_you_mean, resolve_path, unknown_key, validate
from beamctl.drivers.contract.board_options import BoardOptions

Role = Literal["board", "meter", "receiver", "source", "positioner"]
ROLES: tuple[Role, ...] = get_args(Role)

ENTRY_POINT_GROUP = "beamctl.drivers"
BUILT_IN: dict[Role, dict[str, str]] = {
    "board": {
        "sim": "beamctl.sim_hw.board:SimBoard",
        "serial": "beamctl.drivers.boards.serial_board:SerialBoard",
        "text": "beamctl.drivers.boards.text_board:TextBoard",
        "adar1000": "beamctl.drivers.boards.adar1000.bridge_board:Adar1000Board",
        "adar1000-iio": "beamctl.drivers.boards.adar1000.iio_board:Adar1000IioBoard",
        "bbox-duo": "beamctl.drivers.boards.bbox_duo:BBoxDuo",
        "phaser": "beamctl.drivers.boards.adar1000.phaser:Phaser",
        "bbox-one": "beamctl.drivers.boards.bbox_one:BBoxOne",
        "bbox-lite": "beamctl.drivers.boards.bbox_one:BBoxLite",
        "bboard": "beamctl.drivers.boards.bboard:BBoard",
        "http": "beamctl.drivers.boards.http_board:HttpBoard",
    },
    "meter": {
        "scpi": "beamctl.drivers.meters.scpi.meter:ScpiMeter",
        "pluto": "beamctl.drivers.meters.pluto:PlutoMeter",
        "text": "beamctl.drivers.meters.text_meter:TextMeter",
        "peer": "beamctl.drivers.meters.peer:PeerMeter",
        "http": "beamctl.drivers.meters.http_meter:HttpMeter",
        "snmp": "beamctl.drivers.meters.snmp.meter:SnmpMeter",
        "zmq": "beamctl.drivers.meters.zmq_meter:ZmqMeter",
    },
    "source": {"scpi": "beamctl.drivers.sources.scpi:ScpiSource"},
    "positioner": {
        "manual": "beamctl.drivers.positioners.manual:ManualPositioner",
        "sim": "beamctl.drivers.positioners.simulated:SimulatedPositioner",
        "rotctld": "beamctl.drivers.positioners.rotctld:Rotctld",
        "text": "beamctl.drivers.positioners.text_positioner:TextPositioner",
    },
}


def driver_names(role: Role) -> dict[str, str]:
    """Each name that the role accepts, with the `module:Class` that it stands for."""
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)} | _built_in(role)


def _built_in(role: Role) -> dict[str, str]:
    return BUILT_IN["meter" if role == "receiver" else role]


def driver_file(config: Config, role: Role) -> tuple[Path, str] | None:
    """The file and the class of a `file.py:Class` driver; None for a driver with a name."""
    name = config.table(role).driver.strip()
    file, _, class_name = f"{name}:".rpartition(":") if name.lower().endswith(".py") else name.rpartition(":")
    return (resolve_path(file, config.source), class_name) if file.lower().endswith(".py") else None


def driver_class(config: Config, role: Role) -> Any:
    table = config.table(role)
    name, where = table.driver, f"{config.label}: {role}.driver"
    file = driver_file(config, role)
    try:
        if file:
            return _class_from_file(*file, config, where)
        if target := _built_in(role).get(name) or driver_names(role).get(name):
            return pkgutil.resolve_name(target)
    except (BeamctlError, Terminated):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{where}: {name} failed to load{_explain(error, file and file[0])}") from error
    names = sorted(driver_names(role))
    problem = f"no {role} driver is named '{name}'.{did_you_mean(name, names)}"
    if other := next((other for other, known in BUILT_IN.items() if name in known), None):
        problem = f"'{name}' is a {other} driver, for [{other}]."
    if "driver" not in table.model_fields_set:
        problem = "this key is needed."
    raise InputError(f"{where}: {problem} Use {', '.join(names)} or file.py:Class.")


def _explain(error: BaseException, path: Path | None) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if path and Path(frame.filename) == path.resolve()]
    remedy = "Install what it imports" if isinstance(error, ImportError) else "Correct the driver"
    return f"{f' at line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}. {remedy}."


def _class_from_file(path: Path, class_name: str, config: Config, where: str) -> Any:
    if not path.is_file():
        raise InputError(
            f"{where}: {path} does not exist. A relative path starts at the configuration's folder."
        )
    # Last on the path: the driver can import its neighbours, and they cannot shadow a library.
    for folder in (path.resolve().parent, resolve_path(".", config.source).resolve()):
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    classes = dict(inspect.getmembers(import_file(path.resolve()), inspect.isclass))
    if class_name not in classes:
        raise InputError(
            f"{where}: write {path.name}:Class, with one of that file's classes: "
            f"{', '.join(classes) or 'it has none'}.{did_you_mean(class_name, classes)}"
        )
    return classes[class_name]


def import_file(path: Path) -> ModuleType:
    """Under a name of its own, so that a driver in serial.py can still import pyserial."""
    name = f"_beamctl_driver_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def driver_options(config: Config, role: Role, driver: Any) -> dict[str, Any]:
    """The role's options, checked against the driver's `Options` model or else its signature."""
    options = config.table(role).options
    if role == "board":
        ours = _keys_for_us(config, driver)
        options = {key: value for key, value in options.items() if key not in ours}
        options = _mode_key(config, driver) | options
    if not (model := getattr(driver, "Options", None)):
        _check_signature(config, role, driver, options)
        return options
    checked = validate(model, options, config.source, role, {"": Config})
    values = {key: getattr(checked, key) for key in checked.model_fields_set}
    return values | {
        key: resolve_path(text, config.source)
        for key, text in options.items()
        if isinstance(text, str) and isinstance(values.get(key), Path)
    }


def _mode_key(config: Config, driver: Any) -> dict[str, str]:
    """`operating.mode` in the driver's own word for it, if its `Options` offer that as `mode`."""
    field = getattr(getattr(driver, "Options", None), "model_fields", {}).get("mode")
    words = get_args(field.annotation) if field and config.operating.mode else ()
    return next(({"mode": word} for word in words if mode_named(word) == config.operating.mode), {})


def board_options(config: Config) -> BoardOptions:
    """The keys of `[board]` that beamctl applies, because its driver does not."""
    ours = _keys_for_us(config, driver_class(config, "board"))
    return validate(BoardOptions, {key: config.board.options[key] for key in ours}, config.source, "board")


def _keys_for_us(config: Config, driver: Any) -> set[str]:
    given = config.board.options.keys() & BoardOptions.model_fields.keys()
    return given and given & left_to_us(driver)


def _check_signature(config: Config, role: Role, driver: Any, options: dict[str, Any]) -> None:
    signature = inspect.signature(driver)
    parameters = list(signature.parameters.values())
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        keys = [parameter.name for parameter in parameters[1:]]
        for key in sorted(options.keys() - keys):
            raise InputError(f"{config.label}: {role}.{key}: {unknown_key(key, keys, {'': Config}, role)}")
    try:
        signature.bind(config.nominal_array, **options)
    except TypeError as error:
        raise InputError(
            f"{config.label}: {role}: {error}. {driver.__name__}{signature} is given the array, "
            f"then each key of [{role}]."
        ) from None


def open_driver(config: Config, role: Role) -> Any:
    config = config.steered or config
    driver = driver_class(config, role)
    options = driver_options(config, role, driver)
    with driver_faults(f"opening the {role}"):
        if config.beams and role == "board" and config.board.driver == "sim":
            board = driver(simulated_array(config.beams.beam_set, config.nominal_array.frequency), **options)
            board.fix_beams(simulated_aims_deg(config.beams.beam_set))
            return board
        return driver(config.nominal_array, **options)
