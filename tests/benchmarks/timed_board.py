"""The simulator as a driver file that writes down when each beam went on the air."""

import time
from pathlib import Path

import numpy as np

from beamctl.core.clock import SystemClock
from beamctl.drivers.contract.words import nominal_weights
from beamctl.sim_hw.board import SimBoard


def record_type(array):
    return np.dtype([("time_s", float), ("weights", np.complex64, array.ports)])


class TimedBoard:
    """Its weather runs on the system's monotonic time, so another process can work out the truth."""

    def __init__(self, array, record, **options):
        self._sim, self._record = SimBoard(array, SystemClock(), **options), Path(record).open("wb")  # noqa: SIM115

    def apply(self, words):
        self._sim.apply(words)
        entry = (time.monotonic(), nominal_weights(self._sim.array, words))
        self._record.write(np.array(entry, record_type(self._sim.array)).tobytes())

    def read_dbm(self):
        return self._sim.read_dbm()

    def close(self):
        self._record.close()
