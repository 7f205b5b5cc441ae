"""The simulator behind wire protocols, with a configuration that drives it as if it were hardware."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beamctl.controller.bench.opening.registry import driver_options
from beamctl.controller.bench.opening.simulated_beams import simulated_aims_deg, simulated_array
from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError
from beamctl.drivers.boards.adar1000.channels import ChannelMap
from beamctl.drivers.boards.adar1000.options import Adar1000Options
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.bench import BOARDS, METERS, BenchPlan, EmulatedBench, serve_bench

_ADAR1000_ARRAY = {
    "rows": 4,
    "polarizations": 1,
    "rf_chains": 1,
    "phase_bits": 7,
    "power_limit": "per-element",
    "frequency": "10 GHz",
}
_MOST_ADAR1000_CHIPS = 512


@dataclass(frozen=True)
class Emulation:
    """`configuration` is the text of a file that reaches `bench` while it is served."""

    bench: EmulatedBench
    configuration: str


@contextmanager
def emulate(config: Config, plan: BenchPlan) -> Iterator[Emulation]:
    """Serve the configuration's array. The channel is that of its `[board]`, if that is the simulator."""
    for flag, name, names in (("--board", plan.board, BOARDS), ("--meter", plan.meter, METERS)):
        if name not in names:
            raise InputError(f"{flag}: there is no emulator named '{name}'. Use {', '.join(names)}.")
    options = driver_options(config, "board", SimBoard) if config.board.driver == "sim" else {}
    if config.operating.mode:
        options["mode"] = config.operating.mode
    if config.beams and not config.steered:
        simulator = SimBoard(
            simulated_array(config.beams.beam_set, config.nominal_array.frequency), **options
        )
        simulator.fix_beams(simulated_aims_deg(config.beams.beam_set))
        array = ArraySpec(frequency=config.nominal_array.frequency)
    else:
        steered = config.steered or config
        array = _adar1000_array(steered) if plan.board == "adar1000" else steered.nominal_array
        simulator = SimBoard(array, **options)
    simulator.tune(config.array.frequency)
    with serve_bench(simulator, plan) as bench:
        kept = config.model_dump(
            exclude_unset=True, exclude_none=True, exclude={"board", "meter", "receiver", "signal_source"}
        )
        if config.mode and "mode" not in bench.board and plan.board != "adar1000":
            kept["operating"] = kept.get("operating", {}) | {"mode": config.mode}
        array_table = array.model_dump(exclude_unset=True)
        tables = kept | {
            "array": array_table,
            "board": bench.board,
            "meter": bench.meter,
            "source": bench.source,
        }
        yield Emulation(bench, _toml(tables))


def emulation_json(emulation: Emulation, path: Path) -> dict[str, Any]:
    """Where the bench and its configuration are, and where the simulator has put the peer."""
    bench = emulation.bench
    azimuth_deg, elevation_deg = bench.simulator.truth().rays.angles_deg[0].tolist()
    peer = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
    return {
        "config": str(path.absolute()),
        "board": bench.board,
        "meter": bench.meter,
        "source": bench.source,
        "peer": None if bench.simulator.options.channel == "none" else peer,
    }


def _adar1000_array(config: Config) -> ArraySpec:
    """The default array has four chains on each port, which these chips cannot make."""
    array = (
        config.nominal_array
        if "array" in config.model_fields_set
        else ArraySpec.model_validate(_ADAR1000_ARRAY)
    )
    if ChannelMap(array, Adar1000Options()).chips > _MOST_ADAR1000_CHIPS:
        raise InputError(f"One bridge reaches {_MOST_ADAR1000_CHIPS} ADAR1000 chips. Use a smaller array.")
    return array


def _toml(tables: dict[str, Any]) -> str:
    blocks = ["# Written by `beamctl sim`. The addresses hold while that runs."]
    for name, table in tables.items():
        if table:
            blocks.append(
                "\n".join([f"[{name}]", *(f"{key} = {_value(item)}" for key, item in table.items())])
            )
    return "\n\n".join(blocks) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(str(value.absolute()) if isinstance(value, Path) else value, ensure_ascii=False)
