"""Taking a unit round the laps of a specification. An interrupted run goes on from its journal."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.operating.point import gigahertz
from beamctl.controller.bench.opening.connect import open_rig, present_response, rig_of
from beamctl.controller.bench.opening.tuning import left_to_the_user, read_temperature, tune_rig
from beamctl.controller.bench.production.subject import Subject, plan_tasks, subject_of
from beamctl.controller.bench.runs.context import Progress
from beamctl.controller.bench.runs.positioner import open_turntable
from beamctl.controller.config.file import Config
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.meter.guard import learn_meter
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.controller.link.survey.tour import Stop
from beamctl.controller.link.verify.readings import Readings, average_for, beam_for, mean_dbm
from beamctl.controller.link.verify.route import Direction, Lap, PlannedReading, plan_laps, require_few_enough
from beamctl.controller.link.verify.spec import MOST_AVERAGED, Spec
from beamctl.controller.storage.applied_calibration import load_applied
from beamctl.controller.storage.pattern_journal import PatternJournal
from beamctl.core.errors import BeamctlError, InputError
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.board_options import BoardOptions
from beamctl.drivers.positioners.manual import ask_to
from beamctl.sim_hw.board import SimBoard

# An array within this of an operating point's temperature is at it. An oven holds about as well.
_TEMPERATURE_SLACK_C = 5.0
# After an interruption the level may have moved by this much, which then counts as an error of the meter.
_REPEATABLE_DB = 1.5
# So many readings of the first peak, and of the noise, decide how many are averaged.
_TRIAL_READINGS = 16

_log = logging.getLogger(__name__)


class Measuring:
    """`points` has the configuration of each operating point. Use it as a context, which holds the bench."""

    def __init__(self, spec: Spec, points: Sequence[Config], calibration: Path | None, trusted: bool) -> None:
        self._spec, self._points, self._calibration, self._trusted = spec, points, calibration, trusted
        self._applied = [load_applied(config, calibration) for config in points]
        self._bench, self._stops = ExitStack(), list[Stop]()
        self._tuned_hz: float | None = None
        self._slant_deg: float | None = None
        self._prepared: Lap | None = None
        self._facing: tuple[Direction, Direction] | None = None
        self.moves = self.resumed = 0
        self.average, self.drift_db = 1, 0.0

    def __enter__(self) -> "Measuring":
        """Open the bench and plan the run. Whatever is wrong with it is refused here, before any move."""
        with self._bench:
            self._open(self._points[0])
            self.subjects = [self._subject(point, sensed=False) for point in range(len(self._points))]
            self.tasks = plan_tasks(self._spec, self.subjects, self.table)
            self._retunes_itself = not left_to_the_user(self._points[0], self._rig)
            self._laps = plan_laps(self.tasks, self._setting_of, self._home_deg)
            require_few_enough(self._laps, self._spec.average or 1)
            self._bench = self._bench.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._bench.__exit__(*error)

    def run(self, journal: PatternJournal, identity: dict[str, Any], progress: Progress) -> Readings:
        """`identity` is what a journal must share with this run, besides the route."""
        self.table.find(self._trusted, interrupted=journal.path.exists())
        identity = identity | {"beams or stops": self._fingerprint()}
        self.average = self._spec.average or self._average_for(journal)
        self._laps = [lap.averaging(self.average) for lap in self._laps]
        planned = [(lap, *stop) for lap in self._laps for stop in lap.stops]
        self._stops = journal.begin(
            identity | {"average": self.average}, [len(takes) for *_, takes in planned]
        )
        self.resumed, first = len(self._stops), 0
        with _resumable(journal):
            for lap in self._laps:
                made, first = len(self._stops) - first, first + len(lap.stops)
                if made >= len(lap.stops):
                    continue
                if not self.moves and self.resumed:
                    self._require_same_level(lap.setting)
                self._prepare(lap)
                with progress(self._doing(lap), len(lap.stops) - made) as advance:
                    for direction, takes in lap.stops[made:]:
                        journal.add(stop := self._visit(direction, takes))
                        self._stops.append(stop)
                        advance()
        found = zip(planned, self._stops, strict=True)
        return Readings(((direction, takes, stop) for (_, direction, takes), stop in found), self.average)

    @property
    def readings(self) -> int:
        return sum(len(stop.readings) for stop in self._stops)

    def leave(self) -> None:
        """Put the bench back for the next unit. The results are safe by now, so a fault only warns."""
        try:
            if self.moves and self.table.reaches(self._home_deg):
                self.table.face(np.array(self._home_deg))
            self.table.finish()
            self._tune(self._points[0], self._tuned_hz is not None)
            if self._slant_deg not in (None, standing_deg := self.subjects[0].standing_slant_deg):
                self.table.roll_probe(standing_deg)
        except BeamctlError as error:
            _log.warning("The bench was not put back as it was. %s", error)

    def _open(self, config: Config) -> None:
        """A driver takes its mode as it opens, so each mode has the bench opened anew."""
        self._rig: Rig = self._bench.enter_context(open_rig(config, self._calibration))
        self.table = self._bench.enter_context(open_turntable(config, self._rig))
        self._mode, self._tuned_hz, self._opened_at = config.mode, None, config
        self._bench.enter_context(self._putting_back(self._rig, config))

    @contextmanager
    def _putting_back(self, rig: Rig, config: Config) -> Iterator[None]:
        """The last good beam belongs to the device and the frequency that the rig was opened with."""
        device, good = rig.device, rig.good
        try:
            yield
        finally:
            rig.use_device(device)
            rig.fall_back_on(good)
            if self._tuned_hz not in (None, config.array.frequency):
                tune_rig(rig, config.array.frequency)

    @property
    def _home_deg(self) -> Direction:
        azimuth_deg, elevation_deg = self.table.mount.home_deg.tolist()
        return azimuth_deg, elevation_deg

    def _subject(self, point: int, sensed: bool) -> Subject:
        config, applied, rig = self._points[point], self._applied[point], self._rig
        response = None
        if applied:
            response = (
                present_response(rig, config, applied)
                if sensed
                else applied.at(config.point.temperature).response
            )
        return subject_of(
            self._spec, config, rig_of(config, response, rig.board, None, BoardOptions()).device
        )

    def _setting_of(self, point: int) -> int:
        def by_hand(config: Config) -> tuple[Any, ...]:
            return config.mode, config.operating.temperature_c, self._retunes_itself or config.array.frequency

        return list(map(by_hand, self._points)).index(by_hand(self._points[point]))

    def _doing(self, lap: Lap) -> str:
        return f"Turning, lap {self._laps.index(lap) + 1} of {len(self._laps)}"

    def _fingerprint(self) -> str:
        """Of the route and the words. An edited table or `[protect]` makes other beams of the same names."""
        digest = hashlib.sha256(repr(self._laps).encode())
        for words in (beam.words for subject in self.subjects for beam in subject.beams.values()):
            parts = (words.phase, words.attenuation, words.enabled, words.digital.round(6) + 0.0)
            digest.update(repr([part.tolist() for part in parts]).encode())
        return digest.hexdigest()[:16]

    def _average_for(self, journal: PatternJournal) -> int:
        """An interrupted run keeps its choice. A new one tries the meter at its first stop."""
        if isinstance(chosen := journal.planned("average"), int) and 1 <= chosen <= MOST_AVERAGED:
            return chosen
        lap, (direction_deg, takes) = self._laps[0], self._laps[0].stops[0]
        self._prepare(lap)
        peak = _repeats(takes)[0]
        peak_dbm, quiet_dbm = (
            levels_dbm(self._visit(direction_deg, [take] * _TRIAL_READINGS).readings)
            for take in (peak, peak._replace(purpose="quiet"))
        )
        wanted = average_for(peak_dbm, quiet_dbm, self._rig.reading_s)
        return min(wanted, MAX_READINGS // sum(each.readings for each in self._laps))

    def _prepare(self, lap: Lap) -> None:
        config = self._points[lap.setting]
        if config.mode != self._mode:
            self.table.finish()
            self._bench.close()
            self._open(config)
            self._slant_deg = None
        if self._prepared is None or self._prepared.setting != lap.setting:
            self._facing = None
            self._warm(self._spec.point[lap.setting].temperature_c)
            for point in range(len(self._points)):
                if self._setting_of(point) == lap.setting:
                    self.subjects[point] = self._subject(point, sensed=True)
        slants_deg = {each.slant_deg for each in self._laps} | {self.subjects[0].standing_slant_deg}
        if len(slants_deg) > 1 and lap.slant_deg != self._slant_deg:
            self.table.roll_probe(lap.slant_deg)
            self._slant_deg, self._facing = lap.slant_deg, None
        if self._prepared is None or self._prepared.setting != lap.setting:
            self._learn_meter(lap)
        self._prepared = lap

    def _learn_meter(self, lap: Lap) -> None:
        """A meter's lag can be told only where there is something to hear."""
        rig = self._rig
        if rig.coherent or rig.meter_response is not None or rig.readings:
            return
        if self.table.reaches(self._home_deg):
            self._face(self._home_deg)
        self._work_at(lap.setting)
        learn_meter(rig, beams=rig.device.words if isinstance(rig.device, BeamSwitch) else ())

    def _warm(self, wanted_c: float | None) -> None:
        def off_by_c() -> float | None:
            sensed_c = read_temperature(self._rig.board).celsius
            return None if sensed_c is None or wanted_c is None else abs(sensed_c - wanted_c)

        if wanted_c is None:
            return
        if isinstance(self._rig.board, SimBoard):
            self._rig.board.heat_to(wanted_c)
        elif (off_c := off_by_c()) is None or off_c > _TEMPERATURE_SLACK_C:
            _ask(f"Bring the array to {wanted_c:g} °C")
        if (off_c := off_by_c()) is not None and off_c > _TEMPERATURE_SLACK_C:
            raise InputError(
                f"The board is {off_c:.0f} °C from {wanted_c:g} °C. Let it settle, and run this again."
            )

    def _work_at(self, point: int) -> None:
        if self._rig.device is not self.subjects[point].device:
            self._rig.use_device(self.subjects[point].device)
        # A person has tuned the bench as it is configured, unless an earlier run may have left it otherwise.
        self._tune(self._points[point], bool(self._spec.point[point].frequency) or self._tuned_hz is not None)

    def _tune(self, config: Config, in_doubt: bool) -> None:
        if in_doubt and (frequency_hz := config.array.frequency) != self._tuned_hz:
            tune_rig(self._rig, frequency_hz)
            self._tuned_hz = frequency_hz
            if roles := left_to_the_user(config, self._rig):
                _ask(f"Tune {' and '.join(f'the {role}' for role in roles)} to {gigahertz(frequency_hz)}")

    def _face(self, direction_deg: Direction) -> Direction:
        """The direction that the table reports. It is not asked again for where it stands."""
        if self._facing is None or self._facing[0] != direction_deg:
            self._facing = None
            azimuth_deg, elevation_deg = self.table.face(np.array(direction_deg)).tolist()
            self._facing = direction_deg, (azimuth_deg, elevation_deg)
            self.moves += 1
        return self._facing[1]

    def _visit(self, direction_deg: Direction, takes: Sequence[PlannedReading]) -> Stop:
        return Stop(self._face(direction_deg), [self._read(take, direction_deg) for take in takes])

    def _read(self, take: PlannedReading, direction_deg: Direction) -> Reading:
        self._work_at(take.point)
        subject = self.subjects[take.point]
        words = beam_for(take, subject.device, subject.beams[take.beam].words, direction_deg)
        reading = self._rig.read() if self._rig.on_air is words else self._rig.measure(words)
        # A dropout must not pass for a null.
        return self._rig.read() if reading.level_dbm is None and take.purpose != "quiet" else reading

    def _require_same_level(self, setting: int) -> None:
        """Read the peak again with which this setting began. Other settings are judged on their own."""
        place = next(place for place, lap in enumerate(self._laps) if lap.setting == setting)
        if (earlier := sum(len(lap.stops) for lap in self._laps[:place])) == len(self._stops):
            return
        direction_deg, takes = self._laps[place].stops[0]
        repeats, made = _repeats(takes), zip(takes, self._stops[earlier].readings, strict=True)
        self._prepare(self._laps[place])
        before_dbm = _level_dbm([reading for take, reading in made if take == repeats[0]])
        change_db = _level_dbm(self._visit(direction_deg, repeats).readings) - before_dbm
        if abs(change_db) > _REPEATABLE_DB:
            raise InputError(
                f"The level has changed by {change_db:+.1f} dB since the run was interrupted, so its "
                "readings cannot be joined. Put the source and the table back, or add --restart."
            )
        self.drift_db = abs(change_db)


def _ask(action: str) -> None:
    try:
        ask_to(action)
    except InputError:
        raise InputError(
            f"{action}: this needs a person, and the input has ended. Run it at a terminal."
        ) from None


def _repeats(takes: Sequence[PlannedReading]) -> list[PlannedReading]:
    """Those of the first beam that has its peak at this stop."""
    first = next(take for take in takes if take.purpose == "repeat")
    return [take for take in takes if take == first]


def _level_dbm(readings: Sequence[Reading]) -> float:
    return float(np.nan_to_num(mean_dbm(levels_dbm(readings)), nan=-400.0))


@contextmanager
def _resumable(journal: PatternJournal) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if journal.path.exists() and "--restart" not in str(error):
            _log.warning("The readings so far are in %s. The same command resumes from them.", journal.path)
        raise
