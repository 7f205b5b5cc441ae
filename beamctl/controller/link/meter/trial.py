"""The beams and raw readings by which a meter is tested."""

import numpy as np

from beamctl.calibration.meter.counted import floored
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words

ALIKE_DB = 1.5
"""Two readings of one strong beam lie this near, on a meter with whole dB and some jitter."""


class OutOfReadingsError(Exception):
    """The trial has taken all the readings that it may."""


class Trial:
    """`beams[played[k]]` was on the air when the meter showed `shown_dbm[k]`, which is NaN if undetected.

    It makes no call once the rig has counted `limit` of them.
    `favourite` is a beam that is likely to be detected.
    """

    def __init__(self, rig: Rig, limit: float = np.inf) -> None:
        self.rig, self.limit = rig, limit
        self.favourite = rig.good
        self.beams: list[Words] = []
        self.played: list[int] = []
        self.shown_dbm: list[float] = []
        self.times_s: list[float] = []

    def number(self, words: Words) -> int:
        """The index of a beam, which is added if it is new."""
        for index, known in enumerate(self.beams):
            if known is words:
                return index
        self.beams.append(words)
        return len(self.beams) - 1

    def note(self, words: Words, level_dbm: float | None) -> None:
        self.played.append(self.number(words))
        self.shown_dbm.append(np.nan if level_dbm is None else level_dbm)
        self.times_s.append(self.rig.clock.now())

    def forget(self, kept: int) -> None:
        """Keep the last readings only, and their beams: a fit's cost grows with the cube of their number."""
        del self.played[:-kept], self.shown_dbm[:-kept], self.times_s[:-kept]
        used = sorted(set(self.played))
        self.beams, self.played = [self.beams[beam] for beam in used], [*map(used.index, self.played)]

    def put(self, beam: int) -> None:
        if self.rig.on_air is not self.beams[beam]:
            self.rig.apply(self.beams[beam])

    def read(self, beam: int, wait_s: float = 0.0) -> float:
        """What the meter shows `wait_s` from now with this beam on the air, as in `levels_dbm`."""
        if self.rig.readings >= self.limit:
            raise OutOfReadingsError
        self.put(beam)
        self.rig.wait(wait_s)
        self.note(self.beams[beam], self.rig.read_unannounced())
        return float(self.levels_dbm[-1])

    def visit(self, beam: int, wait_s: float, count: int) -> np.ndarray:
        """The amplitudes in √mW of so many readings in a row, after a wait with this beam on the air."""
        for index in range(count):
            self.read(beam, 0.0 if index else wait_s)
        return 10 ** (self.levels_dbm[-count:] / 20)

    @property
    def detected(self) -> bool:
        return not np.isnan(self.shown_dbm).all()

    @property
    def levels_dbm(self) -> np.ndarray:
        """What was shown, with a low level for what was not detected."""
        return floored(np.array(self.shown_dbm)) if self.detected else np.zeros(len(self.shown_dbm))

    @property
    def opening(self) -> int:
        """How many of the first readings are alike. A late meter begins with the beam that it found."""
        unlike = np.abs(self.levels_dbm - self.levels_dbm[0]) > ALIKE_DB
        return int(unlike.argmax()) if unlike.any() else len(unlike)

    @property
    def elapsed_s(self) -> float:
        return self.rig.clock.now() - self.times_s[0]
