"""What the level does over time: its noise, its slow course, and sudden departures from that."""

import math
from itertools import pairwise

_FASTEST_FADE_DB_PER_S = 2.0
_NOISE_MEMORY = 0.05
_LEAST_NOISE_DB = 0.05
_ONLY_NOISE_DB = 4.0  # noise alone scatters by 5.6 dB
_COARSEST_STEP_DB = 2.0
_STUCK_PAIRS = 15
_NOISY_DB = 1.5
_COLLAPSE_DB = 10.0


class LevelWatch:
    """`usual_dbm` follows the level no faster than rain can move it. `clear_dbm` is the best it has been."""

    def __init__(self, level_dbm: float) -> None:
        self.usual_dbm = self.clear_dbm = self._proven_dbm = self._last_dbm = level_dbm
        self._variance, self._samples, self._alike = 0.5**2, 2, 0
        self._step_db = math.inf

    @property
    def noise_db(self) -> float:
        """One reading's standard deviation. A steady level hides the meter's steps, so they are a floor."""
        return max(math.sqrt(self._variance), min(self._step_db, _COARSEST_STEP_DB) / 3, _LEAST_NOISE_DB)

    def has_collapsed(self, level_dbm: float) -> bool:
        """Whether this level is a sudden loss: far down, or down on a floor that dithers do not move."""
        fall_db = self.usual_dbm - level_dbm
        return fall_db > self.margin_db(_COLLAPSE_DB) or (fall_db > 3 and self._alike >= _STUCK_PAIRS / 3)

    @property
    def has_sunk(self) -> bool:
        """Whether a slow fade has left only the meter's noise, or its floor."""
        stuck = self._alike >= _STUCK_PAIRS and self.usual_dbm < self._proven_dbm - 3
        return stuck or self.noise_db > _ONLY_NOISE_DB

    def margin_db(self, least_db: float) -> float:
        """A change of at least this size that is also too large to be noise."""
        return max(least_db, 3.5 * self.noise_db)

    def follow(self, level_dbm: float, elapsed_s: float) -> None:
        if self.noise_db > _NOISY_DB:
            # No movement could pass for this much noise, so every reading can show it.
            self._learn((level_dbm - self._last_dbm) / math.sqrt(2))
        self._last_dbm = level_dbm
        most_db = min(_FASTEST_FADE_DB_PER_S * elapsed_s, 1.0)
        self.usual_dbm += min(max((level_dbm - self.usual_dbm) / 4, -most_db), most_db)
        self.clear_dbm = max(self.clear_dbm, self.usual_dbm - self.noise_db / 2)
        self._proven_dbm = max(self._proven_dbm, self.usual_dbm)

    def jump(self, level_dbm: float) -> None:
        """Accept a new level at once. The noise there has yet to be learned."""
        lower_db = self.usual_dbm - level_dbm
        noise_db = min(max(self.noise_db * 10 ** (lower_db / 30), 0.3), 2.0)
        self.usual_dbm = self._proven_dbm = self._last_dbm = level_dbm
        self._variance, self._samples, self._alike = noise_db**2, 2, 0

    def learn_noise(self, error_db: float, levels_dbm: list[float]) -> None:
        """Take in one sample of a reading's error, and the readings that it came from."""
        steps_db = [high - low for low, high in pairwise(sorted(set(levels_dbm)))]
        self._step_db, self._alike = min([self._step_db, *steps_db]), 0 if steps_db else self._alike + 1
        self._learn(error_db)

    def _learn(self, error_db: float) -> None:
        """A wild sample counts for no more than a large one."""
        self._samples += 1
        squared = min(error_db**2, 16 * self.noise_db**2 + 0.1)
        self._variance += (squared - self._variance) * max(1 / self._samples, _NOISE_MEMORY)
