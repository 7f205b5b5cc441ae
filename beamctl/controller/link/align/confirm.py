"""Checks by fresh readings, which hold whether or not the model does."""

import numpy as np

from beamctl.calibration.aperture.geometry import alternating
from beamctl.calibration.paths.observations import Kind
from beamctl.calibration.presence import chance_on_noise, is_present
from beamctl.controller.link.align.probing import Probing
from beamctl.controller.link.searching import Search
from beamctl.drivers.contract.words import Words

_MOST_REPEATS = 8
# The first test for a peer comes after this many readings, and some more for each port. An earlier one spends
# readings on what the search would soon have proved for nothing.
_FIRST_PROOF = 8
# A larger array takes this many more a port, since its probes need longer to narrow.
_FIRST_PROOF_A_PORT = 0.25
# It comes no later than this, so that an array with scrambled phases is not searched for nothing.
_LATEST_FIRST_PROOF = 32
# Up to this many ports, every probe is so wide that the search seldom proves a peer by itself.
_SMALL_PORTS = 64
# Such an array is tested when only this many readings are left. Fewer could not prove it.
_LAST_CHANCE_READINGS = 6
# A test goes on while each further reading of the chosen beam has made noise this much less likely.
_PROMISING_RATIO = 0.3
# Where the search already holds a peer likely, slower progress is enough.
_PROMISING_RATIO_IF_LIKELY = 0.6
# Each reading of a test is a look of its own. With this many left, a few more can pay for that.
_AMPLE_READINGS = 32
# The false alarm is then divided by this, which is about the number of looks.
_STRICTER = 8.0
_GLITCH_DB = 6.0
_FADED_DB = 10.0
# With no readings left, a probe must beat the fitted beam by so many standard errors, since the highest of
# many readings is lucky.
_SURE_SIGMAS = 2.5
# Fresh readings need only so many. Fewer would often trade the fitted beam for a worse one.
_BETTER_SIGMAS = 1.5
_SATURATED_RATIO = 1.3
_DB_PER_NEPER = 20 / np.log(10)


def read_until_detected(probing: Probing, words: Words) -> Search[float | None]:
    for _ in range(min(probing.left, _MOST_REPEATS)):
        if (level_dbm := (yield from probing.play(words))) is not None:
            return level_dbm
    return None


def read_fitted(probing: Probing, words: Words) -> Search[float | None]:
    """The fitted beam's level. One far below the best probe's may be a glitch, and is taken again."""
    level_dbm = yield from read_until_detected(probing, words)
    if level_dbm is not None and level_dbm < np.nanmax(probing.levels_dbm) - _GLITCH_DB and probing.left > 1:
        again_dbm = yield from probing.play(words)
        return level_dbm if again_dbm is None else again_dbm
    return level_dbm


def _fresh_dbm(probing: Probing, words: Words) -> Search[float]:
    """If nothing is detected, the most that it can be."""
    yield from probing.play(words)
    return float(20 * np.log10(probing.estimator.seen.amplitudes[-1]))


