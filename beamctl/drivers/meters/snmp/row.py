"""Finding one link's row in an agent's table, and keeping to it.

An index is no safe name for a link: some radios number their live links afresh at each request, so that when
ours drops its index is a neighbour's. A row is therefore known by its peer's address, which is read in the
same request as the level. That is the address given, or else the first one seen in the chosen row.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.meters.snmp.agent import Agents
from beamctl.drivers.meters.snmp.profile import Table

_MAC_BYTES = 6
_ENTERPRISES = "1.3.6.1.4.1"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """A row at one moment. `value` is None without the row, and `is_valid` is false if its link is down."""

    value: str | None = None
    is_valid: bool = True
    peer: str | None = None

    @property
    def exists(self) -> bool:
        return self.value is not None or not self.is_valid


def peer_name(address: str) -> str | None:
    """One spelling for a MAC address, as text or as pysnmp prints its bytes. A blank or zeros name nobody."""
    text = address.strip().lower()
    parts = re.split(r"[:\- ]", text)
    digits = "".join(part.zfill(2) for part in parts) if len(parts) == _MAC_BYTES else text
    digits = re.sub(r"^0x|[.\-]", "", digits)
    if not re.fullmatch(r"[0-9a-f]{12}", digits):
        if len(address) != _MAC_BYTES or not address.isascii():
            return text or None
        digits = address.encode().hex()  # Six bytes that all happen to be printable.
    return bytes.fromhex(digits).hex(":") if int(digits, 16) else None


def _peer_in_index(suffix: str) -> str | None:
    """Some tables are indexed by the peer's MAC address, and then by a number for each of its radios."""
    numbers = [int(part) for part in suffix.split(".")[1:]]
    is_mac = len(numbers) in (_MAC_BYTES, _MAC_BYTES + 1) and max(numbers[:_MAC_BYTES]) < 256
    return bytes(numbers[:_MAC_BYTES]).hex(":") if is_mac else None


