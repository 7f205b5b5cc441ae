"""One mode of a mast in random wind: x'' + 2ζωx' + ω²x = white noise, scaled to unit RMS.

The noise is seeded block by block, so the motion is a pure function of the time and never repeats.
"""

import math
from functools import lru_cache

import numpy as np

# Straight lines between this many samples are within 0.2% of the swing.
_SAMPLES_PER_CYCLE = 64
# A kick is followed for one block, in which the lightest damping allowed leaves 0.03% of it.
_BLOCK = 128 * _SAMPLES_PER_CYCLE


def swing(seed: tuple[int, ...], damping: float, cycles: float) -> np.ndarray:
    """The mode's two independent axes, after `cycles` of its natural period."""
    block, place = divmod(cycles * _SAMPLES_PER_CYCLE, _BLOCK)
    samples, index = _block(seed, damping, int(block)), min(int(place), _BLOCK - 1)
    return samples[index] + (place - index) * (samples[index + 1] - samples[index])


@lru_cache(maxsize=8)
def _block(seed: tuple[int, ...], damping: float, block: int) -> np.ndarray:
    """A block's samples and the first of the next, shape (_BLOCK + 1, 2)."""
    angle = 2 * np.pi * np.arange(_BLOCK) / _SAMPLES_PER_CYCLE
    ringing = np.exp(-damping * angle) * np.sin(math.sqrt(1 - damping**2) * angle)
    kicks = np.concatenate(
        [np.random.default_rng([*seed, each % 2**32]).normal(size=(_BLOCK, 2)) for each in (block - 1, block)]
    )
    response = np.fft.rfft(ringing / np.linalg.norm(ringing), 2 * _BLOCK)[:, None]
    motion = np.fft.irfft(np.fft.rfft(kicks, axis=0) * response, axis=0)
    # A kick has no effect at its own instant, so the wrapped first sample is exactly the next block's.
    return np.concatenate([motion[_BLOCK:], motion[:1]])
