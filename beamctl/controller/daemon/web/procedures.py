"""The bench procedures as the daemon's jobs. Each returns its command's `--json` object."""

import time
from typing import Any

from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.store.journal import StoreJournal
from beamctl.controller.daemon.web.jobs import Run
from beamctl.controller.daemon.web.models import AlignRequest, CalibrateRequest, SteerRequest
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.result import Calibration, calibration_json
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.steer import steer, steering_json
from beamctl.controller.link.sweep import sweep, sweep_json, sweep_length
from beamctl.controller.link.sweep_align import align_by_sweep
from beamctl.controller.storage.calibration_file import calibration_document
from beamctl.controller.storage.codebook_cache import codebook_for


def run_align(service: Service, request: AlignRequest, run: Run) -> dict[str, Any]:
    config, readings = service.config, request.readings
    run.job.total_readings = readings
    codebook = _codebook(service, run) if request.method == "sweep" else None

    def measure(rig: Rig) -> Alignment:
        if codebook is None:
            return align(rig, config.sector, readings)
        return align_by_sweep(rig, codebook, readings)

    started_s = time.monotonic()
    alignment = run.on_rig(measure, service.control.node.adopt_alignment)
    # The daemon never sees a simulator's truth.
    extras = {"elapsed_s": time.monotonic() - started_s, "simulator": None}
    return alignment_json(alignment, config.array, config.link) | extras


def run_sweep(service: Service, run: Run) -> dict[str, Any]:
    codebook = _codebook(service, run)
    run.job.total_readings = sweep_length(codebook)
    return sweep_json(run.on_rig(lambda rig: sweep(rig, codebook)))


def run_calibrate(service: Service, request: CalibrateRequest, run: Run) -> dict[str, Any]:
    probe = request.model_dump(include={"azimuth_deg", "elevation_deg", "slant_deg"}, exclude_none=True)
    settings = service.config.calibration.model_copy(update=probe)
    journal = StoreJournal(service.store, service.saved.hardware)

    def measure(rig: Rig) -> Calibration:
        run.job.total_readings = Plan(rig.device, request.method, rig.coherent, request.readings).total
        if request.restart:
            journal.discard()
        try:
            return calibrate(rig, settings, request.readings, request.method, journal)
        finally:
            journal.hand_over()

    def adopt(calibration: Calibration) -> None:
        run.check_cancelled()
        adopt_calibration(service, calibration_document(calibration))
        journal.discard()

    return calibration_json(run.on_rig(measure, adopt))


def run_steer(service: Service, request: SteerRequest, run: Run) -> dict[str, Any]:
    steered = run.on_rig(
        lambda rig: steer(rig, request.azimuth_deg, request.elevation_deg, request.polarization),
        lambda steered: service.control.node.adopt_beam(steered.words),
    )
    return steering_json(steered)


def adopt_calibration(service: Service, document: dict[str, Any] | None) -> None:
    """On the control thread. None returns to the configured calibration."""
    service.saved.keep_calibration(document)
    service.control.node.adopt_calibration(service.saved.response)


def _codebook(service: Service, run: Run) -> Codebook:
    """Designed, or read from the disk, while the link is still tracked."""
    return codebook_for(service.config, run.on_rig(lambda rig: rig.device), run.check_cancelled)
