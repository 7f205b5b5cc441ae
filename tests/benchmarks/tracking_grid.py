"""What tracking buys: its mean loss against a beam bolted to the mast's mean direction.

It crosses wind, the time that a reading takes, lag and SNR, with default settings on a simulated clock. A
node finds its peer from cold on a calm day, and is restarted in each wind with what it saved; `--cold` starts
it in the wind with nothing. A cell lasts `--readings` readings of 10 ms or more, and at least `--cycles`
of its wind. Its second half counts.
"""

import argparse
import itertools
import json
from functools import cache
from pathlib import Path

import numpy as np

from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.design.device import Device
from tests.masts import Mast
from tests.support import ANALOG

WINDS = [(0, 1), (1.5, 0.2), (1.5, 1), (1.5, 6), (5, 0.2), (5, 1), (5, 6)]
READINGS_S = [0.001, 0.03, 1.0]
LAGS = [0, 2]
SNRS_DB = [20, 0]
SAMPLES, SHORTEST_S = 2400, 0.01
ALLOWED_DB = 0.2


def bench(reading_s, lag, snr_db, seed):
    lagging = {"average": "exponential", "average_of": "db", "average_s": lag * reading_s} if lag else {}
    meter = {"reading_s": reading_s, "snr_db": snr_db, "step_db": 1, "jitter_db": 0.3}
    return {"bandwidth": "400 MHz", "seed": seed} | meter | lagging


@cache
def saved_on_a_calm_day(reading_s, lag, snr_db, seed, readings):
    mast = Mast(ANALOG, sample_s=1e9, **bench(reading_s, lag, snr_db, seed))
    while not mast.keeper.linked:
        mast.clock.sleep(mast.node.step())
    mast.run_until(mast.clock.now() + readings * max(reading_s, SHORTEST_S))
    return Restored(mast.beam, memory=mast.keeper.memory(), meter_response=mast.node.meter_response)


def cell(wind_deg, wind_hz, reading_s, lag, snr_db, readings, seed, cold=False, cycles=0):
    """The tracker's mean loss and the fixed beam's, at the same instants. `lag` is in readings."""
    length_s = max(readings * max(reading_s, SHORTEST_S), cycles / wind_hz)
    restored = None if cold else saved_on_a_calm_day(reading_s, lag, snr_db, seed, readings)
    options = bench(reading_s, lag, snr_db, seed) | {"wind_deg": wind_deg, "wind_hz": wind_hz}
    mast = Mast(
        ANALOG, None, restored, sample_s=length_s / SAMPLES / 2, scored_from_s=length_s / 2, **options
    )
    mast.node.open()
    bolted, fixed_db = Device(ANALOG).match(mast.board.mean_truth().best_weights), []
    mast.on_sample = lambda truth: fixed_db.append(truth.loss_db(bolted))
    return float(mast.run_until(length_s).losses_db(0).mean()), float(np.mean(fixed_db))


def plot(rows, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.5, 5.6), layout="constrained")
    axes = figure.subplots(len(SNRS_DB), len(LAGS), sharex=True, sharey=True, squeeze=False)
    for axis, (snr_db, lag) in zip(axes.flat, itertools.product(SNRS_DB, LAGS), strict=True):
        mine = [row for row in rows if (row["snr_db"], row["lag"]) == (snr_db, lag)]
        for place, reading_s in enumerate(READINGS_S):
            cells = [row for row in mine if row["reading_s"] == reading_s]
            spots = np.array([WINDS.index((row["wind_deg"], row["wind_hz"])) for row in cells]) + 0.26 * (
                place - 1
            )
            label = (
                f"tracked, {reading_s * 1e3:g} ms readings"
                if reading_s < 1
                else f"tracked, {reading_s:g} s readings"
            )
            axis.bar(spots, [row["tracked_db"] for row in cells], 0.24, label=label)
            fixed_db = [row["fixed_db"] for row in cells]
            axis.hlines(fixed_db, spots - 0.13, spots + 0.13, "k", label=None if place else "bolted down")
        meter = f"averages over {lag} readings" if lag else "is fresh"
        axis.set_title(f"P/σ² {snr_db} dB, the meter {meter}", fontsize=10)
        axis.set_xticks(range(len(WINDS)), [f"{deg:g}°\n{hz:g} Hz" if deg else "still" for deg, hz in WINDS])
        axis.set_yscale("symlog", linthresh=0.5)
        axis.set_yticks(ticks_db := [0, 0.2, 0.5, 1, 2, 5, 10], [f"{tick:g}" for tick in ticks_db])
        axis.grid(axis="y", alpha=0.3)
    axes[0, 0].legend(fontsize=8, loc="upper left")
    figure.supylabel("Mean loss (dB)", fontsize=10)
    figure.supxlabel("Wind: RMS on each axis, and frequency", fontsize=10)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=1200, help="a cell's length")
    parser.add_argument("--cycles", type=int, default=40, help="of the wind, in a cell at least")
    parser.add_argument("--seed", type=int, default=0, help="of the first meter; each has a mast of its own")
    parser.add_argument("--only", default="{}", help='cells to run, such as {"wind_deg": 5}')
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--plot", type=Path)
    arguments, rows = parser.parse_args(), []
    meters = enumerate(itertools.product(READINGS_S, LAGS, SNRS_DB), arguments.seed)
    for (seed, rest), wind in itertools.product(meters, WINDS):
        row = dict(zip(("wind_deg", "wind_hz", "reading_s", "lag", "snr_db"), (*wind, *rest), strict=True))
        if json.loads(arguments.only).items() <= row.items():
            tracked_db, fixed_db = cell(
                **row, readings=arguments.readings, seed=seed, cold=arguments.cold, cycles=arguments.cycles
            )
            rows.append(row | {"tracked_db": round(tracked_db, 3), "fixed_db": round(fixed_db, 3)})
            print(json.dumps(rows[-1]), flush=True)
    excess_db = np.array([row["tracked_db"] - row["fixed_db"] for row in rows])
    print(f"Against the fixed beam: at worst {excess_db.max():+.2f} dB, at best {excess_db.min():+.2f} dB")
    print(f"  {(excess_db > ALLOWED_DB).sum()} of {len(rows)} cells are over the target of {ALLOWED_DB} dB")
    if arguments.plot:
        plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
