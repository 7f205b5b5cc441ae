"""Power over a band: the mean over f of |Σ_path r(f)·exp(-j2πfτ)|².

Squint makes a path's response r(f) a smooth curve, which a few frequencies fix, while its delay τ may
turn it many times. So r is computed at those few, and the mean is one fixed quadratic form of them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_LEAST_SAMPLES, _SAMPLES_PER_TURN, _MOST_SAMPLES = 128, 8, 2**14


@dataclass(frozen=True)
class Band:
    """`scales` (n,) are frequencies over the carrier, which is the middle one.

    With r the responses by frequency and then by path, the power is ‖mixing @ r‖².
    """

    scales: np.ndarray
    mixing: np.ndarray


@lru_cache(maxsize=8)
def band_of(bandwidth: float, carrier: float, delays_ns: tuple[float, ...], radius: float) -> Band:
    """For an array whose elements lie within `radius` wavelengths of its centre."""
    squint_rad = math.pi * radius * bandwidth / carrier
    nodes = np.polynomial.legendre.leggauss(3 + 2 * round(squint_rad))[0]
    turns = bandwidth * 1e-9 * (np.array(delays_ns) - min(delays_ns))
    count = min(_LEAST_SAMPLES + int(_SAMPLES_PER_TURN * turns.max()), _MOST_SAMPLES)
    offsets = (2 * np.arange(count) + 1) / count - 1
    at_offsets, at_nodes = (np.polynomial.legendre.legvander(x, len(nodes) - 1) for x in (offsets, nodes))
    curves = at_offsets @ np.linalg.inv(at_nodes)
    spectra = curves[:, :, None] * np.exp(-1j * np.pi * np.outer(offsets, turns))[:, None, :]
    mixing = np.asarray(np.linalg.qr(spectra.reshape(count, -1), mode="r")) / math.sqrt(count)
    return Band(1 + nodes * bandwidth / (2 * carrier), mixing)
