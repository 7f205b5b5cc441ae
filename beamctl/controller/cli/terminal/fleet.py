"""Asking many nodes for their status at once, so that the dead ones cost one timeout between them."""

import sys
import threading
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from beamctl.controller.cli.terminal.client import NodeClient, base_url
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.web.access import client_tls
from beamctl.controller.daemon.web.models import Status
from beamctl.core.errors import BeamctlError, InputError

_MOST_AT_ONCE = 1000
# Descriptors left for the interpreter and for looking up names.
_SPARE_DESCRIPTORS = 32


@dataclass(frozen=True)
class NodeReport:
    """The node's /v1/status, or why there is none."""

    url: str
    status: dict[str, Any] | None = None
    error: BeamctlError | None = None


def _most_at_once() -> int:
    """Past the limit on open files, nodes that are well would be reported as unreachable."""
    if sys.platform == "win32":
        return _MOST_AT_ONCE
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    spare = _MOST_AT_ONCE if limit == resource.RLIM_INFINITY else limit - _SPARE_DESCRIPTORS
    return max(min(spare, _MOST_AT_ONCE), 1)


def _report(node: NodeClient, timeout_s: float) -> NodeReport:
    with closing(node):
        try:
            status = node.call("GET", "status", timeout_s=timeout_s)
            Status.model_validate(status)
        except ValidationError:
            return NodeReport(
                node.url, error=InputError(f"{node.url} is not a beamctl daemon. Check the port.")
            )
        except BeamctlError as error:
            return NodeReport(node.url, error=error)
    return NodeReport(node.url, status)


def _ask_at_once(nodes: Sequence[NodeClient], timeout_s: float) -> list[NodeReport]:
    """The timeout is for the whole answer. httpx's own is for each read, and omits looking up a name.

    A look-up cannot be interrupted, so a thread that is still waiting is left behind.
    """
    reports: dict[NodeClient, NodeReport] = {}

    def ask(node: NodeClient) -> None:
        reports[node] = _report(node, timeout_s)

    asked = []
    for node in nodes:
        (thread := threading.Thread(target=ask, args=(node,), daemon=True)).start()
        asked.append((thread, time.monotonic() + timeout_s))
    for thread, deadline_s in asked:
        thread.join(max(deadline_s - time.monotonic(), 0.0))
    return [reports.get(node) or NodeReport(node.url, error=node.unreachable("timed out")) for node in nodes]


def node_statuses(addresses: Sequence[str], config: Config, timeout_s: float = 5.0) -> list[NodeReport]:
    """A report for each address, in their order."""
    # Loading the system's authorities takes tens of milliseconds, which is too long to do for each node.
    secure = any(base_url(address).scheme == "https" for address in addresses)
    trust = client_tls(config.daemon) if secure else None
    nodes, size = [NodeClient(address, config, trust) for address in addresses], _most_at_once()
    batches = (nodes[start : start + size] for start in range(0, len(nodes), size))
    return [report for batch in batches for report in _ask_at_once(batch, timeout_s)]
