"""The configuration file: its tables, and reading it."""

import logging
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from beamctl.controller.config.daemon import DaemonSettings
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.beam_switch import switched_array
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.fixed.settings import BeamSettings
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.settings import Settings, resolve_path, validate
from beamctl.core.tomlfiles import read_toml
from beamctl.drivers.contract.array import ArraySpec

_DEMO_AZIMUTH_DEG = 25.0

_log = logging.getLogger(__name__)


class DriverSettings(Settings):
    """`[board]`, `[meter]` or `[receiver]`. Every key but `driver` goes to the driver."""

    model_config = ConfigDict(extra="allow")

    driver: str = Field(
        default="sim", description='A built-in or entry-point name, or "path/to/file.py:Class"'
    )

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Config(Settings):
    array: ArraySpec = Field(default=ArraySpec(), description="What the array is made of")
    beams: BeamSettings | None = Field(
        default=None, description="In place of [array], for a board that only selects fixed beams"
    )
    sector: Sector = Field(default=Sector(), description="Where the peer may be")
    protect: ProtectSettings = Field(
        default=ProtectSettings(), description="Directions that no beam may reach"
    )
    codebook: CodebookSettings = Field(default=CodebookSettings(), description="The wide beams of a sweep")
    link: LinkSettings = Field(default=LinkSettings(), description="What is known of the link's polarization")
    calibration: CalibrationSettings = Field(
        default=CalibrationSettings(), description="The array's errors, and how they are measured"
    )
    tracking: TrackingSettings = Field(default=TrackingSettings(), description="How the daemon holds a link")
    daemon: DaemonSettings = Field(default=DaemonSettings(), description="How the daemon is reached")
    board: DriverSettings = Field(
        default=DriverSettings(), description="What sets the beam. Every key but driver goes to the driver"
    )
    meter: DriverSettings | None = Field(
        default=None, description="What reads the level, in the same form. Without it, the board"
    )
    receiver: DriverSettings | None = Field(
        default=None,
        description="This node's own level, which the far end's peer meter asks for. Without it, the board",
    )
    positioner: PositionerSettings | None = Field(
        default=None,
        description="The turntable of `pattern`. Without it, the simulator's, or you turn the array",
    )

    _source: Path | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _switch_between_fixed_beams(self) -> Self:
        if self.beams:
            if self.calibration.file or self.calibration.states:
                raise ValueError("a board with [beams] takes no calibration. Remove one of the two tables")
            vars(self)["beams"] = self.beams.obeying(self.protect)
            vars(self)["array"] = switched_array(self.beams.beam_set, self.array.frequency)
        return self

    @property
    def source(self) -> Path | None:
        """The file that this came from, if any."""
        return self._source

    @property
    def files(self) -> list[Path]:
        """This file and those that it may name. Any text that goes to a driver may be one."""
        drivers: list[Any] = [
            table for table in (self.board, self.meter, self.receiver, self.positioner) if table
        ]
        texts = [value for table in drivers for value in table.options.values() if isinstance(value, str)]
        named = [
            self.source,
            *(data.source for data in (self.array.positions, self.array.patterns) if data),
            *((self.beams.table, self.beams.patterns) if self.beams else ()),
            *(self.codebook.file, self.calibration.file, self.calibration.states),
            *(resolve_path(text, self.source) for text in texts if "\0" not in text),
        ]
        return [Path(path) for path in named if path]

    @property
    def label(self) -> str:
        """What to call this configuration in a message."""
        return str(self._source or "configuration")


def default_config(path: Path) -> Config:
    """The defaults, as an empty file at `path` would give them."""
    config = Config()
    config._source = path
    return config


def load_config(path: Path | None) -> Config:
    """Read and check a configuration. No file at all means the simulator."""
    if path is None:
        return Config(board=DriverSettings.model_validate({"azimuth_deg": _DEMO_AZIMUTH_DEG}))
    if not (tables := read_toml(path)):
        _log.warning("%s sets no keys, so this is the simulator. `beamctl init` writes a start.", path)
    config = validate(Config, tables, path)
    config._source = path
    return config
