"""The configuration file: its tables, and reading it."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field, PrivateAttr

from beamctl.controller.daemon.settings import DaemonSettings
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.drivers.array import ArraySpec
from beamctl.drivers.errors import InputError
from beamctl.drivers.limits import MAX_CONFIG_BYTES
from beamctl.drivers.settings import Settings, validate
from beamctl.drivers.textfiles import read_text


class DriverSettings(Settings):
    """`[board]` or `[meter]`. Every key but `driver` goes to the driver."""

    model_config = ConfigDict(extra="allow")

    driver: str = Field(
        default="sim", description='A built-in or entry-point name, or "path/to/file.py:Class"'
    )

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Config(Settings):
    array: ArraySpec = ArraySpec()
    sector: Sector = Sector()
    codebook: CodebookSettings = CodebookSettings()
    link: LinkSettings = LinkSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    tracking: TrackingSettings = TrackingSettings()
    daemon: DaemonSettings = DaemonSettings()
    board: DriverSettings = DriverSettings()
    meter: DriverSettings | None = None

    _source: Path | None = PrivateAttr(default=None)

    @property
    def source(self) -> Path | None:
        """The file that this came from, if any."""
        return self._source

    @property
    def label(self) -> str:
        """What to call this configuration in a message."""
        return str(self._source or "configuration")


def load_config(path: Path | None) -> Config:
    """Read and check a configuration. No file at all means the simulator."""
    if path is None:
        return Config()
    try:
        tables = tomllib.loads(read_text(path, MAX_CONFIG_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    config = validate(Config, tables, path)
    config._source = path
    return config
