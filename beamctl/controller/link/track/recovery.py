"""The actions that look for a better path while there is a link: checking a known one, and searching."""

from statistics import median

from beamctl.controller.link.track.comparison import level_if_better
from beamctl.controller.link.track.exchange import Change, Script
from beamctl.controller.link.track.keeper_state import KeeperState, Link
from beamctl.controller.link.track.paths import KnownPath
from beamctl.controller.link.track.policy import Action, Causes, Decision, Outlook, causes
from beamctl.controller.link.track.search import Search
from beamctl.controller.link.track.search_run import Found, OldBeamWorksError, SearchRun
from beamctl.drivers.contract.words import Words

# A search ends on a beam that should get this share of a path's power. Dithers do the rest at less cost.
_ROUGH_SHARE = 0.55
# Such a beam, and one on a path that was known, may be losing this much.
_NEW_BEAM_LOSS_DB = 1.5
_KNOWN_BEAM_LOSS_DB = 0.4
# A path that a fall leads to is taken to be at least this much weaker, whatever power control makes of it.
_LEAST_ECHO_LOSS_DB = 3.0
# Every so many searches of a link that is far down is a full one, which needs no model of the array.
_FULL_EVERY = 4
# A path that reads this much less than the old one did is another path, and not the old one moved.
_MOST_MOVED_LOSS_DB = 8.0
# Probes wait for a modem to lock once the link has been silent for so many times as long as that takes.
_RELOCKS_BEFORE_AWAITING_LOCK = 12
_VISIT_READINGS = 3


def check_path(state: KeeperState, link: Link, path: KnownPath) -> Script[None]:
    """Read a known path, and change to it if it is better."""
    sampler, steering, levels, beam = state.sampler, state.steering, link.levels, state.beam
    assert beam is not None
    lobe, off_beam_s = None, sampler.off_beam_s
    if not path.full_check_is_due:
        rise_db = state.tuning.lobe_rise_db + 2 * levels.spread_db
        lead_db = link.paths.lead_db(path, levels.fall_db)
        # A far end must turn its own beam too, so it would not hear a lobe.
        if not state.far.exists:
            lobe = steering.second_lobe(link.paths.current.route, path.route, lead_db, rise_db, state.now_s)
        if lobe is None:
            path.takes_a_lobe = False
            return
    words, promising_dbm = (
        steering.words(path.route, state.now_s),
        levels.usual_dbm + 0.5 + levels.spread_db,
    )
    state.claim("home" if path is link.paths.home else "current")
    if state.far.end or sampler.far == "home":
        # The far end's own visits move the level too, so only a path that is really open will do.
        open_dbm = levels.usual_dbm + link.paths.lead_db(path, levels.fall_db) - _MOST_MOVED_LOSS_DB
        level_dbm = yield from _visit(state, words, max(promising_dbm + 1, open_dbm))
    else:
        level_dbm = yield from sampler.read_level(
            lobe or words, lock_wait_s=state.relock_s * (not levels.detected)
        )
        if lobe and level_dbm is not None and level_dbm > promising_dbm:
            level_dbm = yield from sampler.read_level(words)
        if level_dbm is not None and level_dbm > promising_dbm:
            level_dbm = yield from level_if_better(
                sampler, words, level_dbm, beam, levels.spread_db, state.tuning
            )
        else:
            level_dbm = None
    path.chance, path.checked_s, path.checks = 0.0, state.now_s, path.checks + 1
    if level_dbm is not None and path.is_former and levels.usual_dbm < link.moved_dbm - state.tuning.step_db:
        _turn_back(state, link, path, words, level_dbm)
    elif level_dbm is not None:
        _take(state, link, path, Found(path.route, words, level_dbm, 0.0), levels.fall_db)
        link.centring, link.new_path = state.tuning.centring_pairs // 2 * (not path.failed), False
        state.doubt_aim(link, _KNOWN_BEAM_LOSS_DB, 0.5)
    if state.far.end and level_dbm is None:
        state.far.await_answer(state.now_s, state.far.visit_s + state.visit_s)
    yield from state.come_back()
    state.probe_s += sampler.off_beam_s - off_beam_s


