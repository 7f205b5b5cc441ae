"""`replay` and `calibrate` on a log that another script wrote."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamctl.controller.bench.opening.connect import offline_device
from beamctl.controller.bench.runs.calibrating import with_probe, write_report
from beamctl.controller.bench.runs.gathering import earlier_views, gathered, to_add_to
from beamctl.controller.config.file import Config
from beamctl.controller.link.align.offline import alignment_from
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.calibrate.from_log import calibration_from_log
from beamctl.controller.link.rig import Reading
from beamctl.controller.link.steer import check_angles
from beamctl.controller.report import pages
from beamctl.controller.storage.calibration_file import Entry, StoredCalibration
from beamctl.controller.storage.tables.beam_log import read_log
from beamctl.core.textfiles import check_writable


def replay_log(config: Config, path: Path) -> dict[str, Any]:
    """The JSON object of `align`, from the log's readings."""
    device = offline_device(config)
    log = read_log(path, config, device.response.states, device.response.attenuators)
    readings = [Reading(None if math.isnan(level) else level) for level in log.levels_dbm.tolist()]
    alignment = alignment_from(device, config.sector, log.weights * device.response.ports, readings)
    return alignment_json(alignment, config.array, config.link)


def calibrate_from_log(
    config: Config, path: Path, out: Path, probe: Mapping[str, float | None], add: bool, report: Path | None
) -> dict[str, Any]:
    """`probe` replaces keys of `[calibration]`. The log is taken to be of the configured operating point."""
    check_angles(**{key.removesuffix("_deg"): angle for key, angle in probe.items() if key.endswith("_deg")})
    check_writable(out)
    if report:
        pages.check_report(report)
    config = with_probe(config, probe)
    device, saved = offline_device(config), to_add_to(out, config) if add else StoredCalibration.begun(config)
    log, earlier = (
        read_log(path, config, device.response.states, device.response.attenuators),
        earlier_views(saved, config, config.point),
    )
    calibration = calibration_from_log(device, config.calibration, log.weights, log.levels_dbm, earlier)
    stored, result = gathered(saved, [Entry.of(calibration, config.point)], config)
    # The script may have driven another board than the configured one, which is often the default.
    (replace(stored, made_with=None) if config.board.driver == "sim" else stored).save(out)
    if report:
        write_report(report, config, stored, result)
    return result
