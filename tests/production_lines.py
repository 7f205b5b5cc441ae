"""Units and test benches drawn at random, with each figure's true value from the simulator."""

import numpy as np
from scipy.signal import argrelmin

import beamctl
from beamctl.controller.bench.production.verification import Outputs, verify
from beamctl.controller.config.file import Config
from beamctl.sim_hw.board import SimBoard
from tests.support import toml_value

ANGLES_DEG = np.arange(-90, 90.01, 0.02)


def write_spec(path, beams, points=(), **keys):
    tables = [
        ("", keys),
        *(("[[point]]\n", each) for each in points),
        *(("[[beam]]\n", each) for each in beams),
    ]
    lines = (
        head + "".join(f"{key} = {toml_value(value)}\n" for key, value in table.items())
        for head, table in tables
    )
    path.write_text("".join(lines), encoding="utf-8")
    return path


def random_bench(rng):
    """The tables of a configuration, and a beam. About half of the benches cannot tell some figure."""
    columns = int(rng.choice([8, 12, 16]))
    array = {"columns": columns, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
    array |= {"attenuator_bits": 6, "power_limit": "per-element"}
    far_field_m = 2 * (columns * 0.0054) ** 2 / 0.0107
    probe = {"distance_m": float(far_field_m * 10 ** rng.uniform(-0.5, 1)), "probe_gain_dbi": 15}
    board = probe | {"channel": "chamber", "probe_deg": 0, "seed": int(rng.integers(2**31))}
    board |= {"snr_db": rng.uniform(12, 45), "port_phase_error_deg": rng.uniform(0, 20)}
    board |= {"port_gain_error_db": rng.uniform(0, 1), "element_exponent": int(rng.integers(2))}
    board |= {
        "step_db": float(rng.choice([0.01, 0.1, 0.5, 1])),
        "jitter_db": float(rng.choice([0, 0.1, 0.3])),
    }
    peak_dbm = board["snr_db"] - 90 + 10 * np.log10(2 * columns)
    habit = rng.choice(["floor_dbm", "sensitivity_dbm", "saturation_dbm", "", "", ""])
    if habit:
        board[str(habit)] = peak_dbm - (
            rng.uniform(0, 10) if habit == "saturation_dbm" else rng.uniform(20, 40)
        )
    beam = {"azimuth_deg": round(rng.uniform(-40, 40), 1), "step_deg": float(rng.choice([1, 2, 3, 5]))}
    if rng.random() < 0.5:
        beam |= {"taper": "taylor", "sidelobes_db": 25}
    return {"array": array, "calibration": probe, "board": board}, beam


def true_figures(tables, beam):
    """In the far field, by the name of the limit that each is held against."""
    config, aim_deg = Config.model_validate(tables), beam["azimuth_deg"]
    with beamctl.open_bench(tables) as bench:
        bench.steer(aim_deg, taper=beam.get("taper"), sidelobes_db=beam.get("sidelobes_db"))
        words = bench.words
    board = SimBoard(config.array, **config.board.options)
    eirp_dbm = board.eirp_dbm(words, np.stack([ANGLES_DEG, 0 * ANGLES_DEG], axis=1))
    top, levels_db = eirp_dbm.argmax(), eirp_dbm - eirp_dbm.max()
    nulls = argrelmin(levels_db)[0]
    first, last = nulls[nulls < top].max(initial=0), nulls[nulls > top].min(initial=len(levels_db) - 1)
    return {
        "pointing_error_deg": abs(ANGLES_DEG[top] - aim_deg),
        "beamwidth_deg": np.ptp(ANGLES_DEG[first:last][levels_db[first:last] > -3.01]),
        "sidelobe_db": -np.r_[levels_db[:first], levels_db[last + 1 :]].max(),
        "envelope_db": levels_db[np.abs(ANGLES_DEG - aim_deg) >= 25].max(),
        "null_db": -levels_db[np.abs(ANGLES_DEG - 55).argmin()],
        "eirp_dbm": eirp_dbm.max(),
    }


def limits_at(figures, ease):
    """Limits that the true figures meet by `ease` dB, or by a fifth as many degrees. A negative one fails."""
    limits = {
        "max_pointing_error_deg": max(figures["pointing_error_deg"] + ease / 5, 1e-9),
        "max_beamwidth_deg": figures["beamwidth_deg"] + ease / 5,
        "min_sidelobe_db": figures["sidelobe_db"] - ease,
        "min_null_db": figures["null_db"] - ease,
        "max_eirp_dbm": figures["eirp_dbm"] + ease,
    }
    mask_db = float(figures["envelope_db"] + ease)
    limits = {key: float(limit) for key, limit in limits.items()}
    return limits | {"envelope_db": [[25, mask_db], [180, mask_db]], "nulls_deg": [[55, 0]]}


def verdicts(folder, seed, eases):
    """For each ease, the lines of a random unit on a random bench."""
    tables, beam = random_bench(np.random.default_rng([seed, 26]))
    figures = true_figures(tables, beam)
    beams = [beam | limits_at(figures, ease) | {"name": str(ease)} for ease in eases]
    spec = write_spec(folder / "spec.toml", beams)
    lines = verify(Config.model_validate(tables), spec, None, Outputs(folder / "verdict.json"))["lines"]
    return {ease: [line for line in lines if line["beam"] == str(ease)] for ease in eases}
