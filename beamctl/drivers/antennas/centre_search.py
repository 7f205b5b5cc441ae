"""Phase centres from a grid too coarse to follow the phase from one sample to the next.

A port's centre r is the peak of |Σ_u field(u)·exp(-j2π r·u)|. Equal steps in angle are unequal steps in u, so
the aliases of that peak are smeared, and r may lie well beyond what the step alone could tell.
"""

import numpy as np

# In wavelengths. A centre that is off by half a step errs by 0.4 rad at the horizon, and smoothly.
_STEP, _FARTHEST = 0.125, 20.0


def search_centres(fields: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """(left, up, 0) of each of `fields` (ports, a, b, parts), sampled toward (a, b, 3); shape (ports, 3).

    Azimuth runs along a, and elevation along b.
    """
    places = np.arange(-_FARTHEST, _FARTHEST + _STEP / 2, _STEP)
    across, down = (places if count > 1 else np.zeros(1) for count in towards.shape[:2])
    by_left = np.exp(-2j * np.pi * towards[..., 0].T[..., None] * across).astype(np.complex64)
    by_up = np.exp(-2j * np.pi * np.outer(down, towards[0, :, 1])).astype(np.complex64)
    centres = np.zeros((len(fields), 3))
    for centre, port in zip(centres, fields, strict=True):
        loudest = port[..., np.linalg.norm(port, axis=(0, 1)).argmax()].astype(np.complex64)
        sums = np.abs(by_up @ (loudest.T[:, None] @ by_left)[:, 0])
        row, column = np.unravel_index(sums.argmax(), sums.shape)
        centre[:2] = across[column], down[row]
    return centres
