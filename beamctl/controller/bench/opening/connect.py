"""Opening a configuration's drivers as a rig, and closing them whatever happens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.operating.point import OperatingPoint, Temperature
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
from beamctl.controller.bench.opening.tuning import present_temperature, tune, tune_rig, warn_of_what_stays
from beamctl.controller.bench.opening.word_tables import table_for
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch, needs_weights
from beamctl.controller.link.beam_tables.player import table_rig
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.controller.storage.applied_calibration import AppliedCalibration, load_applied, load_response
from beamctl.controller.storage.last_beam import LastBeam
from beamctl.controller.storage.recording import RecordingWriter
from beamctl.core.errors import BeamctlError, InputError
from beamctl.drivers.contract.board_options import BoardOptions

_REMEDIES = {
    ("board", "read_dbm"): "Add a [meter] table",
    ("board", "apply"): "Add that method or, if the board only selects fixed beams, a [beams] table",
    ("board", "select"): "Add that method, or remove [beams]. A table of words needs [array] beside it",
}

# In °C or in codes. Half of it turns the chips by about a tenth of a degree against each other.
_TEMPERATURE_STEP = 0.5

_log = logging.getLogger(__name__)


def offline_device(config: Config, calibration: Path | None = None) -> Device:
    """The device that a configuration describes, without touching the hardware."""
    if config.beams:
        raise needs_weights()
    response = load_response(config, calibration)
    return Device(config.array, response, declares_fixed_drive(config), config.protect, config.limits)


def declares_fixed_drive(config: Config) -> bool:
    """Whether the board's class or its table says that it cannot set its drive level."""
    declared = getattr(driver_class(config, "board"), "fixed_drive", None)
    return declared is True or config.board.options.get("fixed_drive") is True


def require_usable(config: Config, applied: AppliedCalibration | None) -> None:
    """Raise InputError if no device could obey the configuration under this calibration."""
    if not config.beams:
        device_of(config, applied.at(config.point.temperature).response if applied else None, None)


def _close(driver: Any, role: Role) -> None:
    try:
        with driver_faults(f"closing the {role}"):
            driver.close()
    except BeamctlError as error:
        _log.warning("%s", error)


def _check_drivers(config: Config, metered: bool, tuned: bool) -> None:
    """Refuse a wrong configuration before any hardware is opened."""
    needs: dict[Role, list[str]] = {"board": ["select" if config.beams else "apply", "close"]}
    if metered and config.meter:
        needs["meter"] = ["read_dbm", "close"]
    elif metered:
        needs["board"].append("read_dbm")
    if metered and config.receiver:
        needs["receiver"] = ["read_dbm", "close"]
    if tuned and config.signal_source:
        needs["source"] = ["tune", "close"]
    for role, methods in needs.items():
        driver = driver_class(config, role)
        driver_options(config, role, driver)
        for method in methods:
            if not hasattr(driver, method):
                remedy = _REMEDIES.get((role, method), "Add that method")
                raise InputError(f"{config.label}: the {role} {driver.__name__} has no {method}. {remedy}.")


def device_of(config: Config, response: ArrayResponse | None, board: Any) -> Device:
    """The device of an open board that takes weights."""
    fixed_drive = bool(getattr(board, "fixed_drive", False))
    return Device(config.array, response, fixed_drive, config.protect, config.limits)


def rig_of(
    config: Config, response: ArrayResponse | None, board: Any, meter: Any, options: BoardOptions
) -> Rig:
    """A rig on drivers that are open already."""
    if (steered := config.steered) and config.beams and config.beams.listing:
        table = replace(table_for(steered, config.beams.listing), beams=config.beams.beam_set)
        return table_rig(rig_of(steered, load_response(steered), board, meter, options), table)
    if config.beams:
        switch = BeamSwitch(config.array, config.beams.beam_set)
        return Rig(switch, board, meter, Selector(board, switch, options))
    device = device_of(config, response, board)
    return Rig(
        device, board, meter, Rewired(board, config.array, options) if options.model_fields_set else None
    )


