"""The daemon's status, made from the node's snapshot on the server's thread."""

import socket
import time

import numpy as np

import beamctl
from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.daemon.node.node_status import NodeStatus
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.web.jobs import Jobs
from beamctl.controller.daemon.web.models import Direction, Job, PathStatus, Polarization, Status
from beamctl.controller.link.polarization_summary import polarization_json

_FRESH_S = 0.1


class StatusCache:
    """However many ask, the status is built ten times a second, and at once when the state changes."""

    def __init__(self, service: Service, jobs: Jobs) -> None:
        self._service, self._jobs = service, jobs
        self._name = service.config.daemon.name or socket.gethostname()
        self._json, self._built_at = "", 0.0
        self._essentials: tuple[object, ...] = ()

    def json(self) -> str:
        job, node, now = self._jobs.running, self._service.control.node.status, time.monotonic()
        essentials = (node.state, node.held, node.calibrated, job and job.id, self._service.recorder.entries)
        if essentials != self._essentials or now - self._built_at > _FRESH_S:
            self._json = self._build(node, job).model_dump_json()
            self._essentials, self._built_at = essentials, now
        return self._json

    def _build(self, node: NodeStatus, job: Job | None) -> Status:
        service, beam = self._service, node.direction_deg
        state = polarization_json(np.array(node.jones), service.config.link) if node.jones else None
        return Status(
            name=self._name,
            version=beamctl.__version__,
            time_s=service.clock.unix_now(),
            uptime_s=service.clock.now() - service.started_s,
            state=node.state,
            reason=node.reason,
            held=node.held,
            calibrated=node.calibrated,
            level_dbm=node.level_dbm,
            clear_dbm=node.clear_dbm,
            beam=Direction(azimuth_deg=beam[0], elevation_deg=beam[1]) if beam else None,
            polarization=Polarization.model_validate(state) if state else None,
            paths=[self._path(path) for path in node.paths],
            probe_share=service.recorder.probe_share,
            peer_reachable=node.peer_reachable,
            storage_problem=service.store.problem,
            job=job,
        )

    def _path(self, path: PathEstimate) -> PathStatus:
        azimuth_deg, elevation_deg = direction_deg(self._service.config.array, path.psi).tolist()
        return PathStatus(azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, level_dbm=path.level_dbm)
