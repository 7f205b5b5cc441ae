"""The shapes that each effect may take, and how large they are expected to be.

A table's error, and the source's drift, is the exponential of a sum of shapes with complex coefficients: the
real parts are nepers and the imaginary parts radians. The shapes come in families, one for each way of
building a chip. The fit finds each family's size from the readings, so a family that the chip lacks shrinks
to nothing, and the sizes here are only where that search starts.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander

Effect = Literal["phase_table", "attenuator_table", "leakage", "drift"]

# A vector modulator's imbalance and feedthrough are harmonics 1 and 2, and its compression 4 and 8.
_HARMONICS = 8
# The degree of a smooth curve over the codes, such as a varactor's or a variable-gain amplifier's.
_DEGREE = 5
# Beyond this loss a code hardly shows in a reading, so a curve is not bent to follow it.
_DEEPEST_DB = 40.0
# Each code has an error of its own only up to this many codes, and with this many spare equations for each.
_MOST_FREE_CODES, _SPARE_A_CODE = 128, 3
# Time constants of a source's settling, in lengths of the run; and the half-cycles that it may wander by.
_SETTLING_RUNS = np.array([0.02, 0.06, 0.2, 0.6, 2.0])
_HALF_CYCLES = 10
# Leakage as a share of a random beam's amplitude. Its family never shrinks below this, because with no
# attenuation a constant field could as well be the shifters' feedthrough, which would then steer beams.
_LEAKAGE = 0.3


@dataclass(frozen=True, eq=False)
class Family:
    """`shapes` has a row for each code or reading, and a column for each coefficient.

    `size` is a coefficient's expected RMS in each part, and `least` the smallest that the fit may make it.
    """

    effect: Effect
    shapes: np.ndarray
    size: float
    least: float = 0.0


def phase_families(states: np.ndarray, spare: int) -> list[Family]:
    """Each shape has a mean of 0 over the usable states, since the rest belongs to the ports."""
    count, usable = len(states), states != 0
    orders = np.arange(1, min(_HARMONICS, count // 2) + 1)
    turns = np.outer(np.angle(states), orders)
    harmonics = np.hstack([np.cos(turns), np.sin(turns)]) / np.sqrt(np.tile(orders, 2))
    kinds = [(harmonics, 0.05), (_curves(np.arange(count) / (count - 1)), 0.05), *_by_code(count, spare)]
    return [Family("phase_table", shapes - shapes[usable].mean(axis=0), size) for shapes, size in kinds]


def attenuator_families(attenuators: np.ndarray, spare: int) -> list[Family]:
    """Each shape is 0 at the first code."""
    loss_db = -20 * np.log10(np.abs(attenuators) + 1e-30)
    depth = np.clip(loss_db / np.clip(loss_db.max(), 1e-3, _DEEPEST_DB), 0, 1)
    slope = np.minimum(loss_db, 2 * _DEEPEST_DB)[:, None] / 10
    kinds = [(slope, 0.3), (_curves(depth), 0.1), *_by_code(len(attenuators), spare)]
    return [Family("attenuator_table", shapes - shapes[0], size) for shapes, size in kinds]


def leakage_family(turns: np.ndarray) -> Family:
    """Each chain leaks by itself. `turns` (readings, runs) is how the readings drove them."""
    return Family("leakage", turns / np.sqrt(turns.shape[1]), _LEAKAGE, _LEAKAGE)


def drift_families(count: int) -> list[Family]:
    """Each shape has a mean of 0 over the readings, which are taken to be evenly spaced in time."""
    times, orders = np.linspace(0, 1, count)[:, None], np.arange(1, _HALF_CYCLES + 1)
    kinds = [np.exp(-times / _SETTLING_RUNS), np.cos(np.pi * times * orders) / orders]
    return [Family("drift", shapes - shapes.mean(axis=0), 0.1) for shapes in kinds]


def _curves(places: np.ndarray) -> np.ndarray:
    """Polynomials over `places` from 0 to 1, the higher ones smaller."""
    degrees = np.arange(1, min(_DEGREE, len(places) - 1) + 1)
    return legvander(2 * places - 1, degrees[-1])[:, 1:] / degrees


def _by_code(count: int, spare: int) -> list[tuple[np.ndarray, float]]:
    """An error for each bit, as switched sections have, and one for each code."""
    bits = np.arange(count)[:, None] >> np.arange((count - 1).bit_length()) & 1
    free = count <= min(_MOST_FREE_CODES, spare / _SPARE_A_CODE)
    return [(bits.astype(float), 0.03), *[(np.eye(count), 0.01)] * free]
