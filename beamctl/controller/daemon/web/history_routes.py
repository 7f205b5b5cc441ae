"""The routes that read the record."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.store.excerpt import Window
from beamctl.controller.daemon.web.history import ALL_SPELLS, MOST_SPELLS, history_of
from beamctl.controller.daemon.web.installation import acceptance_of
from beamctl.controller.daemon.web.jobs import Jobs
from beamctl.controller.daemon.web.models import Acceptance, History
from beamctl.controller.daemon.web.status import StatusCache, node_name

_LONGEST_SPAN_S = 366 * 86_400
_DEFAULT_SPAN_S = 600.0
_Date = Annotated[float | None, Query(ge=-1e9, le=1e11, description="A Unix time")]


def history_router(service: Service, jobs: Jobs) -> APIRouter:
    router, cache = APIRouter(prefix="/v1", tags=["watching"]), StatusCache(service, jobs)
    # Threads share one interpreter with the control loop, so many long queries at once would starve it.
    one_at_a_time = asyncio.Lock()

    def read(window: Window, most: int = MOST_SPELLS) -> History:
        excerpt = service.recorder.excerpt(lambda: service.control.status, window)
        return history_of(excerpt, node_name(service.config), most)

    @router.get("/history")
    async def history(
        span_s: Annotated[
            float | None, Query(ge=1, le=_LONGEST_SPAN_S, description="The window's length; by default 600")
        ] = None,
        from_s: _Date = None,
        to_s: _Date = None,
        whole: Annotated[
            bool, Query(description="With no span or start, begin where the record does")
        ] = False,
        steps: Annotated[int, Query(ge=1, le=10_000, description="The most buckets")] = 600,
        most: Annotated[
            int, Query(ge=0, le=ALL_SPELLS, description="The most spells of each kind")
        ] = MOST_SPELLS,
    ) -> History:
        """A window of the record, which by default ends now. Give any two of its start, end and length."""
        if None not in (span_s, from_s, to_s):
            raise HTTPException(422, "span_s, from_s and to_s cannot all be given. Leave one out.")
        if from_s is not None and to_s is not None and from_s >= to_s:
            raise HTTPException(422, "from_s must be before to_s.")
        if span_s is None and from_s is None and not whole:
            span_s = _DEFAULT_SPAN_S
        async with one_at_a_time:
            return await asyncio.to_thread(read, Window(from_s, to_s, span_s, steps), most)

    @router.get("/acceptance")
    async def acceptance(span_s: Annotated[float, Query(ge=5, le=600)] = 60) -> Acceptance:
        """Whether the last `span_s` seconds pass as an installation, with the evidence."""
        evidence = await asyncio.to_thread(read, Window(span_s=span_s))
        return acceptance_of(cache.build(), evidence, span_s)

    return router