class Proof:
    """Whether there is a peer, at a chance of `false_alarm` for each look.

    The search's own odds against noise usually settle it for free. They are slow to come on a small array,
    where every probe is wide, and never come on one with scrambled phases. But with a peer, readings repeat.
    """

    def __init__(self, probing: Probing, false_alarm: float) -> None:
        self._probing, self._false_alarm, ports = probing, false_alarm, probing.device.array.ports
        self._due_at = min(_LATEST_FIRST_PROOF, _FIRST_PROOF + int(_FIRST_PROOF_A_PORT * ports))
        self._last_chance = ports <= _SMALL_PORTS
        self.repeated_at = np.inf

    @property
    def likely(self) -> bool:
        return self._probing.estimator.first.found or bool(np.isfinite(self.repeated_at))

    def test_if_due(self) -> Search[bool]:
        """Returns whether it took readings."""
        probing, count = self._probing, len(self._probing.beams)
        last_chance = self._last_chance and probing.free <= _LAST_CHANCE_READINGS
        proven = np.isfinite(self.repeated_at) or probing.estimator.first.evidence > -np.log(
            self._false_alarm
        )
        if not proven and (count >= self._due_at or last_chance):
            self._due_at, self._last_chance = 2 * count, self._last_chance and not last_chance
            yield from self.test()
        return len(probing.beams) > count

    def test(self) -> Search[bool]:
        """Whether the strongest probe so far stays high when played again, and the weakest low."""
        probing = self._probing
        if not probing.estimator.seen.detected.any():
            return False
        strongest = probing.beams[probing.strongest()]
        return (yield from self._repeats(strongest, [], probing.left - probing.free))

    def confirms(self, words: Words, level_dbm: float | None) -> Search[bool]:
        """Whether there is a peer, now that the final beam has read `level_dbm`. It may read some more."""
        probing, high = self._probing, [] if level_dbm is None else [level_dbm]
        return (
            bool(np.isfinite(self.repeated_at))
            or is_present(high, probing.levels_dbm[:-1], self._false_alarm)
            or probing.estimator.first.proves(self._false_alarm)
            or (bool(high) and (yield from self._repeats(words, high, 0)))
        )

    def _repeats(self, words: Words, high: list[float], kept: int) -> Search[bool]:
        probing, low = self._probing, list[float]()
        earlier = probing.levels_dbm[: len(probing.beams) - len(high)]
        likely, weakest = self.likely, probing.beams[probing.estimator.seen.amplitudes.argmin()]
        if likely:
            device = probing.device
            signs = np.tile(alternating(device.aperture.places), device.array.polarizations)
            weakest = probing.words_for(signs * device.weights(words))
        false_alarm = self._false_alarm / (_STRICTER if probing.left >= _AMPLE_READINGS else 1)
        while True:
            others = (earlier, earlier[: probing.estimator.seen.wide], low)
            chance = min(chance_on_noise(high, levels) for levels in others)
            if chance <= false_alarm:
                self.repeated_at = len(probing.beams)
                return True
            ratio = _PROMISING_RATIO_IF_LIKELY if likely else _PROMISING_RATIO
            hopeless = chance > ratio ** len(high) and (len(low) > 1 or not likely)
            if hopeless or len(high) == _MOST_REPEATS * (1 + likely) or probing.left <= kept:
                return False
            if high and probing.left > kept + 1:
                low.append((yield from _fresh_dbm(probing, weakest)))
            high.append((yield from _fresh_dbm(probing, words)))


def better_measured(
    probing: Probing, words: Words, level_dbm: float | None
) -> Search[tuple[Words, float] | None]:
    """An earlier beam, with its level, that beats `words` at `level_dbm` by more than the meter's error."""
    seen, index = probing.estimator.seen, probing.strongest()
    candidate, candidate_dbm = probing.beams[index], float(seen.levels_dbm[index])
    if candidate is words:
        return None
    if level_dbm is None:
        fresh_dbm = (yield from read_until_detected(probing, candidate)) if probing.left else candidate_dbm
        return None if fresh_dbm is None else (candidate, fresh_dbm)
    noise, jitter, _ = probing.estimator.refit().model.variances
    error_db = _DB_PER_NEPER * np.sqrt(noise / seen.amplitudes[index] ** 2 + 2 * jitter)
    if not probing.left:
        return (candidate, candidate_dbm) if candidate_dbm > level_dbm + _SURE_SIGMAS * error_db else None
    if candidate_dbm <= level_dbm + error_db:
        return None
    # The highest of many readings is lucky as well as high, so fresh ones decide.
    ours, theirs = [level_dbm], list[float]()
    while probing.left and len(theirs) < _MOST_REPEATS / 2:
        theirs.append((yield from _fresh_dbm(probing, candidate)))
        if np.median(theirs) <= np.median(ours):
            return None
        if probing.left:
            ours.append((yield from _fresh_dbm(probing, words)))
    better = np.median(theirs) - np.median(ours) > _BETTER_SIGMAS * error_db / np.sqrt(len(theirs))
    return (candidate, float(np.median(theirs))) if better else None


def has_faded(probing: Probing, level_dbm: float) -> bool:
    """Whether the final beam reads so far below the probes that the peer has gone since they were played."""
    return bool(
        level_dbm < np.nanmax(probing.levels_dbm) - _FADED_DB and level_dbm < np.nanmedian(probing.levels_dbm)
    )


def is_saturated(probing: Probing, words: Words, level_dbm: float) -> bool:
    """Whether the meter's highest level is well below what the fit expects of this beam."""
    seen = probing.estimator.seen
    expected = abs(np.vdot(probing.estimator.refit().channel, probing.device.weights(words)))
    at_top = level_dbm == np.nanmax(seen.levels_dbm) and (Kind.AT_LEAST in seen.kinds or probing.drive < 1)
    return bool(at_top and expected > _SATURATED_RATIO * 10 ** (level_dbm / 20))
