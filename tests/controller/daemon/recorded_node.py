"""A node with its store, on a simulated clock, that a test can stop, kill and start again.

Beside it the simulator's truth is sampled, which the node never sees.
"""

import math
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np

from beamctl.controller.bench.opening.connect import connect
from beamctl.controller.config.file import load_config
from beamctl.controller.daemon.node.loop import Node
from beamctl.controller.daemon.store.database import open_database
from beamctl.controller.daemon.store.excerpt import Window, read_excerpt
from beamctl.controller.daemon.store.recorder import Recorder
from beamctl.controller.daemon.store.saved_state import SavedState
from beamctl.controller.daemon.store.state_store import FLUSH_PERIOD_S, Store
from beamctl.controller.daemon.web.history import history_of
from beamctl.controller.link.track.keeper import standby_beam
from tests.masts import SampledClock
from tests.support import write_config

EPOCH_S = 1_800_000_000.0
SAMPLE_S = 0.1
_TIMEOUT_S = 60
_ANALOG = {"columns": 4, "rows": 4, "rf_chains": 1, "phase_bits": 6, "polarizations": 1}
BOARDS = {
    "hybrid array": ({"array": {"columns": 4, "rows": 4, "rf_chains": 2}}, {"reading_s": 0.02}),
    "late radio": ({"array": _ANALOG}, {"reading_s": 0.03, "lag_s": 0.06, "step_db": 1, "jitter_db": 0.3}),
    "slow meter": ({"array": _ANALOG}, {"reading_s": 0.25}),
    "fixed beams": ({"beams": {"table": "beams.csv"}}, {"reading_s": 0.05, "step_db": 1, "jitter_db": 0.3}),
}


class Truth(NamedTuple):
    """`power_db` is what reaches the receiver, or None while the daemon is stopped."""

    time_s: float
    power_db: float | None


class RecordedNode:
    """`date_error_s` is how wrong the machine's date is. `spoil` takes each level, and gives the meter's."""

    def __init__(self, folder, kind="hybrid array", seed=0, **options):
        tables, radio = BOARDS[kind]
        beams = (f"{beam},{beam % 12 * 6 - 33},{beam // 12 * 8 - 8}" for beam in range(36))
        (folder / "beams.csv").write_text("\n".join(["beam,az_deg,el_deg", *beams]))
        site = {"seed": seed, "azimuth_deg": 10, "elevation_deg": 0, "nlos_paths": 0, "snr_db": 25}
        board = site | radio | options | {"virtual_clock": True}
        self.config = load_config(
            write_config(folder / "node.toml", **tables, board=board, tracking={"check_s": 0.1})
        )
        self.path, self.clock = folder / "state.sqlite", SampledClock(self._sample, SAMPLE_S)
        self.rng = np.random.default_rng(seed)
        self.truths, self.node, self.board, self.spoil, self.date_error_s = [], None, None, None, 0.0
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.node:
            self.stop()

    def unix_now(self):
        return EPOCH_S + self.clock.now() + self.date_error_s

    def start(self):
        self.store = Store(self.path, 7, self.unix_now)
        self._saved, self.recorder = (
            SavedState(self.store, self.config, None),
            Recorder(self.store, self.clock),
        )
        self.node = Node(
            self._open,
            self.config.sector,
            self.config.tracking,
            self.clock,
            self._saved.restored(),
            lambda event: self.recorder.event(event.kind, event.state, event.message),
            lambda words: self._saved.keep_beam(words, self.node.order),
            self.rng,
            self.recorder.observe,
        )
        self._flushed_s = self.clock.now()
        self.store.start()

    def run_for(self, duration_s):
        end_s = self.clock.now() + duration_s
        while self.clock.now() < end_s:
            self.clock.sleep(self.node.step() if self.node else end_s - self.clock.now())
        return self

    def job(self, duration_s, meanwhile=lambda: None):
        """Read wide beams for so long, as a calibration does."""

        def work(rig):
            end_s = self.clock.now() + duration_s
            while self.clock.now() < end_s:
                rig.measure(standby_beam(rig.device, self.rng))
            meanwhile()

        self.node.run(work)

    def stop(self):
        self.node.close()
        self._remember()
        self.store.close()
        self.node = None

    def kill(self):
        """The file stays as the last periodic write left it."""
        self.stop()
        self.path.write_bytes(self._flushed)

    def live_excerpt(self, window=None):
        return self.recorder.excerpt(lambda: self.node.status, window or Window())

    def stored_excerpt(self, window=None):
        with open_database(self.path) as database, database.history() as tables:
            return read_excerpt(tables, window or Window(), self.unix_now())

    def history(self, window=None):
        return history_of((self.live_excerpt if self.node else self.stored_excerpt)(window), "mast")

    def _remember(self):
        self._saved.keep_beam(None, self.node.order)
        self._saved.keep_memory(self.node.memory())

    @contextmanager
    def _open(self, response):
        with ExitStack() as stack:
            with mock.patch("beamctl.sim_hw.board.virtual_clock", return_value=self.clock):
                rig = stack.enter_context(connect(self.config, response, make_safe=self.node.make_safe))
            self.board, read_dbm = rig.board, rig.board.read_dbm
            rig.board.read_dbm = lambda: self.spoil(read_dbm()) if self.spoil else read_dbm()
            yield rig

    def _sample(self):
        now_s, power_db = self.clock.now(), None
        if self.node:
            words = self.board and self.board.words
            power_db = 10 * math.log10(self.board.truth().power(words) + 1e-30) if words else -300.0
            if now_s - self._flushed_s >= FLUSH_PERIOD_S:
                self._flushed_s = now_s
                self._remember()
                assert self.store.save(_TIMEOUT_S)
                # The state is acknowledged before the history is written, so wait for the whole write.
                with self.store._changed:
                    self.store._changed.wait_for(
                        lambda: self.store._flushes_ended == self.store._flushes_begun
                    )
                    self._flushed = self.path.read_bytes()
        self.truths.append(Truth(now_s, power_db))
