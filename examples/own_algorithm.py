"""Your own algorithm against beamctl's, on the same simulated channels.

Run it as `python own_algorithm.py`. It needs the `plot` extra, and writes a configuration, a table and a
figure into the current folder. docs/comparing.md describes what a method is given.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

CONFIG = """
[array]
columns = 4
rows = 4
polarizations = 1
rf_chains = 1

[sector]
azimuth_deg = [-60, 60]
elevation_deg = [-30, 30]

[board]
snr_db = 20
"""


class ScanAndFit:
    """Read pencil beams in random directions, then steer to where a peer would best explain the levels."""

    def __init__(self, setup):
        self.setup, self.amplitudes = setup, []
        spans_deg = (setup.sector.azimuth_deg, setup.sector.elevation_deg)
        azimuths_deg, elevations_deg = (setup.rng.uniform(*span, size=1000) for span in spans_deg)
        self.responses = setup.response(azimuths_deg, elevations_deg)  # Shape (directions, ports).
        self.probes = self.responses[: setup.readings].conj()  # The conjugate steers toward a direction.

    def ask(self):
        """The next beam to read, or None to finish."""
        done = len(self.amplitudes)
        return self.setup.quantize(self.probes[done]) if done < len(self.probes) else None

    def tell(self, level_dbm):
        """The level of that beam, or None if the receiver detected nothing."""
        self.amplitudes.append(0.0 if level_dbm is None else 10 ** (level_dbm / 20))

    @property
    def words(self):
        """The answer, which is the beam to leave on the air."""
        expected = np.abs(self.responses @ self.probes.T)
        match = expected @ self.amplitudes / np.linalg.norm(expected, axis=1)
        return self.setup.quantize(self.responses[match.argmax()].conj())


if __name__ == "__main__":
    Path("own_algorithm.toml").write_text(CONFIG, encoding="utf-8")
    flags = "--config own_algorithm.toml --readings 16,32 --trials 20 --out own_algorithm.csv"
    command = ["compare", "align", f"{__file__}:ScanAndFit", *flags.split(), "--plot", "own_algorithm.png"]
    sys.exit(subprocess.run([sys.executable, "-m", "beamctl", *command], check=False).returncode)
