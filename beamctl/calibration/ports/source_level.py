"""Which level of a drifting source an absolute level should stand for.

A limit on EIRP rests on it, so it is the level at which the source settles, or else the loudest.
"""

from typing import NamedTuple

import numpy as np

from beamctl.calibration.amplitudes import Amplitudes

# A source is settling if its last third of the run moves it by less than this share of the first.
_SLOWING = 0.5
# It must also go one way: its net change is at least this share of its whole span.
_ONE_WAY = 0.8
# A rising source must be seen to slow by this many standard errors more.
_RISE_SIGMAS = 2.0
# Without a fitted drift, the run is cut in parts, which must differ by this many standard errors.
_PARTS, _SIGMAS, _FEWEST_A_PART = 4, 4.0, 8


class SourceLevel(NamedTuple):
    """In dB above the level that the ports' gains were fitted at."""

    level_db: float = 0.0
    std_db: float = 0.0
    settled: bool = True


def settled_level(drift_db: np.ndarray, errors_db: np.ndarray) -> SourceLevel:
    """From the source's level at evenly spaced times (n,), and draws of that curve's error (draws, n)."""
    thirds = np.linspace(0, len(drift_db) - 1, 4).round().astype(int)
    (first, _, last), net = np.diff(drift_db[thirds]), drift_db[-1] - drift_db[0]
    # To take a rising source for settled would understate the EIRP, so that needs the better proof.
    doubt = _RISE_SIGMAS * np.sqrt(np.mean(np.diff(errors_db[:, thirds])[:, -1] ** 2)) * (net > 0)
    if abs(last) + doubt < _SLOWING * abs(first) and abs(net) > _ONE_WAY * np.ptp(drift_db):
        # An exponential's changes form a geometric series. A rise to come is counted on, and a fall is not.
        ratio = np.sqrt(abs(last / first))
        to_come = last * ratio / (1 - ratio)
        return SourceLevel(float(drift_db[-1] + max(to_come, 0)), float(abs(to_come)))
    # One that is still rising may go as far again.
    return SourceLevel(float(drift_db.max()), float(max(drift_db.std(), net)), settled=False)


def loudest_level(predicted: np.ndarray, measured: Amplitudes) -> SourceLevel:
    """For a fit that assumed a steady source, from the amplitudes `predicted` in the readings' unit."""
    predicted, values = predicted[measured.exact], measured.values[measured.exact]
    if len(values) < _PARTS * _FEWEST_A_PART:
        return SourceLevel()
    parts = np.array_split(np.arange(len(values)), _PARTS)
    ratios = np.array([np.linalg.norm(values[part]) / np.linalg.norm(predicted[part]) for part in parts])
    if np.ptp(ratios) < _SIGMAS * np.std(values - predicted) * np.sqrt(2 * _PARTS / len(values)):
        return SourceLevel()
    ratios_db = 20 * np.log10(ratios)
    return SourceLevel(float(ratios_db.max()), float(np.ptp(ratios_db) / 2), settled=False)
