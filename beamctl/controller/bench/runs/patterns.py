"""`pattern`: what to measure and where, the tour, and the files."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller.bench.runs import scanning
from beamctl.controller.bench.runs.context import Context, File, no_progress, no_view
from beamctl.controller.bench.runs.pattern_subject import Subject, named_beams
from beamctl.controller.bench.runs.positioner import open_turntable
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.meter.guard import learn_meter
from beamctl.controller.link.shape.angles import Angles, is_span
from beamctl.controller.link.survey import fixed_beams, port_patterns
from beamctl.controller.link.survey.beam_patterns import (
    AimedBeam,
    BeamPatterns,
    laps_for,
    own_slant_deg,
    peak_deg,
)
from beamctl.controller.link.survey.grid import Extent, Grid
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.scan import usual_steps_deg
from beamctl.controller.link.survey.tour import Lap, Tour
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.controller.report.output import save_figure
from beamctl.controller.storage.pattern_journal import PatternJournal
from beamctl.controller.storage.tables.level_table import write_level_table
from beamctl.core.errors import BeamctlError, InputError
from beamctl.drivers.antennas.pattern_table import write_pattern_table
from beamctl.drivers.antennas.patterns import read_patterns
from beamctl.sim_hw.board import SimBoard

# The least step for a person with a protractor, who also has to press Enter at each.
_BY_HAND_STEP_DEG = 5.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Probe:
    slant_deg: float | None
    cross_polar: bool


def pattern(
    context: Context,
    subject: Subject,
    extent: Extent,
    probe: Probe,
    restart: bool,
    trust_position: bool,
    out: File | None,
    plot: File | None,
) -> dict[str, Any]:
    rig, config, (path, picture) = context.rig, context.config, scanning.outputs(context, out, plot)
    if subject.ports and isinstance(rig.device, Device) and rig.device.protection:
        raise InputError(
            "Ports are measured with beams that go everywhere, which cannot obey [protect]. "
            "Measure them in a chamber, with a configuration that has no [protect]."
        )
    chamber = scanning.chamber_probe(context)
    beams = {} if subject.ports else named_beams(context, subject)
    drivers = [table.driver if table else "" for table in (config.board, config.meter)]
    journal = PatternJournal(path, rig.array, drivers) if path and not path.is_char_device() else None
    before, started = rig.readings, time.monotonic()
    with rig.restoring(), open_turntable(config, rig) as table:
        table.find(trust_position, interrupted=bool(journal and journal.path.exists()))
        run = _Run(context, table, chamber, journal, restart)
        if subject.ports and isinstance(rig.device, BeamSwitch):
            if probe.cross_polar or subject.readings:
                raise InputError(
                    "Fixed beams are read once in each direction. Leave out --cross-polar and --readings."
                )
            result = run.fixed_beams(rig.device, extent, probe, path)
        elif subject.ports:
            result = run.ports(extent, probe, subject.readings, path)
        else:
            result = run.beams(extent, probe, beams, path)
        result |= {"readings": rig.readings - before, "elapsed_s": time.monotonic() - started}
        if picture:
            save_figure(picture, scanning.figure(result))
        if journal:
            journal.discard()
        run.leave(result)
    return result


def _columns(beams: Sequence[Mapping[str, Any]], count: int) -> dict[str, list[Any]]:
    """Each beam's `count` points in turn. A column that only some beams have is empty for the rest."""
    tables = [{"beam": [beam["name"]] * count} | beam["points"] for beam in beams]
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: [cell for table in tables for cell in table.get(name, [None] * count)] for name in names}


def _steps_deg(device: Device | BeamSwitch, is_map: bool) -> list[float]:
    if isinstance(device, BeamSwitch):
        return [fixed_beams.step_deg(device.beams)] * 2
    return usual_steps_deg(device, is_map)


