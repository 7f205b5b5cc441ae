"""The `snmp` meter: a radio's received level, less a transmit power if that varies."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.meters.snmp.agent import Address, AgentOptions, Agents
from beamctl.drivers.meters.snmp.profile import SHELF, Index, Oid, Profile
from beamctl.drivers.transports.levels import HIGHEST_DBM, LevelOptions, Levels, mean_level_dbm
from beamctl.drivers.transports.text.replies import number_in

_DESCRIPTION = "1.3.6.1.2.1.1.1.0"
_LOWEST_TX_DBM = -60.0


class SnmpOptions(LevelOptions, AgentOptions):
    profile: Annotated[str | Path, BeforeValidator(SHELF.name_or_file)] | None = Field(
        default=None, description="A built-in profile's name, or your own .toml file"
    )
    oid: Oid | None = Field(
        default=None, description="Without a profile: the level, or its column in a table"
    )
    index: Index | None = Field(default=None, description="The table's row, if it has several")
    silent: tuple[float, ...] = Field(default=(), description="More numbers that mean that nothing was heard")
    missing_is_silent: bool = Field(
        default=False, description="true for a radio that has no row until it has had a link"
    )
    subtract_tx_power: bool = Field(
        default=False, description="Subtract the profile's transmit power, which power control changes"
    )
    tx_power_oid: Oid | None = Field(default=None, description="Subtract this transmit power instead")
    tx_address: Address | None = Field(
        default=None, description="The radio that transmits, if it is another; it takes the same credentials"
    )
    tx_index: Index | None = Field(default=None, description="The transmit power's row, if it is another")
    tx_scale_db: float = Field(default=1.0, gt=0, description="The dB in one unit of the transmit power")

    @model_validator(mode="after")
    def _check_objects(self) -> Self:
        if (self.profile is None) == (self.oid is None):
            raise ValueError(f"give either profile ({', '.join(SHELF.names())}) or oid")
        if (self.tx_address or self.tx_index) and not (self.subtract_tx_power or self.tx_power_oid):
            raise ValueError("tx_address and tx_index need subtract_tx_power = true, or tx_power_oid")
        return self


class _Row:
    """One row of an agent's table: the one that `index` names, or else its only one, which may move."""

    def __init__(self, agents: Agents, address: str, columns: list[str], index: str | None, key: str) -> None:
        self.address, self.columns = address, columns
        self._agents, self._key, self._is_fixed = agents, key, index is not None
        # Without an index, the OID may be whole already.
        self._suffix = f".{index}" if index else ""

    def read(self) -> list[str | None]:
        values = self._get()
        if values[0] is None and not self._is_fixed:
            rows = self._agents.rows(self.address, self.columns[0])
            if len(rows) > 1:
                raise InputError(
                    f"{self.address} has the rows {', '.join(rows)} under {self.columns[0]}. "
                    f"Choose one with {self._key}."
                )
            if rows:
                self._suffix = f".{rows[0]}"
                values = self._get()
        return values

    def absence(self, remedy: str) -> HardwareError:
        rows = self._agents.rows(self.address, self.columns[0])
        if rows:
            remedy = f"Set {self._key} to {' or '.join(rows)}"
        return HardwareError(f"{self.address} has no value at {self.columns[0]}{self._suffix}. {remedy}.")

    def _get(self) -> list[str | None]:
        return self._agents.get(self.address, [column + self._suffix for column in self.columns])


class SnmpMeter:
    """A radio's received level, over SNMP v2c or v3."""

    Options = SnmpOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = SnmpOptions(**keys)
        profile = SHELF.load(options.profile) if options.profile else Profile(oid=str(options.oid))
        tx_oid = options.tx_power_oid or (profile.tx_power_oid if options.subtract_tx_power else None)
        if options.subtract_tx_power and not tx_oid:
            raise InputError("This profile knows no transmit power to subtract. Give tx_power_oid.")
        if "scale_db" not in options.model_fields_set:
            options = options.model_copy(update={"scale_db": profile.scale_db})
        self._levels, self._silent = (
            Levels(options, options.address, "silent"),
            profile.silent + options.silent,
        )
        self._agents = agents = Agents(options)
        columns = [profile.oid, *filter(None, [profile.connected_oid])]
        self._rx = _Row(agents, options.address, columns, options.index, "index")
        self._tx: _Row | None = None
        if tx_oid:
            index = options.tx_index or (
                None if options.tx_address or options.tx_power_oid else options.index
            )
            self._tx = _Row(agents, options.tx_address or options.address, [tx_oid], index, "tx_index")
        self._has_had_row = options.missing_is_silent
        try:
            (description,) = agents.get(options.address, [_DESCRIPTION])
        except BaseException:
            self.close()
            raise
        self._identity = " ".join(agents.shown(description or f"SNMP agent at {options.address}").split())

    def identify(self) -> str:
        return self._identity

    def read_dbm(self) -> float | None:
        return mean_level_dbm([self._read_once() for _ in range(self._options.averages)])

    def close(self) -> None:
        self._agents.close()

    def _read_once(self) -> float | None:
        level, *connected = self._rx.read()
        if connected == ["0"] or (level is None and self._has_had_row):
            return None
        if level is None:
            raise self._rx.absence(
                "Check profile or oid, and index; if it lists only live links, set missing_is_silent = true"
            )
        self._has_had_row = True
        if not level.strip() or (number := self._number(self._rx, level)) in self._silent:
            return None
        return self._levels.dbm(number, level) - self._tx_power_dbm()

    def _tx_power_dbm(self) -> float:
        if self._tx is None:
            return 0.0
        (value,) = self._tx.read()
        if value is None:
            raise self._tx.absence("Check tx_power_oid and tx_address")
        if (
            not _LOWEST_TX_DBM
            <= (power_dbm := self._number(self._tx, value) * self._options.tx_scale_db)
            <= HIGHEST_DBM
        ):
            raise HardwareError(
                f"{self._tx.address} gave {value!r}, which is no transmit power in dBm. "
                "Check that it is transmitting, and tx_power_oid and tx_scale_db."
            )
        return power_dbm

    def _number(self, row: _Row, value: str) -> float:
        for pattern in ("{level}", "{level} dBm"):
            if (number := number_in(pattern, value.strip())) is not None:
                return number
        raise HardwareError(
            f"{row.address} gave {self._agents.shown(value)!r} for {row.columns[0]}, which is not a number. "
            "Check the profile or the OID."
        )
