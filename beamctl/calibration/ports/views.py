"""From the ports' gains toward a few probes to the gains that beams should assume in any direction.

A view's gain is g = e·p + noise: e is the port's electronics, the same in every direction, and p its own
pattern, which is not. Views are turned to a common phase and averaged, and a gain that is poorly measured
leans on the others'. Electronics differ by a dB or two, so a wider spread of sizes is put down to p and
mostly taken out. On such a module a port that is weak toward one probe may be strong elsewhere, and is
not dead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.ports.port_errors import dead_ports, typical_gain

# Sizes are believed in full up to this spread. Higher keeps more true errors, and more of the patterns.
_ELECTRONICS_DB = 2.0
# A module that spreads more than this has live ports as weak as a dead one, unless enough views agree.
_EVEN_DB, _VIEWS_TO_CONVICT = 2.2, 4
# A pattern's share of a gain's error, which keeps one very clean view from outvoting the others.
_PATTERN_ERROR = 0.2
_WEAK = 0.4


@dataclass(frozen=True, eq=False)
class View:
    """Each port's gain toward one probe, typically 1, and its standard error; shapes (ports,)."""

    direction_deg: tuple[float, float]
    gains: np.ndarray
    std: np.ndarray


@dataclass(frozen=True, eq=False)
class PortGains:
    """`gains` is exactly 0 for a dead port. `weak` ports read low, and are kept in use.

    `scatter_deg` is how far the phases of several views differ, in RMS.
    """

    gains: np.ndarray
    std: np.ndarray
    weak: np.ndarray
    scatter_deg: float


def combine(views: Sequence[View], groups: np.ndarray) -> PortGains:
    """`groups` (ports,) numbers the sets of ports that share a feed, whose common gain is no pattern."""
    gains, std = np.array([view.gains for view in views]), np.array([view.std for view in views])
    weights = 1 / (std**2 + _PATTERN_ERROR**2)
    weights, mean = weights / weights.sum(axis=0), gains[0]
    for _ in views:
        gains = gains * np.exp(-1j * np.angle((weights * gains) @ mean.conj()))[:, None]
        mean = (weights * gains).sum(axis=0)
    sizes = np.sqrt((weights * np.abs(gains) ** 2).sum(axis=0))
    unit, error = typical_gain(sizes), np.sqrt((weights**2 * std**2).sum(axis=0))
    measured, error = sizes * np.exp(1j * np.angle(mean)) / unit, error / unit
    silent = np.all([dead_ports(view.gains, view.std) | (view.std > _WEAK) for view in views], axis=0)
    silent &= dead_ports(measured, error)
    usual, spread_db = _spread(measured, error, groups, ~silent)
    dead = silent & (spread_db < _EVEN_DB or len(views) >= _VIEWS_TO_CONVICT)
    # A port that the probe received no worse than the others has nothing to gain by leaning on them.
    excess = np.sqrt(np.maximum(error**2 - error.min() ** 2, 0))
    leaned = _leaning(measured, excess, ~dead)
    relative = 1 + (np.abs(measured) / usual - 1) / (1 + (excess / _PATTERN_ERROR) ** 2)
    relative = np.maximum(relative, _WEAK / 2 * silent)
    believed = usual * relative ** min(_ELECTRONICS_DB / max(spread_db, 1e-9), 1) ** 2
    shares = weights * np.abs(gains) ** 2
    scatter = np.sqrt((shares * np.angle(gains * mean.conj()) ** 2).sum() / shares.sum())
    weak = ~dead & (np.abs(measured) + 2 * error < _WEAK * usual + silent)
    return PortGains(
        believed * np.exp(1j * np.angle(leaned)) * ~dead, error, weak, float(np.degrees(scatter))
    )


def _spread(
    gains: np.ndarray, std: np.ndarray, groups: np.ndarray, detected: np.ndarray
) -> tuple[np.ndarray, float]:
    """The usual size in each port's group, and the sizes' RMS spread about it in dB, less their noise."""
    sizes, usual = np.maximum(np.abs(gains), 1e-6), np.ones(len(gains))
    for group in np.unique(groups[detected]):
        usual[groups == group] = np.median(sizes[detected & (groups == group)])
    excess_db2 = (20 * np.log10(sizes / usual)) ** 2 - np.minimum(37.7 * (std / usual) ** 2, 31)
    return usual, float(np.sqrt(max(excess_db2[detected].mean(), 0)))


def _leaning(gains: np.ndarray, std: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Each gain drawn toward the mean of all, as far as its error outweighs their variance."""
    weights = live / (std**2 + _PATTERN_ERROR**2)
    mean = np.average(gains, weights=weights)
    variance = max(float(np.average(np.abs(gains - mean) ** 2 - std**2, weights=weights)), _PATTERN_ERROR**2)
    return mean + (gains - mean) * variance / (variance + std**2)
