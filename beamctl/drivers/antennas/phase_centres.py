"""Where each port's field seems to come from.

A port at r wavelengths from the origin has the pattern e(u)·exp(j2π r·u) toward the unit vector u, and e is
smooth. Between neighbouring samples its phase steps by 2π r·Δu, so r follows by least squares, weighted by
power. With that phase taken out, a grid need only be fine enough for one element, however large the array.
"""

from collections.abc import Sequence

import numpy as np

from beamctl.drivers.antennas.samples import moved

# A second pass mends the steps that the first saw wrapped.
_PASSES = 2
# Samples along each axis that a fit uses: more cost time, and add nothing to three unknowns.
_MOST_SAMPLES = 24


def fit_centres(
    fields: np.ndarray, towards: np.ndarray, guesses: Sequence[np.ndarray] | None = None
) -> np.ndarray:
    """(left, up, forward) of each of `fields` (ports, a, b, parts) toward (a, b, 3); shape (ports, 3).

    Steps of over half a turn are ambiguous. `guesses`, each (ports, 3) from any origin, settle them.
    """
    starts = [np.zeros((len(fields), 3))]
    starts += [guess + np.median(_correction(fields, towards, guess)[0], axis=0) for guess in guesses or ()]
    fits, agreements = [], []
    for centres in starts:
        for _ in range(_PASSES):
            change, agreement = _correction(fields, towards, centres)
            centres = centres + change
        fits.append(centres)
        agreements.append(agreement)
    return np.array(fits)[np.argmax(agreements, axis=0), np.arange(len(fields))]


def _correction(
    fields: np.ndarray, towards: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to `centres`, and how well each port's neighbouring samples agree without it."""
    products, steps = [], []
    every = [-(-count // _MOST_SAMPLES) for count in towards.shape[:2]]
    for axis in np.flatnonzero(np.array(towards.shape[:2]) > 1):
        ends = [[slice(None, None, step) for step in every] for _ in range(2)]
        ends[0][axis], ends[1][axis] = slice(None, -1, every[axis]), slice(1, None, every[axis])
        step = towards[*ends[1]] - towards[*ends[0]]
        product = (fields[:, *ends[1]] * fields[:, *ends[0]].conj()).sum(axis=-1, keepdims=True)
        products.append(moved(product, step, -centres).reshape(len(fields), -1))
        steps.append(2 * np.pi * step.reshape(-1, 3))
    product, step = np.concatenate(products, axis=1), np.concatenate(steps)
    weights = np.abs(product) / (np.abs(product).sum(axis=1, keepdims=True) + 1e-30)
    normal = (weights @ (step[:, :, None] * step[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
    pulls = (weights * np.angle(product)) @ step
    correction = np.linalg.pinv(normal, 1e-6, hermitian=True) @ pulls[..., None]
    return correction[..., 0], product.real.sum(axis=1)
