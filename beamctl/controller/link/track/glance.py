"""The beam with which to look at the main path while a backup carries the link."""

import math

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.track.beams import quick_beam
from beamctl.drivers.contract.words import Words

_AMPLITUDES = (0.25, 0.4, 0.55, 0.7, 0.8, 0.88)  # of a second lobe, against the backup's
_MOST_LOSS_DB = 2.5


def second_lobe(
    device: Device, channels: np.ndarray, lead_db: float, rise_db: float, rng: np.random.Generator
) -> Words | None:
    """A beam that keeps the backup, and rises by `rise_db` if the main path is open. None if that costs much.

    `channels` (2, ports) are the backup's and the main path's, which is `lead_db` stronger when open. The
    lobe's phase is random, so their powers add on average.
    """
    units = channels / np.linalg.norm(channels, axis=1, keepdims=True)
    full = abs(np.vdot(units[0], device.weights(quick_beam(device, units[0])))) ** 2
    turn = np.exp(2j * np.pi * rng.random())
    for amplitude in _AMPLITUDES:
        words = quick_beam(device, units[0] + amplitude * turn * units[1])
        kept, sent = np.abs(units.conj() @ device.weights(words)) ** 2 / full
        if kept < 10 ** (-_MOST_LOSS_DB / 10):
            break
        if 10 * math.log10(kept + sent * 10 ** (lead_db / 10)) > rise_db:
            return words
    return None
