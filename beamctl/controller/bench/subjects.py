"""What `beamctl plot` can draw, from a saved file or else from the configuration."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from beamctl.controller.bench.opening.connect import offline_device, open_rig
from beamctl.controller.bench.opening.word_tables import codebook_table
from beamctl.controller.bench.replay import replay
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook, device_key
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.beam_tables.player import table_rig
from beamctl.controller.link.beam_tables.word_table import WordTable
from beamctl.controller.link.estimate import estimate, require_two_polarizations
from beamctl.controller.link.fixed.commands import sweep_beams
from beamctl.controller.link.sweep import sweep, sweep_of
from beamctl.controller.report.beam_figures import (
    beam_figure,
    beam_levels_figure,
    best_beam_figure,
    coverage_figure,
    null_marks,
    sweep_figure,
)
from beamctl.controller.report.bench_figures import polarization_figure
from beamctl.controller.report.calibration_figures import whole_calibration_figure
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.controller.storage.calibration_file import load_calibration
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.controller.storage.codebook_file import load_codebook
from beamctl.controller.storage.documents import damage_reported
from beamctl.controller.storage.encoding import decode_complex
from beamctl.controller.storage.recording import Recording, command_of, load_recording
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """`file` is what the user named, if anything. `calibration` replaces the configured one."""

    config: Config
    file: Path | None = None
    calibration: Path | None = None


def _is_recording(path: Path) -> bool:
    with damage_reported(path, "beamctl file"):
        head, _ = json.JSONDecoder().raw_decode(read_text(path, MAX_STORED_BYTES).lstrip())
        return bool(head["format"] == "beamctl-recording")


def _table(source: Source) -> tuple[WordTable, Device] | None:
    """A table of words is drawn on the configured array, whose calibration undoes its corrections."""
    config, file = source.config, source.file
    if config.beams and config.steered:
        file, config = file or config.beams.table, config.steered
    if (table := codebook_table(config, file)) is None:
        return None
    if table.calibration and not (source.calibration or config.calibration.file):
        _log.warning(
            "The table was made with the calibration %s. Give that to see its beams.", table.calibration
        )
    return table, offline_device(config, source.calibration)


def _codebook(source: Source) -> tuple[Codebook, Device]:
    """A named codebook brings its own array, so that it can be drawn with no configuration."""
    if source.file is None:
        device = offline_device(source.config, source.calibration)
        return codebook_for(source.config, device), device
    codebook = load_codebook(source.file)
    config = source.config.for_array(codebook.array)
    response = load_response(config, source.calibration)
    protect = config.protect if config.protect.directions_deg else codebook.protect
    fixed, free = (Device(codebook.array, response, fixed_drive, protect) for fixed_drive in (True, False))
    device = fixed if codebook.made_for == device_key(fixed) else free
    if codebook.made_for != device_key(device):
        _log.warning(
            "Give --calibration the one that %s was designed with, to see its own words.", source.file
        )
    return codebook, device


def _recording(path: Path, *purposes: str) -> Recording:
    recording = load_recording(path)
    if recording.purpose not in purposes:
        commands = ", ".join(dict.fromkeys(map(command_of, purposes)))
        raise InputError(f"{path} records {command_of(recording.purpose)}. Record one of these: {commands}.")
    return recording


def _require_simulator(config: Config, command: str) -> None:
    if config.board.driver != "sim" or config.meter is not None:
        raise InputError(
            f"`plot` never drives hardware. Run `beamctl {command} --record FILE`, and give it that file."
        )
    _log.warning("This is the simulator. For a real array, give a file from `beamctl %s --record`.", command)


def _checked(index: int, count: int) -> int:
    if not 0 <= index < count:
        raise InputError(f"There is no beam {index}. Give --beam a number from 0 to {count - 1}.")
    return index


def beam(source: Source, index: int | None = None) -> Figure:
    """A codeword, by default the middle one; or a recorded beam, by default the last."""
    if found := _table(source):
        table, device = found
        number = int(table.beams.indices[len(table.beams) // 2]) if index is None else index
        weights = device.weights(table.words[table.place(number)])
        return beam_figure(device.array, weights, f"Beam {number} of the table")
    if source.file is not None and _is_recording(source.file):
        recording = load_recording(source.file)
        device, beams = phased_array_of(recording.device), recording.beams
        if not beams:
            raise InputError(f"{source.file} holds no beams. Record the run again.")
        index = _checked(len(beams) - 1 if index is None else index, len(beams))
        return beam_figure(device.array, device.weights(beams[index]), f"Recorded beam {index}")
    codebook, device = _codebook(source)
    regions = codebook.regions
    middle = 0 if codebook.co_phased else regions.middle
    index = _checked(middle if index is None else index, len(codebook))
    weights = device.weights(codebook.codeword(device, index))
    title = f"Beam {index} of the {codebook.settings.method} codebook"
    return beam_figure(
        device.array, weights, title, regions.bounds[codebook.word_regions[index]], null_marks(codebook)
    )


def coverage(source: Source) -> Figure:
    if found := _table(source):
        table, device = found
        weights = np.array([device.weights(words) for words in table.words])
        return best_beam_figure(device.array, source.config.sector, weights, "beams of the table", {})
    return coverage_figure(*_codebook(source))


def swept(source: Source) -> Figure:
    """A recorded sweep, or one made now on the simulator."""
    if source.file is not None:
        recording = _recording(source.file, "sweep", "align-sweep", "sweep-beams")
        if recording.codebook is None:
            return _levels_figure(replay(recording)[0])
        return sweep_figure(sweep_of(recording.codebook, recording.readings))
    _require_simulator(source.config, "sweep")
    with open_rig(source.config, source.calibration) as rig:
        if table := codebook_table(source.config):
            return _levels_figure(sweep_beams(table_rig(rig, table)))
        if source.config.beams:
            return _levels_figure(sweep_beams(rig))
        return sweep_figure(sweep(rig, codebook_for(source.config, phased_array_of(rig.device))))


def _levels_figure(result: dict[str, Any]) -> Figure:
    beams = result["fixed_beams"]
    levels_dbm = np.array([beam["level_dbm"] for beam in beams], float)
    return beam_levels_figure(np.array([beam["beam"] for beam in beams]), levels_dbm)


def polarization(source: Source) -> Figure:
    """The polarization that a recorded run found, or that the simulator's peer is measured to have."""
    if source.file is not None:
        recording = _recording(source.file, "estimate", "align", "align-sweep")
        require_two_polarizations(recording.device.array)
        return polarization_figure(decode_complex(replay(recording)[0]["polarization"]["jones"], 2))
    _require_simulator(source.config, "estimate")
    with open_rig(source.config, source.calibration) as rig:
        return polarization_figure(
            estimate(rig, codebook_for(source.config, phased_array_of(rig.device))).polarization.gains
        )


def calibration(source: Source) -> Figure:
    """A calibration file, a recorded calibration, or the configured one."""
    path = source.file or source.calibration or source.config.calibration.file
    if path is None:
        raise InputError(
            "There is no calibration to draw. Name its file, or make one with `beamctl calibrate`."
        )
    stored = replay(_recording(path, "calibrate"))[1] if _is_recording(path) else load_calibration(path)
    assert stored is not None
    model = stored.model().in_mode(stored.entries[-1].point.mode)
    return whole_calibration_figure(model, model.measurements[-1])
