"""Where the table stops, and what is read there. Every beam and frequency shares the stops of one lap."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Final, Literal, NamedTuple

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.survey import fixed_beams
from beamctl.controller.link.survey.scan import usual_steps_deg
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.controller.link.verify.spec import AXES, BeamSpec
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS

Direction = tuple[float, float]

# The cross-polar level is read this many sidelobes' widths to each side, which covers a tapered beam's top.
_CROSS_POLAR_REACH = 1.5
_FEWEST_STOPS = 5
# A cut that ends this far short of the horizon may have missed a lobe.
SHORTFALL_DEG = 10.0


@dataclass(frozen=True)
class Task:
    """One beam at one operating point, which is counted by its place in the specification.

    `cuts` has the directions along each axis that is cut, and `crossed` those of them that are read again
    with the probe across the beam. `slant_deg` is the probe's for all the others.
    """

    point: int
    beam: str
    aim_deg: Direction
    slant_deg: float
    cuts: dict[int, list[Direction]]
    crossed: frozenset[Direction]
    nulls: tuple[Direction, ...]

    @property
    def cross_slant_deg(self) -> float:
        return self.slant_deg + (90 if self.slant_deg <= 0 else -90)

    @property
    def top_deg(self) -> Direction:
        """The stop nearest the aim, where the meter is tested."""
        return min(next(iter(self.cuts.values())), key=lambda stop: math.dist(stop, self.aim_deg))


class PlannedReading(NamedTuple):
    """One reading. A `repeat` shows the meter's scatter, `quiet` its noise, and the last two its ceiling."""

    point: int
    beam: str
    purpose: Literal["level", "cross", "repeat", "quiet", "detuned ahead", "detuned behind"]


@dataclass(frozen=True)
class Lap:
    """Stops that need nothing changed by hand. `setting` is the first operating point that it serves."""

    setting: int
    slant_deg: float
    stops: list[tuple[Direction, list[PlannedReading]]]

    @property
    def readings(self) -> int:
        return sum(len(takes) for _, takes in self.stops)

    def averaging(self, count: int) -> "Lap":
        """With each reading taken so many times."""
        stops = [(stop, [take for take in takes for _ in range(count)]) for stop, takes in self.stops]
        return replace(self, stops=stops)


# So many readings give the meter's scatter and its noise to about a quarter.
REPEATS, QUIET_READINGS = 8, 12
DETUNED: Final = ("detuned ahead", "detuned behind")


def lobe_deg(device: Device | BeamSwitch, axis: int) -> float | None:
    """A sidelobe's width near boresight, where the array's size is known."""
    if isinstance(device, BeamSwitch):
        return None
    return math.degrees(device.aperture.beamwidth[axis] / (2 * math.pi * device.array.spacing[axis]))


def plan_cuts(
    spec: BeamSpec, aim_deg: Direction, devices: Sequence[Device | BeamSwitch], table: Turntable
) -> tuple[dict[int, list[Direction]], frozenset[Direction]]:
    """A task's `cuts` and `crossed`. `devices` are those of all operating points, which share one step."""
    device = devices[0]
    resolves = device.aperture.resolves.tolist() if isinstance(device, Device) else [True, True]
    axes = [AXES.index(name) for name in spec.cuts] or [int(resolves == [False, True])]
    cuts, crossed = {}, set()
    for axis in axes:
        if not resolves[axis]:
            raise InputError(f"the array has one element along {AXES[axis]}. Take that out of cuts.")
        low_deg, high_deg = spec.span_deg or (-90.0, 90.0)
        if not low_deg <= aim_deg[axis] <= high_deg:
            raise InputError(f"span_deg leaves out the beam's own {AXES[axis]}. Widen it.")
        step_deg = spec.step_deg or _usual_step_deg(devices, axis, table)
        # Multiples of the step, so that beams with other spans still share their stops.
        steps = np.arange(math.ceil(low_deg / step_deg - 1e-9), math.floor(high_deg / step_deg + 1e-9) + 1)
        directions = np.tile(aim_deg, (len(steps), 1))
        directions[:, axis] = (steps * step_deg).round(6) + 0.0
        table.require_reach(np.vstack([aim_deg, directions] if spec.span_deg else [aim_deg]))
        directions = directions[table.reaches(directions)]
        if len(directions) < _FEWEST_STOPS:
            raise InputError(
                f"its cut in {AXES[axis]} has under {_FEWEST_STOPS} stops. Lower step_deg, widen span_deg, "
                "or check the table's limits under [positioner]."
            )
        cuts[axis] = [(azimuth, elevation) for azimuth, elevation in directions.tolist()]
        if spec.min_cross_polar_db is not None:
            reach_deg = _cross_polar_reach_deg(spec, device, axis, aim_deg) + step_deg
            crossed |= {stop for stop in cuts[axis] if abs(stop[axis] - aim_deg[axis]) <= reach_deg}
    table.require_reach(np.array(spec.nulls_deg).reshape(-1, 2))
    return cuts, frozenset(crossed)


