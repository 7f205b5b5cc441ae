"""The actions that make a link: trying the saved beam, and searching from cold.

This is often the first meeting with the meter too. Random beams show its response, unless the link is too
weak for them. A node that then finds nothing also searches, now and then, as if its meter were late. The
beam that it finds then tests the meter. Any beam must be detected above the noise before it counts as a link.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from statistics import fmean, median

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.track.aim import LEAST_GAIN, Route
from beamctl.controller.link.track.comparison import lead_if_present
from beamctl.controller.link.track.exchange import Change, Script
from beamctl.controller.link.track.following import test_meter, test_meter_on
from beamctl.controller.link.track.keeper_state import KeeperState, Link
from beamctl.controller.link.track.levels import LevelWatch
from beamctl.controller.link.track.paths import KnownPath, KnownPaths
from beamctl.controller.link.track.policy import Action, Causes, Decision, Reason
from beamctl.controller.link.track.search import SCALING_PROBES, Search
from beamctl.controller.link.track.search_run import Found, MeterIsSlowerError, OldBeamWorksError, SearchRun
from beamctl.drivers.contract.words import Words

# A node may search many thousand times a day, and must not take noise for its peer.
_FALSE_ALARM = 1e-6
# A first beam should get this share of its path's power, so that its lead over other beams means something.
_FIRST_SHARE = 0.75
# A first beam may be losing this much, and a saved one this much.
_FIRST_LOSS_DB = 1.0
_SAVED_LOSS_DB = 0.3
# A saved beam is tracked from at once if it reads within this of its saved level.
_SAME_LEVEL_DB = 3.0
_SAVED_READINGS = 5
# One that does not is given so many paces to swing back, up to this long.
_SWING_PACES = 60
_LONGEST_SWING_S = 30.0
# A beam may be on a lesser path unless it gets this much more than all other paths together.
_SURE_LEAD_DB = 0.5
# One that gets this much less than the first wide probes promise is very likely on an echo.
_ECHO_LEAD_DB = -8.0
# A full search of a large array may take hundreds of paces. Where those are slow, the lead must be this poor.
_POOR_LEAD_DB = -4.0
_LARGE_ARRAY_DB = 19.0
_SLOW_PACE_S = 0.015
# The lag that successive attempts allow for, if random beams have not shown it.
_GUESSES_S = (0.0, 0.0, 0.4, 0.0, 1.6, 0.0, 0.4, 0.0, 0.0, 6.0)
# Every other attempt allows for a lag of so many calls in any case.
_GUESSED_CALLS = 8
# Every attempt allows for so many times as long as the meter has been seen to keep a value.
_RENEWALS_GUESSED = 1.2
# A search is made again if the meter turns out to need so many times as long as it was given.
_SLOWER_METER_RATIO = 1.5
# No traffic suffers yet, so the first test of the meter uses a step this deep, which wind cannot hide.
_FIRST_TEST_DB = 14.0


def try_saved_beam(state: KeeperState) -> Script[str]:
    """Track from the saved beam if it hears the peer."""
    beam, memory, sampler = state.beam, state.memory, state.sampler
    assert beam is not None
    route, remembered = state.steering.route_of(beam, state.now_s, memory)
    saved_dbm = memory.level_dbm if remembered else None
    _assume_lag(state, memory.settle_s or 0.0)
    readings = [(yield from sampler.read_level(beam, True, state.relock_s))]
    # One that reads lower than it did may only have swung away.
    end_s = state.now_s + min(_SWING_PACES * sampler.pace_s, _LONGEST_SWING_S) * (saved_dbm is not None)
    while True:
        readings = [*readings[1 - _SAVED_READINGS :], (yield from sampler.read_level(beam, True))]
        level_dbm = median(-math.inf if reading is None else reading for reading in readings)
        as_saved = saved_dbm is not None and level_dbm > saved_dbm - _SAME_LEVEL_DB
        if len(readings) == _SAVED_READINGS and (as_saved or state.now_s >= end_s):
            break
    state.undetected_dbm = max(filter(None, readings), default=-math.inf)
    if level_dbm == -math.inf:
        return "It hears nothing."
    state.claim("current")
    if as_saved and memory.settle_s == 0:
        state.meter_is_known = True
    else:
        yield from test_meter_on(state, beam, 0.0)
    found = saved = Found(route, beam, level_dbm, 0.0)
    if not as_saved:
        if (lead_db := (yield from _lead(state, beam))) is None:
            yield from state.come_back()
            return "It does not stand out from the noise."
        if saved_dbm is None or level_dbm < saved_dbm - 2 * _SAME_LEVEL_DB:
            with suppress(MeterIsSlowerError):
                found = yield from _improved(state, saved, lead_db)
    if found is saved:
        message = f"The saved beam still reaches the peer, at {level_dbm:.1f} dBm."
        link = _start(state, saved, memory.clear_dbm if remembered else None, message)
        state.doubt_aim(link, _SAVED_LOSS_DB, 0.3)
    else:
        _start_anew(state, found, sampler.samples)
    yield from state.come_back()
    return "It hears the peer." if found is saved else "It hears the peer, and another beam is better."


def acquire(state: KeeperState) -> Script[str]:
    """One attempt to find the peer with nothing to go by."""
    sampler, started_s, samples = state.sampler, state.now_s, state.sampler.samples
    sampler.resting = state.beam
    # A far end that this one has just been wide for has the better beam by now.
    state.claim("current" if state.far.was_wide else "wide")
    answering, state.far.was_wide = state.far.was_wide, False
    try:
        found = yield from _find(state, int(state.searches.failures))
    except OldBeamWorksError:
        state.undetected_dbm = found = None
    except MeterIsSlowerError:
        state.meter_is_known = False
        yield from state.come_back()
        return "The meter keeps each value through several beams, so it is tested again."
    if found:
        _start_anew(state, found, sampler.samples - samples)
    elif state.searches.failures == (not state.steering.has_fixed_beams):  # The first full search has failed.
        state.tell_of(Change.NO_LINK, _no_link(state))
    yield from state.come_back()
    if found:
        state.far.await_answer(state.now_s, 0.0 if answering else None)
        return f"Found the peer at {found.level_dbm:.1f} dBm."
    state.searches.failed(started_s, state.now_s)
    state.far.wait_for_turn(state.now_s)
    return f"No peer stood out from the noise in {sampler.samples - samples} readings."


def adopt(state: KeeperState, words: Words, level_dbm: float, message: str) -> None:
    """Track from a beam that an operator's alignment has found."""
    route = state.steering.route_of(words, state.now_s, state.memory)[0]
    link = _start(state, Found(route, words, level_dbm, 0.0), None, message)
    state.doubt_aim(link, _SAVED_LOSS_DB, 0.3)


