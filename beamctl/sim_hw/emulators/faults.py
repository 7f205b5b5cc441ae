"""What can go wrong on an emulated wire, at random or on cue."""

import random
from collections import Counter, deque
from collections.abc import Sequence
from enum import StrEnum


class Fault(StrEnum):
    """Each befalls one reply, after the device has acted on the request."""

    DROP = "drop"
    CORRUPT = "corrupt"
    DELAY = "delay"
    SPLIT = "split"
    CUT = "cut"
    RESET = "reset"
    HANG_UP = "hang-up"


class Faults:
    """Gives a share `rate` of replies one of `kinds`. A delayed reply is `delay_s` late.

    `counts` tallies the faults so far, with the sound replies under None.
    """

    def __init__(
        self, rate: float = 0.0, kinds: Sequence[Fault] = tuple(Fault), delay_s: float = 0.3, seed: int = 0
    ) -> None:
        self.rate, self.kinds, self.delay_s = rate, kinds, delay_s
        self.counts: Counter[Fault | None] = Counter()
        self._rng = random.Random(seed)
        self._cued: deque[Fault | None] = deque()

    def cue(self, *faults: Fault | None) -> None:
        """Settle the fate of the next replies, one each. None lets a reply through."""
        self._cued.extend(faults)

    def draw(self) -> Fault | None:
        if self._cued:
            fault = self._cued.popleft()
        else:
            fault = self._rng.choice(self.kinds) if self._rng.random() < self.rate else None
        self.counts[fault] += 1
        return fault

    def corrupted(self, reply: bytes) -> bytes:
        """The reply with one bit flipped."""
        damaged = bytearray(reply)
        damaged[self._rng.randrange(len(reply))] ^= 1 << self._rng.randrange(8)
        return bytes(damaged)
