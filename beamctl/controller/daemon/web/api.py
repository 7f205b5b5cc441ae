"""The routes under /v1. They are thin, and none waits on the server's event loop."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import Response, StreamingResponse

from beamctl.controller.daemon.runtime.control import Outcome
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.store.entries import Sample
from beamctl.controller.daemon.web import procedures
from beamctl.controller.daemon.web.access import Access
from beamctl.controller.daemon.web.capabilities import Capabilities, capabilities_of
from beamctl.controller.daemon.web.jobs import Jobs
from beamctl.controller.daemon.web.models import (
    Acknowledgement,
    AlignRequest,
    CalibrateRequest,
    HoldRequest,
    Job,
    Problem,
    Status,
    SteerRequest,
    SweepRequest,
    SwitchedOff,
)
from beamctl.controller.daemon.web.status import StatusCache

_STREAM_PERIOD_S = 0.25
_GIVE_WAY_S = 0.015
_CONTROL_WAIT_S = 15.0
_BUSY: dict[int | str, dict[str, Any]] = {409: {"model": Problem, "description": "A job is running"}}
_MISSING: dict[int | str, dict[str, Any]] = {404: {"model": Problem}}


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


def watching_router(service: Service, jobs: Jobs, access: Access) -> APIRouter:
    router, cache = APIRouter(prefix="/v1", tags=["watching"]), StatusCache(service, jobs)
    gate = asyncio.Lock()

    @router.get("/status", response_model=Status)
    async def status() -> Response:
        # Threads share one interpreter, so an answer given during a step keeps its probe on the air longer.
        deadline_s = time.monotonic() + _GIVE_WAY_S
        async with gate:
            while service.control.stepping and time.monotonic() < deadline_s:
                await asyncio.sleep(0.001)
        return Response(cache.json(), media_type="application/json")

    @router.get("/capabilities")
    async def capabilities(request: Request) -> Capabilities:
        """What this token may do, and what this board can."""
        return capabilities_of(service.config, access.tokens, request.headers.get("authorization", ""))

    @router.get("/events", response_class=_EventStream)
    async def events() -> _EventStream:
        """Server-sent events: each new `event` and `sample`, and `status` four times a second."""

        async def stream() -> AsyncIterator[str]:
            seen, admitted_by = service.recorder.entries, access.tokens
            # A token that has been replaced must not go on reading.
            while not service.control.stopping and access.tokens == admitted_by:
                seen, entries = service.recorder.since(seen)
                for entry in entries:
                    name = "sample" if isinstance(entry, Sample) else "event"
                    yield f"event: {name}\ndata: {json.dumps(asdict(entry))}\n\n"
                yield f"event: status\ndata: {cache.json()}\n\n"
                await asyncio.sleep(_STREAM_PERIOD_S)

        return _EventStream(stream())

    return router


def job_router(service: Service, jobs: Jobs) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["jobs"])
    starts = partial(router.post, status_code=202, responses=_BUSY)

    @starts("/align")
    async def align(request: AlignRequest | None = None) -> Job:
        """Find the peer again and adopt the beam. A node that is held stays held, on the new beam."""
        return jobs.start("align", partial(procedures.run_align, service, request or AlignRequest()))

    @starts("/sweep")
    async def sweep(request: SweepRequest | None = None) -> Job:
        """Read every beam of the codebook, then return to the present one."""
        return jobs.start("sweep", partial(procedures.run_sweep, service))

    @starts("/calibrate")
    async def calibrate(request: CalibrateRequest | None = None) -> Job:
        """Measure the array against a probe, then keep and apply the calibration."""
        work = partial(procedures.run_calibrate, service, request or CalibrateRequest())
        return jobs.start("calibrate", work)

    @starts("/steer")
    async def steer(request: SteerRequest) -> Job:
        """Point the beam, and hold it there until `resume` or for `duration_s`."""
        return jobs.start("steer", partial(procedures.run_steer, service, request))

    @router.get("/jobs/{job_id}", responses=_MISSING)
    async def get_job(job_id: str) -> Job:
        if job := jobs.find(job_id):
            return job
        raise HTTPException(404, "There is no such job. The daemon may have restarted; start it again.")

    @router.delete("/jobs/{job_id}", status_code=202, responses=_MISSING)
    async def cancel_job(job_id: str) -> Job:
        """The job ends after its next reading, and the last good beam goes back on the air."""
        job = await get_job(job_id)
        jobs.cancel(job_id)
        return job

    return router


def setting_router(service: Service, jobs: Jobs) -> APIRouter:
    router, node = APIRouter(prefix="/v1", tags=["settings"]), service.control.node

    async def carried_out(change: Callable[[], Outcome]) -> Outcome:
        try:
            return await asyncio.wait_for(
                asyncio.wrap_future(service.control.submit(change)), _CONTROL_WAIT_S
            )
        except TimeoutError:
            raise HTTPException(503, "The control loop is waiting on its hardware. Try again.") from None

    async def acknowledgement() -> Acknowledgement:
        saved, status = await asyncio.to_thread(service.store.save), service.control.status
        return Acknowledgement(state=status.state, held=status.held, saved=saved)

    async def acknowledged(change: Callable[[], None]) -> Acknowledgement:
        jobs.require_idle()
        await carried_out(change)
        return await acknowledgement()

    @router.post("/hold", responses=_BUSY)
    async def hold(request: HoldRequest | None = None) -> Acknowledgement:
        """Stop tracking and keep the present beam, across restarts too."""
        return await acknowledged(partial(node.hold, (request or HoldRequest()).duration_s))

    @router.post("/off", responses=_BUSY)
    async def off(request: HoldRequest | None = None) -> SwitchedOff:
        """Stop radiating, across restarts too. A job that is running is cancelled."""
        if job := jobs.running:
            jobs.cancel(job.id)
        outcome = await carried_out(partial(node.switch_off, (request or HoldRequest()).duration_s))
        return SwitchedOff(**vars(outcome), **(await acknowledgement()).model_dump())

    @router.post("/resume", responses=_BUSY)
    async def resume() -> Acknowledgement:
        return await acknowledged(node.resume)

    @router.get("/calibration", responses=_MISSING)
    async def get_calibration() -> dict[str, Any]:
        """The calibration that this node measured, as a calibration file."""
        if document := service.saved.calibration:
            return document
        raise HTTPException(
            404, "This node has not measured a calibration. Run `beamctl calibrate --node URL`."
        )

    @router.delete("/calibration", responses=_BUSY)
    async def forget_calibration() -> Acknowledgement:
        """Drop the calibration that this node measured, and return to the configured one, if any."""
        return await acknowledged(partial(procedures.adopt_calibration, service, None))

    return router
