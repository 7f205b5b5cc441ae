"""What the far end's `peer` meter calls."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import APIRouter, Header, HTTPException
from pydantic import BaseModel, Field

from beamctl.controller.daemon.node.loop import Node
from beamctl.core.errors import HardwareError
from beamctl.core.settings import Settings
from beamctl.drivers.contract.turns import TICKET_HEADER, FarBeam, PeerBusyError

_REFUSALS: dict[int | str, dict[str, Any]] = {
    409: {"description": "This end is using the link; ask again shortly"},
    503: {"description": "This end's hardware has failed"},
}

Ticket = Annotated[
    float | None,
    Header(alias=TICKET_HEADER, allow_inf_nan=False, description="Of two claims that cross, the lower wins"),
]


class TurnRequest(Settings):
    beam: FarBeam = Field(default="current", description="What this end should play, unless it knows better")


class ReadingRequest(Settings):
    in_turn: bool = Field(default=False, description="Whether the caller holds the turn, which this renews")


class PeerReading(BaseModel):
    level_dbm: float | None = Field(description="Measured after the request came; null if nothing was heard")


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except HardwareError as error:
        raise HTTPException(409 if isinstance(error, PeerBusyError) else 503, str(error)) from None


def peer_router(node: Node) -> APIRouter:
    """Routes under /v1/peer. They run on the server's threads."""
    router = APIRouter(prefix="/v1/peer", tags=["peer"])

    @router.put("/turn", status_code=204, responses=_REFUSALS)
    def claim_turn(request: TurnRequest, ticket: Ticket = None) -> None:
        """Keep this end from probing, until the turn is ended or lapses."""
        with _refusals():
            node.grant_turn(request.beam, ticket)

    @router.delete("/turn", status_code=204)
    def end_turn() -> None:
        """Let this end probe again."""
        node.end_turn()

    @router.post("/reading", responses=_REFUSALS)
    def take_reading(request: ReadingRequest) -> PeerReading:
        """Read this end's receiver."""
        with _refusals():
            level_dbm = node.read_for_peer(request.in_turn)
        return PeerReading(
            level_dbm=level_dbm if level_dbm is not None and math.isfinite(level_dbm) else None
        )

    return router
