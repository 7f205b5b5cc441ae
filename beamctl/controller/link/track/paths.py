"""The paths to the peer that are known: how strong each is when open, and when it was last looked at."""

from dataclasses import dataclass

from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.policy import OtherPath
from beamctl.controller.link.track.steering import Steering

_MOST_PATHS = 5
# Routes nearer than this, in beamwidths to the first null, are one path.
_SAME_PATH = 0.6
# Power control can lift an echo to the old level, so a path that failed is taken to be at least this much
# better.
_LEAST_LEAD_DB = 5.0
# After a step in the level, each other path is open with this chance.
_OPEN_AFTER_A_STEP = 0.7
# After a slow loss the chance is this, since that is mostly rain.
_OPEN_AFTER_A_SAG = 0.3
# However much it looks as if the mast has turned, the old direction is still there with this chance.
_STILL_THERE = 0.1
# A second lobe costs about this, and every so many checks turn the whole beam in case the lobe is too small.
_LOBE_COST_DB = 3.0
_LOBES_A_FULL_CHECK = 5


@dataclass(eq=False)
class KnownPath:
    """`strength_db` is its level when open, against the strongest's.

    It has `failed` if it fell while in use.
    """

    route: Route
    strength_db: float = 0.0
    failed: bool = False
    weight: float = 1.0
    chance: float = 0.0
    left_s: float = 0.0
    checked_s: float = 0.0
    checks: int = 0
    takes_a_lobe: bool = True

    @property
    def is_former(self) -> bool:
        """Whether it is only the direction that a path had before the mast seemed to turn."""
        return self.weight <= 0.5

    @property
    def full_check_is_due(self) -> bool:
        return (
            bool(self.chance)
            or not self.takes_a_lobe
            or self.checks % _LOBES_A_FULL_CHECK == _LOBES_A_FULL_CHECK - 1
        )


class KnownPaths:
    def __init__(self, route: Route, steering: Steering) -> None:
        self.current, self._steering = KnownPath(route), steering
        self.others: list[KnownPath] = []

    @property
    def home(self) -> KnownPath:
        """The direct path, as far as can be told."""
        likely = [path for path in self.others if not path.is_former]
        return max([self.current, *likely], key=lambda path: path.strength_db)

    @property
    def on_echo(self) -> bool:
        return bool(self.others) and self.home is not self.current

    def lead_db(self, path: KnownPath, fall_db: float) -> float:
        """How much better than the beam in use this path would be if it were open."""
        lead_db = path.strength_db + max(fall_db, -self.current.strength_db)
        return max(
            lead_db, _LEAST_LEAD_DB if path.failed and path.strength_db >= self.current.strength_db - 3 else 0
        )

    def prospects(
        self, fall_db: float, fade_db: float, now_s: float, full_cost_db: float, paces: float
    ) -> tuple[OtherPath, ...]:
        """Rain fades every path alike, so a slow fade counts only for a path that is under suspicion."""
        return tuple(
            OtherPath(
                self.lead_db(path, max(fall_db, fade_db) if path.chance else fall_db),
                path.chance,
                now_s - path.checked_s,
                now_s - path.left_s,
                1.0 if path.chance else path.weight,
                full_cost_db if path.full_check_is_due else _LOBE_COST_DB,
                paces,
            )
            for path in self.others
        )

    def suspect(self, now_s: float, fell: bool) -> None:
        """The level has stepped. After a fall any path may serve, and a rise may be one that has reopened."""
        for path in self.others:
            if fell or path.failed:
                path.chance, path.checked_s = _OPEN_AFTER_A_STEP, now_s

    def suspect_better(self, fade_db: float, now_s: float) -> None:
        """The level has sunk slowly, to this far down. Any path that is usually stronger may serve."""
        for path in self.others:
            if path.strength_db > -fade_db and not path.chance:
                path.chance, path.checked_s = _OPEN_AFTER_A_SAG, now_s

    def take(self, path: KnownPath, now_s: float) -> None:
        old = self.current
        old.chance, old.left_s, old.checked_s = 0.0, now_s, now_s
        old.checks, old.takes_a_lobe = 0, True
        path.failed, path.weight, self.current = False, 1.0, path
        others = [each for each in (old, *self.others) if self._outlasts(each, path)]
        strongest_db = max(each.strength_db for each in (path, *others))
        for each in (path, *others):
            each.strength_db -= strongest_db
        self.others = sorted(others, key=lambda each: -each.weight * 10 ** (each.strength_db / 10))[
            : _MOST_PATHS - 1
        ]

    def take_moved(self, route: Route, chance: float, now_s: float) -> None:
        """The mast has turned, with this chance, and the path in use is now here. The others turn with it."""
        old = self.current
        self.others = [path for path in self.others if not path.is_former]
        for path in self.others:
            path.route.psi = path.route.psi + route.psi - old.route.psi
        old.weight, old.failed = max(1 - chance, _STILL_THERE), True
        self.take(KnownPath(route, old.strength_db), now_s)

    def turn_back(self, former: KnownPath) -> None:
        """The mast has come back, so the direction that it held for a while is of no more use."""
        self.others.remove(former)
        for path in self.others:
            path.route.psi = path.route.psi + former.route.psi - self.current.route.psi
        self.current = KnownPath(former.route, self.current.strength_db)

    def promote_current(self) -> None:
        """The path in use is as strong as the direct one was, so it is that path, moved."""
        if self.on_echo:
            self.home.weight, self.current.strength_db = _STILL_THERE, 0.0

    def known_as(self, route: Route) -> KnownPath | None:
        return next((path for path in (self.current, *self.others) if self.is_same(path.route, route)), None)

    def is_same(self, one: Route, other: Route) -> bool:
        return self._steering.apart(one, other) < _SAME_PATH

    def is_beside(self, one: Route, other: Route) -> bool:
        """Whether they are further apart than the error of a search."""
        return self._steering.apart(one, other) > _SAME_PATH / 2

    def _outlasts(self, path: KnownPath, taken: KnownPath) -> bool:
        """A path is dropped for one in the same place, but a blocked one must be nearer than others."""
        if path.failed and not path.is_former:
            return self.is_beside(path.route, taken.route)
        return not self.is_same(path.route, taken.route)
