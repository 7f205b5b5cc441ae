"""An irregular array, known only by its number of ports, is measured with `pattern` and then aligned.

    python -m tests.benchmarks.pattern [ARRAYS]

The chamber is at 25 dB. The links are the paper's Rician ones at 15 dB, with the receiver facing a V array's
polarization. They are also aligned with the true positions and no port errors, and with nothing measured.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from beamctl import NoLinkError, open_bench

# Elements, polarizations, and how far they lie from the centre in wavelengths.
KINDS = [(16, 1, 1.2), (32, 1, 2.0), (24, 2, 1.6), (64, 1, 2.8)]
LINKS, READINGS, WITHIN_DB = 10, 32, 0.5


def write_scattered(path, rng, count, reach):
    """Elements at random, but 0.4 wavelengths apart."""
    places = []
    while len(places) < count:
        place = rng.uniform(-reach, reach, 2)
        places += [place] * all(np.linalg.norm(place - other) > 0.4 for other in places)
    path.write_text("element,left,up\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(places)))
    return str(path)


def gap_db(array, board):
    try:
        with open_bench({"array": array, "board": board}) as bench:
            return bench.align(readings=READINGS)["simulator"]["gap_db"]
    except NoLinkError:
        return np.inf


def trial(folder, seed, elements, polarizations, reach):
    """The gaps (links, 3), and the pattern's JSON object."""
    rng, out = np.random.default_rng(seed), folder / f"patterns-{elements}-{seed}.csv"
    places = write_scattered(folder / f"true-{elements}-{seed}.csv", rng, elements, reach)
    array = {"polarizations": polarizations, "rf_chains": 1, "phase_bits": 6, "power_limit": "per-element"}
    perfect = {"seed": seed, "virtual_clock": True, "snr_db": 15, "phi_deg": 45 * (polarizations - 1)}
    true = perfect | {"true_positions": places, "port_phase_error_deg": 360, "port_gain_error_db": 1}
    blind = array | {"columns": elements, "rows": 1}
    with open_bench({"array": blind, "board": true | {"channel": "chamber", "snr_db": 25}}) as bench:
        result = bench.pattern(ports=True, out=out)
    ways = [(array | {"patterns": str(out)}, true), (array | {"positions": places}, perfect), (blind, true)]
    peers = [{"azimuth_deg": az, "elevation_deg": el} for az, el in rng.uniform(-1, 1, (LINKS, 2)) * [60, 40]]
    return [[gap_db(told, board | peer) for told, board in ways] for peer in peers], result


def main(arrays):
    logging.disable(logging.WARNING)
    print("ports  readings  CPU s  error dB  within 0.5 dB: measured, true positions, nothing")
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            started_s = time.process_time()
            gaps_db, results = zip(*(trial(Path(folder), seed, *kind) for seed in range(arrays)), strict=True)
            shares = (np.concatenate(gaps_db) < WITHIN_DB).mean(axis=0)
            cpu_s, last = (time.process_time() - started_s) / arrays, results[-1]
            print(
                f"{kind[0] * kind[1]:5} {last['readings']:9} {cpu_s:6.1f} {last['error_db']:9.1f} ",
                shares,
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