def _usual_step_deg(devices: Sequence[Device | BeamSwitch], axis: int, table: Turntable) -> float:
    step_deg = min(
        usual_steps_deg(each, False)[axis] if isinstance(each, Device) else fixed_beams.step_deg(each.beams)
        for each in devices
    )
    coarse_deg = table.resolution_deg
    return math.ceil(step_deg / coarse_deg - 1e-9) * coarse_deg if coarse_deg else step_deg


def _cross_polar_reach_deg(
    spec: BeamSpec, device: Device | BeamSwitch, axis: int, aim_deg: Direction
) -> float:
    """The width of a stored beam is not known, so all of its cut is read."""
    width_deg = lobe_deg(device, axis)
    if width_deg is None or spec.number is not None:
        return math.inf
    slanted_deg = width_deg / max(math.cos(math.radians(aim_deg[axis])), 0.1)
    return max(_CROSS_POLAR_REACH * slanted_deg, float(np.max(spec.beamwidth_deg or 0)))


def plan_laps(tasks: Sequence[Task], setting_of: Callable[[int], int], start_deg: Direction) -> list[Lap]:
    """`setting_of` gives, for an operating point, the first one that it can share a lap with."""
    takes: dict[tuple[int, float], dict[Direction, list[PlannedReading]]] = defaultdict(
        lambda: defaultdict(list)
    )
    quiet_points = set()
    for task in tasks:
        along = takes[setting_of(task.point), task.slant_deg]
        for stop in dict.fromkeys([*(stop for cut in task.cuts.values() for stop in cut), *task.nulls]):
            along[stop].append(PlannedReading(task.point, task.beam, "level"))
        along[task.top_deg] += [PlannedReading(task.point, task.beam, "repeat")] * REPEATS
        along[task.top_deg] += [PlannedReading(task.point, task.beam, purpose) for purpose in DETUNED] * 2
        if task.point not in quiet_points:
            quiet_points.add(task.point)
            along[task.top_deg] += [PlannedReading(task.point, task.beam, "quiet")] * QUIET_READINGS
        for stop in sorted(task.crossed):
            takes[setting_of(task.point), task.cross_slant_deg][stop].append(
                PlannedReading(task.point, task.beam, "cross")
            )
    laps: list[Lap] = []
    settings = list(dict.fromkeys(setting_of(task.point) for task in tasks))
    for (setting, slant_deg), stops in sorted(takes.items(), key=lambda lap: settings.index(lap[0][0])):
        route = _shortest(list(stops), start_deg)
        if not laps or laps[-1].setting != setting:
            # A beam's peak comes first: it shows the meter's scatter, and after an interruption, any drift.
            tops = (stop for stop in stops if any(take.purpose == "repeat" for take in stops[stop]))
            first = min(tops, key=lambda stop: math.dist(stop, start_deg))
            route = [first, *_shortest([stop for stop in stops if stop != first], first)]
        # The frequencies run up at one stop and down at the next, which saves a retuning at each.
        ordered = [
            (stop, sorted(stops[stop], key=lambda take: take.point * (-1) ** place))
            for place, stop in enumerate(route)
        ]
        laps.append(Lap(setting, slant_deg, ordered))
        start_deg = route[-1]
    return laps


def require_few_enough(laps: Sequence[Lap], average: int) -> None:
    if (count := average * sum(lap.readings for lap in laps)) > MAX_READINGS:
        raise InputError(f"That is {count} readings, over {MAX_READINGS}. Raise step_deg, or average fewer.")


def _shortest(stops: list[Direction], start_deg: Direction) -> list[Direction]:
    """To and fro along rows of one elevation, or along columns, from whichever corner travels least."""
    routes = []
    for axis in (1, 0):
        lines: dict[float, list[Direction]] = defaultdict(list)
        for stop in sorted(stops):
            lines[stop[axis]].append(stop)
        for order in (sorted(lines), sorted(lines, reverse=True)):
            route = [start_deg]
            for line in map(lines.__getitem__, order):
                route += line[:: 1 if math.dist(route[-1], line[0]) <= math.dist(route[-1], line[-1]) else -1]
            routes.append(route)
    return min(routes, key=lambda route: np.abs(np.diff(route, axis=0)).max(axis=1).sum())[1:]
