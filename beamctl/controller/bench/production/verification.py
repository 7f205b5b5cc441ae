"""`verify`: one unit against a specification, from its files to its verdict."""

import hashlib
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import beamctl
from beamctl.calibration.aperture.near_field import far_field_distance_m
from beamctl.controller.bench.opening.word_tables import codebook_table
from beamctl.controller.bench.outputs import refuse_overwriting
from beamctl.controller.bench.production.identity import Identity
from beamctl.controller.bench.production.measuring import Measuring
from beamctl.controller.bench.runs.context import Progress, no_progress
from beamctl.controller.config.file import Config
from beamctl.controller.link.survey.probed_beam import ProbedBeam
from beamctl.controller.link.verify.judge import Measured, judge
from beamctl.controller.link.verify.lines import Figure, line, verdict_of
from beamctl.controller.link.verify.readings import Readings
from beamctl.controller.link.verify.route import SHORTFALL_DEG
from beamctl.controller.link.verify.spec import AXES, Spec, load_spec
from beamctl.controller.report.pages import check_report
from beamctl.controller.report.verdict_page import write_verdict_page
from beamctl.controller.storage.pattern_journal import PatternJournal
from beamctl.controller.storage.verdict_file import save_junit, save_verdict
from beamctl.core.textfiles import check_writable

_DB_PER_NEPER = 20 / math.log(10)
_FEW_READINGS = "The calibration left too few readings out to tell. Calibrate with more --readings."
_FIGURES = {"dead_ports", "residual_db", "held_out", "readings"}
_NO_FIGURES = "It needs this unit's own calibration, from `beamctl calibrate`. Give that with --calibration."


@dataclass(frozen=True)
class Outputs:
    """An unfinished run's readings are kept beside `result`."""

    result: Path
    junit: Path | None = None
    report: Path | None = None


