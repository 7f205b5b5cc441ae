"""A small simulated unit, as it comes from the factory."""

import csv

import numpy as np

import beamctl
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.board import SimBoard
from tests.support import write_config

ARRAY = {"columns": 8, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 6, "attenuator_bits": 6}
ARRAY |= {"power_limit": "per-element"}
PROBE = {"distance_m": 2.0, "probe_gain_dbi": 15}
BOARD = PROBE | {
    "channel": "chamber",
    "probe_deg": 0,
    "snr_db": 40,
    "step_db": 0.01,
    "port_phase_error_deg": 360,
}


class Miswired(SimBoard):
    """A board whose codes delay the signal, and whose channels are swapped in pairs."""

    def apply(self, words):
        channels = np.arange(self.array.ports) ^ 1
        phase = -words.phase[:, channels] % 2**self.array.phase_bits
        super().apply(Words(phase, words.attenuation[:, channels], words.enabled[:, channels], words.digital))
        self.received = words


def calibrated(folder, array=None, board=None, unit="A1", calibrate=None, **more):
    """Writes unit.toml and unit.json, and returns the configuration's tables."""
    tables = {
        "array": ARRAY | (array or {}),
        "board": BOARD | (board or {}),
        "calibration": PROBE | {"unit": unit},
    }
    with beamctl.open_bench(tables) as bench:
        bench.calibrate(out=folder / "unit.json", **calibrate or {})
    tables |= {"calibration": PROBE | {"file": str(folder / "unit.json")}} | more
    write_config(folder / "unit.toml", **tables)
    return tables


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
