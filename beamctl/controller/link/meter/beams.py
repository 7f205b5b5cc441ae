"""Beams to test a meter with, on any board."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.drivers.contract.words import Words

DIMMED_DB = 14.0
"""Deep enough to time a change by, and shallow enough that a fair beam stays above the noise."""


def scattered_beams(device: Device | BeamSwitch) -> Iterator[Words]:
    """An endless run of beams whose levels are unrelated."""
    rng = np.random.default_rng(0)
    if isinstance(device, BeamSwitch):
        yield from cycle([device.words[index] for index in rng.permutation(len(device.words))])
    else:
        while True:
            yield device.match(np.exp(2j * np.pi * rng.random(device.array.ports)), quick=True)


def dimmed(device: Device | BeamSwitch, words: Words) -> Words | None:
    """The same beam with less drive, if the board can set it."""
    if isinstance(device, BeamSwitch) or device.fixed_drive:
        return None
    return replace(words, digital=words.digital * 10 ** (-DIMMED_DB / 20))
