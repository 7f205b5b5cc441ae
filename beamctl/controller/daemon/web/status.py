"""The daemon's status, made from the node's snapshot on the server's thread."""

import math
import socket
import time
from itertools import chain, repeat

import numpy as np

import beamctl
from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.web.aim import aim_of
from beamctl.controller.daemon.web.jobs import Jobs
from beamctl.controller.daemon.web.models import Decision, Direction, PathStatus, Polarization, Status
from beamctl.controller.link.polarization_summary import polarization_json
from beamctl.controller.link.track.trace import Record

_FRESH_S = 0.1


def age_s(at_s: float, now_s: float) -> float | None:
    """None for what has never happened."""
    return max(now_s - at_s, 0.0) if math.isfinite(at_s) else None


def node_name(config: Config) -> str:
    return config.daemon.name or socket.gethostname()


def _decision(record: Record, unix_offset_s: float) -> Decision:
    return Decision(
        time_s=record.time_s + unix_offset_s,
        action=record.decision.action,
        reason=record.decision.reason,
        text=record.text,
        outcome=record.outcome,
        count=record.count,
        figures=record.figures,
    )


class StatusCache:
    """However many ask, the status is built ten times a second, and at once when the state changes."""

    def __init__(self, service: Service, jobs: Jobs) -> None:
        self._service, self._jobs = service, jobs
        self._json, self._built_at = "", 0.0
        self._essentials: tuple[object, ...] = ()

    def json(self) -> str:
        job, node, now = self._jobs.running, self._service.control.status, time.monotonic()
        essentials = (
            node.state,
            node.reason,
            node.held,
            node.stretch[:4],
            job and job.id,
            self._service.recorder.entries,
        )
        if essentials != self._essentials or now - self._built_at > _FRESH_S:
            self._json = self.build().model_dump_json()
            self._essentials, self._built_at = essentials, now
        return self._json

    def build(self) -> Status:
        service, node = self._service, self._service.control.status
        now_s, beam = service.clock.now(), node.direction_deg
        near_dbm, near_at_s = service.control.node.own_level
        near_is_fresh = near_dbm is not None and math.isfinite(near_dbm) and now_s - near_at_s <= node.fresh_s
        state = polarization_json(np.array(node.jones), service.config.link) if node.jones else None
        return Status(
            name=node_name(service.config),
            version=beamctl.__version__,
            time_s=service.clock.unix_now(),
            uptime_s=now_s - service.started_s,
            state=node.state,
            reason=node.reason,
            condition=node.stretch.condition,
            condition_since_s=node.stretch.start_s + service.store.offset_s,
            cause=node.stretch.cause,
            cause_text=node.stretch.cause.text if node.stretch.cause else "",
            held=node.held,
            off=node.off,
            resumes_in_s=None if node.resume_at_s is None else max(node.resume_at_s - now_s, 0.0),
            calibrated=node.calibrated,
            calibration_problem=node.calibration_problem,
            frequency_hz=service.config.array.frequency,
            mode=service.config.mode,
            temperature_c=node.temperature.celsius,
            temperature_code=node.temperature.code,
            temperature_outside=node.temperature_outside,
            dead_ports=list(node.dead_ports),
            level_dbm=node.level_dbm,
            level_age_s=age_s(node.level_at_s, now_s),
            meter_problem=node.meter_problem,
            far_level_dbm=node.level_dbm if node.peer_reachable else None,
            near_level_dbm=near_dbm if near_is_fresh else None,
            near_level_age_s=age_s(near_at_s, now_s),
            target_dbm=service.config.daemon.target_dbm,
            aim=aim_of(service.config, node),
            clear_dbm=node.clear_dbm,
            beam=Direction(azimuth_deg=beam[0], elevation_deg=beam[1]) if beam else None,
            beam_index=node.beam_index,
            polarization=Polarization.model_validate(state) if state else None,
            paths=self._paths(node),
            probe_share=service.recorder.probe_share,
            peer_reachable=node.peer_reachable,
            storage_problem=service.store.problem,
            config_problem=service.config_problem,
            job=self._jobs.running,
            decisions=[_decision(record, service.clock.unix_now() - now_s) for record in node.decisions],
        )

    def _paths(self, node: NodeStatus) -> list[PathStatus]:
        """With no level they are out of date, unless it is a blockage that has taken the level."""
        if node.level_dbm is None and not any(node.blocked):
            return []
        return [
            self._path(*each) for each in zip(node.paths, chain(node.blocked, repeat(False)), strict=False)
        ]

    def _path(self, path: PathEstimate, blocked: bool) -> PathStatus:
        azimuth_deg, elevation_deg = direction_deg(self._service.config.array, path.psi).tolist()
        return PathStatus(
            azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, level_dbm=path.level_dbm, blocked=blocked
        )
