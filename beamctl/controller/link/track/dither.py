"""Pairs of beams to either side of the best one: which pair to play, and what its difference tells.

Along any coordinate the level falls as 4.34·(x - u)² dB for a beam at u, so beams at u ± δ differ by
17.4·δ·(x - u). A change of the level itself, by rain or power control, is common to both and drops out. The
slope is worked out from the weights that the array really makes, so coarse shifters do not bias it.
"""

import math
from collections.abc import Callable

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.track.aim import Aim, Axis, Route
from beamctl.controller.link.track.beams import quick_beam
from beamctl.controller.link.track.sampler import PairReading
from beamctl.controller.link.track.steering import DB_PER_SHARE, Pair, PairPlan
from beamctl.drivers.contract.words import Words

# A pair whose real depth is outside these multiples of the wanted one is made again, wider or narrower.
_LEAST_DEPTH = 0.35
_MOST_DEPTH = 1.8
_RESIZE = 1.45
_TRIES = 3
# The slope holds within the main lobe only, so an error counts as at most this.
_LARGEST_ERROR = 1.0
# The slope itself is unsure by this share.
_SLOPE_ERROR = 0.15
# A pair that finds an error of so many standard deviations has surely found one.
_SURELY_MOVED = 2.5
# What scatters a pair by more than this variance also flattens its slope, so it tells still less.
_ROUGH = 0.15
# The ports get between these shares of the pairs, by how much of the loss is theirs.
_LEAST_PORTS_SHARE = 0.08
_MOST_PORTS_SHARE = 0.75
# They get less still if one pair for each port would take longer than this.
_PORTS_ROUND_S = 30.0
# The share of the pairs that looks for dead ports: usually, and while one is suspect or the mast is calm.
_HEALTH_SHARE = 0.15
_SUSPECT_HEALTH_SHARE = 0.35
# It is calm while the aim loses less than this share of the power. Few pairs are played then.
_CALM_LOSS = 0.015
# A port that is suspect is worth as many pairs as a loss of this share of the power.
_SUSPECT_LOSS = 0.12
# A port weaker than this against the mean, in the link's polarization, is too faint to test.
_TESTABLE = 0.5
_FEWEST_PORTS = 16  # With fewer, turning one would cost more than 1.2 dB twice over.
# Half a cycle shows most, but not a port that is a quarter out. Varied turns also cross the meter's steps.
_TURNS = np.exp(1j * np.radians([105, 120, 135, 160, 200, 225, 240, 255]))
# An axis earns its turn by its variance times its wait. One that is no direction counts for this share.
_SELDOM = 0.3
# `polarization_s` gives way on a slow meter, until this many pairs have gone to other things.
_PAIRS_PER_POLARIZATION = 20

PairUpdate = Callable[[float, float, float, float], None]
"""Takes the time, the length, how much further along the dither the best beam is, and its variance."""


def _gains_db(channel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.abs(weights @ channel.conj()) + 1e-12)


