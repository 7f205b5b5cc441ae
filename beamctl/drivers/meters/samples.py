"""What a block of an SDR's samples says: whether it is clipped, and the power of its tone."""

import numpy as np

from beamctl.drivers.meters.pluto_tone import MAIN_LOBE_BINS

# A converter's rail is this near full scale, and a clipped signal has this share of its numbers on it.
_RAIL, _CLIPPED_SHARE = 0.99, 0.02
# Converters of 12 and 14 bits, whose samples are carried in 16 without being scaled up.
_SHORT_FULL_SCALES = (2**11, 2**13)
# A tone dwells longest at its crest, but its top code holds at most as many numbers as the next three
# together. Twice that is a flat top. With fewer codes than this in use, the shape cannot be told.
_NEXT_CODES, _FLAT_RATIO, _FEWEST_CODES = 3, 2.0, 8
_FINEST_CODE = 2.0**-16
# A tone's spectrum has fallen by more than this beyond its main lobe. That of a receiver's 1/f noise has not.
_LINE_RATIO = 1000.0


class ToneAtEdge(Exception):
    """The strongest tone overlaps something else, which the message names."""


def is_clipped(numbers: np.ndarray, full_scale: float) -> bool:
    """Whether the real and imaginary parts pile up at a known rail, or at a flat top of any height."""
    lowest, highest = numbers.min(), numbers.max()
    if (peak := max(highest, -lowest)) == 0:
        return False
    on_rail = ((numbers == lowest) | (numbers == highest)) & (abs(numbers) >= _RAIL * peak)
    if on_rail.mean() <= _CLIPPED_SHARE:
        return False
    if _RAIL * full_scale <= peak <= full_scale:
        return True
    if any(highest == scale - 1 and lowest in (-scale, 1 - scale) for scale in _SHORT_FULL_SCALES):
        return True
    _, counts = np.unique(np.rint(numbers / (peak * _FINEST_CODE)), return_counts=True)
    return len(counts) >= _FEWEST_CODES and any(
        side[0] > max(_FLAT_RATIO * side[1 : 1 + _NEXT_CODES].sum(), _CLIPPED_SHARE / 2 * numbers.size)
        for side in (counts, counts[::-1])
    )


def tone_power(samples: np.ndarray) -> float:
    """The mean square of the strongest tone clear of 0 Hz, as if nothing else were in the samples.

    A whole main lobe holds the same power wherever the tone falls between bins. Real samples put half of a
    tone at the negative frequency, so their spectrum is folded.
    """
    window = np.blackman(samples.size)
    centred = samples - np.average(samples, weights=window)
    spectrum = abs(np.fft.fft(centred * window)) ** 2 / (samples.size * window @ window)
    if np.isrealobj(samples):
        negative = np.arange(samples.size // 2 + 1, samples.size)
        spectrum[-negative] += spectrum[negative]
        spectrum[negative] = 0
    edge = MAIN_LOBE_BINS
    top = edge + int(spectrum[edge : 1 - edge].argmax())
    # Bins counted outward from 0 Hz, on the tone's side.
    outward = spectrum if top <= samples.size // 2 else np.roll(spectrum[::-1], 1)
    inner, beyond = outward[1:edge].max(), outward[2 * edge : 3 * edge].mean()
    if min(top, samples.size - top) == edge and inner > max(spectrum[top], _LINE_RATIO * beyond):
        raise ToneAtEdge("0 Hz to be told from the receiver's own offset")
    is_line = spectrum[top] > _LINE_RATIO * spectrum[top - 3 * edge : top - edge].sum() / (2 * edge)
    if np.isrealobj(samples) and top > samples.size / 2 - edge and is_line:
        raise ToneAtEdge("half the sample rate to be told from its own image")
    return float(spectrum.take(range(top - edge, top + edge + 1), mode="wrap").sum())
