"""Taking the table round a grid, and reading some beams at each stop. An interrupted tour resumes."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np

from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.controller.link.survey.grid import Grid
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.drivers.contract.words import Words

# A stop that is read again after an interruption may differ by this much through noise and a meter's steps.
_REPEATABLE_DB = 1.5


@dataclass(frozen=True)
class Stop:
    """The direction that the table reported, and each beam's reading there."""

    direction_deg: tuple[float, float]
    readings: list[Reading]


class Journal(Protocol):
    def begin(self, plan: dict[str, Any], counts: Sequence[int]) -> list[Stop]:
        """The stops already kept for this same plan, whose stops have `counts` readings."""

    def add(self, stop: Stop) -> None: ...


@dataclass(frozen=True)
class Lap:
    """Once round the grid, with the probe at one slant."""

    slant_deg: float
    beams: Sequence[Words]


class Tour:
    """With several laps the probe is rolled before each. With one, it is taken to be at that slant."""

    def __init__(
        self, rig: Rig, table: Turntable, grid: Grid, laps: Sequence[Lap], journal: Journal | None
    ) -> None:
        self.grid, self.laps, self.mount = grid, laps, table.mount
        self._rig, self._table, self._journal = rig, table, journal
        self._directions_deg = grid.directions_deg
        # Each lap starts where the one before ended.
        self._routes = [grid.route[:: -1 if number % 2 else 1] for number in range(len(laps))]
        counts = [len(lap.beams) for lap in laps for _ in grid.route]
        self._stops = journal.begin(self._plan(), counts) if journal else []
        self.resumed = len(self._stops)
        self.notes: list[str] = []

    def left(self, lap: int) -> int:
        """The stops that a lap still has to make."""
        return len(self._routes[lap]) - len(self._made(lap))

    def prepare(self, lap: int) -> None:
        """Roll the probe, which may need the user. After an interruption, see that the level has held."""
        if len(self.laps) > 1:
            self._table.roll_probe(self.laps[lap].slant_deg)
        if not (made := self._made(lap)):
            return
        # The loudest stop is the one that noise moves least.
        loudest = int(np.argmax([_power_dbm(stop) for stop in made]))
        change_db = _power_dbm(self._visit(lap, loudest)) - _power_dbm(made[loudest])
        if abs(change_db) > _REPEATABLE_DB:
            self.notes.append(
                f"The level changed by {change_db:+.1f} dB during the interruption, so the pattern has a "
                "step in it. Check the source and the table's zero, and measure it again."
            )

    def run(self, lap: int, after_each: Callable[[], None]) -> None:
        while self.left(lap):
            stop = self._visit(lap, len(self._made(lap)))
            if self._journal:
                self._journal.add(stop)
            self._stops.append(stop)
            after_each()

    def levels_dbm(self, lap: int) -> np.ndarray:
        """Shape (directions, beams), in the grid's order, with NaN where undetected or not yet read."""
        blank = np.full((len(self._directions_deg), len(self.laps[lap].beams)), np.nan)
        return self._placed(lap, blank, lambda stop: levels_dbm(stop.readings))

    def iq(self, lap: int) -> np.ndarray:
        """As `levels_dbm`, from a coherent meter."""
        blank = np.full((len(self._directions_deg), len(self.laps[lap].beams)), np.nan, complex)
        return self._placed(lap, blank, lambda stop: [reading.iq or np.nan for reading in stop.readings])

    def reported_deg(self, lap: int) -> np.ndarray:
        """The directions as the table reported them, shape (directions, 2)."""
        return self._placed(lap, self._directions_deg.copy(), lambda stop: stop.direction_deg)

    def _placed(self, lap: int, values: np.ndarray, of: Callable[[Stop], Any]) -> np.ndarray:
        for index, stop in zip(self._routes[lap], self._made(lap), strict=False):
            values[index] = of(stop)
        return values

    def _made(self, lap: int) -> list[Stop]:
        count = len(self._directions_deg)
        return self._stops[lap * count : (lap + 1) * count]

    def _visit(self, lap: int, step: int) -> Stop:
        azimuth_deg, elevation_deg = self._table.face(self._directions_deg[self._routes[lap][step]]).tolist()
        return Stop((azimuth_deg, elevation_deg), self._rig.sweep(self.laps[lap].beams))

    def _plan(self) -> dict[str, Any]:
        axes = {"azimuth_deg": self.grid.azimuths_deg, "elevation_deg": self.grid.elevations_deg}
        return {
            **{name: [float(axis[0]), float(axis[-1]), len(axis)] for name, axis in axes.items()},
            "slants_deg": [round(float(lap.slant_deg), 3) for lap in self.laps],
            "beams": [_digest(lap.beams) for lap in self.laps],
            "coherent": self._rig.coherent,
            "mount": asdict(self.mount),
        }


def _power_dbm(stop: Stop) -> float:
    return float(10 * np.log10(np.nansum(10 ** (levels_dbm(stop.readings) / 10)) + 1e-30))


def _digest(beams: Sequence[Words]) -> str:
    digest = hashlib.sha256()
    for words in beams:
        for part in (
            words.phase,
            words.attenuation,
            words.enabled,
            1e6 * words.digital.real,
            1e6 * words.digital.imag,
        ):
            digest.update(np.rint(part).astype("<i8").tobytes())
    return digest.hexdigest()[:16]
