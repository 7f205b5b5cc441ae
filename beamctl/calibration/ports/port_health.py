"""Which ports respond, from readings of patterns on all of them; and where the readings cannot tell."""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.amplitudes import Amplitudes
from beamctl.calibration.ports.patterns import Patterns
from beamctl.calibration.ports.retrieval import retrieve

_HELD_OUT_SHARE = 0.125
_WORST_FIT = 0.8
# Amplitudes as shares of a typical port's in the same polarization.
_SILENT, _SURELY_WEAK = 0.25, 0.6
_FADING_SPREAD = 0.2
_UNDETECTED_POLARIZATION = 0.1


@dataclass(frozen=True, eq=False)
class PortHealth:
    """Masks of shape (polarizations, elements). A port in neither `alive` nor `silent` is undecided.

    `faded` (polarizations,) marks ports so uneven that a silent one may only lie in a reflection's null.
    `errors` (polarizations,) is the RMS error of a port's gain, as a share of a typical port's.
    """

    alive: np.ndarray
    silent: np.ndarray
    faded: np.ndarray
    errors: np.ndarray

    @property
    def undecided(self) -> np.ndarray:
        return ~(self.alive | self.silent)


def judge_ports(patterns: Patterns, levels_dbm: np.ndarray, polarizations: int) -> PortHealth | None:
    """From the levels of the first patterns, NaN where undetected. None if no gains explain the levels."""
    if np.isnan(levels_dbm).mean() > 0.75:
        return None
    measured, count = Amplitudes.of(levels_dbm), len(levels_dbm)
    fitted = count - round(count * _HELD_OUT_SHARE)
    gains = retrieve(patterns.operator(fitted), measured[:fitted]) / measured.scale
    # The noise comes from readings that the fit has not seen, so a false minimum cannot look certain.
    unseen = measured[fitted:]
    noise = np.sqrt(np.mean(unseen.misfit(np.abs(patterns.operator(count).matvec(gains))[fitted:]) ** 2))
    spare = measured[:fitted].exact.sum() - 2 * len(gains)
    if spare <= 0 or not noise < _WORST_FIT * unseen.values.std():
        return None
    # Those readings' misfit holds the gains' own errors too, which the count of all readings allows for.
    error = 2 * noise / np.sqrt(spare + 2 * len(gains))
    sizes = np.abs(gains).reshape(polarizations, -1)
    typical = np.array([np.median(row[row >= np.quantile(row, 0.9) / 2]) for row in sizes])[:, None] + 1e-12
    detected = typical > _UNDETECTED_POLARIZATION * typical.max()
    shares, errors = sizes / typical, np.where(detected, error / typical, np.inf)
    silent = (shares < _SILENT) & (shares + 2.5 * errors < _SURELY_WEAK)
    alive = (shares >= _SILENT) & (shares > 3.2 * errors)
    spreads = np.array([row[row >= _SILENT].var() for row in np.maximum(shares, _SILENT * ~detected)])
    return PortHealth(alive, silent, spreads - errors[:, 0] ** 2 / 2 > _FADING_SPREAD**2, errors[:, 0])
