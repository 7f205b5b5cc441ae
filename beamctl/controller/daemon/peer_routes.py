"""What the far end's `peer` meter calls."""

from fastapi import APIRouter

from beamctl.controller.daemon.node import Node


def peer_router(node: Node) -> APIRouter:
    """Routes under /v1/peer. They run on the server's threads."""
    return APIRouter(prefix="/v1/peer", tags=["peer"])
