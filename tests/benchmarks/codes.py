"""The full fit of ports, code tables, leakage and drift: what it gains, and its cost on large arrays."""

import argparse
import resource
import time

import numpy as np

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.conclusion import conclude
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.shape.shaped_beam import design_shaped
from beamctl.controller.link.shape.tapers import Shape
from tests.controller.link.calibrate.real_chips import (
    ALL_FLAWS,
    PROBE,
    bench,
    calibrated,
    learned,
    level_error_db,
    panel,
    weight_error_db,
)

BITS = {"phase_bits": 6, "attenuator_bits": 6, "power_limit": "per-element"}
PANEL = panel(columns=16, rows=8, **BITS)
FLAWS = ALL_FLAWS | {"attenuator_spread": 0.02}
AZIMUTHS_DEG, STEERED_DEG = np.arange(-90, 90, 0.1), 20.0
# In sines from the beam: the first null of a 30 dB Taylor beam of 16 columns.
MAIN_LOBE = 0.21


def sidelobe_db(rig, response):
    """The highest in the true azimuth cut of a 30 dB Taylor beam."""
    words = design_shaped(Device(PANEL, response), STEERED_DEG, 0, None, Shape("taylor", 30)).words
    cut_dbm = rig.board.eirp_dbm(words, np.column_stack([AZIMUTHS_DEG, 0 * AZIMUTHS_DEG]))
    sines = spatial_frequency(PANEL, AZIMUTHS_DEG, 0)[:, 0] / np.pi - np.sin(np.radians(STEERED_DEG))
    return cut_dbm[np.abs(sines) > MAIN_LOBE].max() - cut_dbm.max()


def accuracy(trials):
    print(f"16×8 with {FLAWS}: median (worst) of {trials} seeds")
    for a_port in (6, 8, 12, 24):
        runs = (calibrated(PANEL, a_port, seed=seed, **FLAWS) for seed in range(trials))
        judges = (weight_error_db, sidelobe_db, level_error_db)
        figures = np.array([[judge(rig, found.response) for judge in judges] for rig, found in runs])
        figures[:, 2] = np.abs(figures[:, 2])
        cells = zip(("weights", "sidelobe", "EIRP"), np.median(figures, 0), figures.max(0), strict=True)
        print(
            f"  {a_port} a port: " + ", ".join(f"{name} {mid:.2f} ({top:.2f}) dB" for name, mid, top in cells)
        )


def false_tables(trials):
    runs = (calibrated(panel(), seed=seed, snr_db=25, step_db=0.5) for seed in range(trials))
    print(
        f"8×4, flawless: an effect was kept in {sum(bool(learned(found)) for _, found in runs)} of {trials}"
    )


def cost(array, target):
    """Of the fit alone, once the readings are in."""
    rig, readings = bench(array, 12 * array.ports, **FLAWS), []
    plan = Plan(rig.device, "patterns", False, 12 * array.ports)
    for words in plan.beams(readings):
        readings.append(rig.measure(words))
    started = time.process_time()
    found = conclude(plan, PROBE, readings)
    spent_s, peak_mb = (
        time.process_time() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    print(
        f"{array.ports} ports, {array.rf_chains} chains, {plan.total} readings: {spent_s:.1f} s of CPU, peak "
        f"{peak_mb:.0f} MB (target: {target}); kept {len(learned(found))} effects, "
        f"weights off by {weight_error_db(rig, found.response):.1f} dB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8, help="seeds a point; other counts scale with it")
    trials = parser.parse_args().trials
    cost(PANEL, "5 s")
    for chains in (1, 4):
        cost(panel(columns=32, rows=32, polarizations=2, rf_chains=chains, **BITS), "120 s, 1000 MB")
    accuracy(trials)
    false_tables(5 * trials)


if __name__ == "__main__":
    main()
