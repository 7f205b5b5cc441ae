"""Calibration error against readings beside REV, false claims on noise, and the cost on large arrays."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.calibrate.fit import fit_ports
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.sweep_align import align_by_sweep
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.support import ANALOG, sim_rig

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "calibration.png"
CHAMBER = {
    "channel": "chamber",
    "snr_db": 25,
    "step_db": 0.5,
    "port_phase_error_deg": 360,
    "port_gain_error_db": 1,
    "dead_ports": 2,
}
METHODS = {
    "REV": ("rev", False, (4, 6, 9, 13, 18, 24)),
    "Patterns, levels only": ("patterns", False, (3.5, 4, 5, 6, 9, 13, 18, 24)),
    "Patterns, coherent": ("patterns", True, (1.75, 2, 3, 4, 6, 9, 13, 18, 24)),
}


def loss_db(rig, gains):
    """What the errors in these port gains' phases cost a beam."""
    true = rig.board.truth().impairments.ports
    return -20 * np.log10(abs(np.vdot(np.exp(1j * np.angle(gains)), true)) / np.abs(true).sum())


def trial_loss_db(method, coherent, a_port, seed):
    """The fit itself is judged, even where `calibrate` would refuse it as no better than chance."""
    rig, readings = sim_rig(ANALOG, seed=seed, coherent=coherent, **CHAMBER), []
    plan = Plan(rig.device, method, coherent, round(a_port * ANALOG.ports))
    for words in plan.beams(readings):
        readings.append(rig.measure(words))
    return loss_db(rig, fit_ports(plan, readings))


def error_against_readings(trials):
    print(f"Beam loss from calibration error, dB: median (90th percentile) of {trials} seeds, {CHAMBER}")
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for label, (method, coherent, budgets) in METHODS.items():
        losses = [
            [trial_loss_db(method, coherent, a_port, seed) for seed in range(trials)] for a_port in budgets
        ]
        low, median, high = np.percentile(losses, [10, 50, 90], axis=1)
        cells = (f"{n:g}: {mid:.4f} ({top:.4f})" for n, mid, top in zip(budgets, median, high, strict=True))
        print(f"  {label}, by readings a port: {', '.join(cells)}")
        axes.loglog(budgets, median, "o-", label=label)
        axes.fill_between(budgets, low, high, alpha=0.2)
    axes.axvline(6, color="grey", linestyle=":", label="Default for levels")
    axes.set_xticks([2, 3, 4, 6, 9, 13, 18, 24])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="Readings a port", ylabel="Beam loss from calibration error (dB)")
    axes.set_title("128 ports at any phase, 25 dB SNR, 0.5 dB steps: median and 10–90%", fontsize=11)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PICTURE, dpi=120)


def small_module(trials):
    array = ArraySpec(columns=6, rows=6, polarizations=1, rf_chains=1, phase_bits=2)
    rigs = (sim_rig(array, seed=seed, **CHAMBER | {"dead_ports": 4}) for seed in range(trials))
    losses = [loss_db(rig, calibrate(rig, CalibrationSettings()).response.ports) for rig in rigs]
    print(
        f"6×6, 2 bits, 4 dead, {trials} seeds: median {np.median(losses):.4f} dB, worst {max(losses):.4f} dB"
    )


def false_claims(trials):
    array = ArraySpec(columns=2, rows=2, rf_chains=1)
    codebook = design_codebook(Device(array), Sector(), CodebookSettings(method="dft"))
    procedures = {
        "align --method sweep": lambda rig: align_by_sweep(rig, codebook),
        "calibrate": lambda rig: calibrate(rig, CalibrationSettings()),
    }
    for name, procedure in procedures.items():
        claims = trials
        for seed in range(trials):
            try:
                procedure(sim_rig(array, channel="none", seed=seed, virtual_clock=True))
            except NoLinkError:
                claims -= 1
        print(f"{name} on noise, 8 ports: {claims} claims in {trials} runs (target: at most 1 in 100)")


def cost(side, target):
    rig = sim_rig(ArraySpec(columns=side, rows=side), chain_phase_error_deg=30, **CHAMBER)
    started = time.process_time()
    found = calibrate(rig, CalibrationSettings())
    spent_s, peak_mb = (
        time.process_time() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    print(
        f"{side}×{side} dual-polarized, 4 chains, {found.readings} readings: {spent_s:.1f} s of CPU with the "
        f"simulator, peak {peak_mb:.0f} MB (target: {target}), "
        f"loss {loss_db(rig, found.response.ports):.4f} dB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20, help="seeds a point; other counts scale with it")
    trials = parser.parse_args().trials
    cost(32, "60 s, 1500 MB")
    cost(64, "feasible")
    error_against_readings(trials)
    small_module(25 * trials)
    false_claims(25 * trials)


if __name__ == "__main__":
    main()
