"""A board that only selects among fixed beams.

A beam has a place in the board's `BeamSet`, by which the algorithms count, and a number, by which the board
and the user know it. The rig plays `Words`, and recordings and saved state hold them. So each beam also has
words that stand for it: a switch for each place, of which its own is on. No weights lie behind them.

A rig's device is a `Device` or a `BeamSwitch`. Both have `array`, the shape of their words, and `obeys` and
`guard`, the check before a beam is played. For anything else, ask `phased_array_of` or `switch_of`.
"""

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.controller.design.device import Device
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words


def switched_array(beams: BeamSet, frequency: float) -> ArraySpec:
    """The shape of the words that stand for these beams."""
    return ArraySpec(
        columns=len(beams),
        rows=1,
        polarizations=1,
        rf_chains=1,
        phase_bits=1,
        switches=True,
        frequency=frequency,
    )


def needs_weights() -> InputError:
    return InputError(
        "This needs a board that takes weights, and [beams] says that this one only selects fixed beams. "
        "Use sweep, align, steer, scan, pattern, doctor or serve."
    )


class BeamSwitch:
    """`words` has each beam's, in the order of `beams`. No other beam can be made."""

    def __init__(self, array: ArraySpec, beams: BeamSet) -> None:
        zeros = np.zeros((1, len(beams)), int)
        self.array, self.beams = array, beams
        self.words = [
            Words(zeros, zeros, row[None], np.ones(1, complex)) for row in np.eye(len(beams), dtype=bool)
        ]

    def place(self, words: Words) -> int:
        """Which of the beams these words are."""
        if np.count_nonzero(words.enabled) != 1:
            raise needs_weights()
        return int(words.enabled.argmax())

    def index(self, words: Words) -> int:
        """That beam's number, which is what the board calls it."""
        return int(self.beams.indices[self.place(words)])

    def obeys(self, words: Words) -> bool:
        """Always true, because the beams that `[protect]` forbids were left out of `beams`."""
        return True

    def guard(self, words: Words) -> None:
        """The last check before a beam goes to the board: the words must stand for one of its beams."""
        self.place(words)


def phased_array_of(device: Device | BeamSwitch) -> Device:
    """For what needs weights."""
    if isinstance(device, BeamSwitch):
        raise needs_weights()
    return device


def switch_of(device: Device | BeamSwitch) -> BeamSwitch:
    """For what needs fixed beams."""
    if not isinstance(device, BeamSwitch):
        raise InputError("This needs a board with fixed beams. Describe them in a [beams] table.")
    return device
