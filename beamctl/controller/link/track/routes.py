"""The known ways to the peer: the one in use, the best one, and the backups."""

import math

import numpy as np

from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.link.track.aim import Route

_MOST_ROUTES = 4  # Each costs a reading whenever the link falls.
_SAME_BEAMWIDTHS = 0.4
_ALIKE = 0.8  # A weak route beside home is an echo, unless it has this share of home's polarization.
# A route within this of home's level is home. Readings cannot tell much less, and the loss is small.
_AS_GOOD_DB = 1.5
# Power control can lift a backup to that level too. One that began this far below must first last so long.
_LESSER_DB, _LASTING_S = 4.0, 600.0
# And a home that was given up is still glanced at, after this share of its absence and so many glances' time.
_FORMER_SHARE, _FORMER_GLANCES = 0.25, 1000
# The wait between glances at home is at least this share of its absence, up to a limit.
_GLANCE_SHARE, _SOONEST_GLANCE_S, _LATEST_GLANCE_S = 0.01, 0.05, 60.0
# A glance by a second lobe costs about this share of a full one, which still comes after so many of them.
_GENTLE_COST, _GENTLE_IN_A_ROW = 0.1, 24


class Routes:
    """`home` is the route that carries the link in clear weather.

    `lead_db` is how much stronger it is than the backup in use, by levels from before power control acted.
    """

    def __init__(self, grid: DirectionGrid, first: Route) -> None:
        self._grid, self.known = grid, [first]
        self.current = self.home = first
        self._left_s = self._glanced_s = self.lead_db = 0.0
        self._gentle, self._cost_share = 0, 1.0
        self._former: Route | None = None

    @property
    def away(self) -> bool:
        return self.current is not self.home

    @property
    def awaited(self) -> Route | None:
        """The route to glance at, which may open again."""
        if self.away:
            return self.home
        return self._former if self._former in self.known and self._former is not self.home else None

    def add(self, route: Route) -> None:
        """A route replaces a backup in its own direction, or else the weakest if there are too many."""
        if route in self.known:
            return
        backups = [other for other in self.known if other not in (self.home, self.current)]
        spare = [other for other in backups if self.same_way(route, other)]
        if not spare and len(self.known) >= _MOST_ROUTES:
            spare = [min(backups, key=lambda other: other.level_dbm)]
        self.known = [other for other in self.known if other not in spare] + [route]

    def same_way(self, one: Route, other: Route) -> bool:
        apart = self._grid.difference(one.psi, other.psi) / self._grid.beamwidth
        return bool(np.hypot(*apart) < _SAME_BEAMWIDTHS)

    def take(self, route: Route, level_dbm: float, was_dbm: float, clear_dbm: float, now_s: float) -> None:
        """Use this route, which gives `level_dbm`. The one in use gave `was_dbm` while it was well."""
        replaces_home = not self.away and level_dbm > was_dbm - _AS_GOOD_DB
        if self.away:
            self.lead_db = min(self.lead_db, self.home.level_dbm - level_dbm)
        else:
            self.home.level_dbm, self._left_s, self._glanced_s = clear_dbm, now_s, now_s
            self.lead_db = was_dbm - level_dbm
        self.current, route.taken_dbm = route, level_dbm
        self.add(route)
        alike = level_dbm > was_dbm - _LESSER_DB or abs(np.vdot(route.gains, self.home.gains)) ** 2 > _ALIKE
        if self.away and alike and self.same_way(route, self.home):
            self.known.remove(self.home)
            self.home = route
        elif replaces_home:
            self._former, self.home = None if route is self._former else self.home, route
        self.observe(level_dbm, now_s)

    def observe(self, level_dbm: float, now_s: float) -> None:
        """Note the usual level of the route in use."""
        self.current.level_dbm = level_dbm
        proven = self.lead_db < _LESSER_DB or now_s > self._left_s + _LASTING_S
        if self.away and proven and level_dbm > self.home.level_dbm - _AS_GOOD_DB:
            self._former, self.home = self.home, self.current

    def glance_due_s(self, cost_s: float) -> float:
        """The least is lost so: each glance costs its time, and half a wait passes once home opens."""
        absent_s = self._glanced_s - self._left_s
        if not self.away:
            return self._glanced_s + max(_FORMER_SHARE * absent_s, _FORMER_GLANCES * cost_s)
        wait_s = max(
            math.sqrt(2 * self._cost_share * cost_s * absent_s), _GLANCE_SHARE * absent_s, _SOONEST_GLANCE_S
        )
        return self._glanced_s + min(wait_s, _LATEST_GLANCE_S)

    @property
    def full_glance_due(self) -> bool:
        """A second lobe misses a main path that has opened only in part."""
        return self._gentle >= _GENTLE_IN_A_ROW

    def glanced(self, now_s: float, gently: bool) -> None:
        was_gentle, self._glanced_s, self._gentle = self._gentle > 0, now_s, self._gentle + 1 if gently else 0
        self._cost_share = _GENTLE_COST if gently or was_gentle else 1.0
