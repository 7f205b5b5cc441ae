"""Alignment's tails, false claims and computing time. `beamctl compare` gives its loss against readings."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.support import ANALOG, HYBRID, sim_rig

ROUGH = {"snr_db": 20, "step_db": 1, "jitter_db": 0.5}
CASES = {
    "8×16, 10 dB": (HYBRID, {}),
    "8×16, 0 dB": (HYBRID, {"snr_db": 0}),
    "8×8 analog, 20 dB, 1 dB steps, 0.5 dB jitter": (ANALOG, ROUGH),
    "8×8 analog, the same meter, uncalibrated": (ANALOG, ROUGH | {"port_phase_error_deg": 360}),
}


def model(rig, readings=None):
    return align(rig, Sector(), readings).words


def trials_of(search, trials, array=HYBRID, **options):
    """Each seed's loss in dB, readings and seconds of CPU. A run that finds no link counts as 30 dB.

    The meter is known to be fresh, so no time goes to waiting for it.
    """
    rows = []
    for seed in range(trials):
        rig, started = sim_rig(array, seed=seed, **options), time.process_time()
        rig.adopt(MeterResponse())
        try:
            loss_db = rig.board.truth().loss_db(search(rig))
        except NoLinkError:
            loss_db = 30.0
        rows.append((loss_db, rig.readings, time.process_time() - started))
    return np.array(rows).T


def until_sure(trials):
    print("With no --readings. Median (90th percentile):")
    for label, (array, options) in CASES.items():
        runs = trials_of(model, trials, array, **options)
        (loss, readings, cpu), (loss90, readings90, cpu90) = np.percentile(runs, [50, 90], axis=1)
        print(
            f"  {label}: {loss:.2f} ({loss90:.2f}) dB, {readings:.0f} ({readings90:.0f}) readings, "
            f"{cpu:.2f} ({cpu90:.2f}) s of CPU; {(runs[0] > 3).sum()} of {trials} over 3 dB"
        )


def tails(trials):
    for snr_db in (10, 0):
        loss, readings, _ = trials_of(model, trials, snr_db=snr_db)
        print(
            f"8×16, {snr_db} dB, no --readings: {(loss > 3).sum()} of {trials} exit 4 or end over 3 dB down "
            f"(target: 1 in 1,000); median {np.median(loss):.2f} dB in {np.median(readings):.0f} readings"
            f" ({np.percentile(readings, 90):.0f} at the 90th percentile); seeds {np.flatnonzero(loss > 3)}"
        )


def false_claims(trials):
    """Larger arrays take longer, and get fewer runs."""
    for side in (2, 4):
        array, runs = ArraySpec(columns=side, rows=side, rf_chains=1), trials * 4 // side**2
        for readings in (16, None):
            losses_db = trials_of(lambda rig, n=readings: model(rig, n), runs, array, channel="none")[0]
            claims = int((losses_db != 30).sum())
            print(f"No peer, {array.ports} ports, readings {readings}: {claims} claims in {runs}")


def cost(trials, against):
    """Each in a process of its own, for its peak memory."""
    script = Path(__file__).with_name("alignment_cost.py")
    cases = [
        ({}, 32, trials // 4),
        ({}, None, trials // 4),
        ({"columns": 32, "rows": 32}, None, trials // 12),
    ]
    for array, readings, seeds in cases:
        for python in filter(None, [sys.executable, against]):
            words = [python, script, json.dumps([array, readings, max(seeds, 1)])]
            rows, peak_mb = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
            cpu, used, loss = np.median(rows, axis=0)
            print(
                f"{array or '8×16'}, readings {readings}, {'other' if python == against else 'this'} one: "
                f"median of {len(rows)}: {cpu:.3f} s of CPU, {used:.0f} readings, {loss:.2f} dB; "
                f"peak {peak_mb:.0f} MB"
            )


def main():
    parts = {
        "cost": lambda: cost(given.trials, given.against),
        "sure": lambda: until_sure(given.trials),
        "tails": lambda: tails(20 * given.trials),
        "noise": lambda: false_claims(20 * given.trials),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--trials", type=int, default=100, help="seeds a point; other counts scale with it")
    parser.add_argument(
        "--against", metavar="PYTHON", help="an interpreter with another beamctl, to time too"
    )
    given = parser.parse_args()
    for name in given.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
