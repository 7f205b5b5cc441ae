"""Alignment on a module whose elements have patterns of their own, calibrated in 0, 1 and 5 directions."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.core.errors import NoLinkError
from tests.modules import MODULE, write_module
from tests.support import sim_rig

PROBES_DEG = ((0, 0), (35, 0), (-35, 0), (0, 35), (0, -35))


def trial(folder, seed, error_deg):
    """Loss and readings, for each number of directions."""
    board = {
        "seed": seed,
        "true_patterns": write_module(folder / "module.csv", seed),
        "port_phase_error_deg": error_deg,
    }
    board |= {"channel": "chamber", "snr_db": 25}
    responses, views = [None], ()
    for azimuth_deg, elevation_deg in PROBES_DEG:
        probe = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
        found = calibrate(sim_rig(MODULE, **board | probe), CalibrationSettings(**probe), earlier=views)
        responses, views = [*responses[:2], found.response], found.views
    azimuth_deg, elevation_deg = np.random.default_rng(seed).uniform(-1, 1, 2) * [50, 30]
    for response in responses:
        rig = sim_rig(MODULE, response, **board, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)
        try:
            yield rig.board.truth().loss_db(align(rig, Sector()).words), rig.readings
        except NoLinkError:
            yield 30.0, rig.readings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    trials = parser.parse_args().trials
    with tempfile.TemporaryDirectory() as folder:
        for error_deg in (0, 360):
            results = np.array([list(trial(Path(folder), seed, error_deg)) for seed in range(trials)])
            for name, (losses, readings) in zip(
                ("none", "one", "five"), results.transpose(1, 2, 0), strict=True
            ):
                print(
                    f"port errors {error_deg}°, directions: {name}: {np.median(losses):.2f} dB "
                    f"({np.percentile(losses, 90):.2f}) in {np.median(readings):.0f} readings"
                )


if __name__ == "__main__":
    main()
