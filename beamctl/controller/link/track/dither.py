"""Pairs of beams a little to either side of the one on the air, and what their difference tells."""

import math
from typing import NamedTuple

import numpy as np

from beamctl.calibration.motion.path_filter import DB_PER_NEPER, PathFilter, difference_gradient
from beamctl.controller.link.track.beams import Beam, BeamMaker, likeness
from beamctl.controller.link.track.levels import LevelWatch

_SHALLOWEST, _DEEPEST, SCOUTING_DEPTH = 0.11, 0.2, 0.33
"""The power that a dither adds beside the beam, relative to it: losses of 0.45, 0.8 and 1.2 dB."""

_WIDENINGS = (1.0, 1.6, 2.5)
_STEADY_DB = 2.0


class Evidence(NamedTuple):
    """A pair's gradient, how far its difference was from the prediction, and the variance of that."""

    gradient: np.ndarray
    surprise_db: float
    variance_db2: float


def depth_for(noise_db: float) -> float:
    return min(max(noise_db / 3, _SHALLOWEST), _DEEPEST)


def resolution(noise_db: float) -> float:
    """The error of a beam, as a share of its power, that one pair can just see."""
    return noise_db**2 / (2 * DB_PER_NEPER**2 * depth_for(noise_db))


def dithered_pair(maker: BeamMaker, channel: np.ndarray, change: np.ndarray, depth: float) -> list[Beam]:
    """The beams for `channel` ± `change`, set further apart where coarse shifters would make them alike."""
    step = change * (math.sqrt(depth) * np.linalg.norm(channel) / (np.linalg.norm(change) + 1e-300))
    for widening in _WIDENINGS:
        pair = [maker.make(channel + sign * widening * step) for sign in (1, -1)]
        if 1 - likeness(pair[0].weights, pair[1].weights) > depth:
            break
    return pair


def learn_from_pair(
    paths: PathFilter, watch: LevelWatch, beams: list[Beam], levels_dbm: list[float]
) -> Evidence | None:
    """Update the paths and the noise from the beam on the air and a pair around it, in that order.

    The pair's mean against the first beam shows the noise alone. If that is wild, the level jumped
    between the readings, and the pair is thrown away.
    """
    channel = paths.channel()
    gains_db, gradient = difference_gradient(channel, np.array([beam.weights for beam in beams[1:]]))
    centre_db = DB_PER_NEPER * math.log(abs(np.vdot(channel, beams[0].weights)) + 1e-12)
    centre, plus, minus = (np.array(levels_dbm) - [centre_db, *gains_db]).tolist()
    # A large error of pointing costs the weaker side more than it gives the stronger.
    curvature_db = DB_PER_NEPER * math.log(math.cosh((plus - minus) / (2 * DB_PER_NEPER)))
    error_db = ((plus + minus) / 2 + curvature_db - centre) / math.sqrt(1.5)
    steady = abs(error_db) <= _STEADY_DB + watch.margin_db(0)
    watch.learn_noise(error_db, levels_dbm)
    if not steady:
        return None
    surprise_db = 2 * DB_PER_NEPER * math.tanh((plus - minus) / (2 * DB_PER_NEPER))
    variance_db2 = 2 * watch.noise_db**2 + (0.1 * surprise_db) ** 2
    return Evidence(gradient, surprise_db, paths.update(gradient, surprise_db, variance_db2))