def verify(
    config: Config,
    spec_file: Path,
    calibration: Path | None,
    outputs: Outputs,
    restart: bool = False,
    trust_position: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    spec, started = load_spec(spec_file), time.monotonic()
    refuse_overwriting(config, vars(outputs).values(), [spec_file, calibration, *spec.files])
    for path in filter(None, (outputs.result, outputs.junit)):
        check_writable(path)
    if outputs.report:
        check_report(outputs.report)
    config, identity = _measurable(config), Identity.of(config, calibration)
    points = [config.at(point.frequency, point.temperature_c, point.mode) for point in spec.point]
    result: dict[str, Any] = {
        "release": beamctl.__version__,
        "unit": identity.unit,
        "specification": spec.name or "".join(filter(str.isprintable, spec_file.name)),
        "specification_digest": _digest(spec),
        "calibration": identity.calibration,
    }

    def conclude(lines: list[dict[str, Any]], notes: list[str], **measured: Any) -> dict[str, Any]:
        whole = result | {"made": datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")}
        lines = [{"beam": None, "point": None} | each for each in _unit_lines(spec, identity)] + lines
        whole |= {"verdict": verdict_of(lines), "lines": lines} | _ports(identity)
        whole |= {"patterns": [], "moves": 0, "readings": 0, "average": 1, "resumed": 0} | measured
        whole |= {"elapsed_s": time.monotonic() - started, "notes": [*identity.notes, *notes]}
        _save(outputs, config, whole)
        return whole

    if not spec.beams:
        return conclude([], [])
    drivers = [table.driver if table else "" for table in (config.board, config.meter)]
    journal = PatternJournal(outputs.result, config.nominal_array, drivers)
    with Measuring(spec, points, calibration, trust_position) as run:
        run.table.find(trust_position, interrupted=journal.path.exists())
        if restart:
            journal.discard()
        same_run = {key: result[key] for key in ("unit", "calibration")} | {"specification": _digest(spec)}
        same_run["operating points"] = [str(each.point) for each in points]
        numbered = any(beam.number is not None for beam in spec.beams.values())
        foreign = bool(numbered and (table := codebook_table(points[0])) and not identity.made(table))
        lines, patterns = _judged(spec, run, run.run(journal, same_run, progress), foreign)
        counts = {key: getattr(run, key) for key in ("moves", "readings", "average", "resumed")}
        whole = conclude(lines, [*_notes(spec, run), *run.table.notes], patterns=patterns, **counts)
        journal.discard()
        run.leave()
    return whole


def _measurable(config: Config) -> Config:
    """A table of words is measured on the array behind it, whose patterns can be predicted.

    The serial is taken out, so that a calibration of another unit is noted once and not at each point.
    """
    if config.beams and (steered := config.steered):
        config = steered.model_copy(
            update={"codebook": config.codebook.model_copy(update={"file": config.beams.table})}
        )
    return config.model_copy(update={"calibration": config.calibration.model_copy(update={"unit": None})})


def _digest(spec: Spec) -> str:
    """Of what is asked, so that neither a comment nor the place of an envelope's file changes it."""
    unsaid = {"name", "envelope_db", "envelope_dbi"}
    parts = [spec.model_dump_json(exclude={*unsaid, "beam"}, exclude_defaults=True)]
    for beam in spec.beams.values():
        parts.append(beam.model_dump_json(exclude=unsaid, exclude_defaults=True))
        parts += [f"{each.unit} {each.angles_deg.tolist()} {each.levels.tolist()}" for each in beam.envelopes]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _save(outputs: Outputs, config: Config, result: dict[str, Any]) -> None:
    save_verdict(outputs.result, config.nominal_array, result)
    if outputs.junit:
        save_junit(outputs.junit, result)
    if outputs.report:
        write_verdict_page(outputs.report, config, result)


def _summaries(identity: Identity) -> list[dict[str, Any]]:
    """One for each operating point of the unit's own calibration."""
    return (
        [entry.summary for entry in identity.stored.entries] if identity.stored and not identity.notes else []
    )


def _ports(identity: Identity) -> dict[str, list[int]]:
    dead, weak = (
        {port for summary in _summaries(identity) for port in summary.get(key, ())}
        for key in ("dead_ports", "weak_ports")
    )
    return {"dead_ports": sorted(dead), "weak_ports": sorted(weak - dead)}


def _unit_lines(spec: Spec, identity: Identity) -> list[dict[str, Any]]:
    dead = residual = Figure.unknown(_NO_FIGURES)
    if (summaries := _summaries(identity)) and all(each.keys() >= _FIGURES for each in summaries):
        count, worst = (
            len(_ports(identity)["dead_ports"]),
            max(summaries, key=lambda each: each["residual_db"]),
        )
        # An RMS of n misses has a standard error of 1/√(2n) of itself.
        error_db = 2 * _DB_PER_NEPER / math.sqrt(2 * (worst["held_out"] or worst["readings"]))
        dead, residual = (
            Figure(count, count, count),
            Figure.within(worst["residual_db"], {_FEW_READINGS: error_db}),
        )
    lines = line("Dead ports", dead, "max", spec.max_dead_ports, "")
    return lines + line("Calibration's residual", residual, "max", spec.max_residual_db, "dB")


def _judged(
    spec: Spec, run: Measuring, readings: Readings, foreign: bool
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The words of a `foreign` table correct errors that are not known here, so they predict nothing."""
    lines, patterns = [], []
    for task in run.tasks:
        subject, limits = run.subjects[task.point], spec.beams[task.beam]
        if subject.config.mode == "rx":
            limits = limits.without_eirp()
        slants_deg = [task.slant_deg, task.cross_slant_deg][: 1 + bool(task.crossed)]
        device, words = subject.device, subject.beams[task.beam].words
        meter = readings.meter(task, device, words, run.drift_db)
        if stands_in := foreign and limits.number is not None:
            words = subject.plain_beam(task)
        beam = ProbedBeam(device, words, run.table.mount, slants_deg, subject.probe)
        errors = spec.level_uncertainty_db or 0.0, run.table.resolution_deg
        found = judge(Measured(limits, task, beam, readings, meter, *errors, designed=not stands_in))
        where = {"beam": task.beam, "point": str(subject.config.point)}
        lines += [where | each for each in found[0]]
        patterns += [where | each for each in found[1]]
    return lines, patterns


def _notes(spec: Spec, run: Measuring) -> Iterator[str]:
    config, device = run.subjects[0].config, run.subjects[0].device
    if config.board.driver == "sim" and config.board.options.get("channel") != "chamber":
        yield 'The simulator has no probe to measure with. Set channel = "chamber" in [board].'
    if config.beams:
        yield "The size of this board's array is not known, so the probe is taken to be in its far field."
    elif config.calibration.distance_m is None:
        yield (
            f"The probe is taken to be over {far_field_distance_m(device.array):.2g} m away, in this array's "
            "far field. Give calibration.distance_m to have its distance allowed for."
        )
    if spec.level_uncertainty_db is None and any(beam.needs_eirp for beam in spec.beams.values()):
        yield "The EIRP's uncertainty leaves out the probe, cable and meter. Give level_uncertainty_db."
    yield from _short_cuts(spec, run)


def _short_cuts(spec: Spec, run: Measuring) -> Sequence[str]:
    spans = {
        f"{AXES[axis]} {stops[0][axis]:zg}° to {stops[-1][axis]:zg}°": None
        for task in run.tasks
        for axis, stops in task.cuts.items()
        if spec.beams[task.beam].span_deg is None
        and min(-stops[0][axis], stops[-1][axis]) < 90 - SHORTFALL_DEG
    }
    return [f"The table's travel kept the cuts to {', and '.join(spans)}. Nothing beyond was judged."] * bool(
        spans
    )