def _visit(state: KeeperState, words: Words, least_dbm: float) -> Script[float | None]:
    """Both ends must turn to a path, so the old beam cannot be read in between."""
    levels_dbm, end_s = list[float](), state.now_s + state.visit_s
    while len(levels_dbm) < _VISIT_READINGS:
        level_dbm = yield from state.sampler.read_level(words)
        levels_dbm = [*levels_dbm, level_dbm] if level_dbm is not None and level_dbm > least_dbm else []
        if not levels_dbm and state.now_s >= end_s:
            return None
    return median(levels_dbm)


def search(state: KeeperState, link: Link, decision: Decision, outlook: Outlook) -> Script[str]:
    """Look for a better path anywhere. Returns what came of it, for the operator."""
    levels, paths, tuning, started_s = link.levels, link.paths, state.tuning, state.now_s
    with_far_end = decision.action is Action.SEARCH_WITH_FAR_END
    tries = state.far_searches if with_far_end else state.searches
    cause, link.searched_fade_db = causes(outlook, tries.failures, tuning), levels.fade_db
    level_dbm: float | None = levels.usual_dbm if levels.detected else None
    expected_dbm: float | None = levels.usual_dbm + cause.depth_db
    enough_dbm = levels.usual_dbm + max(levels.step_db, cause.depth_db / 2)
    state.claim("wide" if with_far_end else "current")
    # An echo that is found through the far end's sidelobes would hide the direct path from that end's search.
    moved_only = (
        state.far.exists
        and bool(levels.fall_db)
        and not (with_far_end or state.far.may_be_wide(outlook.fallen_s))
    )
    if moved_only:
        cause = cause._replace(blocked=0.0, unseen_path=0.0)
    if with_far_end:
        yield from invite_far_end(state)
        assert state.beam is not None
        level_dbm, expected_dbm = (yield from state.sampler.read_level(state.beam)), None
        cause, enough_dbm = (
            Causes(0.0, 0.7, 0.0, cause.depth_db),
            levels.usual_dbm + cause.depth_db - levels.step_db,
        )
    # A modem that has lost its lock hears no probe that is brief. Long ones would delay a peer's return.
    silent = not levels.detected and levels.fall_db > tuning.echo_loss_db + levels.step_db
    awaits_lock = silent and outlook.fallen_s > _RELOCKS_BEFORE_AWAITING_LOCK * state.relock_s
    search_run = SearchRun(state, state.beam, level_dbm, enough_dbm, state.relock_s * awaits_lock)
    routes = [paths.current.route, *[paths.home.route] * paths.on_echo]
    try:
        full = int(tries.failures) % _FULL_EVERY == _FULL_EVERY - 1
        if full and levels.detected and link.own_fall_db > tuning.echo_loss_db:
            found = yield from search_run.full_search()
        else:
            sky = state.steering.sky(routes, state.now_s)
            path_search = Search(sky, routes, cause, state.beam, level_dbm, expected_dbm, tuning, state.rng)
            found = yield from search_run.find_beam(
                path_search, _ROUGH_SHARE, None if awaits_lock else decision
            )
    except OldBeamWorksError:
        yield from state.come_back()
        tries.failed(started_s, state.now_s, 0.5)
        return f"The old beam worked again after {search_run.probes} probes."
    if found and moved_only and found.level_dbm < levels.usual_dbm + cause.depth_db - _MOST_MOVED_LOSS_DB:
        found = None
    if found and not (outlook.fall_db or levels.wind_db):
        # Only wind could have hidden the step that a knock makes, and dithers follow a slow turn.
        found = found._replace(moved=0.0)
    if found:
        _take_found(state, link, found, cause.depth_db, with_far_end)
    elif link.own_fall_db > state.settings.degraded_db:
        link.absent = not search_run.old_beam_stands_out
        state.tests.renew(state.now_s, max(state.tests.failures, 1))
    elif not paths.on_echo:
        levels.accept()
    yield from state.come_back()
    if found:
        tries.renew(state.now_s, tries.failures + 2 if with_far_end else 1)
    else:
        tries.failed(started_s, state.now_s)
    if with_far_end or not found:
        state.far.await_answer(state.now_s)
    outcome = f"a better beam at {found.level_dbm:.1f} dBm" if found else "nothing better"
    return f"Found {outcome} in {search_run.probes} probes."


def invite_far_end(state: KeeperState) -> Script[None]:
    """With nothing but the link, hold a wide beam until the far end has searched, or has had the time to."""
    far, sampler = state.far, state.sampler
    if not far.end:
        return
    sampler.resting = wide = state.steering.standby()
    end_s, detected = state.now_s + far.wide_s, far.searches_detected
    far.probed()
    while far.is_searching(state.now_s) or (state.now_s < end_s and far.searches_detected == detected):
        state.add_reading((yield from sampler.sample(wide, far.beat_s - sampler.call_s)))
    sampler.resting = state.beam


