"""How far the EIRP that `pattern` measures is from the truth, and whether its uncertainty says so."""

import numpy as np

from beamctl import ArraySpec, open_bench
from beamctl.sim_hw.board import SimBoard

ARRAY = {"columns": 16, "rows": 8, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
BOARD = {
    "channel": "chamber",
    "drive_dbm": 10,
    "port_gain_error_db": 0.7,
    "port_phase_error_deg": 10,
    "jitter_db": 0.1,
    "step_db": 0.1,
    "element_exponent": 1,
    "virtual_clock": True,
}
SEEDS = 20


def errors_db(seed: int, distance_m: float, probe_beamwidth_deg: float | None) -> tuple[float, float]:
    """A steered beam's measured EIRP less its true one, and the uncertainty that was stated."""
    probe = {"distance_m": distance_m, "probe_gain_dbi": 15, "cable_loss_db": 4}
    horn = {"probe_beamwidth_deg": probe_beamwidth_deg} if probe_beamwidth_deg else {}
    azimuth_deg = np.random.default_rng(seed).uniform(-40, 40)
    board = BOARD | probe | horn | {"seed": seed}
    with open_bench({"array": ARRAY, "board": board, "calibration": probe}) as bench:
        bench.steer(azimuth_deg, 0)
        words, span_deg = bench.words, (azimuth_deg - 25, azimuth_deg + 25)
        (found,) = bench.pattern(azimuth_deg=span_deg, elevation_deg=0)["beams"]
    cut_deg = np.column_stack([np.linspace(*span_deg, 501), np.zeros(501)])
    true_dbm = SimBoard(ArraySpec(**ARRAY), **board).eirp_dbm(words, cut_deg).max()
    return found["eirp_dbm"] - true_dbm, found["eirp_std_db"]


if __name__ == "__main__":
    print("| Distance | Probe | Mean error | RMS error | Stated |\n|--:|---|--:|--:|--:|")
    for distance_m, width_deg in ((2.0, None), (0.3, None), (0.3, 30.0)):
        errors, stated = np.array([errors_db(seed, distance_m, width_deg) for seed in range(SEEDS)]).T
        probe = f"{width_deg:g}° horn" if width_deg else "wide"
        figures = f"{errors.mean():+.2f} dB | {np.sqrt(np.mean(errors**2)):.2f} dB | {stated.mean():.2f} dB"
        print(f"| {distance_m:g} m | {probe} | {figures} |")
