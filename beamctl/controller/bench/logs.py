"""`replay` and `calibrate` on a log that another script wrote."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamctl.controller.bench.opening.connect import offline_device
from beamctl.controller.config.file import Config
from beamctl.controller.link.align.offline import alignment_from
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.calibrate.from_log import calibration_from_log
from beamctl.controller.link.calibrate.result import calibration_json
from beamctl.controller.link.rig import Reading
from beamctl.controller.link.steer import check_angles
from beamctl.controller.report import pages
from beamctl.controller.storage.calibration_file import load_views, save_calibration
from beamctl.controller.storage.tables.beam_log import read_log
from beamctl.core.textfiles import check_writable


def replay_log(config: Config, path: Path) -> dict[str, Any]:
    """The JSON object of `align`, from the log's readings."""
    device = offline_device(config)
    log = read_log(path, config, device.response.states)
    readings = [Reading(None if math.isnan(level) else level) for level in log.levels_dbm.tolist()]
    alignment = alignment_from(device, config.sector, log.weights * device.response.ports, readings)
    return alignment_json(alignment, config.array, config.link)


def calibrate_from_log(
    config: Config, path: Path, out: Path, angles_deg: Mapping[str, float], add: bool, report: Path | None
) -> dict[str, Any]:
    """`angles_deg` replace the probe's in `[calibration]`."""
    check_angles(**{key.removesuffix("_deg"): angle for key, angle in angles_deg.items()})
    check_writable(out)
    if report:
        pages.check_report(report)
    config = config.model_copy(update={"calibration": config.calibration.model_copy(update=angles_deg)})
    device, earlier = offline_device(config), load_views(out, config) if add else ()
    log = read_log(path, config, device.response.states)
    calibration = calibration_from_log(device, config.calibration, log.weights, log.levels_dbm, earlier)
    # The script may have driven another board than the configured one, which is often the default.
    save_calibration(out, calibration, None if config.board.driver == "sim" else config)
    result = calibration_json(calibration)
    if report:
        pages.write_calibration_report(report, config, calibration.response, result)
    return result
