"""How long `export` and `batch` take, and how often a verdict is wrong.

python -m tests.benchmarks.production [BENCHES]
"""

import json
import resource
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import beamctl
from tests.production_lines import verdicts, write_spec
from tests.support import BEAMCTL, write_config

ARRAYS = {
    "4 chains, 4 bits": {},
    "1 chain, 6 bits, attenuators": {"rf_chains": 1, "phase_bits": 6, "attenuator_bits": 6},
}


def cpu_s(folder, *arguments):
    """Of the whole command, Python's start included."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*BEAMCTL, *map(str, arguments)], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def exports(folder):
    board = {"channel": "chamber", "snr_db": 35, "port_phase_error_deg": 360, "step_db": 0.01}
    for name, array in ARRAYS.items():
        chips = {"attenuator_deg_per_db": 1.5, "iq_skew_deg": 5}
        with beamctl.open_bench({"array": array, "board": board | chips}) as bench:
            bench.calibrate(out=folder / "unit.json", readings=12 * 256)
        write_config(folder / "unit.toml", array=array, calibration={"file": "unit.json"})
        grid = ("--azimuth=-62:62", "--elevation=-31:31", "--step", "4,2")
        times_s = {
            form: cpu_s(folder, "export", "-c", "unit.toml", *grid, "--out", f"table.{form}")
            for form in ("csv", "json", "h")
        }
        print(f"1,024 beams, 256 ports, {name}:", ", ".join(f"{k} {s:.1f} s" for k, s in times_s.items()))


def batch(folder):
    limits = {"max_pointing_error_deg": 2, "min_sidelobe_db": 8, "max_beamwidth_deg": 30}
    write_spec(folder / "spec.toml", [{"azimuth_deg": angle} for angle in range(-40, 41, 20)], **limits)
    write_config(folder / "unit.toml", board={"channel": "chamber", "snr_db": 35})
    cpu_s(folder, "verify", "spec.toml", "-c", "unit.toml", "--out", "verdict.json")
    verdict, results = json.loads((folder / "verdict.json").read_text()), folder / "results"
    results.mkdir()
    for unit in range(1000):
        lines = [line | {"value": line["value"] + unit / 1000} for line in verdict["lines"]]
        (results / f"{unit}.json").write_text(json.dumps(verdict | {"unit": f"SN{unit}", "lines": lines}))
    took_s = cpu_s(folder, "batch", "results", "--out", "batch.csv", "--report", "batch.html")
    print(f"1,000 results of {len(verdict['lines'])} lines: {took_s:.1f} s")


def wrong_verdicts(folder, benches):
    eases = (-0.05, 0.05, 3)
    counts = {ease: Counter() for ease in eases}
    for seed in range(1000, 1000 + benches):
        for ease, lines in verdicts(folder, seed, eases).items():
            counts[ease].update(line["verdict"] for line in lines)
    for ease, count in counts.items():
        print(f"A true margin of {ease:+g} dB, or {ease / 5:+g}°: {dict(count)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        exports(Path(name))
        batch(Path(name))
        wrong_verdicts(Path(name), int(sys.argv[1]) if sys.argv[1:] else 200)
