"""Operators' long jobs: one at a time, with progress, cancellation and a result that is kept for a while."""

import logging
import secrets
import threading
from collections.abc import Callable
from typing import Any

from beamctl.controller.daemon.runtime.control import ControlLoop, Interrupted, Outcome
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.web.models import Job, JobName
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.errors import BeamctlError
from beamctl.drivers.contract.words import Words

_KEPT_JOBS = 16

_log = logging.getLogger(__name__)


class BusyError(BeamctlError):
    """A job has the array."""


class Run:
    """One job, as its work sees it. The work has its own thread, so the link is tracked while it prepares."""

    def __init__(self, name: JobName, control: ControlLoop) -> None:
        self.job = Job(id=secrets.token_hex(6), name=name)
        self.cancelled = False
        self._control = control

    def check_cancelled(self) -> None:
        if self.cancelled:
            raise Interrupted

    def expect(self, rig: Rig, beams: int) -> None:
        """Progress counts calls to the meter, and a slow meter takes several for each beam."""
        self.job.total_readings = beams * rig.cost

    def on_rig(
        self, measure: Callable[[Rig], Outcome], adopt: Callable[[Outcome], None] = lambda outcome: None
    ) -> Outcome:
        """Borrow the rig on the control thread. `adopt` follows there, before tracking resumes."""

        def count(_words: Words, reading: Reading) -> None:
            self.job.readings += reading.calls
            self.check_cancelled()

        def watched(rig: Rig) -> Outcome:
            rig.on_pulse.append(self.check_cancelled)
            try:
                with rig.watching(count):
                    return measure(rig)
            finally:
                rig.on_pulse.remove(self.check_cancelled)

        def work() -> Outcome:
            self.check_cancelled()
            outcome = self._control.node.run(watched)
            adopt(outcome)
            return outcome

        return self._control.submit(work).result()


class Jobs:
    """Call `start`, `find` and `cancel` from one thread."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._runs: dict[str, Run] = {}
        self._latest: Run | None = None

    @property
    def running(self) -> Job | None:
        job = self._latest.job if self._latest else None
        return job if job and job.state == "running" else None

    def require_idle(self) -> None:
        if job := self.running:
            raise BusyError(f"The node is busy with {job.name}, job {job.id}. Wait for it, or cancel it.")

    def start(self, name: JobName, work: Callable[[Run], dict[str, Any]]) -> Job:
        self.require_idle()
        run = self._latest = Run(name, self._service.control)
        self._runs = dict([*self._runs.items(), (run.job.id, run)][-_KEPT_JOBS:])
        self._service.tell("job-started", f"An operator started {name}.")
        job = run.job.model_copy()
        threading.Thread(target=self._finish, args=(run, work), name=name, daemon=True).start()
        return job

    def find(self, job_id: str) -> Job | None:
        return self._runs[job_id].job if job_id in self._runs else None

    def cancel(self, job_id: str) -> None:
        """The job ends after its next reading, and the last good beam goes back."""
        self._runs[job_id].cancelled = True

    def _finish(self, run: Run, work: Callable[[Run], dict[str, Any]]) -> None:
        title = run.job.name.capitalize()
        ending: dict[str, Any]
        try:
            # Done means acknowledged, so it waits for the disk.
            ending = {
                "state": "done",
                "result": work(run),
                "saved": self._service.store.save(),
                "exit_status": 0,
            }
            message = f"{title} is done."
        except Interrupted:
            message = f"{title} was cancelled."
            ending = {"state": "cancelled", "error": message, "exit_status": 1}
        except BeamctlError as error:
            message = f"{title} failed: {error}"
            ending = {"state": "failed", "error": str(error), "exit_status": error.exit_status}
        except Exception as error:
            _log.exception("%s met a bug.", title)
            message = (
                f"{title} met a bug in beamctl ({type(error).__name__}). The node's log has the details."
            )
            ending = {"state": "failed", "error": message, "exit_status": 1}
        self._service.tell(f"job-{ending['state']}", message, warning=ending["state"] == "failed")
        run.job = run.job.model_copy(update=ending)
