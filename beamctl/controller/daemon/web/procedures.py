"""The bench procedures as the daemon's jobs. Each returns its command's `--json` object."""

import math
import time
from dataclasses import replace
from typing import Any, cast

from beamctl.controller.bench.opening.connect import require_usable
from beamctl.controller.bench.opening.tuning import allowing_for_warming, present_temperature
from beamctl.controller.bench.runs.numbered import NumberedBeams
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.node.states import LINKED
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.store.journal import StoreJournal
from beamctl.controller.daemon.web.jobs import Run
from beamctl.controller.daemon.web.models import AlignRequest, CalibrateRequest, SteerRequest
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.beam_switch import needs_weights, phased_array_of
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.result import Calibration
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.fixed.commands import choice_json, steer_to_nearest, sweep_beams
from beamctl.controller.link.fixed.procedure import choose
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.shape.shaped_beam import design_shaped, shaped_json
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.sweep import Sweep, sweep, sweep_json, sweep_length
from beamctl.controller.link.sweep_align import align_by_sweep
from beamctl.controller.storage.applied_calibration import applied_to, load_response
from beamctl.controller.storage.calibration_file import Entry, one_point
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.words import Words

# Nearer than this to the configured slant, a tracked one may be the ports' own imbalance.
_OTHER_SLANT_DEG = 8.0


def run_align(service: Service, request: AlignRequest, run: Run) -> dict[str, Any]:
    config, readings = service.config, request.readings
    run.job.total_readings = readings
    codebook = _codebook(service, run) if request.method == "sweep" and not config.beams else None

    def measure(rig: Rig) -> Alignment:
        if codebook is None:
            return align(rig, config.sector, readings)
        return align_by_sweep(rig, codebook, readings)

    started_s, adopt = time.monotonic(), service.control.node.adopt_alignment
    if config.beams:
        choice = run.on_rig(
            lambda rig: choose(rig, config.sector, readings, request.method), lambda _: adopt(None)
        )
        result = choice_json(config.beams.beam_set, choice)
    else:
        result = alignment_json(run.on_rig(measure, adopt), config.array, config.link)
    # The daemon never sees a simulator's truth.
    return result | {"elapsed_s": time.monotonic() - started_s, "simulator": None}


def run_sweep(service: Service, run: Run) -> dict[str, Any]:
    if beams := service.config.beams:

        def read_fixed_beams(rig: Rig) -> dict[str, Any]:
            run.expect(rig, len(beams.beam_set))
            return sweep_beams(rig)

        return run.on_rig(read_fixed_beams)
    codebook = _codebook(service, run)

    def read_codebook(rig: Rig) -> Sweep:
        run.expect(rig, sweep_length(codebook))
        return sweep(rig, codebook)

    return sweep_json(run.on_rig(read_codebook))


def run_calibrate(service: Service, request: CalibrateRequest, run: Run) -> dict[str, Any]:
    if service.config.beams:
        raise needs_weights()
    settings = probe_of(request, service.config.calibration, service.control.status)
    journal = StoreJournal(service.store, service.saved.hardware)

    config = service.config
    measured_tables = load_response(config.uncalibrated())
    point = config.point

    def measure(rig: Rig) -> Calibration:
        nonlocal point
        device = phased_array_of(rig.device)
        levels = request.readings and request.readings // rig.cost
        run.expect(rig, Plan(device, request.method, rig.coherent, levels).total)
        if request.restart:
            journal.discard()
        point = replace(
            point, temperature=present_temperature(rig.board, config.operating.temperature_c, needed=False)
        )
        if not device.limit:  # `calibrate` refuses such a device, and says why.
            rig.use_calibration(measured_tables)
        try:
            found = calibrate(rig, settings, request.readings, request.method, journal)
            found, point = allowing_for_warming(found, point, rig, config)
            return found
        finally:
            rig.use_calibration(device.response if device.calibrated else None)
            journal.hand_over()

    def adopt(calibration: Calibration) -> None:
        run.check_cancelled()
        journal.discard()
        if calibration.doubts and not request.force:
            raise NoLinkError(
                f"The result is in doubt, so the node carries on as it was. {' '.join(calibration.doubts)} "
                "To adopt it anyway, add --force."
            )
        stored = one_point(calibration, config, point)
        require_usable(config, applied_to(config, stored, "The result"))
        adopt_calibration(service, stored.document())

    return Entry.of(run.on_rig(measure, adopt), point).summary


def probe_of(
    request: CalibrateRequest, configured: CalibrationSettings, node: NodeStatus
) -> CalibrationSettings:
    """On a live link the probe is the peer, unless the request gives a direction."""
    probe = request.model_dump(include={"azimuth_deg", "elevation_deg", "slant_deg"}, exclude_none=True)
    direction = node.peer_deg or node.direction_deg
    if node.state in LINKED and direction and not probe.keys() & {"azimuth_deg", "elevation_deg"}:
        probe["azimuth_deg"], probe["elevation_deg"] = (round(angle, 2) for angle in direction)
        if node.jones and len(node.jones) == 2:
            v, h = node.jones
            slant_deg = math.copysign(math.degrees(math.atan2(abs(h), abs(v))), (h * v.conjugate()).real)
            if abs(slant_deg - configured.slant_deg) > _OTHER_SLANT_DEG:
                probe.setdefault("slant_deg", round(slant_deg, 1))
    return configured.model_copy(update=probe)


def run_steer(service: Service, request: SteerRequest, run: Run) -> dict[str, Any]:
    shape = Shape(request.taper, request.sidelobes_db, request.beamwidth_deg)
    direction = (request.azimuth_deg, request.elevation_deg)
    if service.config.beams and (shape != Shape() or request.polarization not in (None, "V", "v")):
        raise InputError("This board's beams are fixed. Leave out the polarization, taper and beamwidth.")
    numbered = None
    if request.beam is not None:
        device = run.on_rig(lambda rig: rig.device)
        numbered = NumberedBeams(service.config, device, lambda: _codebook(service, run)).beam(request.beam)

    def point(rig: Rig) -> tuple[dict[str, Any], Words]:
        # It takes no reading, which could fail or be cancelled before the beam is held. Status has the level.
        if numbered:
            rig.device.guard(numbered.words)
            return numbered.json() | {"level_dbm": None}, numbered.words
        if service.config.beams:
            return steer_to_nearest(rig, *direction) | {"level_dbm": None}, cast(Words, rig.good)
        device = phased_array_of(rig.device)
        steered = design_shaped(device, *direction, request.polarization, shape)
        return shaped_json(device, steered, shape) | {"level_dbm": None}, steered.words

    return run.on_rig(point, lambda pointed: service.control.node.adopt_beam(pointed[1], request.duration_s))[
        0
    ]


def adopt_calibration(service: Service, document: dict[str, Any] | None) -> None:
    """On the control thread. None returns to the configured calibration."""
    if document is None:
        require_usable(service.config, service.saved.configured)
    service.saved.keep_calibration(document)
    service.control.node.adopt_calibration(service.saved.applied)


def _codebook(service: Service, run: Run) -> Codebook:
    """Designed, or read from the disk, while the link is still tracked."""
    device = run.on_rig(lambda rig: phased_array_of(rig.device))
    return codebook_for(service.config, device, run.check_cancelled)
