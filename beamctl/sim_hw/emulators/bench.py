"""A whole bench of emulators around one simulator, and the driver tables that reach it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from beamctl.core.errors import InputError
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.adar1000 import Adar1000Emulator
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.device import Emulator
from beamctl.sim_hw.emulators.endpoints import Datagrams, Endpoint, Loopback
from beamctl.sim_hw.emulators.faults import Fault, Faults
from beamctl.sim_hw.emulators.flowgraph import FlowgraphEmulator, Publisher
from beamctl.sim_hw.emulators.instruments.catalogue import INSTRUMENTS, instrument
from beamctl.sim_hw.emulators.instruments.generator import NOMINAL_DBM, Generator
from beamctl.sim_hw.emulators.serial_board import SerialBoardEmulator
from beamctl.sim_hw.emulators.server import Server, Wire
from beamctl.sim_hw.emulators.snmp import COMMUNITY, SnmpEmulator
from beamctl.sim_hw.emulators.text import RadioEmulator, TextBoardEmulator
from beamctl.sim_hw.emulators.web import MONITOR, WebEmulator

BOARDS = ("serial", "text", "http", "adar1000")
METERS = ("board", "text", "http", "snmp", "zmq", *INSTRUMENTS)

_NETWORKS: dict[str, Callable[[], Endpoint]] = {"http": Loopback, "snmp": Datagrams, "zmq": Publisher}
_ROUTEROS_DIALECT = {
    "read": f'POST {MONITOR} {{"numbers": "wlan60-1", "once": ""}}',
    "level_path": "0.rssi",
    "connected_path": "0.connected",
}
_RADIO_DIALECT = {
    "hello": "ID?",
    "hello_reply": "beamctl emulated *",
    "banner": "READY",
    "read": "RSSI?",
    "level_reply": "RSSI {level} dBm",
    "silent_reply": "NO SIGNAL",
}


@dataclass(frozen=True)
class BenchPlan:
    """What to serve: one of BOARDS, in `tiles` equal parts, and one of METERS.

    With `source`, a signal generator feeds the array, through an extender that has this `multiplier`.
    """

    board: str = "serial"
    meter: str = "board"
    wire: Wire = "loopback"
    tiles: int = 1
    baud: int | None = None
    fault_rate: float = 0.0
    faults: Sequence[Fault] = tuple(Fault)
    source: bool = False
    multiplier: int = 1


@dataclass(frozen=True)
class EmulatedBench:
    """`board`, `meter` and `source` are tables of a configuration. `servers` has theirs, in that order."""

    simulator: SimBoard
    board: dict[str, Any]
    meter: dict[str, Any] | None
    servers: list[Server]
    source: dict[str, Any] | None = None


@contextmanager
def serve_bench(simulator: SimBoard, plan: BenchPlan) -> Iterator[EmulatedBench]:
    """`wire` and `baud` are for the devices that could be on a serial line; the rest are on loopback."""
    if plan.source and plan.meter in ("pna", "zna"):
        raise InputError("A network analyzer is its own source. Remove --source, or choose another --meter.")
    emulators, board = _board(simulator, plan)
    with ExitStack() as stack:
        servers: list[Server] = []

        def serve(emulator: Emulator, driver: str) -> str:
            faults = Faults(plan.fault_rate, plan.faults, seed=simulator.options.seed + len(servers))
            wire, baud = (_NETWORKS[driver](), None) if driver in _NETWORKS else (plan.wire, plan.baud)
            servers.append(server := stack.enter_context(Server(emulator, wire, faults, baud)))
            address = server.visa_address if driver == "scpi" else server.address
            return address.replace("socket:", "http:") if driver == "http" else address

        addresses = [serve(emulator, plan.board) for emulator in emulators]
        board["address"], meter = addresses if plan.tiles > 1 else addresses[0], None
        if plan.meter != "board":
            emulator, meter = _meter(simulator, plan.meter, stack)
            meter["address"] = serve(emulator, meter["driver"])
        for table in (board, meter):
            if table and plan.baud and table["driver"] not in (*_NETWORKS, "scpi"):
                table["baud"] = plan.baud
        source = None
        if plan.source:
            address = serve(Generator(simulator, plan.multiplier), "scpi")
            source = {"driver": "scpi", "address": address, "level_dbm": NOMINAL_DBM}
            source |= {"multiplier": plan.multiplier} if plan.multiplier > 1 else {}
        yield EmulatedBench(simulator, board, meter, servers, source)


def _meter(simulator: SimBoard, name: str, stack: ExitStack) -> tuple[Emulator, dict[str, Any]]:
    table: dict[str, Any] = {"driver": name, "address": None}
    if name == "text":
        return RadioEmulator(simulator), table | _RADIO_DIALECT
    if name == "http":
        return WebEmulator(simulator), table | _ROUTEROS_DIALECT
    if name == "zmq":
        return FlowgraphEmulator(simulator), table | {"stale_s": 0.01}
    if name == "snmp":
        file = Path(stack.enter_context(TemporaryDirectory(prefix="beamctl-")), "community")
        file.write_text(COMMUNITY, encoding="utf-8")
        return SnmpEmulator(simulator), table | {"profile": "mikrotik", "community_file": str(file)}
    return instrument(name, simulator), table | {"driver": "scpi", "profile": name}


def _board(simulator: SimBoard, plan: BenchPlan) -> tuple[list[Emulator], dict[str, Any]]:
    array = simulator.array
    table: dict[str, Any] = {"driver": plan.board, "address": None}
    if plan.tiles > 1 and (plan.board != "serial" or array.ports % plan.tiles):
        raise InputError(f"--tiles needs --board serial, and a number that divides the {array.ports} ports.")
    if simulator.fixed_beams and plan.board not in ("text", "http"):
        raise InputError(
            "A board with [beams] selects them by text or HTTP. Add --board text or --board http."
        )
    if plan.board == "serial":
        shares = np.split(np.arange(array.ports), plan.tiles)
        drive = {"fixed_drive": True} if simulator.fixed_drive else {}
        return [SerialBoardEmulator(Aperture(simulator, ports)) for ports in shares], table | drive
    if plan.board == "adar1000":
        if "mode" in simulator.options.model_fields_set:
            return [Adar1000Emulator(Aperture(simulator), None)], table | {"mode": simulator.options.mode}
        return [Adar1000Emulator(Aperture(simulator))], table
    emulator = TextBoardEmulator(Aperture(simulator))
    lists = {"phases": "PHASE"}
    lists |= {"attenuations": "ATTENUATION"} if array.attenuator_bits else {}
    lists |= {"enables": "ENABLE"} if array.switches else {}
    if plan.board == "http":
        body = ", ".join(f'"{name}": [{{{name}}}]' for name in lists)
        beam, select = [f"POST /beam {{{body}}}"], ["GET /setbeam?index={index}"]
        dialect = {"off": ["POST /off"], **_ROUTEROS_DIALECT}
    else:
        beam, select = (
            [*(f"{command} {{{name}}}" for name, command in lists.items()), "LATCH"],
            ["BEAM {index}"],
        )
        dialect = {"off": ["OFF"], **_RADIO_DIALECT}
    table |= ({"select": select} if simulator.fixed_beams else {"beam": beam}) | dialect
    return [WebEmulator(simulator, emulator) if plan.board == "http" else emulator], table