class _Run:
    def __init__(
        self,
        context: Context,
        table: Turntable,
        chamber: ChamberProbe,
        journal: PatternJournal | None,
        restart: bool,
    ) -> None:
        self._context, self._table, self._journal, self._restart = context, table, journal, restart
        self._rig, self._usual_slant_deg = context.rig, context.config.calibration.slant_deg
        self._chamber = chamber
        self._notes: list[str] = []
        self._resumed = 0

    def beams(
        self, extent: Extent, probe: Probe, beams: Mapping[str, AimedBeam], path: Path | None
    ) -> dict[str, Any]:
        device, first, chamber = self._rig.device, next(iter(beams.values())), self._chamber
        if probe.slant_deg is not None:
            chamber = replace(chamber, slant_deg=probe.slant_deg)
        through_deg = peak_deg(device, first)
        usual_deg = (
            own_slant_deg(device, first) if chamber.is_aligned(device.array) else self._usual_slant_deg
        )
        laps = laps_for(device, beams, probe.slant_deg, usual_deg, probe.cross_polar)
        whole = np.array(
            [(-90.0, 90.0), self._context.config.sector.elevation_deg if extent.as_map else (-90, 90)]
        )
        downward = isinstance(device, Device) and device.aperture.resolves.tolist() == [False, True]
        axes = extent.filled(whole, through_deg.tolist(), downward)
        steps_deg = np.maximum(
            _steps_deg(device, all(map(is_span, axes))), _BY_HAND_STEP_DEG * self._table.by_hand
        )
        tour = self._tour(self._grid(extent, axes, steps_deg.tolist(), 180), laps)
        found = BeamPatterns(device, beams, tour, chamber, self._context.config.protect.directions_deg)
        view = no_view if self._table.by_hand else self._context.view
        self._go(
            tour, lambda lap: view(f"Turning, with the probe at {laps[lap].slant_deg:zg}°", found.so_far)
        )
        result = found.result()
        if path:
            write_level_table(path, _columns(result["beams"], len(tour.grid.route)))
        return result

    def ports(self, extent: Extent, probe: Probe, readings: int | None, path: Path | None) -> dict[str, Any]:
        rig, device = self._rig, phased_array_of(self._rig.device)
        if probe.cross_polar and probe.slant_deg is not None:
            raise InputError(
                "With --ports --cross-polar the probe is set to 0°, 90° and 45°. Leave out --slant."
            )
        grid = self._whole_grid(extent, port_patterns.STEP_DEG)
        slant_deg = self._usual_slant_deg if probe.slant_deg is None else probe.slant_deg
        laps = port_patterns.port_laps(
            device, rig.coherent, readings, slant_deg, probe.cross_polar, grid, self._table.mount
        )
        tour = self._counted_tour(grid, laps)
        with self._context.progress("Solving", None):
            found = port_patterns.solve_ports(device, rig.coherent, tour, self._chamber.distance_m)
        if path:
            # A table that names no frequency is taken to be at array.frequency.
            elsewhere = rig.array.frequency != self._context.config.nominal_array.frequency
            frequency_hz = rig.array.frequency if elsewhere else None
            write_pattern_table(path, grid.azimuths_deg, grid.elevations_deg, found.fields, frequency_hz)
            try:
                read_patterns(path, rig.array.frequency, None)
            except InputError as error:
                self._notes.append(f"The table is saved, but array.patterns will refuse it. {error}")
        if device.calibrated:
            self._notes.append(
                "These patterns leave out what the calibration holds. Go on applying it with them."
            )
        return found.summary | {"shape": list(grid.shape)}

    def fixed_beams(
        self, switch: BeamSwitch, extent: Extent, probe: Probe, path: Path | None
    ) -> dict[str, Any]:
        grid = self._whole_grid(
            extent, max(fixed_beams.step_deg(switch.beams), _BY_HAND_STEP_DEG * self._table.by_hand)
        )
        lap = Lap(self._usual_slant_deg if probe.slant_deg is None else probe.slant_deg, switch.words)
        columns, summary = fixed_beams.beam_table(switch.beams, self._counted_tour(grid, [lap]))
        if path:
            write_level_table(path, columns)
        return summary | {"shape": list(grid.shape)}

    def leave(self, result: dict[str, Any]) -> None:
        """Go back to the table's zero. The results are safe by now, so a fault is only noted."""
        rolled = len(result["slants_deg"]) > 1
        if rolled and isinstance(self._rig.board, SimBoard):
            self._rig.board.roll_probe(self._rig.board.options.probe_deg)
        elif rolled:
            self._notes.append(f"The probe is still at a slant of {result['slants_deg'][-1]:zg}°.")
        try:
            if self._table.reaches(home_deg := self._table.mount.home_deg):
                self._table.face(home_deg)
            self._table.finish()
        except BeamctlError as error:
            self._notes.append(f"The table did not go back to its zero. {error}")
        result |= {"resumed": self._resumed, "notes": result["notes"] + self._table.notes + self._notes}

    def _whole_grid(self, extent: Extent, step_deg: float) -> Grid:
        """The sector, along each axis that is not given."""
        sector = self._context.config.sector
        axes = replace(extent, as_map=True).filled(
            np.array([sector.azimuth_deg, sector.elevation_deg]), (0, 0), False
        )
        return self._grid(extent, axes, [step_deg] * 2, 90)

    def _counted_tour(self, grid: Grid, laps: Sequence[Lap]) -> Tour:
        tour, bar = self._tour(grid, laps), no_progress if self._table.by_hand else self._context.progress
        self._go(tour, lambda lap: bar(f"Turning, at {len(laps[lap].beams)} readings a stop", tour.left(lap)))
        return tour

    def _grid(
        self, extent: Extent, axes: tuple[Angles, Angles], usual_deg: list[float], widest_deg: float
    ) -> Grid:
        """Angles that were left to us shrink to what the table reaches. Those that were given do not."""
        if coarse_deg := self._table.resolution_deg:
            usual_deg = [math.ceil(step / coarse_deg - 1e-9) * coarse_deg for step in usual_deg]
        steps_deg = usual_deg if extent.step_deg is None else [extent.step_deg] * 2
        grid = Grid.over(*axes, steps_deg, widest_deg)
        ours = extent.azimuth_deg is None, extent.elevation_deg is None
        within = grid.within(self._table.reaches, ours, float(self._table.mount.home_deg[1]))
        if within is not grid:
            spans = (within.azimuths_deg, within.elevations_deg)
            self._notes.append(
                "The table's travel keeps this to azimuth {} and elevation {}.".format(
                    *(" to ".join(dict.fromkeys(f"{angle:zg}°" for angle in span[[0, -1]])) for span in spans)
                )
            )
        return within

    def _tour(self, grid: Grid, laps: Sequence[Lap]) -> Tour:
        self._table.require_reach(grid.directions_deg)
        if self._journal and self._restart:
            self._journal.discard()
        tour = Tour(self._rig, self._table, grid, laps, self._journal)
        self._resumed = tour.resumed
        return tour

    def _go(self, tour: Tour, showing: Callable[[int], AbstractContextManager[Callable[[], None]]]) -> None:
        laps = [lap for lap in range(len(tour.laps)) if tour.left(lap)]
        with self._resumable():
            # A meter's lag can be told only where there is something to hear.
            if laps and not self._rig.coherent and self._rig.meter_response is None:
                if self._table.reaches([0, 0]):
                    self._table.face(np.zeros(2))
                learn_meter(
                    self._rig,
                    beams=self._rig.device.words if isinstance(self._rig.device, BeamSwitch) else (),
                )
            for lap in laps:
                tour.prepare(lap)
                with showing(lap) as refresh:
                    tour.run(lap, refresh)

    @contextmanager
    def _resumable(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            if self._journal and self._journal.path.exists():
                _log.warning(
                    "The readings so far are in %s. The same command resumes from them.", self._journal.path
                )
            raise