class Row:
    """The row of `peer`, or the one that `index` names, or else the only one. `key` is the name of `index`.

    `tables` are the places where different firmware keeps it.
    """

    def __init__(
        self,
        agents: Agents,
        address: str,
        tables: Sequence[Table],
        index: str | None,
        key: str,
        peer: str | None = None,
    ) -> None:
        self.address = address
        self._agents, self._tables, self._index, self._key = agents, tables, index, key
        self._peer = peer and peer_name(peer)
        if peer and not self._peer:
            raise InputError(f"{peer!r} is no radio's address. Set peer to the far radio's MAC address.")
        self._is_peer_given, self._has_warned = bool(peer), False
        # Without an index, the OID may be whole already.
        self._table, self._suffix = tables[0], f".{index}" if index else ""

    @property
    def column(self) -> str:
        return self._table.oid

    def read(self) -> Entry:
        entry = self._get(self._table, self._suffix)
        if not (self._is_ours(entry) and entry.is_valid):
            entry = self._search() or (entry if self._is_ours(entry) else Entry())
        self._peer = self._peer or entry.peer
        return entry

    def read_beside(self, other: "Row") -> Entry:
        """This column in the row where `other` was last found."""
        self._suffix = other._suffix
        return self._get(self._table, self._suffix)

    def absence(self, remedy: str) -> HardwareError:
        places = " or ".join(table.oid + self._suffix for table in self._tables)
        rows = self._rows()
        if rows and self._is_peer_given:
            places += f" for the peer {self._peer}"
            remedy = f"Its rows are {self._listed(rows)}. {remedy}"
        elif rows and self._suffix not in (suffix for _, suffix in rows):
            remedy = f"Set {self._key} to {' or '.join(suffix[1:] for _, suffix in rows)}"
        return HardwareError(f"{self.address} has no value at {places}. {remedy}.")

    def evidence_of_wrong_oid(self) -> str | None:
        """Why an empty column cannot be put down to a link that is not up yet, if the agent shows that."""
        if self._rows():
            return None
        for table in self._tables:
            entry = table.oid.rpartition(".")[0]
            first = self._agents.after(self.address, entry) or ""
            if entry.endswith(".1") and first.startswith(f"{entry}.") and "." in first[len(entry) + 1 :]:
                return f"its table has other columns, such as {first}"
        if maker := re.match(rf"{re.escape(_ENTERPRISES)}\.[0-9]+", self.column):
            any_maker, this = (
                self._agents.after(self.address, oid) or "" for oid in (_ENTERPRISES, maker[0])
            )
            if any_maker.startswith(f"{_ENTERPRISES}.") and not this.startswith(f"{maker[0]}."):
                return f"it has only other makers' objects, such as {any_maker}"
        return None

    def _is_ours(self, entry: Entry) -> bool:
        """A row that is down may have forgotten its peer, and gives no level whoever's it is."""
        return entry.exists and (self._peer in (None, entry.peer) or not (entry.is_valid or entry.peer))

    def _search(self) -> Entry | None:
        """Our row, wherever it is now. Of a peer's several radios, one whose level is valid comes first."""
        if self._index and not self._peer:
            places = [(table, f".{self._index}") for table in self._tables]
        else:
            places = self._rows() or [(table, "") for table in self._tables[1:]]
        entries = [(self._get(*place), place) for place in places]
        found = [(entry, place) for entry, place in entries if entry.exists]
        if self._peer:
            found = self._of_our_peer(found)
        elif len(found) > 1 and not self._index and len({entry.peer or place for entry, place in found}) > 1:
            has_peers = any(entry.peer for entry, _ in found)
            raise InputError(
                f"{self.address} has the rows {self._listed(places)} under {places[0][0].oid}. "
                f"Choose one with {'peer or ' * has_peers}{self._key}."
            )
        if not found:
            return None
        entry, (self._table, self._suffix) = max(found, key=lambda each: each[0].is_valid)
        return entry

    def _of_our_peer(
        self, found: list[tuple[Entry, tuple[Table, str]]]
    ) -> list[tuple[Entry, tuple[Table, str]]]:
        ours = [(entry, place) for entry, place in found if entry.peer == self._peer]
        if self._index and _peer_in_index(f".{self._index}"):
            # Such an index is never renumbered, and its last number chooses among the peer's radios.
            return [(entry, place) for entry, place in ours if place[1] == f".{self._index}"]
        names_peers = any(entry.peer for entry, _ in found)
        if self._is_peer_given and not names_peers and any(entry.is_valid for entry, _ in found):
            raise InputError(
                f"{self.address} names no peers beside {self.column}. Choose the row with {self._key}, or "
                "use a profile that has peer_oid."
            )
        if names_peers and not (ours or self._is_peer_given or self._has_warned):
            self._has_warned = True
            _log.warning(
                "%s lists other peers, but no longer %s. If it was replaced, set peer to the new one.",
                self.address,
                self._peer,
            )
        return ours

    def _rows(self) -> list[tuple[Table, str]]:
        """The rows of the first table that has any."""
        for table in self._tables:
            if indices := self._agents.rows(self.address, table.oid):
                return [(table, f".{index}") for index in indices]
        return []

    def _listed(self, places: Sequence[tuple[Table, str]]) -> str:
        peers = (self._get(*place).peer for place in places)
        return ", ".join(
            suffix[1:] + f" ({peer})" * bool(peer) for (_, suffix), peer in zip(places, peers, strict=True)
        )

    def _get(self, table: Table, suffix: str) -> Entry:
        conditions = table.conditions
        columns = [table.oid, *(each.oid for each in conditions), *filter(None, [table.peer_oid])]
        value, *others = self._agents.get(self.address, [column + suffix for column in columns])
        is_valid = True
        for condition, state in zip(conditions, others, strict=False):
            if state is None and value is not None and not condition.optional:
                state = self._whole_object(condition.oid)
            is_valid &= state is None or condition.is_met_by(state)
        peer = peer_name(others[-1] or "") if table.peer_oid else None
        return Entry(value, is_valid, peer or _peer_in_index(suffix))

    def _whole_object(self, oid: str) -> str:
        (value,) = self._agents.get(self.address, [oid])
        if value is None:
            raise HardwareError(
                f"{self.address} has no value at {oid}, so its level cannot be checked. Correct that OID "
                "under valid_when in the profile, or mark it optional."
            )
        return value
