"""The daemon's node on the simulator and on a clock of its own, for users' tests."""

import math
import numbers
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from beamctl.controller.bench.runs.context import File
from beamctl.controller.bench.session import config_of
from beamctl.controller.bench.simulation import SimulatedTruth
from beamctl.controller.daemon.node.loop import Node
from beamctl.controller.daemon.node.node_status import Event, Restored
from beamctl.controller.link.rig import Rig
from beamctl.controller.rehearsal.site import simulated_site
from beamctl.core.errors import InputError
from beamctl.sim_hw.clocks import ManualClock


class SimulatedNode:
    """What `beamctl serve` runs, with no thread, server or state file. Time passes only in `run`.

    `config` is as for `open_bench`, and must describe the simulator. The same one gives the same run.
    """

    def __init__(self, config: File | Mapping[str, Any] | None = None) -> None:
        site = self._site = simulated_site(config_of(config))
        self._clock, self._events = ManualClock(), list[dict[str, Any]]()
        self._due_s = self._end_s = 0.0
        restored = Restored(calibration=site.calibration, response=site.response())
        self._node = Node(
            self._open,
            site.config.sector,
            site.config.tracking,
            self._clock,
            restored,
            self._note,
            rng=np.random.default_rng([site.options.seed, *b"keeper"]),
            temperature_c=site.config.operating.temperature_c,
        )
        self._node.open()

    def run(self, duration_s: float) -> None:
        """Let this much time pass. A burst of probes that is under way at the end is finished first."""
        if not (isinstance(duration_s, numbers.Real) and 0 <= duration_s < math.inf):
            raise InputError(f"A node runs for a number of seconds from 0 up, not for {duration_s!r}.")
        self._end_s += duration_s
        while self._due_s < self._end_s:
            self._clock.sleep(self._due_s - self._clock.now())
            idle_s = self._node.step()
            self._due_s = self._clock.now() + idle_s
        self._clock.sleep(self._end_s - self._clock.now())

    @property
    def time_s(self) -> float:
        """Since the node started. The `at_s` of the simulator's events count on this clock."""
        return float(self._clock.now())

    @property
    def status(self) -> dict[str, Any]:
        """`state`, `reason`, `condition`, `cause`, `level_dbm` and `beam`, as in the daemon's status."""
        status = self._node.status
        direction_deg, stretch = status.direction_deg, status.stretch
        return {
            "state": status.state.value,
            "reason": status.reason,
            "condition": stretch.condition.value,
            "cause": stretch.cause and stretch.cause.value,
            "level_dbm": status.level_dbm,
            "beam": direction_deg and dict(zip(("azimuth_deg", "elevation_deg"), direction_deg, strict=True)),
        }

    @property
    def truth(self) -> SimulatedTruth:
        """As `Bench.truth`. Its `loss_db()` judges the beam that the node keeps."""
        return SimulatedTruth(self._rig)

    def take_events(self) -> list[dict[str, Any]]:
        """What has happened since the last call, oldest first: `time_s`, `kind`, `state` and `message`."""
        events, self._events = self._events, []
        return events

    def hold(self, duration_s: float | None = None) -> None:
        """As `beamctl hold`: stop moving the beam, until `resume` or for a time."""
        self._node.hold(duration_s)

    def resume(self) -> None:
        self._node.resume()

    def _open(self, _response: object) -> AbstractContextManager[Rig]:
        self._rig, _ = self._site.open(self._clock, self._site.options.seed)
        return nullcontext(self._rig)

    def _note(self, event: Event) -> None:
        self._events.append(
            {"time_s": self.time_s, "kind": event.kind, "state": event.state.value, "message": event.message}
        )
