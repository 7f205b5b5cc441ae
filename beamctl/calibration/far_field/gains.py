"""Every port's gain toward every direction, from the same random beams read in each.

With the beams' weights as the rows of A, the probe gets A·g(d) from direction d. A coherent meter gives g by
least squares. Levels give only |A·g|, which is phase retrieval: alternate between giving A·g the measured
amplitudes and solving for g. A is the same everywhere, so all directions are solved in one matrix product.

Taken alone, a direction needs about six readings a port to avoid false minima. Here the directions help each
other: those that came out right place the elements (`reference`), the places predict a start for the rest,
and whichever start fits a direction's own readings best is kept. So four a port are enough, and the answer
owes nothing to the plain-element model but its start.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.far_field.reference import fit_plain_elements

_BLIND_STARTS, _MOST_ROUNDS = 2, 6
# Reflecting about the amplitudes, as RAAR does (Luke, Inverse Problems 21, 2005), leaves false minima that
# plain alternation stays in. Nearer 1 it roams further, and settles later.
_RELAXATION = 0.9
_ROAMING_STEPS, _SETTLING_STEPS = 150, 30
# A start has found a better minimum, and not the same one again, if it cuts the misfit to this share.
_BETTER = 0.9
_TIE_PHASES = np.exp(2j * np.pi * np.arange(720) / 720)


@dataclass(frozen=True, eq=False)
class Gains:
    """`values` (directions, ports) in √mW, each direction with a phase of its own.

    `errors` (directions,) is the power of their error, summed over the ports, from the scatter about the fit.
    """

    values: np.ndarray
    errors: np.ndarray


def gains_from_iq(beams: np.ndarray, iq: np.ndarray) -> Gains:
    """From `beams` (readings, ports) and `iq` (directions, readings), with NaN where nothing was detected."""
    fit = _Fit(beams, np.abs(iq))
    values = np.nan_to_num(iq) @ fit.inverse
    for _ in range(_SETTLING_STEPS * fit.undetected.any()):
        values = np.where(fit.undetected, fit.project(values @ fit.forward), iq) @ fit.inverse
    misfit = (np.abs(np.nan_to_num(iq - values @ fit.forward)) ** 2).sum(axis=1)
    return Gains(values, fit.errors(misfit, 1))


def gains_from_levels(beams: np.ndarray, levels_dbm: np.ndarray, towards: np.ndarray) -> Gains:
    """As `gains_from_iq`, from levels, on a grid of unit vectors (elevations, azimuths, 3)."""
    fit, rng = _Fit(beams, 10 ** (levels_dbm / 20)), np.random.default_rng(0)
    values = np.zeros((len(levels_dbm), beams.shape[1]), complex)

    def keep_best(found: np.ndarray) -> bool:
        before, after = fit.misfit(values), fit.misfit(found)
        values[after < before] = found[after < before]
        return bool((after < _BETTER * before).any())

    for _ in range(_BLIND_STARTS):
        phases = np.exp(2j * np.pi * rng.random(levels_dbm.shape))
        keep_best(fit.settle(fit.roam(fit.amplitudes * phases)))
    for _ in range(_MOST_ROUNDS):
        plain = fit_plain_elements(values, towards).gains
        # Real elements differ from plain ones, but slowly: so each neighbour's difference is a start too.
        own = (values * np.exp(-1j * np.angle(plain))).reshape(*towards.shape[:2], -1)
        shifted = [np.roll(own, by, axis) for axis in (0, 1) for by in (1, -1) if own.shape[axis] > 1]
        starts = [plain, *(near.reshape(plain.shape) * np.exp(1j * np.angle(plain)) for near in shifted)]
        improved = [keep_best(fit.settle(start)) for start in starts]
        if not any(improved):
            break
    values = fit.settle(values)
    return Gains(values, fit.errors(fit.misfit(values), 2))


def tie(beams: np.ndarray, first: np.ndarray, second: np.ndarray, levels_dbm: np.ndarray) -> np.ndarray:
    """The turn (directions,) that puts `second` in phase with `first`, from levels of their sum over √2."""
    turns = []
    for one, other, levels in zip(first @ beams.T, second @ beams.T, levels_dbm, strict=True):
        misfit = np.abs(one + _TIE_PHASES[:, None] * other) / np.sqrt(2) - 10 ** (levels / 20)
        turns.append(_TIE_PHASES[np.nansum(misfit**2, axis=1).argmin()])
    return np.array(turns)


class _Fit:
    """Fields (directions, readings) against measured amplitudes. An undetected one is below all others."""

    def __init__(self, beams: np.ndarray, amplitudes: np.ndarray) -> None:
        self.forward, self.inverse = beams.T, np.linalg.pinv(beams).T
        self.undetected = np.isnan(amplitudes)
        self.amplitudes = np.where(
            self.undetected, np.fmin.reduce(amplitudes, None, initial=1e30), amplitudes
        )
        self.amplitudes[self.undetected.all(axis=1)] = 0

    def project(self, fields: np.ndarray) -> np.ndarray:
        ratios = self.amplitudes / (np.abs(fields) + 1e-150)
        return fields * np.where(self.undetected, np.minimum(ratios, 1), ratios)

    def roam(self, fields: np.ndarray) -> np.ndarray:
        for _ in range(_ROAMING_STEPS):
            fitted = self.project(fields)
            possible = (2 * fitted - fields) @ self.inverse @ self.forward
            fields = _RELAXATION * (fields + possible - fitted) + (1 - _RELAXATION) * fitted
        return self.project(fields) @ self.inverse

    def settle(self, gains: np.ndarray) -> np.ndarray:
        for _ in range(_SETTLING_STEPS):
            gains = self.project(gains @ self.forward) @ self.inverse
        return gains

    def misfit(self, gains: np.ndarray) -> np.ndarray:
        excess = np.abs(gains @ self.forward) - self.amplitudes
        return (np.where(self.undetected, np.maximum(excess, 0), excess) ** 2).sum(axis=1)

    def errors(self, misfit: np.ndarray, unknowns_a_port: int) -> np.ndarray:
        """By the usual count of spare readings. A level holds half of what a complex reading does."""
        ports, detected = len(self.forward), (~self.undetected).sum(axis=1)
        variance = misfit / np.maximum(detected - unknowns_a_port * ports, 1)
        return variance * unknowns_a_port**2 * np.linalg.norm(self.inverse) ** 2
