"""`beamctl sim`."""

import signal
import sys
import tempfile
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import InputError
from beamctl.sim_hw.emulators.faults import Fault


class _Wire(StrEnum):
    LOOPBACK = "loopback"
    PTY = "pty"


def command(
    config_file: options.ConfigFile = None,
    board: Annotated[str, typer.Option(metavar="NAME", help="serial, text, http or adar1000.")] = "serial",
    meter: Annotated[
        str, typer.Option(metavar="NAME", help="board, text, http, snmp, zmq, or a SCPI profile such as pna.")
    ] = "board",
    source: Annotated[bool, typer.Option("--source", help="Also serve a SCPI signal generator.")] = False,
    multiplier: Annotated[
        int, typer.Option(metavar="N", min=1, max=128, help="Put a frequency extender after that generator.")
    ] = 1,
    wire: Annotated[
        _Wire, typer.Option(help="Serve on loopback sockets, or on pseudo-terminals.")
    ] = _Wire.LOOPBACK,
    tiles: Annotated[
        int, typer.Option(metavar="N", min=1, max=64, help="Divide the array among this many serial boards.")
    ] = 1,
    baud: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=50, max=10**8, help="Run as slowly as a serial line at this baud rate."
        ),
    ] = None,
    fault_rate: Annotated[
        float,
        typer.Option(metavar="SHARE", min=0, max=1, help="Spoil this share of the replies, from 0 to 1."),
    ] = 0.0,
    fault: Annotated[
        list[Fault] | None,
        typer.Option(
            metavar="KIND", help=f"Inject only this kind of fault. May be repeated: {', '.join(Fault)}."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the configuration here.")] = None,
    as_json: options.Json = False,
) -> None:
    """Serve the simulator behind real wire protocols until Ctrl-C, and write a configuration for it."""
    from beamctl.controller.bench.emulation import emulate, emulation_json
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.config.file import load_config
    from beamctl.core.textfiles import check_writable, write_atomically
    from beamctl.sim_hw.emulators.bench import BenchPlan

    if fault and not fault_rate:
        raise InputError("--fault says which faults, and --fault-rate how often. Add --fault-rate 0.05, say.")
    if out is not None:
        check_writable(out)
    config = load_config(config_file)
    refuse_overwriting(config, [out])
    plan = BenchPlan(
        board,
        meter,
        wire.value,
        tiles,
        baud,
        fault_rate,
        fault or tuple(Fault),
        source or multiplier > 1,
        multiplier,
    )
    with (
        tempfile.TemporaryDirectory(prefix="beamctl-") as folder,
        emulate(config, plan) as emulation,
        suppress(KeyboardInterrupt),
    ):
        # Being stopped is this command's ordinary end.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        path = out or Path(folder, "sim.toml")
        write_atomically(path, emulation.configuration)
        (output.print_json if as_json else _print_bench)(emulation_json(emulation, path))
        sys.stdout.flush()
        while True:
            time.sleep(1)


def _print_bench(bench: dict[str, Any]) -> None:
    def device(table: dict[str, Any]) -> str:
        address = table["address"]
        where = address if isinstance(address, str) else ", ".join(address)
        return f"{table.get('profile', 'scpi') if table['driver'] == 'scpi' else table['driver']} at {where}"

    peer, path = bench["peer"], bench["config"]
    direction = peer and f"azimuth {peer['azimuth_deg']:+.1f}°, elevation {peer['elevation_deg']:+.1f}°"
    output.print_fields(
        [
            ("Board", device(bench["board"])),
            ("Meter", device(bench["meter"]) if bench["meter"] else "the board's own RSSI"),
            *([("Source", device(bench["source"]))] if bench["source"] else []),
            ("Peer", direction or "none"),
        ]
    )
    quoted = f'"{path}"' if " " in path else path
    advice = f"\nServing until Ctrl-C. In another terminal, run:\n\n  beamctl align --config {quoted}\n"
    output.console().print(advice, soft_wrap=True)
