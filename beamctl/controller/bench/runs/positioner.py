"""Opening a configuration's turntable."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from beamctl.controller.bench.opening.registry import driver_class, driver_file, open_driver
from beamctl.controller.config.file import Config
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.controller.link.survey.mount import Mount
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.controller.storage.table_position import TablePosition
from beamctl.core.clock import SystemClock
from beamctl.core.errors import BeamctlError, InputError
from beamctl.drivers.contract.positioner import RollsProbe
from beamctl.drivers.positioners.manual import ask_to
from beamctl.sim_hw.board import SimBoard

_METHODS = ("move_to", "stop", "close")

_log = logging.getLogger(__name__)


def _ask_to_roll(slant_deg: float) -> None:
    named = {0: " (vertical)", 90: " (horizontal)"}.get(abs(round(slant_deg)), "")
    ask_to(f"Roll the probe to a slant of {slant_deg:zg}°{named}, anticlockwise as the array sees it")


def _follow(simulator: SimBoard, mount: Mount, table_deg: np.ndarray) -> None:
    azimuth_deg, elevation_deg = mount.turns_deg(table_deg).tolist()
    simulator.turn_to(azimuth_deg, elevation_deg, mount.elevation_on_top)


def _table_name(config: Config, settings: PositionerSettings) -> str:
    """An address names a table whatever else is edited. A user's driver may name its own by any key."""
    if "address" in settings.options:
        return str(settings.options["address"]).strip()
    file = driver_file(config, "positioner")
    return f"{file[0].resolve() if file else settings.driver} {sorted(settings.options.items())}"


@contextmanager
def open_turntable(config: Config, rig: Rig) -> Iterator[Turntable]:
    """Without a `[positioner]` the simulator turns itself, and the user turns a real array.

    A simulated array follows a real table, so that the table can be tried on its own.
    """
    simulator = rig.board if isinstance(rig.board, SimBoard) else None
    settings = config.positioner or PositionerSettings(driver="sim" if simulator else "manual")
    if settings.driver == "sim" and not simulator:
        raise InputError(
            f"{config.label}: the sim positioner turns only the simulator. Use rotctld, text or manual."
        )
    config = config.model_copy(update={"positioner": settings})
    kind = driver_class(config, "positioner")
    needed = [*_METHODS, *(() if settings.speed_deg_per_s else ("position_deg",))]
    for method in (method for method in needed if not hasattr(kind, method)):
        raise InputError(f"{config.label}: the positioner {kind.__name__} has no {method}. Add that method.")
    driver = open_driver(config, "positioner")
    try:
        roller = next((each for each in (simulator, driver) if isinstance(each, RollsProbe)), None)
        roll_probe = roller.roll_probe if roller else _ask_to_roll
        has_motor = not (settings.driver == "sim" or getattr(driver, "by_hand", False))
        record = TablePosition(_table_name(config, settings)) if has_motor else None
        # A stated zero is where the array faces the probe, wherever a calibration found that.
        probe, faces = config.calibration, "zero_deg" in settings.model_fields_set
        place_deg = (0.0, 0.0) if faces else (probe.azimuth_deg, probe.elevation_deg)
        table = Turntable(driver, settings, SystemClock(), roll_probe, record, place_deg)
        if simulator:
            table.on_arrival.append(partial(_follow, simulator, table.mount))
        yield table
    finally:
        try:
            with driver_faults("closing the positioner"):
                driver.close()
        except BeamctlError as error:
            _log.warning("%s", error)
