"""The `snmp` meter: a radio's received level, less a transmit power if that varies."""

import logging
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.meters.snmp.agent import Address, AgentOptions, Agents
from beamctl.drivers.meters.snmp.profile import PROFILES, Index, Oid, Profile, Table
from beamctl.drivers.meters.snmp.row import Row
from beamctl.drivers.transports.levels import HIGHEST_DBM, LevelOptions, Levels, mean_level_dbm
from beamctl.drivers.transports.text.replies import number_in

_DESCRIPTION = "1.3.6.1.2.1.1.1.0"
_LOWEST_TX_DBM = -60.0
# A radio that lists only live links has this long to find its first. Fewer could cut short the sweep of a
# large codebook that would have brought the link up; more hides a wrong OID for longer.
_MOST_EMPTY_READINGS = 1024
_IF_LINKED = "If the link is up, correct profile or oid"

_log = logging.getLogger(__name__)


class SnmpOptions(LevelOptions, AgentOptions):
    profile: Annotated[str | Path, BeforeValidator(PROFILES.name_or_file)] | None = Field(
        default=None, description="A built-in profile's name, or your own .toml file"
    )
    oid: Oid | None = Field(
        default=None, description="Without a profile: the level, or its column in a table"
    )
    index: Index | None = Field(default=None, description="The table's row, if it has several")
    peer: str | None = Field(
        default=None,
        min_length=1,
        description="In place of index, the far radio's MAC address, whichever row it is in",
    )
    silent: tuple[float, ...] = Field(
        default=(), description="Values that mean no signal, besides the profile's"
    )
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
            raise ValueError(f"give either profile ({', '.join(PROFILES.names())}) or oid")
        if self.peer and self.index:
            raise ValueError("peer and index both choose the row; keep peer")
        if (self.tx_address or self.tx_index) and not (self.subtract_tx_power or self.tx_power_oid):
            raise ValueError("tx_address and tx_index need subtract_tx_power = true, or tx_power_oid")
        return self


class SnmpMeter:
    """A radio's received level, over SNMP v1, v2c or v3."""

    Options = SnmpOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = SnmpOptions(**keys)
        profile = PROFILES.load(options.profile) if options.profile else Profile(oid=str(options.oid))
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
        tables = [profile, *profile.other_tables]
        self._rx = Row(agents, options.address, tables, options.index, "index", options.peer)
        self._tx: Row | None = None
        shares_row = not (options.tx_address or options.tx_power_oid or options.tx_index)
        # Where rows are renumbered, only the level's own row has the right peer's power.
        self._tx_follows_rx = shares_row and profile.peer_oid is not None
        if tx_oid:
            index = options.index if shares_row else options.tx_index
            self._tx = Row(
                agents, options.tx_address or options.address, [Table(oid=tx_oid)], index, "tx_index"
            )
        self._has_had_value, self._empty_readings = False, 0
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
        entry = self._rx.read()
        value = (entry.value or "").strip()
        self._has_had_value |= bool(value)
        if not entry.is_valid:
            return None
        if not value:
            self._require_right_oid()
            return None
        if (number := self._number(self._rx, value)) in self._silent:
            return None
        return self._levels.dbm(number, value) - self._tx_power_dbm()

    def _require_right_oid(self) -> None:
        """A row that has gone is a link that is down. One that never was may be a wrong OID."""
        if self._has_had_value:
            return
        if not self._options.missing_is_silent:
            raise self._rx.absence(
                "Check profile or oid, and index or peer; if it lists only live links, set "
                "missing_is_silent = true"
            )
        if self._empty_readings == 0:
            if evidence := self._rx.evidence_of_wrong_oid():
                raise self._rx.absence(
                    f"That is not for want of a link, as {evidence}. Correct profile or oid"
                )
            _log.warning("%s", self._rx.absence(f"That is taken for no link. {_IF_LINKED}"))
        self._empty_readings += 1
        if self._empty_readings % _MOST_EMPTY_READINGS == 0:
            raise self._rx.absence(f"It has had none in {self._empty_readings} readings. {_IF_LINKED}")

    def _tx_power_dbm(self) -> float:
        if self._tx is None:
            return 0.0
        value = (self._tx.read_beside(self._rx) if self._tx_follows_rx else self._tx.read()).value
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

    def _number(self, row: Row, value: str) -> float:
        for pattern in ("{level}", "{level} dBm"):
            if (number := number_in(pattern, value.strip())) is not None:
                return number
        raise HardwareError(
            f"{row.address} gave {self._agents.shown(value)!r} for {row.column}, which is not a number. "
            "Check the profile or the OID."
        )
