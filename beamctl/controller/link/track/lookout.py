"""Whether a better path has opened elsewhere, as when the direct one was blocked during the alignment."""

import math

import numpy as np

from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track import recovery
from beamctl.controller.link.track.acquisition import is_poor
from beamctl.drivers.contract.words import Words

# A look takes the beam off the peer for four levels, and may unlock a modem. So the first waits this long,
# and for the time of so many levels, and each wait is longer than the last.
_FIRST_S, _FIRST_LEVELS, _GROWTH, _LONGEST_S = 90.0, 4000, 4.0, 6 * 3600.0
# A weak link never leads the noise by much. Its lead must also have shrunk by this, in so many looks.
_SHRUNK_DB, _LOOKS = 4.0, 2


class Lookout:
    """`lead_db` is the beam's level over that of beams that avoid it, when last measured."""

    def __init__(self, now_s: float) -> None:
        self.lead_db: float | None = None
        self._looked_s, self._waits = now_s, 1.0

    def due(self, rig: Rig) -> bool:
        wait_s = min(self._waits * max(_FIRST_S, _FIRST_LEVELS * rig.level_s), _LONGEST_S)
        return rig.clock.now() >= self._looked_s + wait_s

    def hears_more(self, rig: Rig, beam: Words, noise_db: float, rng: np.random.Generator) -> bool:
        """Whether enough power now comes from elsewhere to be worth a search. `noise_db` is a reading's."""
        self._looked_s, self._waits = rig.clock.now(), min(_GROWTH * self._waits, _LONGEST_S)
        shrunk_db = math.inf if self.lead_db is None else self.lead_db - _SHRUNK_DB - noise_db
        for _ in range(_LOOKS):
            heard = recovery.contrast(rig, beam, rng)
            if not (more := bool(heard and is_poor(rig, heard) and heard[1] < shrunk_db)):
                break
        rig.restore()
        recovery.await_lock(rig)
        self.lead_db = heard[1] if heard else self.lead_db
        return more
