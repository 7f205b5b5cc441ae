"""Random weights."""

import numpy as np


def random_weights(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian weights whose last axis has a mean square norm of 1."""
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2 * shape[-1])