def _find(state: KeeperState, attempt: int) -> Script[Found | None]:
    sampler, steering = state.sampler, state.steering
    guess_s = 0.0 if state.far.exists else _GUESSES_S[attempt % len(_GUESSES_S)]
    # Each reading of a far end costs a round trip, so at first only the beam that is found tests its meter.
    if not state.meter_is_known and (attempt or sampler.outruns_meter or not state.far.takes_turns):
        guess_s = max(guess_s, _RENEWALS_GUESSED * sampler.renewal_s)
        _assume_lag(state, 0.0)
        if (
            not (yield from test_meter(state, steering.unlike_beams(), 2 * guess_s))
            and sampler.response.fresh
        ):
            guess_s = max(
                guess_s, _GUESSED_CALLS * sampler.call_s * (attempt % 4 > 1), state.memory.settle_s or 0.0
            )
            _assume_lag(state, guess_s)
    # A saved beam that has started to work again ends the search.
    enough_dbm = math.inf if state.undetected_dbm is None else state.undetected_dbm + 10
    search_run = SearchRun(state, state.beam, None, enough_dbm)
    found = yield from _search(state, search_run, full=steering.has_fixed_beams or attempt % 2 == 1)
    if found and not state.meter_is_known:
        pace_s = sampler.pace_s
        yield from test_meter_on(state, found.words, 4 * guess_s, _FIRST_TEST_DB)
        if sampler.pace_s > _SLOWER_METER_RATIO * pace_s:
            search_run = SearchRun(state, state.beam, None, enough_dbm)
            found = (yield from _search(state, search_run, full=steering.has_fixed_beams)) or found
    full_lead_db, first_dbm = (
        steering.full_lead_db(),
        list(filter(None, search_run.levels_dbm[:SCALING_PROBES])),
    )
    if (
        found
        and full_lead_db
        and first_dbm
        and found.level_dbm < fmean(first_dbm) + full_lead_db + _ECHO_LEAD_DB
    ):
        found = (yield from _stronger(state, found)) or found
    if not found or (lead_db := (yield from _lead(state, found.words, search_run.levels_dbm))) is None:
        state.meter_is_known = False
        return None
    found = yield from _improved(state, found, lead_db)
    yield from _measure_balance(state, found.route)
    return found


def _measure_balance(state: KeeperState, route: Route) -> Script[None]:
    """A search knows the sizes of V and H only roughly.

    The status and a calibration on the peer need them.
    """
    levels_dbm = []
    for words in state.steering.single_polarizations(route, state.now_s):
        levels_dbm.append((yield from state.sampler.read_level(words)))
    if levels_dbm and None not in levels_dbm:
        sizes = 10 ** (np.array(levels_dbm) / 20)
        sizes = np.maximum(sizes / np.linalg.norm(sizes), LEAST_GAIN)
        route.gains = np.exp(1j * np.angle(route.gains)) * sizes / np.linalg.norm(sizes)


def _assume_lag(state: KeeperState, settle_s: float) -> None:
    """For a lag whose shape is not known. The fit of each pair of dithers tries other shapes too."""
    state.sampler.assume(MeterResponse(refresh_s=settle_s / 2, settle_s=settle_s))


