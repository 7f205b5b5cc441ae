"""The `bbox-one` and `bbox-lite` drivers: gains in dB and phases in degrees, by each unit's own tables."""

import shutil
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.core.settings import FilePath
from beamctl.drivers.boards.bbox_channels import (
    ALL_CHANNELS,
    ChannelBoard,
    ChannelOptions,
    attenuator_span_db,
    whole_degrees,
)
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.tlkcore_device import working_folder

# A table this near the carrier stands for it: half of a 0.5 GHz step at 28 GHz.
_SAME_BAND = 0.01


class LiteOptions(ChannelOptions):
    tables: FilePath | None = Field(
        default=None,
        description="The folder of the unit's SERIAL_28GHz.csv files; needed until they are copied",
    )
    gain_db: float | None = Field(
        default=None,
        description="A channel's gain at no attenuation; otherwise the most that its table allows",
    )


class OneOptions(LiteOptions):
    port_map: tuple[int, ...] | FilePath = Field(
        description="Each port's channel, as a list or a table. The maker publishes no map"
    )


class BBoxLite(ChannelBoard):
    """TMYTEK's four-channel BBox Lite, through the vendor's tlkcore library."""

    Options: ClassVar[type[LiteOptions]] = LiteOptions
    NAME, DEVICE_TYPE, CHANNELS, PHASE_BITS = "BBox Lite", 7, 4, 8

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options, self._gain_db, self._carrier_hz = self.Options(**keys), 0.0, array.frequency
        if self._options.tables:
            _copy_tables(self._options.tables, self._options.serial_number)
        super().__init__(array, self._options)

    def tune(self, frequency_hz: float) -> None:
        """The next beam loads the unit's table for this carrier."""
        if frequency_hz != self._carrier_hz:
            self._table_ghz(frequency_hz)
            self._carrier_hz, self._sent = frequency_hz, None

    def _set_up(self) -> None:
        call, wanted_db = self._device.call, self._options.gain_db
        call("setOperatingFreq", self._table_ghz(self._carrier_hz))
        least_db, most_db = call("getDR", self._mode)
        if wanted_db is not None and not least_db <= wanted_db <= most_db:
            raise InputError(
                f"This {self.NAME} allows {least_db:g} to {most_db:g} dB. Set board.gain_db in that."
            )
        self._gain_db = most_db if wanted_db is None else wanted_db
        # The channels of one chip share a gain, and may differ only by that chip's element range.
        room_db = round(min(self._gain_db - least_db, *call("getELEDR")[self._mode.value]), 6)
        if (span_db := attenuator_span_db(self._array)) > room_db:
            raise InputError(
                f"The array's attenuators span {span_db:g} dB, and this {self.NAME} has {room_db:g} dB at "
                "this gain. Lower array.attenuator_bits or array.attenuator_step_db."
            )

    def _table_ghz(self, carrier_hz: float) -> float:
        tables_ghz, carrier_ghz = self._device.call("getFrequencyList"), carrier_hz / 1e9
        if not tables_ghz:
            raise InputError(
                f"There is no table for {self._options.serial_number} in {working_folder() / 'files'}. "
                "Set board.tables to the folder of CSV files that came with the unit."
            )
        nearest_ghz: float = min(tables_ghz, key=lambda each: abs(each - carrier_ghz))
        if abs(nearest_ghz / carrier_ghz - 1) > _SAME_BAND:
            known = ", ".join(f"{each:g}" for each in sorted(tables_ghz))
            raise InputError(
                f"This {self.NAME} has tables for {known} GHz, and none for {carrier_ghz:g} GHz. Set "
                "array.frequency, operating.frequency or --frequencies to those."
            )
        return nearest_ghz

    def _send(self, words: Words, sent: Words | None) -> None:
        gains_db = np.round(self._gain_db - self._array.attenuator_step_db * words.attenuation[0], 6)
        phases_deg = whole_degrees(self._array, words)[0]
        self._device.call("setChannelGainPhase", ALL_CHANNELS, gains_db.tolist(), phases_deg.tolist())


class BBoxOne(BBoxLite):
    """TMYTEK's sixteen-channel BBox One, through the vendor's tlkcore library."""

    Options = OneOptions
    NAME, DEVICE_TYPE, CHANNELS = "BBox One", 9, 16


def _copy_tables(folder: Path, serial_number: str) -> None:
    """The library reads them only from its own folder."""
    home = working_folder() / "files"
    try:
        tables = [path for path in folder.iterdir() if path.name.startswith(f"{serial_number}_")]
        if not tables:
            raise InputError(
                f"{folder} has no file such as {serial_number}_28GHz.csv. "
                "Correct board.tables or board.serial_number."
            )
        home.mkdir(parents=True, exist_ok=True)
        for path in tables * (not folder.samefile(home)):
            shutil.copyfile(path, home / path.name)
    except OSError as error:
        raise InputError(
            f"Cannot copy from {error.filename}: {error.strerror}. Correct board.tables."
        ) from None