@contextmanager
def connect(
    config: Config,
    response: ArrayResponse | None = None,
    metered: bool = True,
    make_safe: Callable[[Rig], None] | None = None,
    tuned: bool = True,
    prepare: Callable[[Rig], None] = lambda rig: None,
) -> Iterator[Rig]:
    """Own, open and tune the drivers. On the way out, put back the rig's last good beam and close them.

    `make_safe` gets the board alone before any other device is opened, since that may fail or take long.
    `prepare` gets the whole rig before the `[source]` is switched on.
    Without `tuned` nothing is tuned and `[source]` stays shut, so that neither can keep an array on.
    """
    _check_drivers(config.steered or config, metered, tuned)
    options = board_options(config)
    with ExitStack() as stack:
        if config.board.driver != "sim":
            stack.enter_context(owning_board(config))

        def opened(role: Role) -> Any:
            driver = open_driver(config, role)
            stack.callback(_close, driver, role)
            if tuned:
                tune(driver, role, config.array.frequency)
            return driver

        board = opened("board")
        if make_safe and metered and (config.meter or config.receiver or config.signal_source):
            with driver_faults("saying what it can do"):
                board_alone = rig_of(config, response, board, None, options)
            make_safe(board_alone)
        meter = board if metered else None
        if metered and config.meter:
            meter = opened("meter")
        with driver_faults("saying what it can do"):
            rig = rig_of(config, response, board, meter, options)
        if metered and config.receiver:
            rig.use_receiver(opened("receiver"))
        prepare(rig)
        if tuned and config.signal_source:
            rig.source = opened("source")
        with rig.restoring():
            yield rig


@contextmanager
def open_rig(config: Config, calibration: Path | None = None, metered: bool = True) -> Iterator[Rig]:
    """`connect` for bench work: with the calibration at the board's temperature, and the last good beam."""
    applied = load_applied(config, calibration)

    def prepare(rig: Rig) -> None:
        warn_of_what_stays(config, rig)
        if applied:
            rig.use_calibration(present_response(rig, config, applied))
        if config.board.driver != "sim":
            _keep_last_beam(rig, config)
        if config.signal_source and (config.protect.directions_deg or config.limits.eirp_dbm is not None):
            # The board may hold any beam, and the source would feed it. Few runs need the keeper's code.
            from beamctl.controller.link.track.keeper import standby_beam

            rig.apply(rig.good or standby_beam(rig.device, np.random.default_rng(0)))

    response = applied.at(config.point.temperature).response if applied else None
    with connect(config, response, metered, prepare=prepare) as rig:
        yield rig


def _keep_last_beam(rig: Rig, config: Config) -> None:
    key = board_key(config)
    words = LastBeam(key, config.array, config.mode).load()
    if words is not None and rig.device.obeys(words):
        rig.fall_back_on(words)
    rig.on_keep.append(lambda kept: LastBeam(key, rig.array, config.mode).save(kept))


def present_response(rig: Rig, config: Config, applied: AppliedCalibration) -> ArrayResponse:
    """At the stated temperature or the board's. Its sensor is asked only if the calibration has any."""
    if not applied.model.scales:
        return applied.response()
    stated_c, needed = config.operating.temperature_c, applied.model.follows_temperature
    temperature = present_temperature(rig.board, stated_c, needed)
    if stated_c is None:
        # A sensor's last digits would give each run a new device, and so a codebook to design again.
        readings = (temperature.celsius, temperature.code)
        temperature = Temperature(
            *(None if x is None else round(x / _TEMPERATURE_STEP) * _TEMPERATURE_STEP for x in readings)
        )
    return applied.response(temperature)


def retune(rig: Rig, config: Config, calibration: Path | None = None) -> None:
    """Bring an open rig to the frequency and temperature of `config`, which `Config.at` gave.

    The rig is left with no good beam. Its mode cannot change, since a driver takes that as it opens.
    """
    applied = load_applied(config, calibration)
    response = present_response(rig, config, applied) if applied else None
    rig.use_device(rig_of(config, response, rig.board, rig.meter, BoardOptions()).device)
    tune_rig(rig, config.array.frequency)


@contextmanager
def recording(
    rig: Rig,
    config: Config,
    path: Path | None,
    purpose: str,
    codebook: Codebook | None = None,
    point: OperatingPoint | None = None,
) -> Iterator[None]:
    """Record the block's beams and readings, if there is a path to record them to."""
    if path is None:
        yield
        return
    with (
        RecordingWriter(path, rig.device, config, purpose, codebook, point) as writer,
        rig.watching(writer.add),
    ):
        yield
