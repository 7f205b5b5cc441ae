"""How large each family of shapes is, and whether an effect is there at all, by the marginal likelihood.

With the ports eliminated, the readings leave the likelihood exp(bᵀθ − θᵀHθ/2) for the coefficients θ. Under
a Gaussian prior of standard deviations s, the log of its mean is

    (bᵀ(H + s⁻²)⁻¹b − log det(I + sHs)) / 2.

A family's s is moved to the maximum by MacKay's update: s² = Σθ² / γ, where γ is how many of its
coefficients the readings determine.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from beamctl.calibration.ports.joint.families import Family

# Updates of the sizes. A family that is absent shrinks slowly, and is harmless well before it is gone.
_UPDATES = 8
# No family shrinks or grows by more than these factors, which keeps the equations well scaled.
_SHRINKS_BY, _GROWS_BY = 1e-4, 30.0


class Priors:
    """For the real unknowns: each coefficient's two parts in turn, and last the meter's floor."""

    def __init__(self, families: Sequence[Family], floor_size: float) -> None:
        counts = [family.shapes.shape[1] for family in families]
        pairs = np.repeat(2 * np.arange(len(families)), counts)[:, None] + [0, 1]
        self.groups = np.append(pairs, 2 * len(families))
        self.effects = np.append(np.repeat([family.effect for family in families], 2), "floor")[self.groups]
        self.sizes = np.append(np.repeat([family.size for family in families], 2), floor_size)[self.groups]
        least = np.append(np.repeat([family.least for family in families], 2), floor_size)[self.groups]
        self.least = np.maximum(least, _SHRINKS_BY * self.sizes)

    def only(self, sizes: np.ndarray, effects: Sequence[str]) -> np.ndarray:
        """`sizes` with every other effect held at 0."""
        return sizes * np.isin(self.effects, [*effects, "floor"])


@dataclass(frozen=True, eq=False)
class Likelihood:
    """H and b."""

    curvature: np.ndarray
    pull: np.ndarray

    def log_evidence(self, sizes: np.ndarray) -> float:
        free = sizes > 0
        root = whitener(self.curvature[np.ix_(free, free)], sizes[free])
        return float(np.sum(((sizes * self.pull)[free] @ root) ** 2) / 2 + np.log(root.diagonal()).sum())

    def likeliest_sizes(self, priors: Priors, free: np.ndarray) -> tuple[np.ndarray, float]:
        """s, which is 0 where it is not `free`; and γ of all families together."""
        sizes, groups, curvature = priors.sizes[free], priors.groups[free], self.curvature[np.ix_(free, free)]
        for _ in range(_UPDATES):
            root = whitener(curvature, sizes)
            values = sizes * (root @ ((sizes * self.pull[free]) @ root))
            determined = np.maximum(1 - (root**2).sum(axis=1), 1e-12)
            variances = np.bincount(groups, values**2)[groups] / np.bincount(groups, determined)[groups]
            sizes = np.clip(np.sqrt(variances), priors.least[free], _GROWS_BY * priors.sizes[free])
        found = np.zeros(len(free))
        found[free] = sizes
        return found, float(determined.sum())


def whitener(curvature: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The upper triangular R for which R·Rᵀ = (I + sHs)⁻¹."""
    if not len(sizes):
        return np.zeros((0, 0))
    scaled = curvature * np.outer(sizes, sizes)
    # The families overlap, so H is singular, and rounding could make it indefinite.
    scaled[np.diag_indices_from(scaled)] += 1 + 1e-10 * scaled.diagonal().max()
    return scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(scaled))[0]
