"""How well a run of levels is explained with no peer at all, whichever beams were played.

Three kinds of meter are tried, each at the scatter that suits it best: one that takes single samples of
thermal noise, a steady one, and one whose floor drifts. The last two may glitch.
"""

import math

import numpy as np

_DB = 10 / np.log(10)
# The least is below any meter's that a chart is tried with, so that a constant level never favours a peer.
# The greatest is a little over that of thermal noise, which no meter exceeds.
_SCATTERS_DB = np.geomspace(0.05, 6.5, 22)[:, None]
# Per dB: about one reading in sixty may be a glitch. With fewer, a run of them passes for a narrow lobe.
_GLITCH_DENSITY = 4e-4
# A drifting floor is taken to be this much less likely. More passes drift for a peer, and less refuses a peer
# whose neighbouring beams were read one after another.
_DRIFT_HANDICAP_NEPERS = 2.0


def log_likelihood_of_noise(levels_dbm: np.ndarray) -> float:
    """Of all but the first of three or more levels, since the noise's own level is unknown."""
    count, logs = len(levels_dbm), (levels_dbm - levels_dbm.max()) / _DB
    thermal = math.lgamma(count) + logs.sum() - count * np.logaddexp.reduce(logs) - (count - 1) * np.log(_DB)
    steady = max(
        _best_normal(levels_dbm - centre, lost=1) for centre in (np.median(levels_dbm), levels_dbm.mean())
    )
    drifting = _best_normal(np.diff(levels_dbm), lost=0) - _DRIFT_HANDICAP_NEPERS
    return max(thermal, steady - np.log(count) / 2, drifting)


def _best_normal(errors_db: np.ndarray, lost: int) -> float:
    """`lost` degrees of freedom went to finding the centre."""
    peaks = 1 / (np.sqrt(2 * np.pi) * _SCATTERS_DB)
    densities = peaks * np.exp(-0.5 * (errors_db / _SCATTERS_DB) ** 2) + _GLITCH_DENSITY
    return float((np.log(densities).sum(axis=1) - lost * np.log(peaks[:, 0])).max())
