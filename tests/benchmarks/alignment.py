"""Alignment's loss against readings beside three other searches, false claims, and its computing time."""

import argparse
import resource
import subprocess
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.sweep_align import align_by_sweep
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.benchmarks.baselines import dft_sweep, hierarchical
from tests.support import ANALOG, BEAMCTL, HYBRID, sim_rig

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "alignment.png"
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
    """Each seed's loss in dB, readings and seconds of CPU. A run that finds no link counts as 30 dB."""
    rows = []
    for seed in range(trials):
        rig, started = sim_rig(array, seed=seed, **options), time.process_time()
        try:
            loss_db = rig.board.truth().loss_db(search(rig))
        except NoLinkError:
            loss_db = 30.0
        rows.append((loss_db, rig.readings, time.process_time() - started))
    return np.array(rows).T


def loss_against_readings(trials):
    codebook = design_codebook(Device(HYBRID), Sector(), CodebookSettings(method="paper"))
    methods = {
        "beamctl align": (model, (12, 16, 20, 24, 32, 48, 96)),
        "Hierarchical search": (hierarchical, (1, 2, 4, 8)),
        "The paper's sweep": (lambda rig, _: align_by_sweep(rig, codebook).words, (None,)),
        "Exhaustive DFT sweep, 1× to 3× oversampled": (dft_sweep, (1, 2, 3)),
    }
    print(
        f"8×16 dual-polarized, 10 dB, the same {trials} channels. Readings: median (90th percentile) loss, dB"
    )
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, (search, efforts) in methods.items():
        runs = np.array([trials_of(lambda rig, s=search, e=effort: s(rig, e), trials) for effort in efforts])
        readings, (median, high) = np.median(runs[:, 1], axis=1), np.percentile(runs[:, 0], [50, 90], axis=1)
        print(
            f"  {label}:",
            ", ".join(f"{n:.0f}: {a:.2f} ({b:.2f})" for n, a, b in zip(readings, median, high, strict=True)),
        )
        axes.errorbar(
            readings, median, [0 * high, high - median], fmt="o-", capsize=3, elinewidth=0.8, label=label
        )
    axes.set(
        xscale="log", yscale="log", xlabel="Power readings", ylabel="Loss from the best possible beam (dB)"
    )
    for axis, ticks in ((axes.xaxis, [10, 32, 100, 320, 1000]), (axes.yaxis, [0.1, 0.3, 1, 3, 10, 30])):
        axis.set_ticks(ticks)
        axis.set_major_formatter("{x:g}")
    axes.set_title("256 ports on the paper's channel at 10 dB: median, and a bar to 90%", fontsize=11)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    figure.savefig(PICTURE, dpi=120)


def until_sure(trials):
    print("With no --readings. Median (90th percentile):")
    for label, (array, options) in CASES.items():
        runs = trials_of(model, trials, array, **options)
        (loss, readings, cpu), (loss90, readings90, cpu90) = np.percentile(runs, [50, 90], axis=1)
        print(
            f"  {label}: {loss:.2f} ({loss90:.2f}) dB, {readings:.0f} ({readings90:.0f}) readings, "
            f"{cpu:.2f} ({cpu90:.2f}) s of CPU; {(runs[0] > 3).sum()} of {trials} over 3 dB"
        )


def false_claims(trials):
    array, claims = ArraySpec(columns=4, rows=4, rf_chains=1), 0
    for readings in (32, None):
        losses_db = trials_of(lambda rig, n=readings: model(rig, n), trials // 2, array, channel="none")[0]
        claims += int((losses_db != 30).sum())
    print(f"With no peer, 32 ports: {claims} claims in {trials} runs (target: at most 1 in 100)")


def cost():
    _, _, cpu = trials_of(lambda rig: model(rig, 32), 20)
    print(f"8×16, 32 readings: median {np.median(cpu):.2f} s of CPU, simulator included (target 0.3 s)")
    for side, target in ((32, "5 s, 1500 MB"), (64, "feasible")):
        loss, readings, cpu = trials_of(model, 5, ArraySpec(columns=side, rows=side))
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{side}×{side}×2, 5 seeds: at most {cpu.max():.1f} s, {readings.max():.0f} readings, "
            f"median loss {np.median(loss):.2f} dB, peak {peak_mb:.0f} MB (target: {target})"
        )
    times_s = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run([*BEAMCTL, "--help"], capture_output=True, check=True)
        times_s.append(time.perf_counter() - started)
    print(f"beamctl --help: median {np.median(times_s):.2f} s of wall time (target 0.4 s)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100, help="seeds a point; other counts scale with it")
    trials = parser.parse_args().trials
    cost()
    loss_against_readings(trials)
    until_sure(trials)
    false_claims(10 * trials)


if __name__ == "__main__":
    main()
