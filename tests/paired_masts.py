"""Two nodes that share only the air, each in a thread of its own, on one virtual clock."""

import heapq
import threading
from contextlib import contextmanager, suppress
from itertools import count

import numpy as np

from beamctl.controller.daemon.node.loop import Node
from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.settings import TrackingSettings


class Over(BaseException):
    pass


class SharedClock:
    """Only one thread runs at a time: the one whose sleep ends first. So a run is repeatable."""

    def __init__(self):
        self._now_s, self._sleepers, self._order, self._errors = 0.0, [], count(), []
        self._over, self._done = False, threading.Semaphore(0)

    def now(self):
        return self._now_s

    def sleep(self, duration_s):
        gate = self._enter(self._now_s + max(duration_s, 0.0))
        self._wake_next()
        gate.acquire()
        if self._over:
            raise Over

    def run(self, main, *others):
        """Run these functions together until the first returns."""
        jobs = [(job, self._enter(0.0)) for job in (main, *others)]
        threads = [threading.Thread(target=self._host, args=(*job, job[0] is main)) for job in jobs]
        for thread in threads:
            thread.start()
        self._wake_next()
        for thread in threads:
            thread.join()
        if self._errors:
            raise self._errors[0]

    def _host(self, job, gate, last):
        gate.acquire()
        try:
            with suppress(Over):
                if not self._over:
                    job()
        except Exception as error:
            self._errors.append(error)
        self._over |= last or bool(self._errors)
        self._wake_next()

    def _enter(self, wake_s):
        gate = threading.Lock()
        gate.acquire()
        heapq.heappush(self._sleepers, (wake_s, next(self._order), gate))
        return gate

    def _wake_next(self):
        if self._sleepers:
            wake_s, _, gate = heapq.heappop(self._sleepers)
            self._now_s = self._now_s if self._over else wake_s
            gate.release()


class End:
    """A node that is up during each (start_s, stop_s) of `lives`, and may forget its beam between them."""

    def __init__(self, name, board, array, clock, seed, lives=((0, np.inf),), forgets=False, **tracking):
        self.board, self.array, self.clock, self.lives, self.forgets = board, array, clock, lives, forgets
        self.settings, self.rng = (
            TrackingSettings(end=name, **tracking),
            np.random.default_rng([seed, ord(name)]),
        )
        self.events, self.beam, self.node = [], None, None

    @property
    def kinds(self):
        return [event.kind for _, event in self.events]

    def run(self):
        for start_s, stop_s in self.lives:
            self.clock.sleep(start_s - self.clock.now())
            remembers = self.node and not self.forgets
            restored = Restored(words=self.beam, memory=self.node.memory()) if remembers else None
            self.node = Node(
                self._open,
                Sector(),
                self.settings,
                self.clock,
                restored,
                self._note,
                self._save,
                self.rng,
            )
            self.node.open()
            while self.clock.now() < stop_s:
                self.clock.sleep(self.node.step())
            self.node.close()

    def _note(self, event):
        self.events.append((self.clock.now(), event))

    def _save(self, words):
        self.beam = words

    @contextmanager
    def _open(self, _response):
        yield Rig(Device(self.array), self.board, self.board, clock=self.clock)


def losses_db(clock, ends, loss_db, end_s, every_s=0.05):
    """Run both ends, and sample `loss_db()` at random instants. Returns the times and the losses."""
    samples, rng = [], np.random.default_rng(0)

    def watch():
        while clock.now() < end_s:
            clock.sleep(every_s * rng.uniform(0.5, 1.5))
            samples.append((clock.now(), loss_db()))

    clock.run(watch, *(end.run for end in ends))
    return np.array(samples).T