class Dithers:
    """Spends pairs where most of the power is at stake."""

    def __init__(self, aim: Aim, polarization_s: float, rng: np.random.Generator) -> None:
        self._aim, self._polarization_s, self._rng = aim, polarization_s, rng
        self._turns_s: dict[Axis, float] = {}

    def loss_db(self, route: Route, time_s: float, interval_s: float) -> float:
        """What the aim is expected to lose, as far as pairs at this interval could mend it."""
        ports = self._aim.ports
        slow = self._spare(interval_s) * (ports.drift.unknown + _SUSPECT_LOSS * ports.health.suspicious)
        return DB_PER_SHARE * (sum(self._unknown(route, time_s, interval_s).values()) + slow)

    def choose(self, device: Device, route: Route, beam: Words, plan: PairPlan) -> Pair | None:
        """The pair to play, if the array can make it."""
        aim, time_s, interval_s = self._aim, plan.time_s, plan.interval_s
        unknown, offset = self._unknown(route, time_s, interval_s), aim.offset(time_s)
        channel = aim.channel(route, offset)
        stale_s = max(self._polarization_s, _PAIRS_PER_POLARIZATION * interval_s)
        waits_s = {axis: time_s - self._turns_s.setdefault(axis, time_s - interval_s) for axis in unknown}
        stale = [axis for axis in unknown if waits_s[axis] > stale_s]
        if not (stale or plan.centring):
            spare, calm = self._spare(interval_s), sum(unknown.values()) < _CALM_LOSS
            health_share = _SUSPECT_HEALTH_SHARE if aim.ports.health.suspicious or calm else _HEALTH_SHARE
            if self._rng.random() < health_share * math.sqrt(spare):
                return self._test_ports(device, channel, device.weights(beam), plan.depth_db)
            slow = spare * aim.ports.drift.unknown
            ports_share = max(slow / (slow + sum(unknown.values()) + 1e-12), _LEAST_PORTS_SHARE * spare)
            if slow and self._rng.random() < min(ports_share, _MOST_PORTS_SHARE):
                return self._along_ports(device, channel, plan.depth_db)
        if not unknown:
            return None

        def claim(axis: Axis) -> float:
            return unknown[axis] * waits_s[axis] * (1 if axis < Axis.PHASE or plan.centring else _SELDOM)

        axis = stale[0] if stale and not plan.centring else max(unknown, key=claim)
        self._turns_s[axis] = time_s
        sway_variance = plan.sway_variance if axis < Axis.PHASE else 0.0
        return self._along(device, route, axis, offset, channel, plan.depth_db, sway_variance)

    def _unknown(self, route: Route, time_s: float, interval_s: float) -> dict[Axis, float]:
        return {
            axis: forecast.learnable(time_s + interval_s, interval_s)
            for axis, forecast in self._aim.forecasts.items()
            if axis is not Axis.SHAPE or route.shape is not None
        }

    def _spare(self, interval_s: float) -> float:
        return min(_PORTS_ROUND_S / (len(self._aim.ports.drift.phases) * interval_s), 1)

    def _along_ports(self, device: Device, channel: np.ndarray, depth_db: float) -> Pair | None:
        drift = self._aim.ports.drift
        mode, pattern = drift.pattern(self._rng)

        def learn_ports(time_s: float, _length_s: float, further: float, variance: float) -> None:
            drift.update(time_s, mode, further, variance)

        return _pair(
            device, channel, lambda step: channel * np.exp(1j * step * pattern), depth_db, learn_ports
        )

    def _along(
        self,
        device: Device,
        route: Route,
        axis: Axis,
        offset: np.ndarray,
        channel: np.ndarray,
        depth_db: float,
        sway_variance: float,
    ) -> Pair | None:
        """A pair about `offset`, which gives `channel`."""
        aim, along = self._aim, np.arange(len(Axis)) == axis

        def learn_axis(time_s: float, length_s: float, further: float, variance: float) -> None:
            aim.forecasts[axis].update(time_s, length_s, offset[axis] + further, variance, sway_variance)
            if axis >= Axis.PHASE:
                aim.absorb(route, time_s)
                if further**2 > _SURELY_MOVED**2 * variance:
                    # Far from the best polarization the slope is only a guess, so more may be left.
                    aim.forecasts[axis].doubt(further**2)

        def moved(step: float) -> np.ndarray:
            return aim.channel(route, offset + step * along)

        return _pair(device, channel, moved, depth_db, learn_axis)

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

        expected_db = _gains_db(channel, played) - _gains_db(channel, weights)

        def learn(reading: PairReading) -> None:
            health.update(ports, effects, *_surprise(reading, expected_db))

        return Pair((first, second), expected_db, learn)


def _surprise(reading: PairReading, expected_db: np.ndarray) -> tuple[float, float]:
    """The difference of a pair in dB less the expected one, and its variance."""
    first, second = (reading.changes_db - expected_db).tolist()
    return first - second, 2 * reading.noise_db**2


def _pair(
    device: Device,
    channel: np.ndarray,
    moved: Callable[[float], np.ndarray],
    depth_db: float,
    learn: PairUpdate,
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
        if _LEAST_DEPTH < depth < _MOST_DEPTH and slope > 0:
            break
        step *= _RESIZE if depth < 1 else 1 / _RESIZE
    else:
        return None

    def learn_from(reading: PairReading) -> None:
        surprise_db, variance = _surprise(reading, expected_db)
        further = _LARGEST_ERROR * math.tanh(surprise_db / slope / _LARGEST_ERROR)
        variance = variance / slope**2 * (1 + (variance / slope**2 / _ROUGH) ** 2)
        learn(reading.time_s, reading.length_s, further, variance + (_SLOPE_ERROR * further) ** 2)

    return Pair((first, second), expected_db, learn_from)
