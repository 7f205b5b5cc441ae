"""Whether a table's reading can be believed, judged by where the table was last left.

A controller that counts steps starts again from 0 when it resets, wherever the shaft stands, and opening its
port is enough to reset it. Every goal is then off by the lost angle, and the travel limits protect nothing.
Such a table reads the same as one that is truly at 0, so only a record of its last move can tell them apart.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from beamctl.core.errors import HardwareError

# A counter that was just cleared reads exactly 0, less any rounding in its reply.
_CLEARED_DEG = 0.005
# More than a table coasts after a stop, or is pushed through its backlash.
_COAST_DEG = 5.0

REMEDY = (
    "Turn it by hand, or home it, until its reading is true, and then add --trust-position. If it has "
    "absolute encoders or homes itself on connecting, set absolute = true under [positioner]."
)


@dataclass(frozen=True)
class PositionRange:
    """The lowest and highest azimuth and elevation at which the table may stand: one place, or a whole move.

    `finished` says that a run left it there on purpose, after which its owner may well turn it elsewhere.
    """

    lowest_deg: tuple[float, float]
    highest_deg: tuple[float, float]
    finished: bool = False

    @classmethod
    def among(cls, *places_deg: np.ndarray, finished: bool = False) -> Self:
        (low_az, low_el), (high_az, high_el) = np.sort(places_deg, axis=0)[[0, -1]].tolist()
        return cls((low_az, low_el), (high_az, high_el), finished)

    def __str__(self) -> str:
        spans = (
            " to ".join(dict.fromkeys(f"{angle:z.1f}°" for angle in span))
            for span in zip(self.lowest_deg, self.highest_deg, strict=True)
        )
        return "azimuth {}, elevation {}".format(*spans)

    def require_fit(self, reading_deg: np.ndarray, slack_deg: float) -> None:
        """Refuse a reading that the table should not give from here. Less than `slack_deg` is not missed."""
        lowest, highest = np.array(self.lowest_deg), np.array(self.highest_deg)
        was_cleared = is_cleared(reading_deg) and np.abs([lowest, highest]).max() > slack_deg
        strayed_deg = np.abs(reading_deg - np.clip(reading_deg, lowest, highest)).max()
        if was_cleared or (strayed_deg > _COAST_DEG + slack_deg and not self.finished):
            raise doubt(f"It was left at {self}, and now reads {PositionRange.among(reading_deg)}.")


class PositionRecord(Protocol):
    """Keeps one table's position from one run to the next."""

    def load(self) -> PositionRange | None: ...

    def save(self, position: PositionRange) -> None: ...


def is_cleared(reading_deg: np.ndarray) -> bool:
    return bool(np.abs(reading_deg).max() < _CLEARED_DEG)


def doubt(cause: str) -> HardwareError:
    return HardwareError(f"The table may have lost its zero, so it will not be moved. {cause} {REMEDY}")
