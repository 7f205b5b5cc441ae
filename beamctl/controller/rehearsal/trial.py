"""One seed of a rehearsal.

The daemon's own node finds the peer on a calm day. Two such nodes then meet the same weather: one tracks, and
one is held on a bolted beam. Each keeps its own timeline, so availability means here what it does on a mast.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from beamctl.controller.daemon.node.loop import Node
from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.daemon.node.states import LINKED, State
from beamctl.controller.daemon.node.timeline import Stretch
from beamctl.controller.link.rig import Rig
from beamctl.controller.rehearsal.scoring import Samples, Scorer, bolted_beam
from beamctl.controller.rehearsal.site import Site
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.clocks import ManualClock

# On a calm day, a node gets at least so many readings, and so many of its meter's delays, to find a link.
_MOST_SEARCH_READINGS, _MOST_SEARCH_DELAYS = 5000, 1000
# A node runs this long, and for so many of its meter's delays, before it is judged. By then it has
# centred its beam, learned its clear-weather level, and got over its start.
_SETTLING_S, _SETTLING_DELAYS = 10.0, 60
# The held node only reads its level, so the tracking one is most of the work.
_TRACKING_SHARE = 0.8
_REPORTS = 100


@dataclass(frozen=True)
class Trial:
    """`tracking` and `fixed` are the two nodes' timelines, from 0 to the end of the span."""

    seed: int
    samples: Samples
    tracking: list[Stretch]
    fixed: list[Stretch]


class _Mast(ManualClock):
    """A node on the simulator, and the clock that both run on. A `scorer` sees all the time that passes."""

    def __init__(
        self,
        site: Site,
        seed: int,
        start_s: float,
        restored: Restored | None = None,
        scorer: Scorer | None = None,
    ) -> None:
        super().__init__(start_s)
        self._site, self._seed, self._calm, self._scorer = site, seed, restored is None, scorer
        self._stretches: list[Stretch] = []
        self._recent: tuple[Stretch, ...] = ()
        config, rng = site.config, np.random.default_rng([seed, *b"keeper"])
        restored = restored or Restored()
        restored = replace(
            restored, calibration=site.calibration, response=site.response(restored.temperature)
        )
        stated_c = config.operating.temperature_c
        self.node = Node(
            self._open, config.sector, config.tracking, self, restored, rng=rng, temperature_c=stated_c
        )
        self.node.open()

    def _open(self, _response: object) -> AbstractContextManager[Rig]:
        self.rig, self.board = self._site.open(self, self._seed, self._calm)
        return nullcontext(self.rig)

    def sleep(self, duration_s: float) -> None:
        if self._scorer:
            self._scorer.score_wait(self.now(), duration_s, self.rig, self.board)
        super().sleep(duration_s)

    def step(self) -> None:
        idle_s = self.node.step()
        # The node holds only its latest stretches, and may revise any of those.
        if (recent := self.node.status.timeline.stretches) is not self._recent:
            while self._stretches and self._stretches[-1].start_s >= recent[0].start_s:
                self._stretches.pop()
            self._stretches += recent
            self._recent = recent
        self.sleep(idle_s)

    def run_until(self, end_s: float) -> None:
        while self.now() < end_s:
            self.step()

    def timeline(self, span_s: float, on_share: Callable[[float], None]) -> list[Stretch]:
        for share in np.linspace(0, 1, _REPORTS + 1).tolist():
            self.run_until(share * span_s)
            on_share(share)
        return [
            stretch._replace(start_s=max(stretch.start_s, 0.0), end_s=min(stretch.end_s, span_s))
            for stretch in self._stretches
            if stretch.end_s > 0 and stretch.start_s < span_s
        ]


def _delay_s(site: Site) -> float:
    radio = site.options
    return radio.reading_s + radio.lag_s + radio.average_s + radio.refresh_s + site.wiring.settle_s


def _settling_s(site: Site) -> float:
    return _SETTLING_S + _SETTLING_DELAYS * _delay_s(site)


def _install(site: Site, seed: int) -> tuple[Restored, Words, float] | None:
    """What the node saves on a calm day, the bolted beam, and the time taken. None if it finds no link."""
    mast = _Mast(site, seed, 0.0)
    node, settled_s = mast.node, math.inf
    while mast.now() < settled_s or node.status.state not in LINKED:
        mast.step()
        if (status := node.status).state is State.FAULT:
            raise InputError(f"At {site.name} the node has a fault even on a calm day. {status.reason}")
        waited = mast.now() > _MOST_SEARCH_DELAYS * _delay_s(site)
        if status.state in LINKED:
            settled_s = min(settled_s, mast.now() + _settling_s(site))
        elif waited and status.counters.readings > _MOST_SEARCH_READINGS:
            return None
    assert mast.rig.good is not None
    saved = Restored(
        mast.rig.good,
        memory=node.memory(),
        meter_response=node.meter_response,
        temperature=node.temperature_in_use,
    )
    return saved, bolted_beam(mast.rig, mast.board, mast.rig.good), mast.now()


def run_trial(
    site: Site, span_s: float, seed: int, on_share: Callable[[float], None] = lambda share: None
) -> Trial | None:
    """None if the node finds no link even on a calm day. `on_share` is told how much is done, up to 1."""
    if (installed := _install(site, seed)) is None:
        return None
    # The span counts from zero. The nodes start earlier, since a restart can take as long as a first start.
    saved, bolted, startup_s = installed
    scorer = Scorer(span_s, bolted, np.random.default_rng([seed, *b"scorer"]))
    tracking = _Mast(site, seed, -startup_s, saved, scorer).timeline(
        span_s, lambda share: on_share(share * _TRACKING_SHARE)
    )
    fixed = _Mast(site, seed, -_settling_s(site), replace(saved, words=bolted, held=True)).timeline(
        span_s, lambda share: on_share(_TRACKING_SHARE + share * (1 - _TRACKING_SHARE))
    )
    return Trial(seed, scorer.samples, tracking, fixed)
