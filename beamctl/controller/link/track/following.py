"""The actions that stay on the path in use: reading its level, dithering, and testing the meter."""

import math
from collections.abc import Sequence

from beamctl.controller.link.track.comparison import lead_if_present, level_if_better
from beamctl.controller.link.track.exchange import Script
from beamctl.controller.link.track.keeper_state import KeeperState, Link
from beamctl.controller.link.track.sampler import PairReading
from beamctl.controller.link.track.steering import DB_PER_SHARE, Pair, PairPlan
from beamctl.drivers.contract.words import Words

# A pair is charged at least this long, which bounds the processor's load on a very fast meter.
_QUICKEST_PAIR_S = 0.002
# Waits and depths vary by this share. At even intervals a fast swing would look like a slow one.
_JITTER = 0.3
# The noise, and the share that dithers show, are means over so many pairs.
_NOISE_MEMORY = 25
_SHOWN_MEMORY = 16
_LEAST_NOISE_DB = 0.1
# A pair whose mean is this far from the expected one, and so many times the noise, straddled a jump.
_STEADY_DB = 2.5
_STEADY_NOISES = 4.0
# An error counts toward the noise up to this, and so many times the noise. With more, a few wild readings
# would raise the estimate until they passed for usual ones. In a fade they are the usual ones.
_WILDEST_DB = 1.0
_WILDEST_NOISES = 2.2
# A new beam is centred once it is expected to lose less than this.
_CENTRED_DB = 0.08
# While both ends centre, each pair at the far one may cost this end so much.
_UNSETTLED_DB = 0.3
# A test of the meter holds a beam for at most this long, which bounds the lag that it finds.
_LONGEST_HOLD_S = 12.0
# In service the test weakens the beam by this much. Less is hidden by wind, and more interrupts traffic.
_TEST_DB = 8.0
# A beam that is in service has a good chance of hearing the peer, so little proof is needed.
_FALSE_ALARM = 1e-3


def pair_cost_s(state: KeeperState) -> float:
    return max(state.sampler.pair_s, _QUICKEST_PAIR_S)


def dither_depth_db(state: KeeperState, link: Link) -> float:
    tuning = state.tuning
    if link.centring:
        return tuning.centring_depth_db
    return min(
        max(tuning.dither_noises * link.noise_db, tuning.shallowest_dither_db), tuning.deepest_dither_db
    )


def credit_s(state: KeeperState, link: Link) -> float:
    """The air time that has been earned and not spent.

    It is earned first, so the share holds from the start.
    """
    earned_s = state.settings.air_share * (state.now_s - link.dithered_s)
    return min(link.credit_s + earned_s, state.tuning.saved_pairs * pair_cost_s(state))


def watch(state: KeeperState, wait_s: float) -> Script[None]:
    """Aim by the forecast, and read the level, which costs no air time."""
    link, sampler, beam = state.link, state.sampler, state.beam
    # A meter that is slower than its calls cannot show a swing that the beam would have to keep up with.
    due = link and state.now_s >= link.aimed_s + sampler.pace_s - sampler.cycle_s
    if link and due and beam is not None and sampler.resting is beam and not link.absent:
        hold_s, link.aimed_s = max(wait_s + sampler.cycle_s, sampler.pace_s), state.now_s
        state.change_beam(link, state.steering.follow(link.paths.current.route, beam, state.now_s, hold_s))
    if sampler.resting is None:
        sampler.resting = state.steering.standby()
    state.add_reading((yield from sampler.sample(sampler.resting, wait_s)))


def dither(state: KeeperState, link: Link) -> Script[None]:
    sampler, steering, beam, route = state.sampler, state.steering, state.beam, link.paths.current.route
    assert beam is not None
    cost_s, off_beam_s, levels = pair_cost_s(state), sampler.off_beam_s, link.levels
    depth_db = dither_depth_db(state, link) * state.rng.uniform(1 - _JITTER, 1 + _JITTER / 3)
    # A variance of σ² on both axes spreads the level by 8.7·σ² dB.
    sway_variance = levels.wind_db / (2 * DB_PER_SHARE)
    plan = PairPlan(
        sampler.now_s + cost_s / 2,
        cost_s / state.settings.air_share,
        depth_db,
        sway_variance,
        bool(link.centring),
    )
    if pair := steering.pair(route, beam, plan):
        state.claim("current")
        order = state.rng.permutation(2)
        reading = yield from sampler.pair(
            beam, [pair.beams[side] for side in order], -pair.expected_db.mean()
        )
        sampler.far = None
        state.add_reading(sampler.shown_dbm)
        if reading and not state.far.is_searching(state.now_s):
            _learn(state, link, pair, reading._replace(changes_db=reading.changes_db[order]))
    spent_s = (sampler.off_beam_s - off_beam_s) * (not plan.centring)
    state.probe_s += spent_s
    link.credit_s = credit_s(state, link) - max(spent_s, _QUICKEST_PAIR_S)
    link.dithered_s, link.jitter = state.now_s, state.rng.uniform(1 - _JITTER, 1 + _JITTER)
    link.aimed_s = -math.inf
    if link.centring > 1 and state.far.exists:
        # The far end is centring too, which moves this end's best polarization.
        steering.doubt_polarization(_UNSETTLED_DB)
    state.review_aim(link)
    link.centring = max(link.centring - 1, 0) * (link.aim_loss_db > _CENTRED_DB)
    if contender := steering.contender():
        yield from _contest(state, link, beam, contender)


