"""`calibrate` on an open bench: one measurement at each frequency, saved with its temperature and mode."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from beamctl.calibration.operating.point import (
    NEAR_TEMPERATURE,
    OperatingPoint,
    gigahertz,
    same_frequency,
)
from beamctl.controller.bench.opening.connect import device_of
from beamctl.controller.bench.opening.tuning import (
    allowing_for_warming,
    left_to_the_user,
    present_temperature,
    tune_rig,
)
from beamctl.controller.bench.runs.context import Context, File, output_path
from beamctl.controller.bench.runs.gathering import earlier_views, gathered, to_add_to
from beamctl.controller.config.file import Config
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.calibrate.plan import Method, Plan
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.rig import Rig
from beamctl.controller.report import pages
from beamctl.controller.storage.applied_calibration import applied_to, load_response
from beamctl.controller.storage.calibration_file import Entry, StoredCalibration
from beamctl.controller.storage.calibration_journal import CalibrationJournal
from beamctl.controller.storage.calibration_run import CalibrationRun
from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import validate
from beamctl.drivers.positioners.manual import ask_to


@dataclass(frozen=True)
class Request:
    """With no `frequencies`, it measures at the operating frequency."""

    method: Method
    readings: int | None
    frequencies: Sequence[float | str]
    restart: bool
    add: bool
    out: File | None
    record: File | None
    report: File | None


def with_probe(config: Config, probe: Mapping[str, float | None]) -> Config:
    """`probe` replaces keys of `[calibration]`, where it has a value."""
    given = {key: value for key, value in probe.items() if value is not None}
    keys = config.calibration.model_dump(exclude_unset=True) | given
    return config.model_copy(update={"calibration": validate(CalibrationSettings, keys, None, "calibration")})


def across(config: Config, frequencies: Sequence[float | str]) -> list[Config]:
    """The configuration at each frequency, once and in rising order."""
    configs: list[Config] = []
    for there in sorted(map(config.at, frequencies), key=lambda there: there.array.frequency):
        if not (configs and same_frequency(configs[-1].array.frequency, there.array.frequency)):
            configs.append(there)
    return configs or [config]


def run(context: Context, config: Config, request: Request) -> dict[str, Any]:
    """`config` is the bench's, with this run's probe and temperature. The bench then applies the result."""
    rig, configs = context.rig, across(config, request.frequencies)
    path, page = output_path(request.out), output_path(request.report, pages.check_report)
    if request.record and len(configs) > 1:
        raise InputError("A recording holds one frequency. Leave out --record, or measure each with --add.")
    saved = to_add_to(path, config) if request.add else StoredCalibration.begun(config)
    band = CalibrationRun(path, config, _terms(config, request)) if path and len(configs) > 1 else None
    journals = [
        CalibrationJournal.beside(path, there.array, bool(band)) if path else None for there in configs
    ]
    for unfinished in filter(None, (band, *journals)) if request.restart else ():
        unfinished.discard()
    finished = (
        band and band.finished([there.array.frequency for there in configs])
    ) or StoredCalibration.begun(config)
    finished = replace(finished, entries=tuple(map(_as_resumed, finished.entries)))
    with _put_back(rig, config, configs):
        for there, journal in zip(configs, journals, strict=True):
            temperature = present_temperature(rig.board, config.operating.temperature_c, needed=request.add)
            point = replace(there.point, temperature=temperature)
            if any(_stands_for(entry.point, point) for entry in finished.entries):
                continue
            finished = finished.with_entry(_measure(context, there, point, request, saved, journal))
            if band and journal:
                band.keep(finished)
                journal.discard()
        stored, result = gathered(saved, finished.entries, config)
        if path:
            stored.save(path)
        for unfinished in filter(None, (band, *journals)):
            unfinished.discard()
    result["notes"] += _adopt(context, stored)
    if configs[-1].array.frequency != config.array.frequency and (roles := left_to_the_user(config, rig)):
        result["notes"].append(
            f"Tune {_named(roles)} back to {gigahertz(config.array.frequency)} before you go on."
        )
    if page is not None:
        write_report(page, config, stored, result)
    return result


def write_report(page: Path, config: Config, stored: StoredCalibration, result: Mapping[str, Any]) -> None:
    latest = stored.entries[-1]
    model = stored.model().in_mode(latest.point.mode)
    pages.write_calibration_report(page, config.at(latest.point.frequency_hz), latest.response, result, model)


def _terms(config: Config, request: Request) -> dict[str, Any]:
    """What a run must repeat to go on from an interrupted one."""
    probe = config.calibration.model_dump(mode="json", exclude={"file", "states"})
    return {
        "--method": request.method,
        "--readings": request.readings,
        "--add": "given" if request.add else None,
        "--mode": config.mode,
        **{f"calibration.{key}": value for key, value in probe.items()},
    }


def _as_resumed(entry: Entry) -> Entry:
    return replace(entry, summary=entry.summary | {"resumed": entry.summary["readings"]})


def _stands_for(finished: OperatingPoint, point: OperatingPoint) -> bool:
    near = (finished.temperature.apart(point.temperature) or 0.0) <= NEAR_TEMPERATURE
    return near and same_frequency(finished.frequency_hz, point.frequency_hz)


@contextmanager
def _put_back(rig: Rig, config: Config, configs: Sequence[Config]) -> Iterator[None]:
    """However the block ends, the rig has its own frequency, calibration and good beam again."""
    device, good, home_hz = rig.device, rig.good, config.array.frequency

    def put_back() -> None:
        rig.use_device(device)
        rig.fall_back_on(good)
        if any(there.array.frequency != home_hz for there in configs):
            tune_rig(rig, home_hz)
        rig.restore()

    try:
        yield
    except BaseException:
        with suppress(HardwareError):
            put_back()
        raise
    put_back()


def _measure(
    context: Context,
    config: Config,
    point: OperatingPoint,
    request: Request,
    saved: StoredCalibration,
    journal: CalibrationJournal | None,
) -> Entry:
    rig, earlier = context.rig, earlier_views(saved, config, point)
    rig.use_device(device_of(config, load_response(config.uncalibrated()), rig.board))
    total = Plan(phased_array_of(rig.device), request.method, rig.coherent, request.readings).total
    doing = "Calibrating"
    if request.frequencies:
        _tune(rig, config)
        doing += f" at {gigahertz(point.frequency_hz)}"
    journal = journal and journal.at(point)
    # A recording states the temperature, since a replay has no sensor to ask.
    with context.running("calibrate", doing, total, request.record, config=config, point=point):
        found = calibrate(rig, config.calibration, request.readings, request.method, journal, earlier)
    found, point = allowing_for_warming(found, point, rig, config)
    return Entry.of(found, point, config.source_dbm)


def _tune(rig: Rig, config: Config) -> None:
    frequency_hz = config.array.frequency
    tune_rig(rig, frequency_hz)
    if not (roles := left_to_the_user(config, rig)):
        return
    devices = _named(roles)
    try:
        ask_to(f"Tune {devices} to {gigahertz(frequency_hz)}")
    except InputError:
        remedy = "add a [source] table" if roles == ["source"] else "use drivers that have tune(frequency_hz)"
        raise InputError(
            f"Someone must tune {devices} to {gigahertz(frequency_hz)}, and the input has ended. Run this "
            f"at a terminal, or {remedy}."
        ) from None


def _named(roles: Sequence[str]) -> str:
    return " and ".join(f"the {role}" for role in roles)


def _adopt(context: Context, stored: StoredCalibration) -> list[str]:
    """Apply the result to the bench's later beams, or say why it cannot be."""
    config, rig = context.config, context.rig
    try:
        applied = applied_to(config, stored, "This calibration")
    except InputError as error:
        return [str(error)]
    rig.use_calibration(applied.at(stored.entries[-1].point.temperature).response)
    return []
