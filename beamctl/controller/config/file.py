"""The configuration file: its tables, and reading it."""

import logging
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from beamctl.calibration.operating.point import MODE_NAMES, Mode, OperatingPoint, Temperature
from beamctl.controller.config.daemon import DaemonSettings
from beamctl.controller.config.operating import RECEIVING_BOARDS, OperatingSettings, mode_named
from beamctl.controller.design.eirp import LimitSettings
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.beam_switch import switched_array
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.fixed.settings import BeamSettings
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.survey.settings import PositionerSettings
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.core.errors import InputError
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


class SourceSettings(DriverSettings):
    """`[source]`. Every key but `driver` goes to the driver."""

    driver: str = Field(
        default="scpi", description='A built-in or entry-point name, or "path/to/file.py:Class"'
    )


class _SourceLevel(Settings):
    """Reads the level as a driver's `Options` do, so that one in quotes counts too."""

    level_dbm: float | None = None


class Config(Settings):
    """`array` is the array at the operating frequency, as algorithms need it. Drivers get `nominal_array`."""

    array: ArraySpec = Field(default=ArraySpec(), description="What the array is made of")
    beams: BeamSettings | None = Field(
        default=None,
        description="For a board that can only select fixed beams, or that may play only the beams of "
        "a table",
    )
    operating: OperatingSettings = Field(
        default=OperatingSettings(),
        description="The frequency, temperature and mode at which the array works",
    )
    sector: Sector = Field(default=Sector(), description="The directions in which the peer may be")
    protect: ProtectSettings = Field(
        default=ProtectSettings(), description="Directions in which every beam must have a null"
    )
    limits: LimitSettings = Field(default=LimitSettings(), description="The most that any beam may radiate")
    codebook: CodebookSettings = Field(default=CodebookSettings(), description="The wide beams of a sweep")
    link: LinkSettings = Field(default=LinkSettings(), description="What is known of the link's polarization")
    calibration: CalibrationSettings = Field(
        default=CalibrationSettings(), description="The array's errors, and how they are measured"
    )
    tracking: TrackingSettings = Field(default=TrackingSettings(), description="How the daemon holds a link")
    daemon: DaemonSettings = Field(default=DaemonSettings(), description="How the daemon is reached")
    board: DriverSettings = Field(
        default=DriverSettings(),
        description="The device that sets the beam. Every key other than driver is passed to the driver",
    )
    meter: DriverSettings | None = Field(
        default=None,
        description="The device that reads the level, in the same form as [board]. By default the board does",
    )
    receiver: DriverSettings | None = Field(
        default=None,
        description="The meter that answers the far end's peer meter with this node's level. By "
        "default the board does",
    )
    signal_source: SourceSettings | None = Field(
        default=None,
        alias="source",
        description="The signal generator, which is tuned with the board and the meter",
    )
    positioner: PositionerSettings | None = Field(
        default=None,
        description="The turntable for `pattern` and `verify`. Without it you turn a real array by hand",
    )

    _source: Path | None = PrivateAttr(default=None)
    _nominal_array: ArraySpec | None = PrivateAttr(default=None)
    _steered_array: ArraySpec | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _switch_between_fixed_beams(self) -> Self:
        # A board with beams of its own may list their phases too. It then has no use for [array].
        if self.beams and self.beams.listing and "array" in self.model_fields_set:
            self._steered_array = self.array
            vars(self)["array"] = switched_array(self.beams.beam_set, self.array.frequency)
        elif self.beams:
            if self.calibration.file or self.calibration.states:
                raise ValueError("a board with [beams] takes no calibration. Remove one of the two tables")
            if self.limits.eirp_dbm is not None:
                raise ValueError(
                    "limits.eirp_dbm cannot be kept on a board's own fixed beams, which have no absolute "
                    "level and cannot be turned down. Set the power in the radio, and remove [limits]"
                )
            vars(self)["beams"] = self.beams.obeying(self.protect)
            vars(self)["array"] = switched_array(self.beams.beam_set, self.array.frequency)
        return self

    @model_validator(mode="after")
    def _work_at_the_operating_point(self) -> Self:
        self._settle_operating_point()
        return self

    def _settle_operating_point(self) -> None:
        stated, boards = self.operating.mode, mode_named(self.board.options.get("mode"))
        if stated and boards and stated != boards:
            raise ValueError("operating.mode and board.mode disagree. Remove one of them")
        if stated == "tx" and self.board.driver == "phaser":
            raise ValueError("the Phaser only receives. Remove operating.mode")
        nominal = self.nominal_array
        frequency_hz = self.operating.frequency or nominal.frequency
        own_beams = self.beams and not self._steered_array
        if own_beams and self.protect.directions_deg and frequency_hz != nominal.frequency:
            raise ValueError(
                "beams.patterns are those at array.frequency, so [protect] cannot be obeyed at another. "
                "Remove operating.frequency, and give array.frequency and patterns that were measured there"
            )
        vars(self)["array"] = nominal.at_frequency(frequency_hz)
        self._nominal_array = None if self.array is nominal else nominal

    def at(
        self,
        frequency: float | str | None = None,
        temperature_c: float | None = None,
        mode: str | None = None,
    ) -> Self:
        """The same configuration at another operating point. What is left out stays as it is."""
        changes = {"frequency": frequency, "temperature_c": temperature_c, "mode": mode}
        keys = self.operating.model_dump(exclude_none=True)
        keys |= {key: value for key, value in changes.items() if value is not None}
        operating, board = validate(OperatingSettings, keys, None, "operating"), self.board
        if operating.mode and mode_named(word := board.options.get("mode")) not in (None, operating.mode):
            word = operating.mode if str(word).lower() in MODE_NAMES else MODE_NAMES[operating.mode]
            board = board.model_copy(update={"mode": word})
        config = self.model_copy(update={"operating": operating, "board": board})
        try:
            config._settle_operating_point()
        except ValueError as error:
            raise InputError(f"{self.label}: {error}.") from None
        return config

    def uncalibrated(self) -> Self:
        """Without `calibration.file`, for a new calibration: what the last one learned would bias it."""
        return self.model_copy(update={"calibration": self.calibration.model_copy(update={"file": None})})

    def for_array(self, array: ArraySpec) -> Self:
        """For the array of a stored file, which is described at the frequency that it worked at."""
        if array == self.array:
            return self
        config = self.model_copy(
            update={"array": array, "operating": self.operating.model_copy(update={"frequency": None})}
        )
        config._nominal_array = None
        return config

    def of_unit(self, serial: str | None) -> Self:
        """With this serial in place of the configured one, if it is given."""
        if serial is None:
            return self
        unit = validate(CalibrationSettings, {"unit": serial}, None).unit
        return self.model_copy(update={"calibration": self.calibration.model_copy(update={"unit": unit})})

    @property
    def steered(self) -> Self | None:
        """Where `[beams]` is a table of words: this configuration without it, for the array behind them."""
        if self._steered_array is None:
            return None
        config = self.model_copy(update={"beams": None, "array": self._steered_array})
        config._nominal_array = config._steered_array = None
        config._settle_operating_point()
        return config

    @property
    def nominal_array(self) -> ArraySpec:
        """`[array]` as it is written."""
        return self._nominal_array or self.array

    @property
    def mode(self) -> Mode | None:
        """None if neither `[operating]` nor the board says."""
        default: Mode | None = "rx" if self.board.driver in RECEIVING_BOARDS else None
        return self.operating.mode or mode_named(self.board.options.get("mode")) or default

    @property
    def point(self) -> OperatingPoint:
        """As far as it is known without asking the board's sensor."""
        return OperatingPoint(self.array.frequency, Temperature(self.operating.temperature_c), self.mode)

    @property
    def source_dbm(self) -> float | None:
        """The level that `[source]` is set to, if it says."""
        level = self.signal_source.options.get("level_dbm") if self.signal_source else None
        try:
            return validate(_SourceLevel, {"level_dbm": level}, self._source, "source").level_dbm
        except InputError:  # The driver says what is wrong with it, as it opens.
            return None

    def table(self, name: str) -> Any:
        """A table by its name in the file. `source` as an attribute is the file itself."""
        return self.signal_source if name == "source" else getattr(self, name)

    @property
    def source(self) -> Path | None:
        """The file that this came from, if any."""
        return self._source

    @property
    def files(self) -> list[Path]:
        """This file and those that it may name. Any text that goes to a driver may be one."""
        drivers: list[Any] = [
            table
            for table in (self.board, self.meter, self.receiver, self.signal_source, self.positioner)
            if table
        ]
        texts = [value for table in drivers for value in table.options.values() if isinstance(value, str)]
        array = self._steered_array or self.array
        named = [
            self.source,
            *(data.source for data in (array.positions, array.patterns) if data),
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
