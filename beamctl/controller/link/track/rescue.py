"""What can end a tracker's outage, or better a poor link, from the cheapest on. Most tell if they did."""

import math
from collections.abc import Callable
from dataclasses import replace

from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery
from beamctl.controller.link.track.acquisition import Trust, is_poor
from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.tracker import Condition, Tracker
from beamctl.drivers.contract.words import Words

_MOST_ECHOES = 3  # that are sought in one go


def came_back(tracker: Tracker, rig: Rig) -> bool:
    """Read the beam once more, and go on if the fall is over, as after a board's reset or a gust."""
    if not (tracker.outage and tracker.outage.sudden):
        return False
    rig.restore()
    level_dbm = tracker.level_dbm = rig.read().level_dbm
    if level_dbm is None or not tracker.outage.is_over(level_dbm):
        return False
    tracker.resume(level_dbm)
    return True


def survey(tracker: Tracker, rig: Rig, patient: bool = False) -> float:
    """Read the other routes, and take the best if it is better. Returns the dB that it has lost, or inf.

    In a silence, a `patient` survey holds each for long enough that a modem can lock.
    """
    routes, waits = tracker.routes, patient and tracker.silent
    best, best_dbm = None, -math.inf if tracker.silent else tracker.promising_dbm
    for route in [route for route in routes.known if route is not routes.current]:
        tracker.claim("current")
        rig.apply(tracker.words(rig, route))
        level_dbm = recovery.await_lock(rig) if waits else rig.read().level_dbm
        if level_dbm is not None and level_dbm > best_dbm:
            best, best_dbm = route, level_dbm
            if waits:
                break
    was_dbm = min(best.level_dbm, best.taken_dbm) if best else math.inf
    return was_dbm - best.level_dbm if best and tracker.try_route(rig, best) else math.inf


def chase(tracker: Tracker, rig: Rig, route: Route) -> bool:
    """Look for the path of `route`, as strong as the link was before its fall, in another direction."""
    backup_dbm = -math.inf if route is tracker.routes.current else tracker.watch.usual_dbm
    tracker.claim("current")
    start, errors = tracker.mean_psi(route), tracker.aim.errors(route)
    psi = recovery.chase(
        rig, start, route.gains, errors, tracker.was_dbm, tracker.rng, tracker.fell_in_wind, backup_dbm
    )
    if psi is None:
        return False
    if route is tracker.routes.current and tracker.sight(psi - start):
        tracker.ride_out(rig)
        return True
    return tracker.try_route(rig, replace(route, psi=route.psi + psi - start))


def consider(tracker: Tracker, rig: Rig, alignment: Alignment) -> bool:
    """Take an alignment's beam if it is better than the present one, and its other paths as backups."""
    rig.keep(tracker.beam)
    if not tracker.silent and came_back(tracker, rig):
        return True
    route = tracker.route_of(rig, alignment.paths[0], alignment.words, alignment.level_dbm)
    current = tracker.routes.current
    if swung := tracker.sight(route.psi - current.psi):
        route.psi = current.psi
    better = tracker.try_route(rig, route)
    tracker.add_backups(alignment.paths[1:] if swung else alignment.paths)
    return better


def seek_better_echo(tracker: Tracker, rig: Rig, align_besides: Callable[[list[Words]], Alignment]) -> None:
    """A brief search keeps the first path that it finds. Search the rest while more comes from there."""
    found = [tracker.beam]
    while tracker.condition is Condition.BLOCKAGE and len(found) < _MOST_ECHOES:
        others = [beam for beam in found if beam is not tracker.beam]
        heard = recovery.contrast(rig, tracker.beam, tracker.rng, brief=True, besides=others)
        if not is_poor(rig, heard, Trust.BACKUP):
            return
        alignment = align_besides(found)
        found.append(tracker.beam if consider(tracker, rig, alignment) else alignment.words)
        if heard is None:  # It may be only noise that is so near.
            return


def listen(tracker: Tracker, rig: Rig) -> bool:
    """Go on with the present beam, if it hears the peer at all."""
    tracker.claim("current")
    if heard := recovery.contrast(rig, tracker.beam, tracker.rng):
        tracker.resume(heard[0])
    return heard is not None
