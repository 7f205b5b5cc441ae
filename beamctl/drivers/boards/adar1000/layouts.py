"""Which chip and channel feeds each element of Analog Devices' boards.

A channel's number is 4 * chip + n, with both counted from 0. The maps are those of pyadi-iio's CN0566
class and of the RF Microwave Toolbox's Stingray class. Neither says from which side it is seen.
"""

from dataclasses import dataclass

CHANNELS_PER_CHIP = 4


@dataclass(frozen=True)
class Layout:
    """`channels` has one entry for each port, and `labels` each chip's IIO label."""

    columns: int
    rows: int
    channels: tuple[int, ...]
    labels: tuple[str, ...]


def _stingray_channel(column: int, row: int) -> int:
    """Each chip feeds a square of four elements, and the chips run down each pair of columns."""
    chip = 2 * (column // 2) + row // 2
    return CHANNELS_PER_CHIP * chip + ((3, 2), (0, 1))[row % 2][column % 2]


LAYOUTS = {
    "phaser": Layout(8, 1, (6, 7, 4, 5, 2, 3, 0, 1), ("BEAM0", "BEAM1")),
    "stingray": Layout(
        8,
        4,
        tuple(_stingray_channel(column, row) for column in range(8) for row in range(4)),
        tuple(f"adar1000_csb_{select}_{chip}" for select in (1, 2) for chip in (1, 2, 3, 4)),
    ),
}
