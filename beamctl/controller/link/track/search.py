"""A search for a better path: which probe to play next, and when a beam is worth comparing.

One belief covers a mast that has turned, an echo, and a path that was never seen. Each probe is the one that
tells most for what it costs, so a search starts near the old beam when a knock is likely, and with wide
probes when it is not. Probes that rule a better path out end it early.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamctl.calibration.motion.path_belief import CandidatePaths, Draws, PathBelief
from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.policy import ECHO_SPREAD_DB, Causes
from beamctl.controller.link.track.steering import Gains, Sky
from beamctl.controller.link.track.tuning import Tuning
from beamctl.drivers.contract.words import Words

_DRAWS = 64  # More choose a probe more exactly, and more slowly.
# A path that has moved reads these dB above its old level, with these chances. Power control may have added.
_MOVED_DB = np.array([-5.0, -1.0, 3.0, 7.0])
_MOVED_CHANCES = np.array([0.2, 0.55, 0.15, 0.1])
# Other paths are tried at levels this far apart, from just above the beam in use.
_LEVEL_STEP_DB = 4.0
_LEAST_GAIN_DB = 2.5
# With no old level to go by, a path may be up to this far above the mean of so many first probes.
_MOST_UNKNOWN_DB = 35.0
SCALING_PROBES = 3
# The background is tried at these shares of the level of the beam in use.
_BACKGROUNDS = np.array([0.7, 0.1, 0.012, 0.0015])
# Noise and lesser paths together are at most this far above the least that probes have read.
_ABOVE_FLOOR_DB = 4.0
# The belief predicts a probe's level to about this, so a smaller spread among hypotheses tells little.
_PREDICTION_DB = 2.5
_BIN_DB = 2.0
_BINS_DB = np.arange(-36, 62, _BIN_DB)
_BLUR = np.exp(-((np.subtract.outer(_BINS_DB, _BINS_DB) / _PREDICTION_DB) ** 2) / 2)
_BLUR /= _BLUR.sum(axis=1, keepdims=True)
# The entropy of a reading that every hypothesis agrees on.
_NOISE_ENTROPY = math.log(math.sqrt(2 * math.pi * math.e) * _PREDICTION_DB / _BIN_DB)
# A probe costs the loss on the air, and this much more for the time that it takes.
_TIME_COST_DB = 12.0
# A candidate's own reading may lower what is expected of it to this share, before it is dropped.
_CONFIRMED = 0.8
# Wind moves the path between probes. Each dB that it spreads the level adds this much of the grid's own
# error.
_BLUR_A_DB = 1.0


class Candidate(NamedTuple):
    """`moved` is the chance that it is the old path, from a mast that has turned."""

    route: Route
    moved: float


class Search:
    """`routes` may have moved, and the first is in use, on a `beam` that reads `level_dbm` if it is detected.

    It should read `expected_dbm`, which is None if the far end or the weather may have changed that.
    """

    def __init__(
        self,
        sky: Sky,
        routes: Sequence[Route],
        causes: Causes,
        beam: Words | None,
        level_dbm: float | None,
        expected_dbm: float | None,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> None:
        self._sky, self._routes, self._causes, self._tuning, self._rng = sky, routes, causes, tuning, rng
        self._beam, self._level_dbm, self._expected_dbm = beam, level_dbm, expected_dbm
        self._first: list[tuple[Gains, float | None]] = []
        self._anchor_dbm = self._lowest_dbm = self._floor_dbm = 0.0
        self._last_dbm = self._highest_dbm = -math.inf
        self._belief: PathBelief | None = None
        self._scaled, self._blur = False, 1.0
        self._locked, self._deaf = False, beam is not None and level_dbm is None

    @property
    def gain_db(self) -> float:
        """The expected gain over the beam in use, by the probes so far."""
        assert self._belief
        return self._belief.expected_gain_db

    def start(self, lowest_dbm: float, floor_dbm: float, wind_db: float) -> None:
        """The meter has read down to `lowest_dbm`, and its noise is not far above `floor_dbm`."""
        self._floor_dbm = floor_dbm
        self._blur = 1 + _BLUR_A_DB * wind_db
        self._scaled = self._level_dbm is not None or self._expected_dbm is not None
        if self._level_dbm is not None:
            self._believe(self._level_dbm, lowest_dbm)
        elif self._expected_dbm is not None:
            self._believe(min(lowest_dbm, self._expected_dbm - self._tuning.echo_loss_db) - 3, lowest_dbm)
        else:
            self._believe(0.0, 3.0)  # Until something is detected, any scale will do.

    def candidate(self, least_share: float) -> Candidate | None:
        """A route whose beam is expected to get this share of a better path's power, if there is one."""
        if (draws := self._draws()) is None:
            return None
        route, gains = self._sky.best_route(draws.places)
        if gains.mean() < least_share:
            return None
        return Candidate(route, float(np.average(draws.moved, weights=gains)))

    def confirms(self, words: Words, least_share: float) -> bool:
        """Whether a candidate that has just been read is still expected to get most of a better path."""
        if self._last_dbm < self._highest_dbm - _PREDICTION_DB:
            return False
        draws = self._draws()
        return (
            draws is not None
            and self._sky.gains(words).toward[draws.places].mean() > _CONFIRMED * least_share
        )

    def probe(self) -> Words | None:
        if (draws := self._draws()) is None:
            return None
        probes = self._sky.probes(draws.places)
        without = probes.kept[:, None] * draws.remains + draws.backgrounds
        levels_db = 10 * np.log10(probes.gains * draws.powers + without)
        if self._deaf and self._scaled:
            # Levels that the meter cannot hear all look alike.
            without = np.maximum(without, self._power(self._lowest_dbm))
            levels_db = np.maximum(levels_db, 10 * np.log10(without))
        if not self._scaled and len(self._first) < SCALING_PROBES:
            return probes.words(int(np.median(probes.gains, axis=1).argmax()))
        # Hearing the path at all is news too, while it may not be there.
        assert self._belief
        doubt = min(max(1 - self._belief.chance, 0.0), 0.5)
        outcomes = (1 - doubt) * _histograms(levels_db) + doubt * _histograms(10 * np.log10(without))
        entropy = -(outcomes * np.log(outcomes + 1e-9)).sum(axis=1) - _NOISE_ENTROPY
        loss_db = np.minimum(10 * np.log10(draws.powers) - levels_db, 20).clip(0).mean(axis=1)
        return probes.words(int((entropy / (loss_db + _TIME_COST_DB)).argmax()))

    def tell(self, words: Words, level_dbm: float | None, locked: bool) -> None:
        """`locked` says that a modem has had the time to lock, so that silence means a weak beam."""
        self._locked, self._deaf = locked, self._deaf or level_dbm is None
        gains = self._sky.gains(words)
        self._last_dbm = -math.inf if level_dbm is None else level_dbm
        self._highest_dbm = max(self._highest_dbm, self._last_dbm)
        if self._scaled:
            self._add(gains, level_dbm)
            return
        self._first.append((gains, level_dbm))
        detected_dbm = [level_dbm for _, level_dbm in self._first if level_dbm is not None]
        if len(self._first) >= SCALING_PROBES and detected_dbm:
            self._scaled = True
            self._believe(10 * np.log10(np.mean(10 ** (np.array(detected_dbm) / 10))) - 3, min(detected_dbm))
            for each in self._first:
                self._add(*each)
        elif level_dbm is None:
            self._add(gains, None)

    def _add(self, gains: Gains, level_dbm: float | None) -> None:
        assert self._belief
        if level_dbm is None:
            self._belief.add_undetected(gains.toward, gains.kept, self._power(self._lowest_dbm), self._locked)
        else:
            self._lowest_dbm = min(self._lowest_dbm, level_dbm)
            self._belief.add(gains.toward, self._blur * gains.nearby, gains.kept, self._power(level_dbm))

    def _draws(self) -> Draws | None:
        assert self._belief
        return self._belief.draws(_DRAWS, self._rng)

    def _power(self, level_dbm: float) -> float:
        return 10 ** ((level_dbm - self._anchor_dbm) / 10)

    def _believe(self, anchor_dbm: float, lowest_dbm: float) -> None:
        """Powers are counted from `anchor_dbm`, which a better path must exceed."""
        self._anchor_dbm, self._lowest_dbm = anchor_dbm, min(lowest_dbm, anchor_dbm + 3)
        causes, sky, suspects = self._causes, self._sky, []
        levels_db = np.arange(_LEAST_GAIN_DB, _MOST_UNKNOWN_DB, _LEVEL_STEP_DB)
        if self._expected_dbm is None:
            chances = np.full(len(levels_db), (causes.moved + causes.blocked) / len(levels_db))
        else:
            depth_db = self._expected_dbm - anchor_dbm
            levels_db = levels_db + max(depth_db + _MOVED_DB[-1] - _MOST_UNKNOWN_DB, 0)
            echoes = np.exp(-(((levels_db - depth_db + self._tuning.echo_loss_db) / ECHO_SPREAD_DB) ** 2) / 2)
            echoes *= causes.blocked * _LEVEL_STEP_DB / (ECHO_SPREAD_DB * np.sqrt(2 * np.pi))
            unseen = (levels_db < depth_db + 20) * causes.unseen_path / 4
            chances = echoes + unseen
            if causes.moved:
                powers = 10 ** ((depth_db + _MOVED_DB) / 10)
                suspects = [
                    CandidatePaths(
                        causes.moved / len(self._routes), *sky.near(route), powers, _MOVED_CHANCES, True
                    )
                    for route in self._routes
                ]
        likely = chances > 0.01 * chances.max()
        powers, chance = 10 ** (levels_db[likely] / 10), float(chances[likely].sum())
        if chance:
            suspects.append(CandidatePaths(chance, *sky.elsewhere(), powers, chances[likely] / chance, False))
        backgrounds = _BACKGROUNDS[: max(np.count_nonzero(self._power(lowest_dbm) / 8 < _BACKGROUNDS), 2)]
        if not (causes.moved or causes.blocked):
            # On a good link, probes that hear far more than the noise are themselves the sign of a path.
            quiet = backgrounds < self._power(self._floor_dbm + _ABOVE_FLOOR_DB)
            backgrounds = backgrounds[quiet] if quiet.any() else backgrounds[-1:]
        detected = self._level_dbm is not None and self._beam is not None
        self._belief = PathBelief(suspects, backgrounds, float(detected))
        if detected and self._beam is not None:
            gains = sky.gains(self._beam)
            self._belief.explain(gains.toward, self._blur * gains.nearby)


def _histograms(levels_db: np.ndarray) -> np.ndarray:
    """The chance of each reading (probes, bins), from the levels (probes, draws) that hypotheses predict."""
    count, draws = levels_db.shape
    bins = np.rint((levels_db - _BINS_DB[0]) / _BIN_DB).clip(0, len(_BINS_DB) - 1).astype(int)
    counts = np.bincount(
        (bins + len(_BINS_DB) * np.arange(count)[:, None]).ravel(), None, count * len(_BINS_DB)
    )
    return counts.reshape(count, -1) / draws @ _BLUR
