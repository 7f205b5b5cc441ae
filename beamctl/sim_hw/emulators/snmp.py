"""A MikroTik station's SNMP v2c agent, with one row in its 60 GHz table."""

from typing import Any

from beamctl.core.extras import require
from beamctl.sim_hw.board import SimBoard

COMMUNITY = "beamctl-sim"
_DESCRIPTION = (1, 3, 6, 1, 2, 1, 1, 1, 0)
_TABLE = (1, 3, 6, 1, 4, 1, 14988, 1, 1, 1, 8, 1)
_CONNECTED, _RSSI, _ROW = 4, 12, 3


class SnmpEmulator:
    """Takes one datagram at a time, and gives whole dBm. Like a real agent it ignores a wrong community."""

    def __init__(self, board: SimBoard) -> None:
        self._board, self._api = board, require("pysnmp.proto.api.v2c", "snmp")
        self._decode = require("pyasn1.codec.ber.decoder", "snmp").decode
        self._encode = require("pyasn1.codec.ber.encoder", "snmp").encode

    def receive(self, data: bytes) -> list[bytes]:
        api = self._api
        try:
            message, _ = self._decode(data, asn1Spec=api.Message())
            request = api.apiMessage.get_pdu(message)
        except Exception:  # pyasn1 lets several kinds through.
            return []
        is_next = request.isSameTypeWith(api.GetNextRequestPDU())
        if bytes(api.apiMessage.get_community(message)) != COMMUNITY.encode() or not (
            is_next or request.isSameTypeWith(api.GetRequestPDU())
        ):
            return []
        objects, answers = self._objects(), []
        for oid, _ in api.apiPDU.get_varbinds(request):
            found = (
                min((each for each in objects if each > tuple(oid)), default=None) if is_next else tuple(oid)
            )
            absent = api.EndOfMibView if is_next else api.NoSuchInstance
            answers.append((found, objects[found]) if found in objects else (oid, absent("")))
        response = api.apiMessage.get_response(message)
        api.apiPDU.set_varbinds(api.apiMessage.get_pdu(response), answers)
        return [self._encode(response)]

    def disconnect(self) -> None:
        """A datagram is whole or lost."""

    def reset(self) -> None:
        """The agent keeps nothing."""

    def _objects(self) -> dict[tuple[int, ...], Any]:
        api, level_dbm = self._api, self._board.read_dbm()
        return {
            _DESCRIPTION: api.OctetString("beamctl emulated radio"),
            (*_TABLE, _CONNECTED, _ROW): api.Integer(int(level_dbm is not None)),
            (*_TABLE, _RSSI, _ROW): api.Integer(round(level_dbm or 0)),
        }
