"""A board that only selects among fixed beams.

A beam has a place in the board's `BeamSet`, by which the algorithms count, and a number, by which the board
and the user know it. The rig plays `Words`, and recordings and saved state hold them. So each beam also has
words that stand for it: a switch for each place, of which its own is on. No weights lie behind them.
"""

from typing import Any, NoReturn

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.ports.response import ArrayResponse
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


class BeamSwitch(Device):
    """`words` has each beam's, in the order of `beams`. No other beam can be made."""

    def __init__(self, array: ArraySpec, beams: BeamSet) -> None:
        super().__init__(array)
        zeros = np.zeros((1, len(beams)), int)
        self.beams = beams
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

    def match(self, *_arguments: Any, **_keys: Any) -> NoReturn:
        raise needs_weights()

    approximate = match

    def with_response(self, response: ArrayResponse | None) -> "BeamSwitch":
        """Fixed beams have no ports to calibrate."""
        if response is not None:
            raise needs_weights()
        return self


def switch_of(device: Device) -> BeamSwitch:
    """For what needs fixed beams."""
    if not isinstance(device, BeamSwitch):
        raise InputError("This needs a board with fixed beams. Describe them in a [beams] table.")
    return device
