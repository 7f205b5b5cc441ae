"""Readings far off the beam: which of two beams is better, whether one hears the peer, and where it went."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from beamctl.calibration.motion.lost_path import LostPath
from beamctl.controller.link.align.blind_spot import BlindSpot
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import quick_beam, whole_sky
from beamctl.drivers.contract.words import Words

FEWEST_PORTS = 16
"""A smaller array's best beam may show no `contrast`."""

# A beam is better once the mean of this many differences is this many standard errors above 0.
# Two will do if each is this many times their scatter.
_PAIRS, _SURE, _PLAIN = (3, 10), 3.0, 4.0
# Their scatter starts from at least this, with the weight of two. What is not heard is this much worse.
_LEAST_SCATTER_DB, _UNHEARD_DB = 2.0, 20.0
# Readings of each kind, and the contrast that noise alone passes less than once in a thousand.
_CONTRASTS = ((4, 11.8), (16, 5.0))
_NO_CONTRAST_DB = 1.5
_RELOCK_S, _RELOCK_READINGS = 2.0, 40
_SEARCH_READINGS_A_BIT = 7
# A path is absent once n beams have had under exp(-this/√n) of what random ones would get from it.
_WIDE_READINGS, _ABSENT = 8, 4.5
# It is found after this many probes in a row with this share of its amplitude.
_HITS, _FOUND_AMPLITUDE = 3, 0.5
_BACK_AMPLITUDE, _BACKUP_LEAD_DB = 0.6, 9.0


def mean_power_mw(rig: Rig, beams: Iterable[Words]) -> float:
    """The mean of one reading of each beam. Where nothing is heard there is no power."""
    levels = [(rig.read() if words is rig.on_air else rig.measure(words)).level_dbm for words in beams]
    return sum(10 ** (level / 10) for level in levels if level is not None) / len(levels)


def await_lock(rig: Rig) -> float | None:
    """The level of the beam on the air. A modem that a probe has unlocked is given time to lock again."""
    end_s = rig.clock.now() + _RELOCK_S
    while (level_dbm := rig.read().level_dbm) is None and rig.clock.now() < end_s:
        rig.clock.sleep(_RELOCK_S / _RELOCK_READINGS)
    return level_dbm


def level_if_better(rig: Rig, rival: Words, present: Words | None, spread_db: float) -> float | None:
    """The rival's level, if readings of the two by turns show it to be higher. `spread_db` is a reading's.

    `present` is None if it is known to be silent. Playing it would only unlock a modem.
    """
    differences, levels = list[float](), list[float]()
    scatter_db = max(math.sqrt(2) * spread_db, _LEAST_SCATTER_DB)
    for count in range(1, _PAIRS[1] + 1):
        level_dbm = rig.measure(rival).level_dbm
        present_dbm = rig.measure(present).level_dbm if present else None
        if level_dbm is None:
            differences.append(-_UNHEARD_DB)
        else:
            levels.append(level_dbm)
            differences.append(_UNHEARD_DB if present_dbm is None else level_dbm - present_dbm)
        mean_db = float(np.mean(differences))
        variance = (2 * scatter_db**2 + count * np.var(differences)) / (count + 1)
        plain = count > 1 and min(differences) > _PLAIN * scatter_db
        if plain or (count >= _PAIRS[0] and mean_db > _SURE * math.sqrt(variance / count)):
            return float(np.median(levels))
        hopeless = count >= _PAIRS[0] and 2 * mean_db < _SURE * math.sqrt(variance / _PAIRS[1])
        if hopeless or mean_db < (0 if count > 1 else -scatter_db):
            break
    return None


def contrast(
    rig: Rig, beam: Words, rng: np.random.Generator, brief: bool = False, besides: Sequence[Words] = ()
) -> tuple[float, float] | None:
    """The beam's level, and its dB over random beams that avoid it. None if noise could give as much.

    Those hear the noise, and 1/ports of all that comes from elsewhere, `besides` the paths of other beams.
    A `brief` test misses a faint peer.
    """
    device, most_db = rig.device, 10 * math.log10(rig.array.ports / 2)
    blind_spot = BlindSpot(device, [beam, *besides])

    def elsewhere() -> Words:
        return quick_beam(device, blind_spot.avoided(np.exp(2j * np.pi * rng.random(rig.array.ports))))

    for count, enough_db in _CONTRASTS:
        levels_mw = [mean_power_mw(rig, [beam]) for _ in range(count)]
        # Solving for an average may magnify noise, and then one reading can outweigh all the others.
        solved = bool(rig.habits and rig.habits.memory)
        if not (level_mw := float(np.median(levels_mw) if solved else np.mean(levels_mw))):
            return None
        if solved:
            rig.measure(elsewhere())  # It also leaves a little of so large a fall.
        others = (elsewhere() for _ in range(count))
        contrast_db = 10 * math.log10(level_mw / (mean_power_mw(rig, others) + 1e-9 * level_mw))
        if contrast_db > (
            enough_db if count < _CONTRASTS[-1][0] else min(enough_db, max(most_db, _NO_CONTRAST_DB))
        ):
            return 10 * math.log10(level_mw), contrast_db
        if brief or contrast_db < min(_NO_CONTRAST_DB, most_db - 3):
            break
    return None


def chase(
    rig: Rig,
    psi: np.ndarray,
    gains: np.ndarray,
    errors: np.ndarray,
    was_dbm: float,
    rng: np.random.Generator,
    windy: bool,
    backup_dbm: float = -math.inf,
) -> np.ndarray | None:
    """The new ψ of a path that gave `was_dbm` at `psi`. `errors` (ports,) multiply its channel.

    On a `windy` mast it looks back now and then, and gives up if the path has swung back. It also does if
    random beams hear far less than a backup just has, which holds whatever power control has done meanwhile.
    """
    device, elements = rig.device, rig.array.elements
    lost, pencil = LostPath(whole_sky(rig.array), psi, gains, rng), device.aperture.channel(psi, gains)
    matched = device.weights(quick_beam(device, pencil))
    reach = abs(np.vdot(pencil, matched)) / float(np.linalg.norm(pencil))

    def play(target: np.ndarray) -> float:
        words = quick_beam(device, target * errors)
        amplitude = math.sqrt(mean_power_mw(rig, [words]) / 10 ** (was_dbm / 10))
        lost.add(device.weights(words) * np.conj(errors), reach * amplitude)
        return amplitude

    # Wherever the path is, random beams in its polarization get 1/elements of it on average.
    planes = (
        pencil.reshape(-1, elements) * np.exp(2j * np.pi * rng.random(elements))
        for _ in range(_WIDE_READINGS)
    )
    amplitudes, hits = [play(plane.ravel()) for plane in planes], 0
    for count in range(round(_SEARCH_READINGS_A_BIT * math.log2(2 * elements))):
        if windy and count % _WIDE_READINGS == 0 and play(pencil) > _BACK_AMPLITUDE:
            break
        share = np.mean(np.square(amplitudes))
        if elements * share < math.exp(-_ABSENT / math.sqrt(len(amplitudes))):
            break
        if share < 10 ** ((backup_dbm - _BACKUP_LEAD_DB - was_dbm) / 10):
            break
        amplitudes.append(play(lost.next_probe()))
        hits = hits + 1 if amplitudes[-1] > _FOUND_AMPLITUDE else 0
        if hits == _HITS:
            return lost.best_psi
    return None
