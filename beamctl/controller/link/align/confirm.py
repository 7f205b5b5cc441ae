"""Checks by fresh readings, which hold whether or not the model does."""

import numpy as np
from scipy.special import fdtrc

from beamctl.calibration.paths.observations import Kind
from beamctl.controller.link.align.probing import Probing
from beamctl.drivers.words import Words

_FALSE_ALARM = 3e-4
_MOST_REPEATS = 8
_DB_PER_NEPER = 20 / np.log(10)


def _power(levels_dbm: list[float]) -> float:
    return float(np.mean(10 ** (np.array(levels_dbm) / 10)))


def read_until_heard(probing: Probing, words: Words) -> float | None:
    for _ in range(min(probing.left, _MOST_REPEATS)):
        if (level_dbm := probing.play(words)) is not None:
            return level_dbm
    return None


def stands_out(
    probing: Probing, words: Words, background: int, spare: int = 0, known_dbm: float | None = None
) -> bool:
    """Whether this beam reads higher than plain noise could, against the first `background` readings.

    On noise every beam reads alike, so the ratio of the mean powers follows Fisher's F. It repeats the beam
    while that is open, leaving `spare` readings. `known_dbm` is a fresh reading that it already has.
    """
    powers = probing.estimator.seen.amplitudes[:background] ** 2
    # The median ignores probes that found the peer; it is as precise as a mean of half as many.
    usual, freedom = min(float(np.median(powers)) / np.log(2), 1.2 * powers.mean()), len(powers)
    levels = [] if known_dbm is None else [known_dbm]
    for _ in range(_MOST_REPEATS):
        if levels:
            ratio = _power(levels) / usual
            if fdtrc(2 * len(levels), freedom, ratio) < _FALSE_ALARM:
                return True
            if ratio < 1.8:
                return False
        if probing.left <= spare or (level_dbm := probing.play(words)) is None:
            return False
        levels.append(level_dbm)
    return False


def better_measured(probing: Probing, level_dbm: float) -> tuple[Words, float] | None:
    """An earlier beam that beats `level_dbm` by more than the meter's own error, with its level."""
    seen, model = probing.estimator.seen, probing.estimator.refit().model
    index = probing.strongest()
    rival, rival_dbm = probing.beams[index], float(seen.levels_dbm[index])
    noise, jitter, _ = model.variances
    error_db = _DB_PER_NEPER * np.sqrt(noise / 2 / seen.amplitudes[index] ** 2 + jitter)
    margin_db = min(2.5 * np.sqrt(2) * error_db, 3.0)
    if rival is probing.beams[-1] or rival_dbm <= level_dbm + margin_db * (0.5 if probing.left else 1):
        return None
    if not probing.left:
        return rival, rival_dbm
    # The highest of many readings is lucky as well as high, so a fresh one decides.
    fresh_dbm = probing.play(rival)
    return (rival, fresh_dbm) if fresh_dbm is not None and fresh_dbm > level_dbm + margin_db / 2 else None


def is_saturated(probing: Probing, words: Words, level_dbm: float) -> bool:
    """Whether the meter's highest level is well below what the fit expects of this beam."""
    seen = probing.estimator.seen
    expected = abs(np.vdot(probing.estimator.refit().channel, probing.rig.device.weights(words)))
    at_top = level_dbm == np.nanmax(seen.levels_dbm) and (Kind.AT_LEAST in seen.kinds or probing.drive < 1)
    return bool(at_top and expected > 1.3 * 10 ** (level_dbm / 20))
