import numpy as np

from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.beams import whole_sky
from beamctl.controller.link.track.routes import Routes
from tests.support import ANALOG

V, H = np.eye(2)


def blocked_for(psi, gains, level_dbm):
    """The main path gave -50 dBm until time 0, when this route was taken."""
    routes = Routes(whole_sky(ANALOG), main := Route(np.zeros(2), V, -50.0))
    routes.take(Route(np.array(psi), gains, level_dbm), level_dbm, -50.0, -50.0, 0.0)
    return routes, main


def test_a_backup_that_power_control_lifts_does_not_end_the_wait_for_the_main_path():
    routes, main = blocked_for((2, 0), V, -58.0)
    routes.observe(-50.0, 10.0)
    assert routes.away and routes.awaited is main
    routes.observe(-50.0, 1000.0)
    assert not routes.away and routes.awaited is main


def test_the_direction_from_before_a_knock_is_glanced_at_ever_more_seldom():
    routes, main = blocked_for((2, 0), V, -50.5)
    times_s = [0.0]
    while times_s[-1] < 86400:
        times_s.append(routes.glance_due_s(0.01))
        routes.glanced(times_s[-1], gently=False)
    assert routes.awaited is main and times_s[1] >= 10 and len(times_s) < 50


def test_a_weak_route_beside_the_main_path_replaces_it_only_in_its_polarization():
    assert blocked_for((0.1, 0), H, -70.0)[0].away
    assert not blocked_for((0.1, 0), V, -70.0)[0].away
