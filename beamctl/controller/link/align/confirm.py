"""Checks by fresh readings, which hold whether or not the model does."""

import numpy as np
from scipy.special import fdtrc

from beamctl.calibration.paths.observations import WIDE_READINGS, Kind
from beamctl.controller.link.align.probing import Probing
from beamctl.drivers.contract.words import Words

_FALSE_ALARM = 3e-5  # for each look; a run takes some dozens
_MOST_REPEATS = 8
_SMALL_PORTS = 64
_DB_PER_NEPER = 20 / np.log(10)


def read_until_heard(probing: Probing, words: Words) -> float | None:
    for _ in range(min(probing.left, _MOST_REPEATS)):
        if (level_dbm := probing.play(words)) is not None:
            return level_dbm
    return None


def read_fitted(probing: Probing, words: Words) -> float | None:
    """The fitted beam's level. One far below the best probe's may be a glitch, and is taken again."""
    level_dbm = read_until_heard(probing, words)
    best_dbm = np.nanmax(probing.estimator.seen.levels_dbm)
    if level_dbm is not None and level_dbm < best_dbm - 6 and probing.left > 1:
        again_dbm = probing.play(words)
        return level_dbm if again_dbm is None else again_dbm
    return level_dbm


def _chance(high: list[float], low_power: float, low_count: float) -> float:
    """On noise every beam reads alike, so the ratio of two mean powers follows Fisher's F."""
    return float(fdtrc(2 * len(high), 2 * low_count, np.mean(high) / low_power))


def _fresh_power(probing: Probing, words: Words) -> float:
    """In mW. If nothing is heard, the most that it can be."""
    probing.play(words)
    return float(probing.estimator.seen.amplitudes[-1] ** 2)


def _background(probing: Probing, count: int) -> tuple[float, float]:
    """The usual power of the first `count` readings, and how many readings' worth of precision that has."""
    powers = probing.estimator.seen.amplitudes[:count] ** 2
    # The median ignores probes that found the peer, at the price of half the precision.
    return min(float(np.median(powers)) / np.log(2), 1.2 * powers.mean()), count / 2


class Proof:
    """Whether there is a peer.

    The search's own evidence is slow to come on a small array, where every probe is wide, and never comes on
    one with scrambled phases. But with a peer, readings repeat.
    """

    def __init__(self, probing: Probing) -> None:
        self._probing, ports = probing, probing.rig.array.ports
        self._due_at, self._last_chance = min(32, 8 + ports // 4), ports <= _SMALL_PORTS
        self.repeated_at = np.inf

    @property
    def holds(self) -> bool:
        return self._probing.estimator.found or bool(np.isfinite(self.repeated_at))

    def test_if_due(self) -> bool:
        """Returns whether it took readings."""
        probing, used = self._probing, self._probing.used
        last_chance = self._last_chance and probing.free <= 6
        if not self.holds and (used >= self._due_at or last_chance):
            self._due_at, self._last_chance = 2 * used, self._last_chance and not last_chance
            self.test()
        return probing.used > used

    def test(self) -> bool:
        """Whether the strongest probe so far stays high when played again, and the weakest low."""
        probing, seen = self._probing, self._probing.estimator.seen
        if not seen.heard.any():
            return False
        strongest, weakest = probing.beams[probing.strongest()], probing.beams[seen.amplitudes.argmin()]
        usual, precision = _background(probing, seen.count)
        high, low = list[float](), list[float]()
        while len(high) < _MOST_REPEATS and probing.free >= 2:
            high.append(_fresh_power(probing, strongest))
            if np.mean(high) < min(1.3 * usual, seen.wide_power):
                break
            low.append(_fresh_power(probing, weakest))
            if (
                min(_chance(high, usual, precision), _chance(high, float(np.mean(low)), len(low)))
                < _FALSE_ALARM
            ):
                self.repeated_at = seen.count
                return True
            if np.mean(high) < 3 * np.mean(low) and np.mean(high) < 2.5 * usual:
                break
        return False


def stands_out(probing: Probing, words: Words, level_dbm: float) -> bool:
    """Whether a beam that has just read `level_dbm` is above the usual or the wide ones beyond chance."""
    seen = probing.estimator.seen
    usual, precision = _background(probing, seen.count - 1)
    high = [10 ** (level_dbm / 10)]
    while min(_chance(high, usual, precision), _chance(high, seen.wide_power, WIDE_READINGS)) > _FALSE_ALARM:
        if not probing.left or len(high) == _MOST_REPEATS or np.mean(high) < 1.8 * usual:
            return False
        high.append(_fresh_power(probing, words))
    return True


def better_measured(probing: Probing, words: Words, level_dbm: float | None) -> tuple[Words, float] | None:
    """An earlier beam, with its level, that beats `words` at `level_dbm` by more than the meter's error."""
    seen, (noise, jitter, _) = probing.estimator.seen, probing.estimator.refit().model.variances
    index = probing.strongest()
    rival, rival_dbm = probing.beams[index], float(seen.levels_dbm[index])
    if rival is words:
        return None
    if level_dbm is None:
        fresh_dbm = read_until_heard(probing, rival) if probing.left else rival_dbm
        return None if fresh_dbm is None else (rival, fresh_dbm)
    error_db = _DB_PER_NEPER * np.sqrt(noise / seen.amplitudes[index] ** 2 + 2 * jitter)
    if not probing.left:
        return (rival, rival_dbm) if rival_dbm > level_dbm + 2.5 * error_db else None
    if rival_dbm <= level_dbm + error_db:
        return None
    # The highest of many readings is lucky as well as high, so fresh ones decide.
    ours, theirs = [level_dbm], list[float]()
    while probing.left and len(theirs) < _MOST_REPEATS / 2:
        theirs.append(10 * np.log10(_fresh_power(probing, rival)))
        if np.median(theirs) <= np.median(ours):
            return None
        if probing.left:
            ours.append(10 * np.log10(_fresh_power(probing, words)))
    better = np.median(theirs) - np.median(ours) > 1.5 * error_db / np.sqrt(len(theirs))
    return (rival, float(np.median(theirs))) if better else None


def has_faded(probing: Probing, level_dbm: float) -> bool:
    """Whether the final beam reads so far below the probes that the peer has gone since they were played."""
    levels_dbm = probing.estimator.seen.levels_dbm
    return bool(level_dbm < min(np.nanmedian(levels_dbm), np.nanmax(levels_dbm) - 10))


def is_saturated(probing: Probing, words: Words, level_dbm: float) -> bool:
    """Whether the meter's highest level is well below what the fit expects of this beam."""
    seen = probing.estimator.seen
    expected = abs(np.vdot(probing.estimator.refit().channel, probing.rig.device.weights(words)))
    at_top = level_dbm == np.nanmax(seen.levels_dbm) and (Kind.AT_LEAST in seen.kinds or probing.drive < 1)
    return bool(at_top and expected > 1.3 * 10 ** (level_dbm / 20))
