"""Nodes on the simulator, stepped on a clock that the test controls."""

from contextlib import contextmanager

import numpy as np

from beamctl.controller.daemon.node.loop import Node
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.turns import PeerUnreachableError
from beamctl.sim_hw import weather
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

SQUARE = ArraySpec(rows=8)
SMALL = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6, power_limit="per-element")


def outdoors(seed, period_s, reading_s):
    """A mast of its own for each seed, with every effect of the simulator.

    Each period has a shower, a blockage, a driver's fault and a reset. There is one knock, and one port dies.
    """
    rng = np.random.default_rng([seed, 11])
    recurring = [
        {"kind": "rain", "at_s": 0.1 * period_s, "duration_s": period_s / 4, "loss_db": rng.uniform(12, 25)},
        {"kind": "blockage", "at_s": 0.55 * period_s, "duration_s": max(period_s / 120, 5), "loss_db": 25},
        {"kind": "fault", "at_s": 0.75 * period_s, "duration_s": 5},
        {"kind": "reset", "at_s": 0.9 * period_s},
    ]
    once = [
        {
            "kind": "knock",
            "at_s": 0.45 * period_s,
            "turn_deg": (rng.choice([-1, 1]) * rng.uniform(12, 25), 5),
        },
        {"kind": "dead-port", "at_s": 0.05 * period_s, "port": int(rng.integers(16))},
    ]
    return {
        "seed": seed,
        "azimuth_deg": rng.uniform(-30, 30),
        "elevation_deg": rng.uniform(-15, 15),
        "bandwidth": "400 MHz",
        "k_factor_db": 10,
        "wind_deg": rng.uniform(0.5, 1.2),
        "wind_hz": rng.uniform(0.3, 1.5),
        "flutter_deg": rng.uniform(0.2, 0.6),
        "flutter_hz": rng.uniform(3, 6),
        "gust_s": period_s / 6.5,
        "creep_deg_per_h": tuple(rng.uniform(-2, 2, 2)),
        "drift_deg": 25,
        "drift_s": period_s / 2,
        "snr_db": 20,
        "reading_s": reading_s,
        "step_db": 1,
        "jitter_db": 0.3,
        "lag_s": 2 * reading_s * (seed % 3 == 1),
        "average_s": 2 * reading_s * (seed % 3 == 2),
        "power_control_db": 6,
        "events": [event | {"every_s": period_s} for event in recurring] + once,
    }


class SampledClock(ManualClock):
    """Calls `sample` at random instants, so that it sees probes as often as they are on the air."""

    def __init__(self, sample, mean_gap_s, first_s=0.0):
        super().__init__()
        self._sample, self._mean_gap_s, self._rng = sample, mean_gap_s, np.random.default_rng(0)
        self._next_s = first_s + mean_gap_s

    def sleep(self, duration_s):
        end_s = self.now() + duration_s
        while self._next_s < end_s:
            super().sleep(self._next_s - self.now())
            self._sample()
            self._next_s += self._mean_gap_s * self._rng.uniform(0.5, 1.5)
        super().sleep(end_s - self.now())


class Mast:
    """One node. `on_loss(time_s, loss_db)` samples the beam while the hardware is up; `losses` keeps them."""

    def __init__(
        self,
        array=SQUARE,
        tracking=None,
        restored=None,
        clock=None,
        sample_s=0.01,
        scored_from_s=0.0,
        **options,
    ):
        self.array, self.options = (
            array,
            {"reading_s": 0.001, "azimuth_deg": 20, "elevation_deg": 5} | options,
        )
        self.clock = clock or SampledClock(self._sample, sample_s, scored_from_s)
        self.board, self.meter, self.opened_s = None, None, []
        self.events, self.beams, self.losses = [], [], []
        self.on_loss = lambda *sample: self.losses.append(sample)
        self.on_sample = lambda truth: None
        self.on_event, self.on_beam = self.events.append, self.beams.append
        self.node = Node(
            self._open,
            Sector(),
            TrackingSettings(**(tracking or {})),
            self.clock,
            restored,
            lambda event: self.on_event(event),
            lambda words: self.on_beam(words),
            np.random.default_rng([self.options.get("seed", 0), self.options.get("end") == "b"]),
        )

    @property
    def keeper(self):
        return self.node._keeping

    @property
    def beam(self):
        return self.keeper.keeper.beam

    @property
    def kinds(self):
        return [event.kind for event in self.events]

    def run_until(self, end_s):
        while self.clock.now() < end_s:
            self.clock.sleep(self.node.step())
        return self

    def run_until_linked(self, end_s=np.inf):
        while not self.keeper.linked and self.clock.now() < end_s:
            self.clock.sleep(self.node.step())
        return self

    def losses_db(self, start_s, end_s=np.inf):
        return np.array([loss_db for time_s, loss_db in self.losses if start_s <= time_s < end_s])

    @contextmanager
    def _open(self, response):
        self.opened_s.append(self.clock.now())
        self.board = SimBoard(self.array, self.clock, **self.options)
        device = Device(self.array, response, self.board.fixed_drive)
        rig = Rig(device, self.board, self.meter or self.board, clock=self.clock)
        rig.use_receiver(self.board)
        yield rig

    def _sample(self):
        if self.board and not weather.is_faulty(self.board.options, self.clock.now()):
            words, truth = self.board.words, self.board.truth()
            self.on_loss(self.clock.now(), 90.0 if words is None else truth.loss_db(words))
            self.on_sample(truth)


class DirectPeer:
    """The `peer` meter without the network."""

    def __init__(self, far):
        self.far, self.waits_for_turn, self.in_turn, self.reachable = far, True, False, True

    def claim(self, beam):
        if not self.in_turn:
            self._node().grant_turn(beam)
            self.in_turn = True

    def release(self):
        if self.in_turn:
            self.far.end_turn()
            self.in_turn = False

    def read_dbm(self):
        if self.waits_for_turn:
            self.claim("wide")
        return self._node().read_for_peer(self.in_turn)

    def _node(self):
        if not self.reachable:
            raise PeerUnreachableError("No reading from the peer.")
        return self.far


class TwoMasts:
    """Both ends of one link. `a` and `b` are options for one end alone."""

    def __init__(self, air, array=SQUARE, a=None, b=None, **options):
        self.clock = ManualClock()
        options = {"azimuth_deg": None, "elevation_deg": None, "air": air, "clock": self.clock} | options
        self.a = Mast(array, **options | (a or {}), end="a")
        self.b = Mast(array, **options | (b or {}), end="b")
        self.a.meter, self.b.meter = DirectPeer(self.b.node), DirectPeer(self.a.node)
        self._wake_s = dict.fromkeys((self.a.node, self.b.node), 0.0)
        for node in self._wake_s:
            node.open()

    @property
    def readings(self):
        return sum(node.status.counters.readings for node in self._wake_s)

    def loss_db(self):
        return self.a.board.pair_loss_db()

    def step(self):
        node = min(self._wake_s, key=self._wake_s.get)
        self.clock.sleep(self._wake_s[node] - self.clock.now())
        idle_s = node.step()
        self._wake_s[node] = self.clock.now() + idle_s

    def run_until(self, end_s):
        while self.clock.now() < end_s:
            self.step()
        return self
