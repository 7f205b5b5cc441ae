"""Pairs of beams to either side of the best one: which pair to play, and what its difference tells.

Along any coordinate the level falls as 4.34·(x - u)² dB for a beam at u, so beams at u ± δ differ by
17.4·δ·(x - u). A change of the level itself, by rain or power control, is common to both and drops out. The
slope is worked out from the weights that the array really makes, so coarse shifters do not bias it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.motion.forecast import CALM, Unrest
from beamctl.controller.design.device import Device
from beamctl.controller.link.track.aim import Aim, Axis, Route
from beamctl.controller.link.track.beams import quick_beam
from beamctl.controller.link.track.levels import LevelWatch
from beamctl.drivers.contract.words import Words

DB_PER_SHARE = 10 / math.log(10)

# A dither costs twice a reading's noise, within these dB. Deeper measures better, but adds to wind's dips.
_DEPTH_PER_NOISE, _SHALLOWEST_DB, _DEEPEST_DB = 2.2, 0.55, 1.2
# It is at least the meter's step, and varies by these factors, so that a steady level crosses the steps.
_VARIED = (0.7, 1.1)
# A pair whose real depth is outside these multiples of that is made again, wider or narrower, a few times.
_DEPTH_RANGE, _RESIZE, _TRIES = (0.35, 1.8), 1.45, 3
# The slope holds within the main lobe only: an error counts as at most this, and is unsure by this share.
_LARGEST_ERROR, _SLOPE_ERROR = 1.0, 0.15
# What scatters a pair by more than this variance also flattens its slope, so it tells still less.
_ROUGH = 0.15
# However little is unknown, this much of the air share is used, to notice a change.
_LEAST_EFFORT = 0.25
# A swing that turns further than this between pairs is only noise to them. Fewer are then worth their cost,
# though a creep is followed more slowly until the gale ends.
_OUTRUN_RADIANS = 2.5
# So are fewer pairs once a reading's noise passes this, as when a gale shakes the level within a pair.
_SWAMPING_DB = 3.5
# The ports get between these shares of the pairs, by how much of the loss is theirs.
_PORTS_SHARE = (0.08, 0.75)
# They get less still if one pair for each port would take longer than this.
_PORTS_ROUND_S = 30.0
# The air share's part that looks for dead ports: usually, and while one is suspect; and most of the pairs.
_HEALTH_SHARE, _MOST_HEALTH = (0.08, 0.3), 0.5
# A port weaker than this against the mean, in the link's polarization, is too faint to test.
_TESTABLE = 0.5
_FEWEST_PORTS = 16  # With fewer, turning one would cost more than 1.2 dB twice over.
# Half a cycle shows most, but not a port that is a quarter out. Varied turns also cross the meter's steps.
_TURNS = np.exp(1j * np.radians([105, 120, 135, 160, 200, 225, 240, 255]))
# An axis earns its turn by its variance times its wait. One that is no direction counts for this share.
_SELDOM = 0.3
# `polarization_s` gives way on a slow meter, until this many pairs have gone to other things.
_PAIRS_PER_POLARIZATION = 20

Lesson = Callable[[float, float, float, float], None]
"""Takes the time, the length, the difference in dB less the expected one, and its variance."""


@dataclass(frozen=True)
class Pair:
    """`expected_db` (2,) is each beam's level against the best one's, if the aim is right."""

    beams: tuple[Words, Words]
    expected_db: np.ndarray
    learn: Lesson


def _gains_db(channel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.abs(weights @ channel.conj()) + 1e-12)


class Dithers:
    """Spends pairs where most of the power is at stake."""

    def __init__(self, aim: Aim, polarization_s: float, rng: np.random.Generator) -> None:
        self._aim, self._polarization_s, self._rng = aim, polarization_s, rng
        self.effort = 1.0
        self._turns_s: dict[Axis, float] = {}

    def choose(
        self,
        device: Device,
        route: Route,
        beam: Words,
        time_s: float,
        interval_s: float,
        watch: LevelWatch,
        share: float,
    ) -> Pair | None:
        """The pair to play around `time_s`, if the array can make it. It also sets `effort`."""
        aim, depth_db = self._aim, self._depth_db(watch)
        unknown = {
            axis: each.learnable(time_s + interval_s, interval_s) for axis, each in aim.forecasts.items()
        }
        if route.shape is None:
            del unknown[Axis.SHAPE]
        quick = sum(unknown.values())
        spare = min(_PORTS_ROUND_S / (device.array.ports * interval_s), 1)
        slow = spare * aim.ports.drift.unknown
        # More pairs pay for as long as they cost less than about half of what is lost without them.
        effort = min(DB_PER_SHARE * (quick + slow) / (2 * share * depth_db), 1)
        # A variance of σ² on both axes spreads the level by 8.7·σ² dB.
        unrest = Unrest(watch.swaying_db / (2 * DB_PER_SHARE), watch.swing_rate)
        if unrest.rate * interval_s > _OUTRUN_RADIANS:
            effort /= 1 + unrest.variance / _ROUGH
        if watch.noise_db > _DEEPEST_DB:
            effort /= 1 + (watch.noise_db / _SWAMPING_DB) ** 4
        self.effort = max(effort, _LEAST_EFFORT)
        if aim.ports.health.suspicious:
            self.effort = 1.0
        offset = aim.offset(time_s)
        channel, weights = aim.channel(route, offset), device.weights(beam)
        stale_s = max(self._polarization_s, _PAIRS_PER_POLARIZATION * interval_s)
        waits_s = {axis: time_s - self._turns_s.setdefault(axis, time_s - interval_s) for axis in unknown}
        stale = [axis for axis in unknown if waits_s[axis] > stale_s]
        ports_share = min(max(slow / (slow + quick + 1e-12), _PORTS_SHARE[0] * spare), _PORTS_SHARE[1])
        health_share = min(
            _HEALTH_SHARE[aim.ports.health.suspicious] / self.effort, _MOST_HEALTH
        ) * math.sqrt(spare)
        if not stale and self._rng.random() < health_share:
            return self._test_ports(device, channel, weights, depth_db)
        if not stale and self._rng.random() < ports_share and aim.ports.drift.unknown:
            mode, pattern = aim.ports.drift.pattern(self._rng)

            def learn_ports(time_s: float, _length_s: float, further: float, variance: float) -> None:
                aim.ports.drift.update(time_s, mode, further, variance)

            return _pair(
                device, channel, lambda step: channel * np.exp(1j * step * pattern), depth_db, learn_ports
            )
        if not unknown:
            return None
        axis = (
            stale[0]
            if stale
            else max(
                unknown,
                key=lambda axis: unknown[axis] * waits_s[axis] * (1 if axis < Axis.PHASE else _SELDOM),
            )
        )
        self._turns_s[axis] = time_s
        unrest = unrest if axis < Axis.PHASE else CALM
        return self.along(device, route, axis, offset, channel, depth_db, unrest)

    def along(
        self,
        device: Device,
        route: Route,
        axis: Axis,
        offset: np.ndarray,
        channel: np.ndarray,
        depth_db: float,
        unrest: Unrest = CALM,
    ) -> Pair | None:
        """A pair about `offset`, which gives `channel`."""
        aim, along = self._aim, np.arange(len(Axis)) == axis

        def learn_axis(time_s: float, length_s: float, further: float, variance: float) -> None:
            aim.forecasts[axis].update(time_s, length_s, offset[axis] + further, variance, unrest)
            if axis >= Axis.PHASE:
                aim.absorb(route, time_s)

        def moved(step: float) -> np.ndarray:
            return aim.channel(route, offset + step * along)

        return _pair(device, channel, moved, depth_db, learn_axis)

    def _depth_db(self, watch: LevelWatch) -> float:
        depth_db = min(max(_DEPTH_PER_NOISE * watch.noise_db, watch.step_db, _SHALLOWEST_DB), _DEEPEST_DB)
        return depth_db * self._rng.uniform(*_VARIED)

    def _test_ports(
        self, device: Device, channel: np.ndarray, weights: np.ndarray, depth_db: float
    ) -> Pair | None:
        health, parts = self._aim.ports.health, np.abs(channel * weights)
        testable = parts > _TESTABLE * parts.mean()
        # Turning a port takes 1.5 times its part from the amplitude.
        count = max(round(depth_db / (3 * DB_PER_SHARE) * parts.sum() / parts[testable].mean()), 1)
        ports = health.choose(testable, 2 * count, self._rng)
        if len(ports) < 2 or device.array.ports < _FEWEST_PORTS:
            return None
        turned = np.tile(channel, (2, 1))
        turned[np.arange(len(ports)) % 2, ports] *= self._rng.choice(_TURNS, len(ports))
        first, second = (quick_beam(device, target) for target in turned)
        played = np.array([device.weights(first), device.weights(second)])
        shares = played[:, ports] * channel[ports].conj() / (played @ channel.conj())[:, None]
        effects = 2 * DB_PER_SHARE * (shares[0] - shares[1])

        def learn(_time_s: float, _length_s: float, surprise_db: float, variance: float) -> None:
            health.update(ports, effects, surprise_db, variance)

        return Pair((first, second), _gains_db(channel, played) - _gains_db(channel, weights), learn)


def _pair(
    device: Device, channel: np.ndarray, moved: Callable[[float], np.ndarray], depth_db: float, learn: Lesson
) -> Pair | None:
    """Beams for the channel `moved` either way. `learn` gets how much further the best beam is."""
    step = math.sqrt(depth_db / DB_PER_SHARE)
    for _ in range(_TRIES):
        channels = moved(step), moved(-step)
        first, second = (quick_beam(device, target) for target in channels)
        played = np.array([device.weights(first), device.weights(second)])
        ahead, behind, here = (_gains_db(target, played) for target in (*channels, channel))
        ahead, behind = (
            gains_db - 20 * math.log10(np.linalg.norm(target) / np.linalg.norm(channel))
            for gains_db, target in zip((ahead, behind), channels, strict=True)
        )
        expected_db = here - (ahead[0] + behind[1]) / 2
        slope = float(ahead[0] - ahead[1] - behind[0] + behind[1]) / (2 * step)
        depth = -expected_db.mean() / depth_db
        if _DEPTH_RANGE[0] < depth < _DEPTH_RANGE[1] and slope > 0:
            break
        step *= _RESIZE if depth < 1 else 1 / _RESIZE
    else:
        return None

    def learn_from(time_s: float, length_s: float, surprise_db: float, variance: float) -> None:
        further = _LARGEST_ERROR * math.tanh(surprise_db / slope / _LARGEST_ERROR)
        variance = variance / slope**2 * (1 + (variance / slope**2 / _ROUGH) ** 2)
        learn(time_s, length_s, further, variance + (_SLOPE_ERROR * further) ** 2)

    return Pair((first, second), expected_db, learn_from)
