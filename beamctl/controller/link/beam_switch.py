"""A fixed-beam board as an array with a port for each beam, of which one is switched on at a time.

So its beams are `Words` like any others, which the rig plays, recordings hold and the daemon saves.
"""

from typing import Any, NoReturn

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.controller.design.device import Device
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words


def switched_array(beams: BeamSet, frequency: float) -> ArraySpec:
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
        """What the board calls that beam."""
        return int(self.beams.indices[self.place(words)])

    def match(self, *_arguments: Any, **_keys: Any) -> NoReturn:
        raise needs_weights()

    approximate = match
