"""Finding a tone in a spectrum, and keeping a receiver tuned to it.

A receiver has a spur at 0 Hz and is blind there, so the tone is kept to one side. A spur can look like the
tone, but only the tone moves with the tuning: a new tuning is kept only if it shows the tone in its place.
Widths here are shares of the sample rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

ASIDE = 1 / 8
"""The tone's place in the spectrum."""

REACH = 0.3
"""How far from its place a tone is still followed. Further would let a stranger pull it out of view."""

# Drift that is let go. Less would mean more retuning; more, a level that moves with the filter's ripple.
_SLACK = 1 / 32
MAIN_LOBE_BINS = 3
# Over the median lobe. Noise alone reaches about half of this.
_CLEAR_RATIO = 10


@dataclass(frozen=True)
class Tone:
    """The strongest thing in view, `offset_hz` above the tone's place. It is `clear` if it is not noise."""

    power: float
    offset_hz: float
    clear: bool


def strongest_tone(spectrum: np.ndarray, sample_rate: float) -> Tone:
    """The most power in any main lobe clear of 0 Hz. A whole lobe has the same wherever the tone falls."""
    first, width = MAIN_LOBE_BINS + 1, 2 * MAIN_LOBE_BINS + 1
    lobes = np.convolve(spectrum[first:-MAIN_LOBE_BINS], np.ones(width), "valid")
    start, power = first + int(lobes.argmax()), float(lobes.max())
    peak = start + int(spectrum[start : start + width].argmax())
    share = (peak / len(spectrum) + 0.5) % 1 - 0.5
    return Tone(power, (share - ASIDE) * sample_rate, bool(power > _CLEAR_RATIO * np.median(lobes)))


class Follower:
    """`tune` expects the tone at a frequency, and `look` finds it relative to that."""

    def __init__(
        self, tune: Callable[[float], None], look: Callable[[], Tone], frequency_hz: float, sample_rate: float
    ) -> None:
        self._tune, self._look, self._sample_rate = tune, look, sample_rate
        self.frequency_hz = frequency_hz
        tune(frequency_hz)

    def read(self, blind_side: int = -1) -> Tone:
        """The tone, wherever within reach it has gone. 0 Hz lies on `blind_side` of its place."""
        tone = self._look()
        if self._within(tone, _SLACK):
            return tone
        moved = self._within(tone, REACH) and self.move_to(self.frequency_hz + tone.offset_hz)
        return moved or self.move_to(self.frequency_hz + blind_side * ASIDE * self._sample_rate) or tone

    def move_to(self, frequency_hz: float) -> Tone | None:
        """Stay on the tone near this frequency if there is one, and otherwise go back."""
        # A tone that was half hidden at 0 Hz needs a second step.
        for _ in range(2):
            self._tune(frequency_hz)
            if self._within(tone := self._look(), _SLACK):
                self.frequency_hz = frequency_hz
                return tone
            if not self._within(tone, REACH):
                break
            frequency_hz += tone.offset_hz
        self._tune(self.frequency_hz)
        return None

    def _within(self, tone: Tone, share: float) -> bool:
        return tone.clear and abs(tone.offset_hz) <= share * self._sample_rate
