"""Opening a configuration's drivers as a rig, and closing them whatever happens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.bench.opening.adapters import Rewired, Selector
from beamctl.controller.bench.opening.ownership import board_key, owning_board
from beamctl.controller.bench.opening.registry import (
    Role,
    board_options,
    driver_class,
    driver_options,
    open_driver,
)
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch, needs_weights
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.controller.storage.calibration_file import load_response
from beamctl.controller.storage.last_beam import LastBeam
from beamctl.controller.storage.recording import RecordingWriter
from beamctl.core.errors import BeamctlError, InputError
from beamctl.drivers.contract.board_options import BoardOptions

_REMEDIES = {
    ("board", "read_dbm"): "Add a [meter] table",
    ("board", "apply"): "Add that method or, if the board only selects fixed beams, a [beams] table",
    ("board", "select"): "Add that method, or remove [beams]",
}

_log = logging.getLogger(__name__)


def offline_device(config: Config, calibration: Path | None = None) -> Device:
    """The device that a configuration describes, without touching the hardware."""
    if config.beams:
        raise needs_weights()
    declared = getattr(driver_class(config, "board"), "fixed_drive", None)
    fixed_drive = declared is True or config.board.options.get("fixed_drive") is True
    return Device(config.array, load_response(config, calibration), fixed_drive, config.protect)


def _close(driver: Any, role: Role) -> None:
    try:
        with driver_faults(f"closing the {role}"):
            driver.close()
    except BeamctlError as error:
        _log.warning("%s", error)


def _check_drivers(config: Config, metered: bool) -> None:
    """Refuse a wrong configuration before any hardware is opened."""
    needs: dict[Role, list[str]] = {"board": ["select" if config.beams else "apply", "close"]}
    if metered and config.meter:
        needs["meter"] = ["read_dbm", "close"]
    elif metered:
        needs["board"].append("read_dbm")
    if metered and config.receiver:
        needs["receiver"] = ["read_dbm", "close"]
    for role, methods in needs.items():
        driver = driver_class(config, role)
        driver_options(config, role, driver)
        for method in methods:
            if not hasattr(driver, method):
                remedy = _REMEDIES.get((role, method), "Add that method")
                raise InputError(f"{config.label}: the {role} {driver.__name__} has no {method}. {remedy}.")


def rig_of(
    config: Config, response: ArrayResponse | None, board: Any, meter: Any, options: BoardOptions
) -> Rig:
    """A rig on drivers that are open already."""
    if config.beams:
        switch = BeamSwitch(config.array, config.beams.beam_set)
        return Rig(switch, board, meter, Selector(board, switch, options))
    device = Device(config.array, response, bool(getattr(board, "fixed_drive", False)), config.protect)
    return Rig(
        device, board, meter, Rewired(board, config.array, options) if options.model_fields_set else None
    )


@contextmanager
def connect(
    config: Config,
    response: ArrayResponse | None = None,
    metered: bool = True,
    make_safe: Callable[[Rig], None] | None = None,
) -> Iterator[Rig]:
    """Own and open the drivers. On the way out, put back the rig's last good beam and close them.

    `make_safe` gets the board alone before any other device is opened, since that may fail or take long.
    """
    _check_drivers(config, metered)
    options = board_options(config)
    with ExitStack() as stack:
        if config.board.driver != "sim":
            stack.enter_context(owning_board(config))
        board = open_driver(config, "board")
        stack.callback(_close, board, "board")
        if make_safe and metered and (config.meter or config.receiver):
            with driver_faults("saying what it can do"):
                board_alone = rig_of(config, response, board, None, options)
            make_safe(board_alone)
        meter = board if metered else None
        if metered and config.meter:
            meter = open_driver(config, "meter")
            stack.callback(_close, meter, "meter")
        with driver_faults("saying what it can do"):
            rig = rig_of(config, response, board, meter, options)
        if metered and config.receiver:
            rig.use_receiver(open_driver(config, "receiver"))
            stack.callback(_close, rig.receiver, "receiver")
        with rig.restoring():
            yield rig


@contextmanager
def open_rig(config: Config, calibration: Path | None = None, metered: bool = True) -> Iterator[Rig]:
    """`connect` for bench work: with the calibration, and the last good beam of earlier runs."""
    with connect(config, load_response(config, calibration), metered) as rig:
        if config.board.driver != "sim":
            last = LastBeam(board_key(config), config.array)
            if (words := last.load()) is not None and rig.device.obeys(words):
                rig.fall_back_on(words)
            rig.on_keep.append(last.save)
        yield rig


@contextmanager
def recording(
    rig: Rig, config: Config, path: Path | None, purpose: str, codebook: Codebook | None = None
) -> Iterator[None]:
    """Record the block's beams and readings, if there is a path to record them to."""
    if path is None:
        yield
        return
    with RecordingWriter(path, rig.device, config, purpose, codebook) as writer, rig.watching(writer.add):
        yield