def _search(state: KeeperState, search_run: SearchRun, full: bool) -> Script[Found | None]:
    if full:
        return search_run.full_search()
    if state.far.takes_turns:
        # Each end aims at the other's beam, so two rough ones would take many dithers to settle.
        return search_run.full_search(brief=True)
    sky = state.steering.sky([], state.now_s)
    search = Search(sky, [], Causes(0.0, 0.9, 0.0, 0.0), None, None, None, state.tuning, state.rng)
    return search_run.find_beam(search, _FIRST_SHARE)


def _lead(state: KeeperState, beam: Words, probes_dbm: Sequence[float | None] = ()) -> Script[float | None]:
    elsewhere = partial(state.steering.avoiding, beam)
    return lead_if_present(state.sampler, beam, elsewhere, _FALSE_ALARM, state.relock_s, probes_dbm)


def _improved(state: KeeperState, found: Found, lead_db: float) -> Script[Found]:
    """A beam with a poor lead may be on an echo, a sidelobe, or a chance lobe of an uncalibrated array."""
    full_lead_db = state.steering.full_lead_db()
    # With a far end that takes turns, the search was one that looks for a stronger path by itself.
    sure_db = _POOR_LEAD_DB if state.far.takes_turns else _SURE_LEAD_DB
    in_doubt = found.words is state.beam if full_lead_db is None else lead_db < full_lead_db + sure_db
    if in_doubt and (stronger := (yield from _stronger(state, found))):
        found, lead_db = stronger, (yield from _lead(state, stronger.words)) or 0.0
    if full_lead_db is not None:
        slow = full_lead_db > _LARGE_ARRAY_DB and state.sampler.pace_s > _SLOW_PACE_S
        # A far end that is still on a wide beam leaves little lead over the noise.
        if lead_db < full_lead_db + (_POOR_LEAD_DB if slow or state.far.exists else _SURE_LEAD_DB):
            found = (
                yield from SearchRun(state, found.words, found.level_dbm, math.inf).full_search()
            ) or found
    state.lead_db = lead_db
    return found


def _stronger(state: KeeperState, found: Found) -> Script[Found | None]:
    """Search for a path that is stronger than this one, with even odds that there is one."""
    routes, level_dbm = [found.route], found.level_dbm
    sky, causes = state.steering.sky(routes, state.now_s), Causes(0.0, 0.0, 0.5, 0.0)
    search = Search(sky, routes, causes, found.words, level_dbm, level_dbm, state.tuning, state.rng)
    decision = Decision(Action.SEARCH, Reason.NO_LINK, gain=2.0, cost=1.0)
    return SearchRun(state, found.words, level_dbm, math.inf).find_beam(search, _FIRST_SHARE, decision)


def _start_anew(state: KeeperState, found: Found, readings: int) -> None:
    name = state.steering.name(found.route, found.words, state.now_s)
    message = f"Found the peer at {found.level_dbm:.1f} dBm in {readings} readings. Using {name}."
    blocked = _blocked_saved_path(state, found)
    link = _start(state, blocked or found, state.memory.clear_dbm if blocked else None, message)
    if blocked:
        link.paths.current.failed = True
        link.paths.take(KnownPath(found.route, found.level_dbm - blocked.level_dbm), state.now_s)
        link.levels.step_to(found.level_dbm)
        state.keep(found.words)
        state.level_dbm = found.level_dbm
    link.centring = 2 * state.tuning.centring_pairs
    state.steering.doubt_polarization(_FIRST_LOSS_DB)
    state.doubt_aim(link, _SAVED_LOSS_DB if state.far.takes_turns else _FIRST_LOSS_DB, 1.0)


def _blocked_saved_path(state: KeeperState, found: Found) -> Found | None:
    """The saved beam as it used to read, if what was found in its place is weak enough to be an echo."""
    beam, saved_dbm, steering = state.beam, state.memory.level_dbm, state.steering
    # A far end may still be on a wide beam, and then every path reads low.
    if beam is None or saved_dbm is None or state.memory.may_be_elsewhere or state.far.exists:
        return None
    route, remembered = steering.route_of(beam, state.now_s, state.memory)
    is_echo = found.level_dbm < saved_dbm - 2 * _SAME_LEVEL_DB and steering.apart(route, found.route) > 1
    return Found(route, beam, saved_dbm, 0.0) if remembered and is_echo else None


def _start(state: KeeperState, found: Found, clear_dbm: float | None, message: str) -> Link:
    now_s = state.now_s
    levels = LevelWatch(found.level_dbm, clear_dbm, now_s, state.tuning)
    state.link = Link(levels, KnownPaths(found.route, state.steering), now_s)
    state.keep(found.words)
    state.level_dbm = found.level_dbm
    for tries in (state.searches, state.far_searches, state.tests):
        tries.renew(now_s)
    state.tell_of(Change.ACQUIRED, message)
    return state.link


def _no_link(state: KeeperState) -> str:
    if state.far.end:
        return "The far end is not heard yet. Check that it is on, as the other end."
    return (
        "No peer stood out from the noise. Check that the far end is on and within the sector, "
        "or run `beamctl doctor`. The node keeps looking."
    )
