"""A whole bench of emulators around one simulator, and the driver tables that reach it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.core.errors import InputError
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.adar1000 import Adar1000Emulator
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.device import Emulator
from beamctl.sim_hw.emulators.faults import Fault, Faults
from beamctl.sim_hw.emulators.instruments.catalogue import INSTRUMENTS, instrument
from beamctl.sim_hw.emulators.serial_board import SerialBoardEmulator
from beamctl.sim_hw.emulators.server import Server, Wire
from beamctl.sim_hw.emulators.text import RadioEmulator, TextBoardEmulator

BOARDS = ("serial", "text", "adar1000")
METERS = ("board", "text", *INSTRUMENTS)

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
    """What to serve: one of BOARDS, in `tiles` equal parts, and one of METERS."""

    board: str = "serial"
    meter: str = "board"
    wire: Wire = "loopback"
    tiles: int = 1
    baud: int | None = None
    fault_rate: float = 0.0
    faults: Sequence[Fault] = tuple(Fault)


@dataclass(frozen=True)
class EmulatedBench:
    """`board` and `meter` are tables of a configuration. `servers` has the boards', and then the meter's."""

    simulator: SimBoard
    board: dict[str, Any]
    meter: dict[str, Any] | None
    servers: list[Server]


@contextmanager
def serve_bench(simulator: SimBoard, plan: BenchPlan) -> Iterator[EmulatedBench]:
    emulators, board = _board(simulator, plan)
    meter: dict[str, Any] | None = None
    if plan.meter == "text":
        emulators.append(RadioEmulator(simulator))
        meter = {"driver": "text", "address": None, **_RADIO_DIALECT}
    elif plan.meter != "board":
        emulators.append(instrument(plan.meter, simulator))
        meter = {"driver": "scpi", "address": None, "profile": plan.meter}
    with ExitStack() as stack:
        servers = []
        for seed, emulator in enumerate(emulators, simulator.options.seed):
            faults = Faults(plan.fault_rate, plan.faults, seed=seed)
            servers.append(stack.enter_context(Server(emulator, plan.wire, faults, plan.baud)))
        addresses = [server.address for server in servers[: plan.tiles]]
        speed = {"baud": plan.baud} if plan.baud else {}
        board |= {"address": addresses if plan.tiles > 1 else addresses[0], **speed}
        if meter and plan.meter == "text":
            meter |= {"address": servers[-1].address, **speed}
        elif meter:
            meter["address"] = servers[-1].visa_address
        yield EmulatedBench(simulator, board, meter, servers)


def _board(simulator: SimBoard, plan: BenchPlan) -> tuple[list[Emulator], dict[str, Any]]:
    array = simulator.array
    table: dict[str, Any] = {"driver": plan.board, "address": None}
    if plan.tiles > 1 and (plan.board != "serial" or array.ports % plan.tiles):
        raise InputError(f"--tiles needs --board serial, and a number that divides the {array.ports} ports.")
    if plan.board == "serial":
        shares = np.split(np.arange(array.ports), plan.tiles)
        drive = {"fixed_drive": True} if simulator.fixed_drive else {}
        return [SerialBoardEmulator(Aperture(simulator, ports)) for ports in shares], table | drive
    if plan.board == "adar1000":
        return [Adar1000Emulator(Aperture(simulator))], table
    beam = ["PHASE {phases}"]
    beam += ["ATTENUATION {attenuations}"] * bool(array.attenuator_bits) + [
        "ENABLE {enables}"
    ] * array.switches
    dialect = {"beam": [*beam, "LATCH"], "off": ["OFF"], **_RADIO_DIALECT}
    return [TextBoardEmulator(Aperture(simulator))], table | dialect