def _take_found(state: KeeperState, link: Link, found: Found, depth_db: float, with_far_end: bool) -> None:
    paths, steering, now_s = link.paths, state.steering, state.now_s
    known, old = paths.known_as(found.route), paths.current
    if found.level_dbm < link.levels.usual_dbm + depth_db - _MOST_MOVED_LOSS_DB:
        found = found._replace(moved=0.0)
    if known and known.is_former and found.moved > 0.5:
        _turn_back(state, link, known, found.words, found.level_dbm)
        return
    link.centring, link.new_path = state.tuning.centring_pairs, True
    if found.moved > 0.5 and not paths.on_echo and steering.is_swing(old.route, found.route, now_s):
        link.centring = 0
        state.change_beam(link, found.words)
        link.levels.step_to(found.level_dbm)
        return
    turned = found.moved > 0.5 and (known is old or (known is None and not paths.on_echo))
    if known is old and not turned and old.failed and paths.is_beside(old.route, found.route):
        # The path in use is blocked, and must keep its place for when it opens.
        known = None
    if turned or known is old:
        name = steering.name(found.route, found.words, now_s)
        if turned:
            paths.take_moved(found.route, found.moved, now_s)
            link.moved_dbm = found.level_dbm
            state.tell_of(Change.MOVED, f"The mast seems to have turned. Found the peer again on {name}.")
        else:
            old.route = found.route
            state.tell_of(Change.PATH_CHANGED, f"Found a better beam beside the old one, on {name}.")
        state.keep(found.words)
        link.levels.step_to(found.level_dbm)
        link.absent, link.shown = False, 1.0
    else:
        path = known or KnownPath(found.route)
        path.route = found.route
        _take(state, link, path, found, depth_db)
        if with_far_end and not known:
            # A wide far end says nothing of how strong the path will be.
            path.strength_db = -state.tuning.echo_loss_db
            if link.levels.fell_s is None:
                paths.promote_current()
    state.doubt_aim(link, _NEW_BEAM_LOSS_DB, 1.0, polarization=found.moved < 0.5)


def _turn_back(state: KeeperState, link: Link, former: KnownPath, words: Words, level_dbm: float) -> None:
    """The new direction has failed as the former one opened, as happens when a gust has passed."""
    link.paths.turn_back(former)
    state.keep(words)
    link.levels.step_to(level_dbm)
    link.absent, link.shown, link.centring = False, 1.0, 0
    name = state.steering.name(former.route, words, state.now_s)
    state.tell_of(Change.MOVED, f"The mast has turned back. Found the peer again on {name}.")
    state.doubt_aim(link, _KNOWN_BEAM_LOSS_DB, 0.5)


def _take(state: KeeperState, link: Link, path: KnownPath, found: Found, depth_db: float) -> None:
    """Change to another path, from one that is `depth_db` below what the direct path should give."""
    paths, levels = link.paths, link.levels
    old, lead_db = paths.current, found.level_dbm - levels.usual_dbm
    old.failed |= not levels.fall_db and depth_db > state.tuning.step_db
    if path.failed and not path.is_former:
        if not old.failed:
            # The path that was left is back, and the one in use is open, so their readings compare them.
            old.strength_db = min(old.strength_db, path.strength_db - lead_db)
    else:
        path.strength_db = lead_db - max(depth_db, -old.strength_db)
        if old.failed or paths.on_echo:
            path.strength_db = min(path.strength_db, -_LEAST_ECHO_LOSS_DB)
    paths.take(path, state.now_s)
    state.keep(found.words)
    levels.step_to(found.level_dbm)
    link.absent, link.shown = False, 1.0
    # A path that is still blocked in part may yet be the best there is.
    path.failed = link.own_fall_db > _MOST_MOVED_LOSS_DB
    state.searches.renew(state.now_s, 1)
    if state.far.takes_turns:
        state.far.await_answer(state.now_s)
    which = "an echo" if paths.on_echo else "the direct path"
    name = state.steering.name(path.route, found.words, state.now_s)
    state.tell_of(Change.PATH_CHANGED, f"Changed to {which}, on {name}, at {found.level_dbm:.1f} dBm.")