def _learn(state: KeeperState, link: Link, pair: Pair, reading: PairReading) -> None:
    """The mean of a pair does not depend on the aim, so it shows the noise, and whether the meter answers."""
    depth_db, error_db = (
        -float(pair.expected_db.mean()),
        float((reading.changes_db - pair.expected_db).mean()),
    )
    if pair.rough:
        shown = min(-float(reading.changes_db.mean()) / state.tuning.deepest_dither_db, 1.0)
        link.shown += (shown - link.shown) / _SHOWN_MEMORY
        pair.learn(reading)
        return
    link.pairs += 1
    most_db = _STEADY_DB + _STEADY_NOISES * link.noise_db
    faded = link.levels.fade_db > state.settings.degraded_db
    counted_db = most_db if faded else _WILDEST_DB + _WILDEST_NOISES * link.noise_db
    variance = min(abs(error_db), counted_db) ** 2 + reading.noise_db**2 / 2
    variance = link.noise_db**2 + (variance - link.noise_db**2) / min(link.pairs + 3, _NOISE_MEMORY)
    link.noise_db = max(math.sqrt(variance), _LEAST_NOISE_DB)
    if abs(error_db) > most_db:
        return
    if depth_db > state.tuning.shallowest_dither_db / 2:
        # A noisy pair says less of whether the meter answers, unless the link may have faded into that noise.
        weight = 1.0 if faded else min((depth_db / link.noise_db) ** 2 / 4, 1)
        link.shown += weight * (min(max(1 - error_db / depth_db, -1), 3) - link.shown) / _SHOWN_MEMORY
    if link.answers:
        turn = state.steering.turn(state.now_s)
        pair.learn(reading._replace(noise_db=max(link.noise_db, reading.noise_db, abs(error_db) / 1.5)))
        if link.centring and link.new_path:
            for path in link.paths.others:
                path.route.psi = path.route.psi + turn - state.steering.turn(state.now_s)


def _contest(state: KeeperState, link: Link, beam: Words, contender: Words) -> Script[None]:
    sampler, off_beam_s = state.sampler, state.sampler.off_beam_s
    state.claim("current")
    level_dbm = yield from sampler.read_level(contender)
    spread_db = link.levels.spread_db
    if level_dbm is not None and level_dbm > link.levels.usual_dbm - spread_db:
        level_dbm = yield from level_if_better(sampler, contender, level_dbm, beam, spread_db, state.tuning)
        if level_dbm is not None:
            state.change_beam(link, beam := contender)
    state.steering.settle(link.paths.current.route, beam, state.now_s)
    yield from state.come_back()
    state.probe_s += sampler.off_beam_s - off_beam_s
    link.credit_s -= sampler.off_beam_s - off_beam_s


def test_meter(state: KeeperState, beams: Sequence[Words], longest_s: float) -> Script[bool]:
    """Learn the meter's response from `beams`, which must differ in level."""
    sampler = state.sampler
    likely_s = sampler.response.settle_s or state.memory.settle_s or sampler.renewal_s
    known = yield from sampler.test(beams, min(longest_s, _LONGEST_HOLD_S), likely_s)
    state.meter_is_known |= known
    return known


def test_meter_on(
    state: KeeperState, beam: Words, longest_s: float, depth_db: float = _TEST_DB
) -> Script[bool]:
    """A beam on the peer and a weakened one test the meter better than any others."""
    return test_meter(state, [beam, state.steering.weakened(beam, depth_db)], longest_s)


def test_link(state: KeeperState, link: Link) -> Script[None]:
    """Probes no longer show. In a fade the beam may hear only noise, and otherwise the meter has changed."""
    started_s, beam = state.now_s, state.beam
    assert beam is not None
    state.claim("current")
    if link.absent or link.levels.fade_db > state.settings.degraded_db:
        lead_db = yield from lead_if_present(
            state.sampler, beam, lambda: state.steering.avoiding(beam), _FALSE_ALARM, 0.0
        )
        link.absent, answers = lead_db is None, lead_db is not None
    else:
        answers = yield from test_meter_on(state, beam, 4**state.tests.failures * state.sampler.call_s * 8)
    if answers:
        link.shown = 1.0
    yield from state.come_back()
    state.tests.failed(started_s, state.now_s)
