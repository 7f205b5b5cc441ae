"""Whether a beam hears a peer, judged against random beams that send nothing its way.

Those hear the noise, and 1/ports of all that comes from elsewhere. The test needs no model of the channel.
"""

import math
from collections.abc import Iterable

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.align.blind_spot import BlindSpot
from beamctl.controller.link.searching import Search
from beamctl.drivers.contract.words import Words

FEWEST_PORTS = 16
"""A smaller array's best beam may stand too little above random ones for this test."""

# A strong peer shows in this many readings of each kind, by a contrast that noise passes once in a thousand.
_QUICK_READINGS = 4
_QUICK_CONTRAST_DB = 11.8
# A faint one takes this many, at which noise passes a lower contrast as seldom.
_CLOSE_READINGS = 16
_CLOSE_CONTRAST_DB = 5.0
# Under this contrast, the quick test is not worth following up.
_NO_CONTRAST_DB = 1.5


def stands_above_noise(device: Device, beam: Words, rng: np.random.Generator, averaged: bool) -> Search[bool]:
    """`averaged` says that each level is solved for from a meter that keeps some of its last value."""
    quick_db = yield from _contrast_db(device, beam, rng, averaged, _QUICK_READINGS)
    if not _NO_CONTRAST_DB <= quick_db <= _QUICK_CONTRAST_DB:
        return quick_db > _QUICK_CONTRAST_DB
    return (yield from _contrast_db(device, beam, rng, averaged, _CLOSE_READINGS)) > _CLOSE_CONTRAST_DB


def _contrast_db(
    device: Device, beam: Words, rng: np.random.Generator, averaged: bool, count: int
) -> Search[float]:
    blind_spot = BlindSpot(device, [beam])

    def elsewhere() -> Words:
        phases = np.exp(2j * np.pi * rng.random(device.array.ports))
        return device.match(blind_spot.avoided(phases), quick=True)

    on_beam_mw = yield from _powers_mw([beam] * count)
    # Solving for an average may magnify noise, and then one reading can outweigh all the others.
    if not (level_mw := float(np.median(on_beam_mw) if averaged else np.mean(on_beam_mw))):
        return -math.inf
    if averaged:
        yield elsewhere()  # It also leaves a little of so large a fall.
    others_mw = yield from _powers_mw(elsewhere() for _ in range(count))
    return 10 * math.log10(level_mw / (np.mean(others_mw) + 1e-9 * level_mw))


def _powers_mw(beams: Iterable[Words]) -> Search[list[float]]:
    """Where nothing is detected there is no power."""
    powers_mw = []
    for words in beams:
        level_dbm = (yield words).level_dbm
        powers_mw.append(0.0 if level_dbm is None else 10 ** (level_dbm / 10))
    return powers_mw
