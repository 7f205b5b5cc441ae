"""What a max-min beam is asked for: gain over its region, and quiet in its sidelobes and nulls.

With W the least gain over the region and L the most power among a capped set of directions,

    cost = −log W + penalty · Σ_caps max(log(L / (cap · W)), 0),

where each least, most and max is made smooth by a log-sum-exp of some `sharpness`.
"""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.fields import Samples, samples_at
from beamctl.controller.design.protect.settings import UNPROTECTED, ProtectSettings
from beamctl.controller.design.regions import even_gain
from beamctl.controller.design.samples import null_points, region_points, sidelobe_points
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec

# A sidelobe's peak may lie between samples.
_MARGIN_DB = 0.5
# A dB over a cap costs as much as this many dB of gain.
_PENALTY = 3.0
# The sharpness at which beams are compared: the soft maximum of 1,000 points is then within 0.05 dB.
_NEARLY_EXACT = 600.0
_TINY = 1e-30


def _soft_maximum(values: np.ndarray, sharpness: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth upper bound on the maximum over the last axis, and each value's share in it."""
    top = values.max(axis=-1, keepdims=True)
    shares = np.exp(np.maximum(sharpness * (values - top), -50))
    total = shares.sum(axis=-1, keepdims=True)
    return (top + np.log(total) / sharpness)[..., 0], shares / total


@dataclass(frozen=True, eq=False)
class Goal:
    """The points come in runs. The first run wants gain, and each later one has a cap on its power.

    `ends` says where each run ends, and `caps` are multiples of the worst gain. Each cap has a penalty of
    its own, so that sidelobes that cannot be held do not loosen a null.

    A field has shape (..., layers, points). Layer 0 is the wanted polarization, and layer 1, if there is
    one, the orthogonal one: it counts against the gain, and as power under the caps.
    """

    samples: Samples
    ends: tuple[int, ...]
    caps: tuple[float, ...]

    @classmethod
    def of_region(
        cls,
        array: ArraySpec,
        bounds: np.ndarray,
        settings: CodebookSettings,
        protect: ProtectSettings = UNPROTECTED,
        jones: np.ndarray | None = None,
    ) -> Self:
        quiet = [(null_points(array, settings), settings.null_depth_db)]
        if settings.sidelobe_db is not None:
            quiet.append((sidelobe_points(array, bounds, settings), settings.sidelobe_db))
        if protect.directions_deg:
            # Its depth is below full gain, and a wide beam's worst gain is at least this far down already.
            spread_db = 10 * np.log10(min(even_gain(array, bounds[1] - bounds[0]), 1))
            quiet.append(
                (
                    spatial_frequency(array, *np.transpose(protect.directions_deg)),
                    protect.depth_db + spread_db,
                )
            )
        quiet = [(psi, depth_db) for psi, depth_db in quiet if psi.size]
        runs = [
            region_points(array, bounds, settings.nulls_deg + protect.directions_deg),
            *(psi for psi, _ in quiet),
        ]
        caps = tuple(10 ** (-(depth_db + _MARGIN_DB) / 10) for _, depth_db in quiet)
        return cls(samples_at(array, np.concatenate(runs), jones), tuple(accumulate(map(len, runs))), caps)

    def narrowed(self, field: np.ndarray, most: int) -> tuple[Self, np.ndarray]:
        """The goal on the `most` weakest or loudest points of each run alone, and the indices of those."""
        power = (np.abs(field) ** 2).sum(axis=0)
        runs = [np.argsort(power[: self.ends[0]], kind="stable")[:most]]
        runs += [
            start + np.argsort(-power[start:end], kind="stable")[:most] for start, end in pairwise(self.ends)
        ]
        return replace(self, ends=tuple(accumulate(map(len, runs)))), np.concatenate(runs)

    def cost(self, field: np.ndarray, sharpness: float = _NEARLY_EXACT) -> np.ndarray:
        """Minus the logarithm of the worst gain, plus a penalty for each cap that is broken; shape (...)."""
        return self._cost_and_shares(field.real**2 + field.imag**2 + _TINY, sharpness)[0]

    def cost_and_slope(self, field: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        """The cost of one field, and its gradient with respect to that field."""
        power, inside = field.real**2 + field.imag**2 + _TINY, slice(self.ends[0])
        cost, shares = self._cost_and_shares(power, sharpness)
        slope = np.concatenate(shares) / power.sum(axis=0) * field
        slope[0, inside] -= 2 * shares[0] / power[0, inside] * field[0, inside]
        return float(cost), 2 * slope

    def _cost_and_shares(self, power: np.ndarray, sharpness: float) -> tuple[np.ndarray, list[np.ndarray]]:
        """The cost and, run by run, its derivative by the logarithm of each point's loss or power."""
        total, inside = power.sum(axis=-2), slice(self.ends[0])
        # The gain that counts is the wanted polarization's, times its share of the whole.
        loss, weak = _soft_maximum(np.log(total[..., inside] / power[..., 0, inside] ** 2), sharpness)
        cost, shares = loss, [weak]
        for (start, end), cap in zip(pairwise(self.ends), self.caps, strict=True):
            loudness, loud = _soft_maximum(np.log(total[..., start:end] / cap), sharpness)
            excess = sharpness * (loudness + loss)
            pull = _PENALTY * (1 + np.tanh(excess[..., None] / 2)) / 2
            cost = cost + _PENALTY * np.logaddexp(0, excess) / sharpness
            shares = [shares[0] + pull * weak, *shares[1:], pull * loud]
        return cost, shares
